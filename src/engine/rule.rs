//! Rules on messages, such as `drop chunk from es3 first 2`.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Network, NodeId};
use crate::{
    units::Span,
    wire::{Frame, FrameFilter},
};

/// What a rule does to a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Treatment {
    Drop,
    Delay(Span),
    Duplicate,
    Flip,
    Hold,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rule {
    pub(super) treatment: Treatment,
    pub(super) filter: FrameFilter,
    /// The sorted nodes at the two ends of the frame's hop. `None` stands for any node or outside
    /// program.
    pub(super) from: Option<Vec<NodeId>>,
    pub(super) to: Option<Vec<NodeId>>,
    /// The number of matches that pass before the rule begins to act.
    pub(super) after: u64,
    /// The number of matches on which it then acts, if that is limited.
    pub(super) first: Option<u64>,
    /// Whether `after` and `first` count separately for each sender and receiver.
    pub(super) counts_each_pair: bool,
    pub(crate) chance: Option<f64>,
}

/// How many frames have matched a rule, and on how many it has acted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RuleCounts {
    pub(crate) matched: u64,
    pub(crate) applied: u64,
}

/// The count of a rule's matches, which decides on which of them it acts.
#[derive(Debug, Default)]
pub(crate) struct MatchCounter {
    pub(super) counts: RuleCounts,
    /// The matches of each sender and receiver, if the rule counts them separately.
    by_pair: FxHashMap<[Option<NodeId>; 2], u64>,
}

impl MatchCounter {
    /// Counts a match on a hop, and returns whether the rule's `after` and `first` let it act.
    pub(crate) fn count(&mut self, rule: &Rule, ends: [Option<NodeId>; 2]) -> bool {
        self.counts.matched += 1;
        let ordinal = match rule.counts_each_pair {
            true => *self.by_pair.entry(ends).and_modify(|count| *count += 1).or_insert(1),
            false => self.counts.matched,
        };
        ordinal > rule.after && rule.first.is_none_or(|first| ordinal - rule.after <= first)
    }
}

impl Rule {
    /// Whether all matches share one count, which decides on which of them the rule acts.
    fn shares_a_count(&self) -> bool {
        (self.after > 0 || self.first.is_some()) && !self.counts_each_pair
    }

    /// Whether frames are matched as they leave, and not as they arrive. A shared count is kept at
    /// the end that has fewer nodes, because those nodes must run in one partition.
    pub(super) fn matches_at_sender(&self) -> bool {
        let has_fewer = |from: &Vec<_>| self.to.as_ref().is_none_or(|to| from.len() < to.len());
        self.shares_a_count() && self.from.as_ref().is_some_and(has_fewer)
    }

    /// The nodes at which frames are matched. `None` stands for all.
    pub(super) fn matching_nodes(&self) -> Option<&[NodeId]> {
        if self.matches_at_sender() { self.from.as_deref() } else { self.to.as_deref() }
    }

    /// The nodes that share the rule's count, and so must run in one partition.
    pub(crate) fn counting_nodes(&self, network: &Network) -> Vec<NodeId> {
        match self.matching_nodes() {
            _ if !self.shares_a_count() => Vec::new(),
            Some(nodes) => nodes.to_vec(),
            None => network.nodes().collect(),
        }
    }

    /// Whether the rule is about this frame on this hop. An end that is `None` is an outside program.
    pub(crate) fn matches(&self, [from, to]: [Option<NodeId>; 2], frame: &Frame) -> bool {
        let admits = |nodes: &Option<Vec<NodeId>>, end: Option<NodeId>| {
            let has = |nodes: &Vec<_>| end.is_some_and(|end| nodes.binary_search(&end).is_ok());
            nodes.as_ref().is_none_or(has)
        };
        admits(&self.from, from) && admits(&self.to, to) && self.filter.matches(frame)
    }
}
