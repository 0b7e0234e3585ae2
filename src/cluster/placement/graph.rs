//! The graph that placement cuts: nodes with their loads, joined by links and channels.

use crate::{
    engine::{Effect, Fault, FaultsInForce, NetworkState, NodeId},
    topology::{Scenario, preview_link_changes},
    units::Span,
};

#[derive(Debug)]
pub(super) struct Graph {
    /// An estimate of each node's work, which is one more than the number of its links.
    pub(super) loads: Vec<usize>,
    /// The `[nodes]` table of each node.
    pub(super) groups: Vec<u32>,
    /// Each link's ends, and the least delay that it has in either direction, at the start or after
    /// any scheduled command.
    pub(super) links: Vec<([usize; 2], Span)>,
    /// Each channel's stations, and its least delay in the same sense.
    pub(super) channels: Vec<(Vec<usize>, Span)>,
    /// For each scheduled rule on messages, the nodes that share its count.
    counting_nodes: Vec<Vec<usize>>,
}

impl Graph {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let network = scenario.network();
        let mut state = NetworkState::new(network);
        let link = |way| {
            let ends = [network.sender(way), network.receiver(way).0].map(NodeId::index);
            (ends, state.way(way).settings.least_delay())
        };
        let mut links: Vec<_> = network.directions().step_by(2).map(link).collect();
        let stations = (network.channels.iter())
            .map(|channel| channel.stations.iter().map(|node| node.index()).collect());
        let mut channels: Vec<_> = stations.zip(state.least_channel_delays(network)).collect();
        let lower = |fault: &Fault| {
            state.apply(network, fault);
            for way in fault.changed_links().into_iter().flat_map(|links| &links.directions) {
                let least = &mut links[way.link()].1;
                *least = state.way(*way).settings.least_delay().min(*least);
            }
            for ((_, least), now) in channels.iter_mut().zip(state.least_channel_delays(network)) {
                *least = now.min(*least);
            }
            Ok(())
        };
        let (schedule, end) = (scenario.schedule.iter(), scenario.model.end);
        preview_link_changes(&FaultsInForce::default(), schedule.clone(), end, lower)
            .expect("no change is refused");
        let counting_nodes = schedule.filter_map(|entry| match entry.action()?.effect()? {
            Effect::Rule(rule) => {
                Some(rule.counting_nodes(network).into_iter().map(NodeId::index).collect())
            }
            _ => None,
        });
        let loads = network.nodes.iter().map(|node| 1 + node.ports.len()).collect();
        Self {
            loads,
            groups: network.nodes.iter().map(|node| node.group).collect(),
            links,
            channels,
            counting_nodes: counting_nodes.collect(),
        }
    }

    /// The delays of all links and channels.
    pub(super) fn delays(&self) -> impl Iterator<Item = Span> {
        let links = self.links.iter().map(|(_, delay)| *delay);
        links.chain(self.channels.iter().map(|(_, delay)| *delay))
    }

    /// Merges the nodes that a link or a channel with a delay below `least` joins, and those that
    /// share the count of a rule.
    pub(super) fn units(&self, least: Span) -> Units {
        let mut parents: Vec<_> = (0..self.loads.len()).collect();
        let links = self.links.iter().filter(|(_, delay)| *delay < least).map(|(ends, _)| ends);
        let channels = self.channels.iter().filter(|(_, delay)| *delay < least);
        let sets = channels.map(|(stations, _)| stations).chain(&self.counting_nodes);
        for pair in links.chain(sets.flat_map(|nodes| nodes.array_windows())) {
            let [one, other] = pair.map(|end| root(&mut parents, end));
            parents[one.max(other)] = one.min(other);
        }
        let mut units = Units::default();
        for node in 0..parents.len() {
            // A root is the first of its nodes, so it has its number before the others ask.
            let unit = units.of_node.get(root(&mut parents, node)).copied().unwrap_or_else(|| {
                units.loads.push(0);
                units.groups.push(self.groups[node]);
                units.neighbours.push(Vec::new());
                units.loads.len() - 1
            });
            units.of_node.push(unit);
            units.loads[unit] += self.loads[node];
        }
        for (ends, _) in &self.links {
            let [one, other] = ends.map(|end| units.of_node[end]);
            if one != other {
                units.neighbours[one].push(other);
                units.neighbours[other].push(one);
            }
        }
        units
    }
}

/// Sets of nodes that stay in one partition, numbered in the order of their first nodes.
#[derive(Debug, Default)]
pub(super) struct Units {
    pub(super) of_node: Vec<usize>,
    pub(super) loads: Vec<usize>,
    /// The `[nodes]` table of each unit's first node.
    pub(super) groups: Vec<u32>,
    /// The unit at the other end of each link that leaves a unit.
    pub(super) neighbours: Vec<Vec<usize>>,
}

fn root(parents: &mut [usize], mut node: usize) -> usize {
    while parents[node] != node {
        parents[node] = parents[parents[node]];
        node = parents[node];
    }
    node
}
