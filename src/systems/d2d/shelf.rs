//! A terminal's cache: whole contents, each with a worth, of which the least goes first.

use std::collections::{BTreeMap, BTreeSet};

/// A worth is never negative, so its bits sort as it does.
#[derive(Debug)]
pub(super) struct Shelf<V> {
    capacity: usize,
    held: BTreeMap<u64, (u64, V)>,
    order: BTreeSet<(u64, u64)>,
}

impl<V> Shelf<V> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, held: BTreeMap::new(), order: BTreeSet::new() }
    }

    pub(super) fn get(&self, content: u64) -> Option<&V> {
        self.held.get(&content).map(|(_, value)| value)
    }

    pub(super) fn contents(&self) -> impl ExactSizeIterator<Item = u64> {
        self.held.keys().copied()
    }

    pub(super) fn is_full(&self) -> bool {
        self.held.len() >= self.capacity
    }

    pub(super) fn set_worth(&mut self, content: u64, worth: f64) {
        if let Some((bits, _)) = self.held.get_mut(&content) {
            self.order.remove(&(std::mem::replace(bits, worth.abs().to_bits()), content));
            self.order.insert((*bits, content));
        }
    }

    /// If it is full, the content must be worth more than the least.
    pub(super) fn offer(&mut self, content: u64, worth: f64, value: V) {
        let bits = worth.abs().to_bits();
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
    fn the_least_is_evicted_only_for_one_that_is_worth_more() {
        let mut shelf = Shelf::new(2);
        for (content, worth) in [(1, 5.0), (2, 0.5), (3, 0.5), (4, 0.1)] {
            shelf.offer(content, worth, ());
        }
        assert_eq!(shelf.contents().collect::<Vec<_>>(), [1, 2]);
        shelf.set_worth(1, 0.2);
        shelf.offer(5, 0.3, ());
        assert_eq!(shelf.contents().collect::<Vec<_>>(), [2, 5]);
    }
}
