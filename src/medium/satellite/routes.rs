//! Shortest paths from satellites to sites on the ground.
//!
//! For each site and shell, a search runs outwards from the satellites that the site sees, when a
//! route is first needed in an epoch.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{
    SpaceSegment,
    epoch::RouteEpoch,
    orbit::{light_time, line_of_sight},
    search::{DOWNLINK, Graph, Link, NO_ROUTE, Search, ShortestPathTree},
};
use crate::{
    engine::{Direction, Network, NetworkState, NodeId, Port},
    units::Span,
};

/// A satellite's route to a site on the ground.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct GroundRoute {
    /// The port to the next satellite, or `None` if this satellite uses its downlink.
    pub(crate) port: Option<Port>,
    /// The propagation delay of the whole route, in the middle of the epoch.
    pub(crate) delay: Span,
}

#[derive(Debug, Default)]
pub(super) struct ShortestPathTrees {
    /// Counts invalidations. A graph or tree of an earlier generation is recomputed in the same
    /// memory.
    generation: u64,
    graph_generation: u64,
    /// Each satellite's shell, and each shell's satellites and graph.
    shell_of: Vec<u32>,
    shells: Vec<(Range<usize>, Graph)>,
    /// The tree of each site and shell, with its generation.
    trees: FxHashMap<(NodeId, u32), (u64, ShortestPathTree)>,
    search: Search,
}

fn nanos(delay: Span) -> u32 {
    delay.as_nanos().try_into().unwrap_or(u32::MAX)
}

impl ShortestPathTrees {
    pub(super) fn invalidate(&mut self) {
        self.generation += 1;
    }

    /// Rebuilds the graph. A link is included if it stays clear of the Earth and works both ways,
    /// since Data must come back over it.
    #[cold]
    fn build_graph(
        &mut self,
        segment: &SpaceSegment,
        network: &Network,
        state: &NetworkState,
        epoch: &RouteEpoch,
    ) {
        let satellites = &segment.constellation.satellites;
        if self.shells.is_empty() {
            self.shell_of = satellites.iter().map(|satellite| satellite.shell).collect();
            for shell in self.shell_of.chunk_by(|a, b| a == b) {
                let first = self.shells.last().map_or(0, |(last, _)| last.end);
                self.shells.push((first..first + shell.len(), Graph::default()));
            }
        }
        self.graph_generation = self.generation;
        for (members, graph) in &mut self.shells {
            let link = |from: usize, port: usize, way: Direction| {
                let outwards = state.way(way);
                let works = state.nodes[segment.node(from).index()].is_up()
                    && !outwards.is_broken()
                    && !state.way(way.reverse()).is_broken();
                let to = segment.satellite(network.receiver(way).0).filter(|_| works)?;
                let length = |share| {
                    line_of_sight(epoch.position_at(from, share), epoch.position_at(to, share))
                };
                let metres = length(-1.0).and(length(1.0)).and(length(0.0))?;
                let delay = nanos(light_time(metres).max(outwards.settings.delay));
                let [from, to] = [from, to].map(|end| (end - members.start) as u32);
                Some(Link { from, to, delay, port: port as u8 })
            };
            let links = members.clone().flat_map(|from| {
                let ports = network.nodes[segment.node(from).index()].ports.iter().enumerate();
                let crosslinks = ports.filter(|(_, way)| segment.links.contains(&way.link()));
                crosslinks.filter_map(move |(port, way)| link(from, port, *way))
            });
            *graph = Graph::new(members.len(), links.collect());
        }
    }

    /// This is inlined, so that a caller which needs only the port does not read the delay.
    #[inline(always)]
    pub(super) fn route(
        &mut self,
        segment: &SpaceSegment,
        network: &Network,
        state: &NetworkState,
        epoch: &mut RouteEpoch,
        satellite: usize,
        ground: NodeId,
    ) -> Option<GroundRoute> {
        if self.graph_generation != self.generation {
            self.build_graph(segment, network, state, epoch);
        }
        let shell = self.shell_of[satellite];
        let (members, graph) = &self.shells[shell as usize];
        let (generation, tree) = self.trees.entry((ground, shell)).or_default();
        if *generation != self.generation {
            *generation = self.generation;
            self.search.run(graph, &downlinks(segment, state, epoch, ground, members), tree);
        }
        let asked = satellite - members.start;
        let port = *tree.ports.get(asked).filter(|port| **port != NO_ROUTE)?;
        Some(GroundRoute {
            port: (port != DOWNLINK).then_some(Port(port.into())),
            delay: Span::from_nanos(tree.delays[asked].into()),
        })
    }
}

/// The satellites of a shell that stay in view for the whole epoch, each with its position in the
/// shell and its delay. A route that ended at a satellite that sets during the epoch would lose every
/// retry until the next epoch.
fn downlinks(
    segment: &SpaceSegment,
    state: &NetworkState,
    epoch: &mut RouteEpoch,
    ground: NodeId,
    members: &Range<usize>,
) -> Vec<(u32, u32)> {
    let Some(site) = segment.sites[ground.index()].filter(|_| state.nodes[ground.index()].is_up())
    else {
        return Vec::new();
    };
    epoch.find_nearby(segment, ground);
    let downlink = |satellite: usize| {
        let distance =
            |share| site.sees(epoch.position_at(satellite, share), segment.min_elevation_sine, 0.0);
        let (node, metres) =
            (segment.node(satellite), distance(-1.0).and(distance(1.0)).and(distance(0.0))?);
        let works =
            state.nodes[node.index()].is_up() && state.impairments.works_both_ways(node, ground);
        let set_delay = state.impairments.settings(node, ground).map(|link| link.delay);
        let delay = light_time(metres).max(set_delay.unwrap_or_default());
        works.then(|| ((satellite - members.start) as u32, nanos(delay)))
    };
    epoch
        .nearby(ground)
        .filter(|satellite| members.contains(satellite))
        .filter_map(downlink)
        .collect()
}
