//! The search for the shortest paths within one shell.
//!
//! It is the Bellman-Ford algorithm with a queue. On a shell's grid it visits a satellite 1.1 to 1.4
//! times, and it has no branch that depends on a delay. That makes it about twice as fast as Dijkstra's
//! algorithm with buckets, in which the processor mispredicts most comparisons.

use std::{cmp::Reverse, hint::select_unpredictable};

/// The ports that stand for a satellite's own downlink, and for the lack of any route.
pub(super) const DOWNLINK: u8 = u8::MAX;
pub(super) const NO_ROUTE: u8 = u8::MAX - 1;

// A label is a route in one word, so that the lower of two labels is the better route. From the top
// it has the delay, a rank that breaks ties, the port, and the bit `IDLE`.
const DELAY_SHIFT: u32 = 24;
const RANK_SHIFT: u32 = 9;
const PORT_SHIFT: u32 = 1;
/// This bit is set unless the satellite is in the queue.
const IDLE: u64 = 1;
/// Delays are 32-bit numbers of nanoseconds, so a path of over 4 s counts as unreachable.
const UNREACHABLE: u64 = label(u32::MAX, 0, NO_ROUTE);

const fn label(delay: u32, rank: usize, port: u8) -> u64 {
    (delay as u64) << DELAY_SHIFT | (rank as u64) << RANK_SHIFT | (port as u64) << PORT_SHIFT
}

/// One direction of a link. Satellites are named by their positions in the shell.
#[derive(Debug, Clone, Copy)]
pub(super) struct Link {
    pub(super) from: u32,
    pub(super) to: u32,
    pub(super) delay: u32,
    /// The port at `from`. Links between satellites take a satellite's first ports, so the number
    /// fits in a byte.
    pub(super) port: u8,
}

#[derive(Debug, Default)]
pub(super) struct Graph {
    /// The links by the satellite that they lead to. Each has its first satellite, and what it adds to
    /// a label.
    edges: Vec<(u32, u64)>,
    /// The index at which each satellite's edges begin, and then the number of all edges.
    starts: Vec<u32>,
}

impl Graph {
    /// Of two routes with the same delay, a downlink is preferred, then the longer first link, and
    /// then the lower next satellite. So the result does not depend on the order of the visits.
    pub(super) fn new(satellites: usize, mut links: Vec<Link>) -> Self {
        links.sort_by_key(|link| (link.from, Reverse(link.delay), link.to));
        let ranked = links.chunk_by(|a, b| a.from == b.from).flat_map(|own| own.iter().zip(1..));
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_by_key(|(link, _)| link.to);
        let start = |to| ranked.partition_point(|(link, _)| (link.to as usize) < to) as u32;
        let edge = |(link, rank): &(&Link, usize)| (link.from, label(link.delay, *rank, link.port));
        Self {
            edges: ranked.iter().map(edge).collect(),
            starts: (0..=satellites).map(start).collect(),
        }
    }
}

/// Each satellite's route to one site. The ports lie apart from the delays, because forwarding reads
/// only the ports, which then stay in the processor's cache.
#[derive(Debug, Default)]
pub(super) struct ShortestPathTree {
    pub(super) ports: Vec<u8>,
    pub(super) delays: Vec<u32>,
}

/// The working memory of a search.
#[derive(Debug, Default)]
pub(super) struct Search {
    labels: Vec<u64>,
    /// A ring with room for all satellites and one more, whose length is a power of two.
    queue: Vec<u32>,
}

impl Search {
    /// Fills `tree`, given the satellites that have a downlink and the delay of each.
    #[inline(never)]
    pub(super) fn run(
        &mut self,
        graph: &Graph,
        downlinks: &[(u32, u32)],
        tree: &mut ShortestPathTree,
    ) {
        let Graph { edges, starts } = graph;
        self.labels.clear();
        self.labels.resize(starts.len() - 1, UNREACHABLE | IDLE);
        self.queue.resize(starts.len().next_power_of_two(), 0);
        let (labels, queue) = (&mut self.labels[..], &mut self.queue[..]);
        let (mask, mut head, mut tail) = (queue.len() - 1, 0, 0);
        for &(satellite, delay) in downlinks.iter().filter(|(_, delay)| *delay < u32::MAX) {
            (labels[satellite as usize], queue[tail]) = (label(delay, 0, DOWNLINK), satellite);
            tail += 1;
        }
        while head < tail {
            let reached = queue[head & mask] as usize;
            head += 1;
            labels[reached] |= IDLE;
            let delay = labels[reached] >> DELAY_SHIFT << DELAY_SHIFT;
            for &(from, step) in &edges[starts[reached] as usize..starts[reached + 1] as usize] {
                let (old, offered) = (labels[from as usize], delay + step);
                let new = select_unpredictable(offered | IDLE < old, offered, old);
                (labels[from as usize], queue[tail & mask]) = (new, from);
                // The satellite stays in the queue only if it was idle and has got a better label.
                tail += ((old ^ new) & IDLE) as usize;
            }
        }
        tree.ports.clear();
        tree.ports.extend(labels.iter().map(|label| (label >> PORT_SHIFT) as u8));
        tree.delays.clear();
        tree.delays.extend(labels.iter().map(|label| (label >> DELAY_SHIFT) as u32));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    /// The expected routes come from the Floyd-Warshall algorithm. Few delays make for many ties, and
    /// the largest unit makes some paths too long to count.
    #[test]
    fn routes_are_the_shortest_and_ties_go_to_the_longer_first_link() {
        const COUNT: usize = 15;
        let (mut random, mut search) = (Random::new(1, "graphs"), Search::default());
        for unit in [1, 1_000_000, 1_000_000_000].repeat(100) {
            let mut draw = |bound: usize| random.below(bound as u64) as u32;
            let links = Vec::from_iter((0..40).map(|port| Link {
                from: draw(COUNT),
                to: draw(COUNT),
                delay: (1 + draw(3)) * unit,
                port,
            }));
            let downlinks = [(0, unit), (1, (1 + draw(4)) * unit)];
            let mut tree = ShortestPathTree::default();
            search.run(&Graph::new(COUNT, links.clone()), &downlinks, &mut tree);

            // The last row and column stand for the ground.
            let mut least = [[u64::from(u32::MAX); COUNT + 1]; COUNT + 1];
            let down = downlinks.map(|(from, delay)| Link {
                from,
                to: COUNT as u32,
                delay,
                port: DOWNLINK,
            });
            for link in links.iter().chain(&down) {
                let known = &mut least[link.from as usize][link.to as usize];
                *known = (*known).min(link.delay.into());
            }
            least[COUNT][COUNT] = 0;
            for via in 0..COUNT {
                for (from, to) in (0..COUNT).flat_map(|from| (0..=COUNT).map(move |to| (from, to)))
                {
                    least[from][to] = least[from][to].min(least[from][via] + least[via][to]);
                }
            }
            for from in 0..COUNT {
                let delay = least[from][COUNT];
                let is_shortest = |link: &&Link| {
                    let total = u64::from(link.delay) + least[link.to as usize][COUNT];
                    link.from as usize == from && total == delay && total < u32::MAX.into()
                };
                let shortest = links.iter().chain(&down).filter(is_shortest);
                let first = shortest.min_by_key(|link| (Reverse(link.delay), link.to));
                let port = first.map_or(NO_ROUTE, |link| link.port);
                assert_eq!((tree.ports[from], u64::from(tree.delays[from])), (port, delay));
            }
        }
    }
}
