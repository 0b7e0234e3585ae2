//! The cuts and link settings that commands have applied between pairs of stations, on any shared
//! medium.
//!
//! A channel has no links to mark, and a command can name millions of pairs. So each sender has a
//! row of the receivers that a command has touched, and senders that were treated alike share it.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::{Breaks, NodeId};
use crate::link::LinkSettings;

/// Every ordered pair of one of `senders` and one of `receivers`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StationPairs {
    /// Both lists are sorted. The senders are on one channel, and send with the same settings.
    pub(crate) senders: Vec<NodeId>,
    pub(crate) receivers: Vec<NodeId>,
}

impl StationPairs {
    /// Returns `None` unless the lists make at least one pair of two different stations.
    pub(super) fn new(senders: Vec<NodeId>, receivers: Vec<NodeId>) -> Option<Self> {
        let is_only_itself = senders.len() == 1 && senders == receivers;
        let is_empty = senders.is_empty() || receivers.is_empty() || is_only_itself;
        (!is_empty).then_some(Self { senders, receivers })
    }
}

/// The state of the direction from one station to another. The default is that of an untouched
/// pair.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct PairState {
    pub(crate) breaks: Breaks,
    /// The settings that `link` commands have given the pair, in place of the medium's.
    pub(crate) settings: Option<Arc<LinkSettings>>,
}

impl PairState {
    pub(crate) fn is_broken(&self) -> bool {
        self.breaks != Breaks::NONE
    }
}

/// The pairs of one sender that are not in their default state, in the order of the receivers. A
/// row that is shared may list the sender itself, which means nothing.
type Row = Arc<[(NodeId, PairState)]>;

/// The table of impairments by sender and receiver.
#[derive(Debug, Clone, Default)]
pub(crate) struct Impairments(BTreeMap<NodeId, Row>);

impl Impairments {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any of a sender's pairs is not in its default state.
    #[inline]
    pub(crate) fn affects(&self, from: NodeId) -> bool {
        self.0.contains_key(&from)
    }

    #[inline]
    fn get(&self, from: NodeId, to: NodeId) -> Option<&PairState> {
        let row = self.0.get(&from)?;
        Some(&row[row.binary_search_by_key(&to, |(receiver, _)| *receiver).ok()?].1)
    }

    #[inline]
    pub(crate) fn is_broken(&self, from: NodeId, to: NodeId) -> bool {
        self.get(from, to).is_some_and(PairState::is_broken)
    }

    pub(crate) fn works_both_ways(&self, one: NodeId, other: NodeId) -> bool {
        !self.is_broken(one, other) && !self.is_broken(other, one)
    }

    /// The settings that commands have given a pair, if they have given it any.
    #[inline]
    pub(crate) fn settings(&self, from: NodeId, to: NodeId) -> Option<&Arc<LinkSettings>> {
        self.get(from, to)?.settings.as_ref()
    }

    /// The senders that have a row, in order.
    pub(crate) fn senders(&self) -> impl Iterator<Item = NodeId> {
        self.0.keys().copied()
    }

    /// The receivers for which a sender's pair is not in its default state, in order.
    pub(crate) fn of_sender(&self, from: NodeId) -> impl Iterator<Item = &(NodeId, PairState)> {
        self.0.get(&from).into_iter().flat_map(|row| row.iter()).filter(move |(to, _)| *to != from)
    }

    /// Each changed setting with a sender and a receiver that have it. A shared row comes only
    /// once.
    pub(crate) fn changed_settings(&self) -> impl Iterator<Item = ([NodeId; 2], &LinkSettings)> {
        let mut seen = FxHashSet::default();
        let rows = self.0.iter().filter(move |(_, row)| seen.insert(Arc::as_ptr(row)));
        rows.flat_map(|(from, row)| {
            row.iter().filter_map(|(to, pair)| Some(([*from, *to], pair.settings.as_deref()?)))
        })
    }

    /// Applies `change` to the state of each of these pairs.
    pub(super) fn update(&mut self, pairs: &StationPairs, change: impl Fn(&mut PairState)) {
        self.rewrite(&pairs.senders, |row| {
            let mut states: BTreeMap<_, _> = row.iter().cloned().collect();
            pairs.receivers.iter().for_each(|to| change(states.entry(*to).or_default()));
            states.into_iter().collect()
        });
    }

    /// Replaces the rows of these senders. `make` is called once for each row that they share.
    fn rewrite(
        &mut self,
        senders: &[NodeId],
        make: impl Fn(&[(NodeId, PairState)]) -> Vec<(NodeId, PairState)>,
    ) {
        // The old row is kept beside the new one, so that its address cannot be used again
        // meanwhile.
        let (empty, mut made) = (Row::default(), FxHashMap::<_, (Row, Row)>::default());
        for sender in senders {
            let old = self.0.remove(sender).unwrap_or_else(|| empty.clone());
            let (_, new) = made.entry(Arc::as_ptr(&old)).or_insert_with(|| {
                let new = make(&old).into_iter().filter(|(_, pair)| *pair != PairState::default());
                (old.clone(), new.collect())
            });
            if !new.is_empty() {
                self.0.insert(*sender, new.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(senders: std::ops::Range<u32>, receivers: std::ops::Range<u32>) -> StationPairs {
        let [senders, receivers] = [senders, receivers].map(|nodes| nodes.map(NodeId).collect());
        StationPairs { senders, receivers }
    }

    #[test]
    fn healing_leaves_a_cut_and_mending_that_leaves_nothing() {
        let mut table = Impairments::default();
        table.update(&pairs(0..1_000, 1_000..2_000), |pair| pair.breaks.add(Breaks::PARTITION));
        table.update(&pairs(7..8, 1_500..1_501), |pair| pair.breaks.add(Breaks::CUT));
        let rows: FxHashSet<_> = table.0.values().map(Arc::as_ptr).collect();
        assert_eq!(rows.len(), 2);
        assert!(
            table.is_broken(NodeId(8), NodeId(1_500)) && !table.is_broken(NodeId(1_500), NodeId(8))
        );
        table.update(&pairs(0..1_000, 1_000..2_000), |pair| pair.breaks.remove(Breaks::PARTITION));
        assert!(
            table.is_broken(NodeId(7), NodeId(1_500)) && !table.is_broken(NodeId(8), NodeId(1_500))
        );
        table.update(&pairs(0..1_000, 1_000..2_000), |pair| pair.breaks.remove(Breaks::CUT));
        assert!(table.is_empty());
    }
}
