//! Shortest paths from satellites to sites on the ground.
//!
//! For each site and shell, a search runs outwards from the satellites that the site sees, when a
//! route is first needed in an epoch. It is Dijkstra's algorithm with buckets in place of a heap.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{
    SpaceSegment,
    epoch::RouteEpoch,
    orbit::{light_time, line_of_sight},
};
use crate::{
    engine::{Network, NetworkState, NodeId, Port},
    units::Span,
};

/// Delays are 32-bit numbers of nanoseconds, so a path of over 4 s counts as unreachable.
const UNREACHABLE: u32 = u32::MAX;
const DOWNLINK: u8 = u8::MAX;
/// A bucket spans 2²⁰ ns, which is less than nearly every link's delay. So a satellite seldom has to
/// be visited twice, although a bucket is not sorted.
const BUCKET_BITS: u32 = 20;

/// A satellite's route to a site on the ground.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct GroundRoute {
    /// The port to the next satellite, or `None` if this satellite uses its downlink.
    pub(crate) port: Option<Port>,
    /// The propagation delay of the whole route, in the middle of the epoch.
    pub(crate) delay: Span,
}

/// A link that leads to a satellite.
#[derive(Debug, Clone, Copy)]
struct Edge {
    /// The position in its shell of the satellite at which the link starts.
    from: u32,
    delay: u32,
    /// The port at `from`. Links between satellites take a satellite's first ports, so the number
    /// fits in a byte.
    port: u8,
}

#[derive(Debug, Default)]
struct ShortestPathTree {
    generation: u64,
    /// For each satellite of the shell, the delay to the ground and the port that leads there.
    labels: Vec<(u32, u8)>,
}

/// The working memory of a search.
#[derive(Debug, Default)]
struct Search {
    /// The satellites to visit. Each key has a delay in its high half and a position in the shell
    /// in its low half.
    buckets: Vec<Vec<u64>>,
    /// For each satellite, the key of the next one on its route. Of two routes with the same delay,
    /// the one with the lower key is taken, so that the order of the visits does not matter.
    successors: Vec<u64>,
}

#[derive(Debug, Default)]
pub(super) struct ShortestPathTrees {
    /// Counts invalidations. A graph or tree of an earlier generation is recomputed in the same
    /// memory.
    generation: u64,
    graph_generation: u64,
    /// The incoming edges of all satellites. `starts` has the index at which each satellite's edges
    /// begin.
    edges: Vec<Edge>,
    starts: Vec<u32>,
    /// Each satellite's shell, and each shell's satellites.
    shell_of: Vec<u32>,
    shells: Vec<Range<usize>>,
    trees: FxHashMap<(NodeId, u32), ShortestPathTree>,
    search: Search,
}

fn nanos(delay: Span) -> u32 {
    delay.as_nanos().try_into().unwrap_or(UNREACHABLE)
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
                let first = self.shells.last().map_or(0, |last| last.end);
                self.shells.push(first..first + shell.len());
            }
        }
        self.graph_generation = self.generation;
        self.edges.clear();
        self.starts = vec![0];
        for to in 0..satellites.len() {
            let outwards = network.nodes[segment.node(to).index()]
                .ports
                .iter()
                .filter(|way| segment.links.contains(&way.link()));
            self.edges.extend(outwards.filter_map(|way| {
                let ((node, port), inwards) = (network.receiver(*way), state.way(way.reverse()));
                let works = state.nodes[node.index()].is_up()
                    && !inwards.is_broken()
                    && !state.way(*way).is_broken();
                let from = segment.satellite(node).filter(|_| works)?;
                let length = |share| {
                    line_of_sight(epoch.position_at(from, share), epoch.position_at(to, share))
                };
                let metres = length(-1.0).and(length(1.0)).and(length(0.0))?;
                let delay = nanos(light_time(metres).max(inwards.settings.delay));
                let first = self.shells[self.shell_of[to] as usize].start;
                Some(Edge { from: (from - first) as u32, delay, port: port.0 as u8 })
            }));
            self.starts.push(self.edges.len() as u32);
        }
    }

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
        let members = &self.shells[shell as usize];
        let tree = self.trees.entry((ground, shell)).or_default();
        if tree.generation != self.generation {
            tree.generation = self.generation;
            tree.labels.clear();
            tree.labels.resize(members.len(), (UNREACHABLE, DOWNLINK));
            let seeds = downlinks(segment, state, epoch, ground, members);
            self.search.run(&mut tree.labels, &seeds, &self.edges, &self.starts[members.start..]);
        }
        let asked = satellite - members.start;
        let &(delay, port) = tree.labels.get(asked).filter(|(delay, _)| *delay != UNREACHABLE)?;
        Some(GroundRoute {
            port: (port != DOWNLINK).then_some(Port(port.into())),
            delay: Span::from_nanos(delay.into()),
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

impl Search {
    /// Labels a shell, given its downlinks. `starts` begins with the shell's first satellite.
    #[inline(never)]
    fn run(
        &mut self,
        labels: &mut [(u32, u8)],
        downlinks: &[(u32, u32)],
        edges: &[Edge],
        starts: &[u32],
    ) {
        self.successors.clear();
        self.successors.resize(labels.len(), 0);
        let mut end = 0;
        for &(satellite, delay) in downlinks {
            labels[satellite as usize] = (delay, DOWNLINK);
            end = end.max(self.enqueue(satellite, delay));
        }
        let mut bucket = 0;
        while bucket < end {
            while let Some(key) = self.buckets[bucket].pop() {
                let (delay, reached) = ((key >> 32) as u32, key as u32 as usize);
                if delay != labels[reached].0 {
                    continue;
                }
                for edge in &edges[starts[reached] as usize..starts[reached + 1] as usize] {
                    let (label, total) =
                        (&mut labels[edge.from as usize], delay.saturating_add(edge.delay));
                    if total < label.0 {
                        (*label, self.successors[edge.from as usize]) = ((total, edge.port), key);
                        end = end.max(self.enqueue(edge.from, total));
                    } else if total == label.0 && key < self.successors[edge.from as usize] {
                        (label.1, self.successors[edge.from as usize]) = (edge.port, key);
                    }
                }
            }
            bucket += 1;
        }
    }

    /// Queues a satellite, and returns the number of the bucket after its own.
    #[inline(always)]
    fn enqueue(&mut self, satellite: u32, delay: u32) -> usize {
        let bucket = (delay >> BUCKET_BITS) as usize;
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, Vec::new());
        }
        self.buckets[bucket].push(u64::from(delay) << 32 | u64::from(satellite));
        bucket + 1
    }
}
