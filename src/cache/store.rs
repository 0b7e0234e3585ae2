//! The bounded map that holds a cache's objects.

use std::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use slab::Slab;

use super::{Capacity, Entry, Policy, fifo::Queue};

struct Object<K, V> {
    key: K,
    value: V,
    weight: u64,
    hash: u64,
}

/// A counting Bloom filter with one hash function.
///
/// Thousands of small caches do not fit in the processor's cache, and most of their lookups fail. The
/// filter lies in the node's own memory, so it answers those without a visit to the table.
struct Filter([u8; 128]);

impl Filter {
    /// With more keys than this, the filter rules out too few lookups to be worth asking.
    const MAX_KEYS: usize = 32;

    fn position(hash: u64) -> usize {
        (hash >> 32) as usize % 128
    }

    #[inline]
    fn may_hold(&self, hash: u64) -> bool {
        self.0[Self::position(hash)] > 0
    }

    /// Counts a key in or out. A count that has reached its limit is no longer exact, and stays there.
    #[inline]
    fn add(&mut self, hash: u64, change: i8) {
        let count = &mut self.0[Self::position(hash)];
        *count = if *count == u8::MAX { u8::MAX } else { count.saturating_add_signed(change) };
    }
}

/// A map that stays within a [`Capacity`] by evicting what its [`Policy`] picks.
pub struct Cache<K, V> {
    /// The slots, indexed by the hash of their key, so that each key is stored and hashed once.
    slots: HashTable<usize>,
    filter: Filter,
    objects: Slab<Object<K, V>>,
    policy: Box<dyn Policy>,
    capacity: Capacity,
    used: u64,
}

impl<K, V> Cache<K, V> {
    /// Creates an empty cache.
    pub fn new(capacity: Capacity, policy: Box<dyn Policy>) -> Self {
        let filter = Filter([0; _]);
        Self { slots: HashTable::new(), filter, objects: Slab::new(), policy, capacity, used: 0 }
    }

    /// Creates an empty cache that evicts the least recently used object.
    pub fn lru(capacity: Capacity) -> Self {
        Self::new(capacity, Box::new(Queue::lru()))
    }

    /// The most that the cache can hold.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    /// How much the cache holds, in the unit of its capacity.
    pub fn used(&self) -> u64 {
        self.used
    }

    /// The number of objects.
    pub fn len(&self) -> usize {
        self.objects.len()
    }

    /// Whether the cache holds no objects.
    pub fn is_empty(&self) -> bool {
        self.objects.is_empty()
    }

    /// Whether an object of `size` bytes would fit without an eviction.
    pub fn has_room_for(&self, size: u64) -> bool {
        self.capacity.weight_of(size) <= self.capacity.limit() - self.used
    }

    /// The objects, in an order that depends only on the cache's history.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.objects.iter().map(|(_, o)| (&o.key, &o.value))
    }
}

impl<K: Hash + Eq, V> Cache<K, V> {
    fn slot_of(&self, key: &K) -> Option<usize> {
        self.find(FxBuildHasher.hash_one(key), key)
    }

    #[inline]
    fn find(&self, hash: u64, key: &K) -> Option<usize> {
        if self.len() <= Filter::MAX_KEYS && !self.filter.may_hold(hash) {
            return None;
        }
        self.slots.find(hash, |slot| self.objects[*slot].key == *key).copied()
    }

    /// Looks an object up, and tells the policy of the hit.
    pub fn get(&mut self, key: &K) -> Option<&mut V> {
        let slot = self.slot_of(key)?;
        self.policy.on_hit(slot);
        Some(&mut self.objects[slot].value)
    }

    /// Looks an object up without telling the policy.
    pub fn peek(&self, key: &K) -> Option<&V> {
        Some(&self.objects[self.slot_of(key)?].value)
    }

    /// Like [`Self::peek`], but returns a mutable reference.
    pub fn peek_mut(&mut self, key: &K) -> Option<&mut V> {
        let slot = self.slot_of(key)?;
        Some(&mut self.objects[slot].value)
    }

    /// Stores an object of `size` bytes, and returns whether it was stored.
    ///
    /// An object that is larger than the whole cache is refused and evicts no other object. If the
    /// key is already present with the same weight, the value is replaced and the object keeps its
    /// position in the eviction order.
    pub fn insert(&mut self, key: K, value: V, size: u64) -> bool {
        self.insert_evicting(key, value, size, |_, _| {})
    }

    /// Like [`Self::insert`], and hands each object that is evicted to `evicted`.
    pub fn insert_evicting(
        &mut self,
        key: K,
        value: V,
        size: u64,
        mut evicted: impl FnMut(K, V),
    ) -> bool {
        let weight = self.capacity.weight_of(size);
        let hash = FxBuildHasher.hash_one(&key);
        if let Some(slot) = self.find(hash, &key) {
            if self.objects[slot].weight == weight {
                self.objects[slot].value = value;
                return true;
            }
            self.take(slot);
        }
        if weight > self.capacity.limit() {
            return false;
        }
        let entry = Entry { fingerprint: hash, weight };
        self.policy.on_admit(entry);
        while !self.has_room_for(size) {
            let victim = self.policy.victim();
            let Object { key, value, .. } = self.take(victim);
            evicted(key, value);
        }
        let slot = self.objects.insert(Object { key, value, weight, hash });
        self.slots.insert_unique(hash, slot, |slot| self.objects[*slot].hash);
        self.filter.add(hash, 1);
        self.used += weight;
        self.policy.on_insert(slot, entry);
        true
    }

    /// Removes an object and returns its value.
    pub fn remove(&mut self, key: &K) -> Option<V> {
        let slot = self.slot_of(key)?;
        Some(self.take(slot).value)
    }

    /// Evicts the object that the policy picks, unless the cache is empty.
    pub(crate) fn evict(&mut self) -> Option<(K, V)> {
        let victim = (!self.is_empty()).then(|| self.policy.victim())?;
        let Object { key, value, .. } = self.take(victim);
        Some((key, value))
    }

    fn take(&mut self, slot: usize) -> Object<K, V> {
        let object = self.objects.try_remove(slot);
        let object = object.expect("the policy's victim is a slot in use");
        self.slots
            .find_entry(object.hash, |other| *other == slot)
            .expect("it is in the table")
            .remove();
        self.filter.add(object.hash, -1);
        self.used -= object.weight;
        self.policy.on_remove(slot);
        object
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// So many keys take every count of the filter to its limit.
    #[test]
    fn a_cache_that_was_large_still_finds_its_last_objects() {
        let mut cache = Cache::lru(Capacity::Count(100_000));
        assert!((0..100_000).all(|key| cache.insert(key, key, 1)));
        for key in 0..100_000 {
            assert_eq!((cache.remove(&key), cache.peek(&key)), (Some(key), None));
        }
    }
}
