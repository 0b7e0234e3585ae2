//! The least time in which each partition can affect each other one.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::units::Span;

/// The delay between partitions that no link or channel joins.
pub(crate) const UNCONNECTED: Span = Span::from_nanos(u64::MAX);
/// A partition that no path joins to the leader is given this delay to it. Otherwise it could run
/// far ahead, and Ctrl-C would have to wait until the others had caught up.
const MAX_LEAD: Span = Span::from_secs(1);

/// The delays between partitions, by sender and then receiver, and the leader.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lookahead {
    /// The least delay of any link or channel from one partition to the other.
    direct: Vec<Vec<Span>>,
    /// The least delay along any path of partitions.
    shortest: Vec<Vec<Span>>,
    /// The number of partitions to which each is linked.
    degrees: Vec<usize>,
    pub(crate) leader: usize,
}

impl Lookahead {
    /// Takes the direct delays, which must be above zero, and each partition's load. A partition
    /// whose load is `None` has been lost, and takes no part.
    ///
    /// The leader is the partition with the most peers, because a status or a grant costs nothing
    /// when it travels with frames. Among equals it is the busiest, which then waits least.
    pub(crate) fn new(mut direct: Vec<Vec<Span>>, loads: &[Option<usize>]) -> Self {
        let all = || 0..loads.len();
        for (from, to) in all().flat_map(|from| all().map(move |to| (from, to))) {
            if from == to || loads[from].is_none() || loads[to].is_none() {
                direct[from][to] = UNCONNECTED;
            }
        }
        let peers = |index: usize| direct[index].iter().filter(|d| **d != UNCONNECTED).count();
        let degrees = Vec::from_iter(all().map(peers));
        let leader = all().max_by_key(|&index| (degrees[index], loads[index], Reverse(index)));
        let leader = leader.expect("there is a partition");
        let connected = shortest_paths(&direct);
        for index in all().filter(|index| loads[*index].is_some()) {
            if connected[leader][index] == UNCONNECTED {
                (direct[leader][index], direct[index][leader]) = (MAX_LEAD, MAX_LEAD);
            }
        }
        Self { shortest: shortest_paths(&direct), direct, degrees, leader }
    }

    pub(crate) fn count(&self) -> usize {
        self.direct.len()
    }

    pub(crate) fn direct(&self, from: usize, to: usize) -> Span {
        self.direct[from][to]
    }

    pub(crate) fn shortest(&self, from: usize, to: usize) -> Span {
        self.shortest[from][to]
    }

    pub(super) fn degree(&self, partition: usize) -> usize {
        self.degrees[partition]
    }

    /// For each partition, the least time in which it can affect this one.
    pub(crate) fn towards(&self, to: usize) -> Vec<Span> {
        self.shortest.iter().map(|row| row[to]).collect()
    }

    /// Whether two partitions exchange messages, which they do if they are linked or one leads.
    pub(crate) fn are_peers(&self, one: usize, other: usize) -> bool {
        let is_led =
            |leader, led| leader == self.leader && self.shortest(leader, led) != UNCONNECTED;
        one != other
            && (self.direct(one, other) != UNCONNECTED || is_led(one, other) || is_led(other, one))
    }
}

/// The algorithm of Floyd and Warshall.
fn shortest_paths(direct: &[Vec<Span>]) -> Vec<Vec<Span>> {
    let mut paths = direct.to_vec();
    paths.iter_mut().enumerate().for_each(|(index, row)| row[index] = Span::ZERO);
    for via in 0..paths.len() {
        let onwards = paths[via].clone();
        for row in &mut paths {
            let to_via = row[via];
            row.iter_mut()
                .zip(&onwards)
                .for_each(|(path, rest)| *path = (to_via + *rest).min(*path));
        }
    }
    paths
}
