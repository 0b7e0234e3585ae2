//! The links and the pairs of stations that a command acts on.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::{Direction, Network, NodeId, impairments::StationPairs};
use crate::{link::LinkChange, units::Span};

/// Directions of wired links, and ordered pairs of stations that share a channel.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Links {
    /// The directions, sorted and without duplicates.
    pub(crate) directions: Vec<Direction>,
    pub(crate) pairs: Vec<StationPairs>,
}

impl Links {
    /// Selects, for each pair of lists, every direction from a node of the first to a node of the
    /// second.
    pub(crate) fn between(network: &Network, sets: &[[&[NodeId]; 2]]) -> Self {
        let mut links = Self::default();
        for [from, to] in sets {
            let receivers: FxHashSet<_> = to.iter().collect();
            let out = from.iter().flat_map(|node| &network.nodes[node.index()].ports);
            links.directions.extend(
                out.filter(|direction| receivers.contains(&network.receiver(**direction).0)),
            );
            links.add_stations(network, from, to);
        }
        links.directions.sort_unstable();
        links.directions.dedup();
        links
    }

    /// Selects every direction from one of the sets to another.
    pub(super) fn across(network: &Network, sets: &[Vec<NodeId>]) -> Self {
        let mut sides = vec![None; network.nodes.len()];
        for (side, set) in sets.iter().enumerate() {
            set.iter().for_each(|node| sides[node.index()] = Some(side));
        }
        let crosses = |way: &Direction| {
            let [from, to] =
                [network.sender(*way), network.receiver(*way).0].map(|end| sides[end.index()]);
            from.is_some() && to.is_some() && from != to
        };
        let directions = network.directions().filter(crosses).collect();
        let mut links = Self { directions, pairs: Vec::new() };
        let is_station = |node: &&NodeId| network.station(**node).is_some();
        let stations = Vec::from_iter(sets.iter().flatten().filter(is_station).copied());
        for (side, set) in sets.iter().enumerate() {
            if set.iter().any(|node| is_station(&node)) {
                let others = stations.iter().filter(|node| sides[node.index()] != Some(side));
                links.add_stations(network, set, &Vec::from_iter(others.copied()));
            }
        }
        links
    }

    /// Splits links that were selected both ways into single links, each with its two directions.
    pub(crate) fn singles(&self) -> impl Iterator<Item = Self> {
        let wired = self.directions.chunk_by(|a, b| a.link() == b.link());
        let wired = wired.map(|ways| Self { directions: ways.to_vec(), pairs: Vec::new() });
        let ends = self.pairs.iter().flat_map(|pairs| {
            let to_each =
                |from: &NodeId| Vec::from_iter(pairs.receivers.iter().map(|to| [*from, *to]));
            pairs.senders.iter().flat_map(to_each)
        });
        let mut seen = FxHashSet::default();
        let radio =
            ends.filter(move |ends| ends[0] < ends[1] && seen.insert(*ends)).map(|[a, b]| {
                let pairs =
                    [(a, b), (b, a)].map(|(from, to)| StationPairs::new(vec![from], vec![to]));
                Self { directions: Vec::new(), pairs: pairs.into_iter().flatten().collect() }
            });
        wired.chain(radio)
    }

    /// The two ends of the first direction or pair.
    pub(crate) fn first_ends(&self, network: &Network) -> Option<[NodeId; 2]> {
        let wired = self.directions.first();
        let wired = wired.map(|way| [network.sender(*way), network.receiver(*way).0]);
        wired.or_else(|| self.pairs.first().map(|pairs| [pairs.senders[0], pairs.receivers[0]]))
    }

    fn add_stations(&mut self, network: &Network, from: &[NodeId], to: &[NodeId]) {
        let by_channel_and_side = |nodes: &[NodeId]| {
            let mut sets = BTreeMap::<_, Vec<_>>::new();
            for station in nodes.iter().filter_map(|node| network.station(*node)) {
                let side = network.channels[station.channel as usize].medium.side(station.node);
                sets.entry((station.channel, side)).or_default().push(station.node);
            }
            sets.values_mut().for_each(|set| set.sort_unstable());
            sets
        };
        let mut receivers = by_channel_and_side(to);
        for ((channel, side), senders) in by_channel_and_side(from) {
            let receivers =
                receivers.remove(&(channel, side.map(|side| !side))).unwrap_or_default();
            self.pairs.extend(StationPairs::new(senders, receivers));
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.directions.is_empty() && self.pairs.is_empty()
    }

    /// How many directions and nodes it lists, which is a measure of its memory.
    pub(crate) fn size(&self) -> usize {
        let nodes = self.pairs.iter().map(|pairs| pairs.senders.len() + pairs.receivers.len());
        self.directions.len() + nodes.sum::<usize>()
    }

    /// Leaves a channel out of a `link` command that also names wired links, if the values do not
    /// suit the channel. Such a command was meant for the wires, and release 0.1 accepted it.
    pub(super) fn drop_unsuited_channels(&mut self, network: &Network, change: &LinkChange) {
        self.pairs.retain(|pairs| {
            let before = network.station_link(pairs.senders[0]);
            let after = change.applied_to(before);
            let loses_delay =
                after.least_delay() == Span::ZERO && before.least_delay() > Span::ZERO;
            self.directions.is_empty() || after.check().is_ok() && !loses_delay
        });
    }
}
