//! The content store, which is a forwarder's cache of Data packets.

use std::{collections::BTreeSet, ops::Bound};

use crate::{
    cache::Cache,
    engine::{Context, Corruption},
    systems::ndn::{naming, nonce},
    units::Time,
    wire::ndn::{Data, Interest, MAX_PACKET_LEN, Name},
};

/// How a copy came into the store.
#[derive(Debug, Clone, Copy)]
pub(super) struct Provenance {
    /// The first few of the requests that waited for it, by [`nonce::request_of`].
    requests: [u32; 3],
    count: u8,
    /// The CacheHit header that those requests received with the Data.
    pub(super) cache_hit: Option<u8>,
}

impl Provenance {
    #[inline]
    pub(super) fn new(cache_hit: Option<u64>) -> Self {
        Self { requests: [u32::MAX; 3], count: 0, cache_hit: cache_hit.map(|hit| hit as u8) }
    }

    /// Notes the request of an Interest that waited, if there is room.
    #[inline]
    pub(super) fn add_request(&mut self, nonce: u32) {
        if let Some(request) = self.requests.get_mut(usize::from(self.count)) {
            (*request, self.count) = (nonce::request_of(nonce), self.count + 1);
        }
    }
}

#[derive(Debug)]
pub(super) struct Stored {
    pub(super) data: Data,
    pub(super) fresh_until: Time,
    pub(super) hits: u64,
    provenance: Provenance,
    /// Whether a `corrupt` command has damaged this copy.
    is_damaged: bool,
}

/// Data found in the store. The provenance is present only if an earlier attempt of the same
/// request brought the Data.
pub(super) type Found = (Data, Option<Provenance>);

impl Stored {
    fn answer(&mut self, interest: &Interest) -> Found {
        let request = interest.nonce.map(nonce::request_of);
        let is_retry = request.is_some_and(|request| self.provenance.requests.contains(&request));
        self.hits += u64::from(!is_retry);
        (self.data.clone(), is_retry.then_some(self.provenance))
    }
}

pub(crate) struct ContentStore {
    pub(super) cache: Cache<Name, Stored>,
    /// A sorted index of the names, built at the first lookup by prefix. Most runs never need it.
    sorted: Option<BTreeSet<Name>>,
    /// Whether a packet's digest is checked before the packet is served.
    pub(super) verifies: bool,
    /// Management can stop the store from taking Data in, and from answering with it.
    pub(super) admits: bool,
    pub(super) serves: bool,
}

fn sorted_names(cache: &Cache<Name, Stored>) -> BTreeSet<Name> {
    cache.iter().map(|(name, _)| name.clone()).collect()
}

fn names_under<'a>(sorted: &'a BTreeSet<Name>, prefix: &'a Name) -> impl Iterator<Item = &'a Name> {
    let from_there = sorted.range::<Name, _>((Bound::Included(prefix), Bound::Unbounded));
    from_there.take_while(|name| prefix.is_prefix_of(name))
}

impl ContentStore {
    pub(super) fn new(cache: Cache<Name, Stored>) -> Self {
        Self { cache, sorted: None, verifies: false, admits: true, serves: true }
    }

    #[inline]
    pub(crate) fn holds(&self, name: &Name) -> bool {
        self.cache.peek(name).is_some()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &Name> {
        self.cache.iter().map(|(name, _)| name)
    }

    /// Stores Data, and returns whether it is a new item. A second copy replaces the first and
    /// renews its freshness. But if other Data of the same name was asked for by its implicit digest,
    /// it is stored beside the first, under its full name.
    pub(super) fn insert(
        &mut self,
        now: Time,
        data: Data,
        provenance: Provenance,
        has_digest: bool,
    ) -> bool {
        if !self.admits {
            return false;
        }
        let is_other = |stored: &Stored| stored.data.wire() != data.wire();
        let name = match has_digest && self.cache.peek(data.name()).is_some_and(is_other) {
            true => data.full_name(),
            false => data.name().clone(),
        };
        let (size, count) = (data.wire().len() as u64, self.cache.len());
        let (stored, mut evicted) = (
            Stored {
                fresh_until: now + data.freshness(),
                data,
                hits: 0,
                provenance,
                is_damaged: false,
            },
            0,
        );
        let listed = self.sorted.is_some().then(|| name.clone());
        let is_held = self.cache.insert_evicting(name, stored, size, |name, _| {
            evicted += 1;
            if let Some(sorted) = &mut self.sorted {
                sorted.remove(&name);
            }
        });
        if let (Some(sorted), Some(name)) = (&mut self.sorted, listed) {
            let _ = if is_held { sorted.insert(name) } else { sorted.remove(&name) };
        }
        self.cache.len() + evicted > count
    }

    /// A capacity in bytes counts as the packets of the greatest size that fit in it.
    pub(super) fn capacity_in_packets(&self) -> u64 {
        let capacity = self.cache.capacity();
        capacity.limit() / capacity.weight_of(MAX_PACKET_LEN as u64)
    }

    /// Replaces the cache. The packets move over in the order of their eviction, so a smaller cache
    /// keeps those that the old one would have kept longest.
    pub(super) fn move_to(&mut self, cache: Cache<Name, Stored>) {
        let mut old = std::mem::replace(&mut self.cache, cache);
        while let Some((name, stored)) = old.evict() {
            let size = stored.data.wire().len() as u64;
            self.cache.insert(name, stored, size);
        }
        self.sorted = None;
    }

    /// Removes up to `limit` packets under a prefix. Returns their number, and whether more are left.
    pub(super) fn erase(&mut self, prefix: &Name, limit: usize) -> (usize, bool) {
        let sorted = self.sorted.get_or_insert_with(|| sorted_names(&self.cache));
        let names = Vec::from_iter(names_under(sorted, prefix).take(limit + 1).cloned());
        for name in names.iter().take(limit) {
            self.cache.remove(name);
            sorted.remove(name);
        }
        (names.len().min(limit), names.len() > limit)
    }

    /// Damages or repairs the packets that are meant, and tells the user how many there were.
    pub(crate) fn corrupt(&mut self, context: &Context, corruption: &Corruption) {
        let is_meant = |(name, stored): &(&Name, &Stored)| {
            let content = naming::parse(name).map(|(content, _)| content);
            corruption.content().is_none_or(|only| Some(only) == content)
                && stored.is_damaged == corruption.is_repair()
        };
        let names =
            Vec::from_iter(self.cache.iter().filter(is_meant).map(|(name, _)| name.clone()));
        for name in &names {
            if let Some(stored) = self.cache.peek_mut(name) {
                (stored.data, stored.is_damaged) =
                    (stored.data.with_bit_flipped(), !stored.is_damaged);
            }
        }
        context.reply_corrupted(corruption, names.len(), "packet(s)");
    }

    /// Finds the first Data, in NDN's order of names, that satisfies the Interest. The eviction
    /// policy learns of the hit only if `refreshes` is set. A store that verifies discards a packet
    /// with a wrong digest, and finds nothing.
    #[inline]
    pub(super) fn find(
        &mut self,
        now: Time,
        interest: &Interest,
        refreshes: bool,
    ) -> Option<Found> {
        let found = self.serves.then(|| self.find_unverified(now, interest, refreshes))??;
        if self.verifies && found.0.has_wrong_digest() {
            self.cache.remove(found.0.name());
            self.sorted.iter_mut().for_each(|sorted| _ = sorted.remove(found.0.name()));
            return None;
        }
        Some(found)
    }

    fn find_unverified(
        &mut self,
        now: Time,
        interest: &Interest,
        refreshes: bool,
    ) -> Option<Found> {
        let take = |cache: &mut Cache<Name, Stored>, name: &Name| {
            let stored = if refreshes { cache.get(name) } else { cache.peek_mut(name) };
            stored.map(|stored| stored.answer(interest))
        };
        if !interest.can_be_prefix && !interest.must_be_fresh && !interest.name.ends_with_digest() {
            return take(&mut self.cache, &interest.name);
        }
        let satisfies = |cache: &Cache<Name, Stored>, name: &Name| {
            cache.peek(name).is_some_and(|stored| {
                (!interest.must_be_fresh || now < stored.fresh_until)
                    && interest.matches(&stored.data)
            })
        };
        let shortened;
        let name = if interest.name.ends_with_digest() {
            shortened = interest.name.prefix(interest.name.len() - 1);
            [&shortened, &interest.name].into_iter().find(|name| satisfies(&self.cache, name))
        } else if interest.can_be_prefix {
            let sorted = self.sorted.get_or_insert_with(|| sorted_names(&self.cache));
            names_under(sorted, &interest.name).find(|name| satisfies(&self.cache, name))
        } else {
            Some(&interest.name).filter(|name| satisfies(&self.cache, name))
        };
        take(&mut self.cache, name?)
    }
}
