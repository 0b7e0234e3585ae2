//! A cache of whole contents, each with a score. The content with the lowest score is evicted
//! first.

use std::collections::{BTreeMap, BTreeSet};

/// Scores are stored as their bits, which sort in the same order because no score is negative.
#[derive(Debug)]
pub(super) struct PriorityCache<V> {
    capacity: usize,
    held: BTreeMap<u64, (u64, V)>,
    order: BTreeSet<(u64, u64)>,
}

impl<V> PriorityCache<V> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, held: BTreeMap::new(), order: BTreeSet::new() }
    }

    pub(super) fn get(&self, content: u64) -> Option<&V> {
        self.held.get(&content).map(|(_, value)| value)
    }

    pub(super) fn contents(&self) -> impl ExactSizeIterator<Item = u64> {
        self.held.keys().copied()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (u64, &mut V)> {
        self.held.iter_mut().map(|(content, (_, value))| (*content, value))
    }

    pub(super) fn remove(&mut self, content: u64) {
        self.held.remove(&content).map(|(bits, _)| self.order.remove(&(bits, content)));
    }

    pub(super) fn is_full(&self) -> bool {
        self.held.len() >= self.capacity
    }

    pub(super) fn set_score(&mut self, content: u64, score: f64) {
        if let Some((bits, _)) = self.held.get_mut(&content) {
            self.order.remove(&(std::mem::replace(bits, score.abs().to_bits()), content));
            self.order.insert((*bits, content));
        }
    }

    /// Stores a content. If the cache is full, the content must score higher than the one that it
    /// would evict.
    pub(super) fn offer(&mut self, content: u64, score: f64, value: V) {
        let bits = score.abs().to_bits();
        if self.held.contains_key(&content)
            || self.is_full() && self.order.first().is_none_or(|(least, _)| *least >= bits)
        {
            return;
        }
        if self.is_full()
            && let Some((_, victim)) = self.order.pop_first()
        {
            self.held.remove(&victim);
        }
        self.held.insert(content, (bits, value));
        self.order.insert((bits, content));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_score_is_evicted_only_for_a_higher_one() {
        let mut store = PriorityCache::new(2);
        for (content, score) in [(1, 5.0), (2, 0.5), (3, 0.5), (4, 0.1)] {
            store.offer(content, score, ());
        }
        assert_eq!(store.contents().collect::<Vec<_>>(), [1, 2]);
        store.set_score(1, 0.2);
        store.offer(5, 0.3, ());
        assert_eq!(store.contents().collect::<Vec<_>>(), [2, 5]);
    }
}
