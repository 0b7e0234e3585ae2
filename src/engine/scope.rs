//! The nodes and links that a fault acts on, as a set from which later commands can take some.

use std::collections::BTreeSet;

use super::{Direction, Links, Network, NodeId, impairments::StationPairs};

#[derive(Debug, Clone, Default)]
pub(crate) struct Scope {
    pub(crate) nodes: BTreeSet<NodeId>,
    pub(crate) directions: BTreeSet<Direction>,
    pub(crate) pairs: Vec<StationPairs>,
}

/// Something by which a scope can be looked up. Pairs of stations go by their senders.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Node(NodeId),
    Direction(Direction),
    Sender(NodeId),
}

/// Splits sorted nodes into those that are among `others` and those that are not.
fn split(nodes: &[NodeId], others: &[NodeId]) -> (Vec<NodeId>, Vec<NodeId>) {
    nodes.iter().partition(|node| others.binary_search(node).is_ok())
}

fn remove_all<T: Ord>(set: &mut BTreeSet<T>, others: &BTreeSet<T>) {
    match others.len() < set.len() {
        true => others.iter().for_each(|other| _ = set.remove(other)),
        false => set.retain(|item| !others.contains(item)),
    }
}

impl Scope {
    pub(crate) fn new(nodes: &[NodeId], links: &Links) -> Self {
        Self {
            nodes: nodes.iter().copied().collect(),
            directions: links.directions.iter().copied().collect(),
            pairs: links.pairs.clone(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.nodes.is_empty() && self.directions.is_empty() && self.pairs.is_empty()
    }

    pub(crate) fn nodes(&self) -> Vec<NodeId> {
        self.nodes.iter().copied().collect()
    }

    pub(super) fn links(&self) -> Links {
        Links { directions: self.directions.iter().copied().collect(), pairs: self.pairs.clone() }
    }

    /// The number of wired directions and ordered pairs of stations.
    pub(crate) fn direction_count(&self) -> usize {
        let of_pairs = |StationPairs { senders, receivers }: &StationPairs| {
            senders.len() * receivers.len() - split(senders, receivers).0.len()
        };
        self.directions.len() + self.pairs.iter().map(of_pairs).sum::<usize>()
    }

    /// Whether it has a link, or a pair of stations, from one node to the other.
    pub(crate) fn has_hop(&self, network: &Network, from: NodeId, to: NodeId) -> bool {
        let mut wired = network.nodes[from.index()].ports.iter();
        let has_pair = |StationPairs { senders, receivers }: &StationPairs| {
            senders.binary_search(&from).is_ok() && receivers.binary_search(&to).is_ok()
        };
        wired.any(|way| network.receiver(*way).0 == to && self.directions.contains(way))
            || self.pairs.iter().any(has_pair)
    }

    /// Two scopes can overlap only if they share a key.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        let senders = self.pairs.iter().flat_map(|pairs| &pairs.senders);
        (self.nodes.iter().copied().map(Key::Node))
            .chain(self.directions.iter().copied().map(Key::Direction))
            .chain(senders.copied().map(Key::Sender))
    }

    pub(super) fn remove(&mut self, other: &Self) {
        remove_all(&mut self.nodes, &other.nodes);
        remove_all(&mut self.directions, &other.directions);
        for removed in &other.pairs {
            let rest = |pairs: StationPairs| {
                let (shared, other_senders) = split(&pairs.senders, &removed.senders);
                let (_, other_receivers) = split(&pairs.receivers, &removed.receivers);
                if shared.is_empty() || other_receivers.len() == pairs.receivers.len() {
                    return [Some(pairs), None];
                }
                let untouched = StationPairs::new(other_senders, pairs.receivers);
                [untouched, StationPairs::new(shared, other_receivers)]
            };
            self.pairs = self.pairs.drain(..).flat_map(rest).flatten().collect();
        }
    }

    pub(super) fn intersection(&self, other: &Self) -> Self {
        let shared = |(own, theirs): (&StationPairs, &StationPairs)| {
            let (senders, _) = split(&own.senders, &theirs.senders);
            StationPairs::new(senders, split(&own.receivers, &theirs.receivers).0)
        };
        let all = self.pairs.iter().flat_map(|own| other.pairs.iter().map(move |it| (own, it)));
        Self {
            nodes: &self.nodes & &other.nodes,
            directions: &self.directions & &other.directions,
            pairs: all.filter_map(shared).collect(),
        }
    }
}
