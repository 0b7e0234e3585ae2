//! The announced prefixes, and the changes that the routing view learns of.

use std::{cmp::Reverse, collections::BTreeMap, rc::Rc};

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::paths::{Cost, Costs, Graph, NextHop, Paths, Touched, sorted};
use crate::{
    engine::{Fault, Model, NetworkState, NodeId, Port, Route},
    units::Span,
    wire::ndn::Name,
};

/// A change that the view has yet to learn.
#[derive(Debug)]
pub(in crate::engine) enum Change {
    Fault(Fault),
    Outage { node: NodeId, bit: u16, is_down: bool, crashes: bool },
    Route(Route),
}

#[derive(Debug, Default)]
struct Destination {
    /// The nodes that announce the prefix in the topology, in order.
    producers: Vec<NodeId>,
    /// The shortest paths to the nearest of those.
    paths: Paths,
    /// The costs to the producers while nothing has failed. It is empty until a node has no route.
    intact_costs: Costs,
    /// The nodes that registered the prefix during the run, until they withdraw it or crash. Each has
    /// the cost of its offer.
    registrants: BTreeMap<NodeId, Span>,
    /// The results of [`Self::hops_to_all`] since the last change.
    hops_to_all: FxHashMap<NodeId, Rc<[NextHop]>>,
    prefix_len: usize,
}

/// The destinations that are single nodes.
type NodeDestinations = FxHashMap<NodeId, Destination>;

fn hops_towards<'a>(
    destinations: &'a mut NodeDestinations,
    graph: Graph<'_>,
    [from, to]: [NodeId; 2],
) -> &'a [NextHop] {
    let to = destinations.entry(to).or_insert_with(|| Destination::new(0, vec![to]));
    to.paths.hops_from(graph, &to.producers, from)
}

impl Destination {
    fn new(prefix_len: usize, producers: Vec<NodeId>) -> Self {
        Self { producers, paths: Paths::new(prefix_len), prefix_len, ..Self::default() }
    }

    fn is_announced(&self) -> bool {
        !self.producers.is_empty() || !self.registrants.is_empty()
    }

    /// The next hops towards the producers and towards every other registrant, so that a multicast
    /// reaches them all. A port that leads to several has the distance of the cheapest.
    #[cold]
    fn hops_to_all(
        &mut self,
        nodes: &mut NodeDestinations,
        graph: Graph<'_>,
        from: NodeId,
    ) -> &Rc<[NextHop]> {
        self.hops_to_all.entry(from).or_insert_with(|| {
            let mut hops = self.paths.hops_from(graph, &self.producers, from).to_vec();
            for (&to, &cost) in self.registrants.iter().filter(|(to, _)| **to != from) {
                hops.extend(hops_towards(nodes, graph, [from, to]).iter().map(|hop| NextHop {
                    distance: hop.distance + cost,
                    prefix_len: self.prefix_len,
                    ..*hop
                }));
            }
            hops.sort_unstable_by_key(|hop| (hop.port, hop.distance, hop.hops));
            hops.dedup_by_key(|hop| hop.port);
            sorted(hops)
        })
    }

    fn intact_costs(&mut self, model: &Model) -> &Costs {
        if self.intact_costs.is_empty() {
            let view = &NetworkState::new(&model.network);
            self.intact_costs = Graph { model, view }.shortest_paths(&self.producers);
        }
        &self.intact_costs
    }
}

#[derive(Debug)]
pub(in crate::engine) struct Routes {
    pub(in crate::engine) view: NetworkState,
    /// The announced prefixes, longest first.
    destinations: IndexMap<Name, Destination>,
    /// The nodes that messages have been addressed to, or that have registered a prefix.
    node_destinations: NodeDestinations,
    /// The results of [`Self::default_ports`] since the last change, by node and destination.
    defaults: FxHashMap<(NodeId, Option<usize>), Rc<[Port]>>,
}

impl Routes {
    /// Makes the view. Returns `None` if no node announces or forwards.
    pub(in crate::engine) fn new(model: &Model, state: &NetworkState) -> Option<Self> {
        let mut producers = IndexMap::<&Name, Vec<NodeId>>::new();
        for node in model.network.nodes() {
            for prefix in &model.program(node).prefixes {
                producers.entry(prefix).or_default().push(node);
            }
        }
        producers.sort_by_cached_key(|prefix, _| Reverse(prefix.len()));
        let destination =
            |(prefix, nodes): (&Name, _)| (prefix.clone(), Destination::new(prefix.len(), nodes));
        (model.programs.iter().any(|it| it.affects_routes()) || !model.tunnels.is_empty()).then(
            || Self {
                view: state.clone(),
                destinations: producers.into_iter().map(destination).collect(),
                node_destinations: FxHashMap::default(),
                defaults: FxHashMap::default(),
            },
        )
    }

    pub(in crate::engine) fn learn(&mut self, model: &Model, change: &Change) {
        self.defaults.clear();
        let (touched, crashed) = match change {
            Change::Route(route) => return self.learn_route(route),
            Change::Outage { node, crashes, .. } => {
                let crashed = if *crashes { std::slice::from_ref(node) } else { &[] };
                (Touched { nodes: vec![*node], directions: Vec::new() }, crashed)
            }
            Change::Fault(fault) => {
                let ways = fault.links().into_iter().flat_map(|links| &links.directions);
                let directions = ways.flat_map(|way| [*way, way.reverse()]).collect();
                let nodes = fault.health_changes().to_vec();
                (Touched { nodes, directions }, fault.dropped_tasks())
            }
        };
        self.destinations.values_mut().for_each(|destination| destination.hops_to_all.clear());
        if !crashed.is_empty() {
            self.destinations.retain(|_, destination| {
                destination.registrants.retain(|node, _| !crashed.contains(node));
                destination.is_announced()
            });
        }
        let before = Graph { model, view: &self.view };
        let all = self.destinations.values_mut().chain(self.node_destinations.values_mut());
        let repairs = all.filter_map(|it| Some((it.paths.dependants(before, &touched)?, it)));
        let repairs = Vec::from_iter(repairs);
        match change {
            Change::Fault(fault) => self.view.apply(&model.network, fault),
            &Change::Outage { node, bit, is_down, .. } => self.view.set_outage(node, bit, is_down),
            Change::Route(_) => {}
        }
        let after = Graph { model, view: &self.view };
        for (dependants, Destination { paths, producers, .. }) in repairs {
            paths.repair(after, producers, &touched, dependants);
        }
    }

    pub(in crate::engine) fn prefixes(&self) -> impl Iterator<Item = &Name> {
        self.destinations.keys()
    }

    fn learn_route(&mut self, route: &Route) {
        let Ok(prefix) = route.prefix.parse::<Name>() else { return };
        let place = self.destinations.get_index_of(&prefix).unwrap_or_else(|| {
            let place = self.destinations.partition_point(|other, _| other.len() >= prefix.len());
            let destination = Destination::new(prefix.len(), Vec::new());
            self.destinations.shift_insert(place, prefix, destination);
            place
        });
        let destination = &mut self.destinations[place];
        destination.hops_to_all.clear();
        destination.registrants.remove(&route.node);
        destination.registrants.extend(route.cost.map(|cost| (route.node, cost)));
        if !destination.is_announced() {
            self.destinations.shift_remove_index(place);
        }
    }

    /// The next hops from `node` to the longest prefix of `name` that it can reach, shortest path
    /// first.
    #[inline]
    pub(in crate::engine) fn next_hops(
        &mut self,
        model: &Model,
        node: NodeId,
        name: &Name,
    ) -> Option<&Rc<[NextHop]>> {
        let graph = Graph { model, view: &self.view };
        let matching = self.destinations.iter_mut().filter(|(prefix, _)| prefix.is_prefix_of(name));
        let mut hops = matching.map(|(_, to)| match to.registrants.is_empty() {
            true => to.paths.hops_from(graph, &to.producers, node),
            false => to.hops_to_all(&mut self.node_destinations, graph, node),
        });
        hops.find(|hops| !hops.is_empty())
    }

    /// The ports that `node` tries when it has no route to `name`, in case a cache lies that way.
    pub(in crate::engine) fn default_ports(
        &mut self,
        model: &Model,
        node: NodeId,
        name: &Name,
    ) -> Rc<[Port]> {
        let index = (self.destinations.iter())
            .position(|(prefix, found)| prefix.is_prefix_of(name) && !found.producers.is_empty());
        let ports = self.defaults.entry((node, index)).or_insert_with(|| {
            let costs = index.map(|index| self.destinations[index].intact_costs(model));
            default_ports(
                Graph { model, view: &self.view },
                costs.unwrap_or(&Costs::default()),
                node,
            )
        });
        ports.clone()
    }

    pub(in crate::engine) fn port_towards(
        &mut self,
        model: &Model,
        from: NodeId,
        to: NodeId,
    ) -> Option<Port> {
        let graph = Graph { model, view: &self.view };
        hops_towards(&mut self.node_destinations, graph, [from, to]).first().map(|hop| hop.port)
    }
}

/// Chooses the ports to try when there is no route. A router tries the working links that led
/// nearer to the producer before anything failed, which cannot form a loop. A host tries all of its
/// routers that seem to work, or all of them if none does.
fn default_ports(graph: Graph<'_>, intact_costs: &Costs, node: NodeId) -> Rc<[Port]> {
    let Graph { model, view } = graph;
    let (network, is_host) = (&model.network, !model.program(node).forwards);
    let candidate = |port: Port| {
        let (peer, direction) = (network.peer(node, port), network.direction(node, port));
        let rest = intact_costs.get(&peer);
        let is_broken =
            !view.nodes[peer.index()].is_up() || graph.extend(direction, Cost::default()).is_none();
        let is_candidate = match is_host {
            true => rest.is_some() || model.program(peer).forwards,
            false => rest.is_some() && rest < intact_costs.get(&node) && !is_broken,
        };
        let delay = rest.map(|rest| rest.0 + network.link(node, port).delay);
        is_candidate.then_some((is_broken, delay.is_none(), delay, port))
    };
    let mut candidates: Vec<_> = network.ports(node).filter_map(candidate).collect();
    candidates.sort_unstable();
    let all_are_broken = candidates.first().is_some_and(|way| way.0);
    candidates.into_iter().filter(|way| way.0 == all_are_broken).map(|way| way.3).collect()
}
