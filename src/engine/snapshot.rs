//! A copy of what nodes have counted so far.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Direction, Model, NodeId, Partitioning, RuleCounts};
use crate::{metrics::Tally, units::Time};

/// The counters of all nodes, or those of one partition in the order in which it keeps them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub(crate) tally: Tally,
    /// The hash of each node's deliveries.
    pub(crate) digests: Vec<u64>,
    /// The number of frames delivered over each direction.
    pub(crate) traffic: Vec<u64>,
    /// The directions that may still be sending, each with the time at which its queue will be
    /// empty.
    pub(crate) backlogs: Vec<(Direction, Time)>,
    /// The counts of every rule on messages so far, by its number.
    pub(crate) rules: BTreeMap<u32, RuleCounts>,
}

impl Snapshot {
    /// Makes a snapshot of all nodes in which nothing is counted.
    pub(crate) fn empty(model: &Model) -> Self {
        let (nodes, links) = (model.network.nodes().len(), model.network.link_count());
        Self {
            tally: model.schema.empty_tally(),
            digests: vec![0; nodes],
            traffic: vec![0; 2 * links],
            backlogs: Vec::new(),
            rules: BTreeMap::new(),
        }
    }

    /// Adds a snapshot of one partition to this one, which is of all nodes.
    pub(crate) fn add(
        &mut self,
        model: &Model,
        partitioning: &Partitioning,
        partition: usize,
        part: &Self,
    ) {
        let nodes = || partitioning.nodes(&model.network, partition);
        model.schema.add_packed(&mut self.tally, nodes().map(NodeId::index), &part.tally);
        for (node, digest) in nodes().zip(&part.digests) {
            self.digests[node.index()] = self.digests[node.index()].wrapping_add(*digest);
        }
        for incoming in partitioning.directions(&model.network, partition).map(Direction::reverse) {
            self.traffic[incoming.index()] += part.traffic[partitioning.incoming(incoming)];
        }
        self.merge_lists(part);
    }

    fn merge_lists(&mut self, other: &Self) {
        self.backlogs.extend(&other.backlogs);
        for (number, RuleCounts { matched, applied }) in &other.rules {
            let sum = self.rules.entry(*number).or_default();
            (sum.matched, sum.applied) = (sum.matched + matched, sum.applied + applied);
        }
    }

    /// Adds another snapshot of the same nodes.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.tally.merge(&other.tally);
        self.merge_lists(other);
        for (mine, theirs) in
            [(&mut self.digests, &other.digests), (&mut self.traffic, &other.traffic)]
        {
            mine.iter_mut().zip(theirs).for_each(|(sum, more)| *sum = sum.wrapping_add(*more));
        }
    }
}
