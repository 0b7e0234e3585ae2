//! The assignment of nodes to processes or threads.
//!
//! Partitions wait for each other less often when the links between them are long. So placement
//! tries several least delays for a cut link, divides the graph for each, and keeps the division
//! that should be fastest.

mod cut;
mod graph;

use std::{collections::BTreeSet, str::FromStr};

use graph::{Graph, Units};

use crate::{
    engine::{Network, NodeId, Partitioning},
    topology::Scenario,
    units::Span,
};

const MAX_PROCESSES: usize = Partitioning::MAX_COUNT;
/// Nodes with less delay than this between them, which is none, cannot be parted.
const ANY_DELAY: Span = Span::from_nanos(1);
/// The lookahead at which waiting costs as much as one unit of load. These are rough figures. They
/// assume 50 frames a second for a unit and half a microsecond for a frame, and an exchange of 40 µs
/// between processes and 3 µs between threads.
const PROCESS_EXCHANGE: Span = Span::from_millis(1_600);
const THREAD_EXCHANGE: Span = Span::from_millis(120);

/// How many processes the user asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Processes {
    Count(usize),
    Each,
}

impl FromStr for Processes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(count @ 1..=MAX_PROCESSES) => Ok(Self::Count(count)),
            _ if text == "each" => Ok(Self::Each),
            _ => Err(format!("expected a number from 1 to {MAX_PROCESSES}, or `each`")),
        }
    }
}

/// Why the nodes cannot be assigned to the processes that the user asked for.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum PlacementError {
    #[error(
        "that would take {needed} processes, and the limit is {MAX_PROCESSES}; \
         give a number instead"
    )]
    TooManyProcesses { needed: usize },
    /// `process` counts from 1, as it does in the topology.
    #[error("{node} is pinned to process {process}, but there are only {count}")]
    PinOutOfRange { node: String, process: u32, count: usize },
    #[error(
        "{0} and {1} are pinned to different processes, but joined by links or a channel with \
         no least delay, or by the count of a rule with `first` or `after`"
    )]
    ConflictingPins(String, String),
}

/// The assignment of nodes to partitions.
#[derive(Debug, Clone)]
pub(crate) struct Placement {
    pub(super) partitioning: Partitioning,
    /// An estimate of each partition's work.
    pub(super) loads: Vec<usize>,
}

impl Placement {
    pub(super) fn whole(network: &Network) -> Self {
        Self { partitioning: Partitioning::whole(), loads: vec![network.nodes().len()] }
    }

    /// Assigns nodes to processes. A pinned node goes to its process, and the ends of a link
    /// without delay stay together.
    pub(crate) fn new(scenario: &Scenario, wanted: Processes) -> Result<Self, PlacementError> {
        match wanted {
            Processes::Count(1) => Ok(Self::whole(scenario.network())),
            Processes::Count(count) => {
                Self::search(scenario, &scenario.pins, count, PROCESS_EXCHANGE)
            }
            Processes::Each => {
                let graph = Graph::new(scenario);
                let Units { of_node, loads, .. } = graph.units(ANY_DELAY);
                match loads.len() {
                    needed if needed > MAX_PROCESSES => {
                        Err(PlacementError::TooManyProcesses { needed })
                    }
                    count => Ok(Self::of(scenario.network(), &graph, &of_node, count)),
                }
            }
        }
    }

    /// Assigns nodes to threads as [`Self::new`] does to processes, but ignores pins.
    pub(crate) fn for_threads(scenario: &Scenario, count: usize) -> Self {
        Self::search(scenario, &[], count, THREAD_EXCHANGE).expect("only pins can be refused")
    }

    /// `pins` has the process of each node that is pinned, and may be empty.
    fn search(
        scenario: &Scenario,
        pins: &[Option<u32>],
        count: usize,
        exchange: Span,
    ) -> Result<Self, PlacementError> {
        let (network, graph) = (scenario.network(), Graph::new(scenario));
        let finest = graph.units(ANY_DELAY);
        let count =
            if pins.iter().any(Option::is_some) { count } else { count.min(finest.loads.len()) };
        let finest_pins = pins_of(&finest, pins, count, network)?;
        let mut best = assign(&finest, &finest_pins, count);
        let pinned_load = |units: &Units, pins: &[Option<usize>]| {
            units.loads.iter().zip(pins).filter_map(|(load, pin)| pin.map(|_| load)).sum::<usize>()
        };
        let used = |owners: &[usize]| BTreeSet::from_iter(owners.iter().copied()).len();
        let (needed, mut best_cost) = (used(&best), cost(&graph, &best, count, exchange));
        let mut last = ANY_DELAY;
        for (rank, least) in
            BTreeSet::from_iter(graph.delays().filter(|d| *d >= ANY_DELAY)).into_iter().enumerate()
        {
            // The shortest delay merges nothing more, and one close to the last would gain little.
            if rank > 0 && least < last + last / 2 {
                continue;
            }
            last = least;
            let Some(units) = (rank > 0).then(|| graph.units(least)) else { continue };
            let Ok(pins) = pins_of(&units, pins, count, network) else { break };
            let owners = assign(&units, &pins, count);
            // A user may pin a node in order to kill its process, so no other node may follow it.
            if used(&owners) < needed
                || pinned_load(&units, &pins) > pinned_load(&finest, &finest_pins)
            {
                break;
            }
            let cost = cost(&graph, &owners, count, exchange);
            if cost < best_cost {
                (best, best_cost) = (owners, cost);
            }
        }
        Ok(Self::of(network, &graph, &best, count))
    }

    fn of(network: &Network, graph: &Graph, owners: &[usize], count: usize) -> Self {
        let mut loads = vec![0; count];
        owners.iter().zip(&graph.loads).for_each(|(owner, load)| loads[*owner] += load);
        let owners = Vec::from_iter(owners.iter().map(|owner| *owner as u8));
        Self { partitioning: Partitioning::new(network, &owners, count), loads }
    }

    pub(crate) fn count(&self) -> usize {
        self.partitioning.count()
    }

    pub(super) fn owner(&self, node: NodeId) -> usize {
        self.partitioning.owner(node)
    }

    /// The name of a process in messages, which gives its number and its nodes.
    pub(super) fn name(&self, process: usize, network: &Network) -> String {
        let names: Vec<_> =
            self.partitioning.nodes(network, process).map(|node| network.name(node)).collect();
        let nodes = match &names[..] {
            [] => "no node".to_owned(),
            [first, _, _, .., last] => format!("{} nodes, {first} to {last}", names.len()),
            few => few.join(", "),
        };
        format!("worker {} ({nodes})", process + 1)
    }
}

/// The process to which each unit is pinned, if any of its nodes is.
fn pins_of(
    units: &Units,
    pins: &[Option<u32>],
    count: usize,
    network: &Network,
) -> Result<Vec<Option<usize>>, PlacementError> {
    let name = |node| network.name(node).to_owned();
    let mut firsts = vec![None; units.loads.len()];
    for (node, pin) in network.nodes().zip(pins).filter_map(|(node, pin)| Some((node, (*pin)?))) {
        let (first, first_pin) = *firsts[units.of_node[node.index()]].get_or_insert((node, pin));
        if pin as usize >= count {
            return Err(PlacementError::PinOutOfRange {
                node: name(node),
                process: pin + 1,
                count,
            });
        } else if pin != first_pin {
            return Err(PlacementError::ConflictingPins(name(first), name(node)));
        }
    }
    Ok(firsts.into_iter().map(|first| first.map(|(_, pin)| pin as usize)).collect())
}

/// Returns the partition of each node. Unpinned units avoid the partitions that have pinned ones,
/// unless all partitions have some.
fn assign(units: &Units, pins: &[Option<usize>], count: usize) -> Vec<usize> {
    let pinned = BTreeSet::from_iter(pins.iter().flatten().copied());
    let open =
        Vec::from_iter((0..count).filter(|at| pinned.len() == count || !pinned.contains(at)));
    let free = cut::divide(units, &Vec::from_iter(pins.iter().map(Option::is_none)), open.len());
    let owner = |unit: &usize| pins[*unit].or(free[*unit].map(|at| open[at])).unwrap_or(0);
    units.of_node.iter().map(owner).collect()
}

/// Estimates the time that the slowest partition takes, in units of load. It has its nodes' load,
/// one more for each of its links that is cut, and an exchange for each lookahead.
fn cost(graph: &Graph, owners: &[usize], count: usize, exchange: Span) -> u64 {
    let (mut loads, mut lookaheads) = (vec![0; count], vec![Span::MAX_INPUT; count]);
    owners.iter().zip(&graph.loads).for_each(|(owner, load)| loads[*owner] += *load as u64);
    let links = graph.links.iter().map(|(ends, delay)| (&ends[..], *delay));
    for (nodes, delay) in links.chain(graph.channels.iter().map(|(all, delay)| (&all[..], *delay)))
    {
        if nodes.iter().any(|node| owners[*node] != owners[nodes[0]]) {
            for owner in nodes.iter().map(|node| owners[*node]) {
                (loads[owner], lookaheads[owner]) =
                    (loads[owner] + 1, lookaheads[owner].min(delay));
            }
        }
    }
    let cost = |(load, lookahead): (u64, Span)| load + exchange.as_nanos() / lookahead.as_nanos();
    loads.into_iter().zip(lookaheads).map(cost).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{Registry, Topology};

    fn place(name: &str, overrides: &[&str], wanted: Processes) -> Result<Vec<u8>, PlacementError> {
        let topology = overrides.iter().copied().fold(Topology::open(name).unwrap(), Topology::set);
        let scenario = topology.load(&Registry::default()).unwrap();
        Placement::new(&scenario, wanted).map(|placement| placement.partitioning.owners().to_vec())
    }

    fn owners(overrides: &[&str], wanted: Processes) -> Result<Vec<u8>, PlacementError> {
        place("relay", &[&["nodes.relay.count=6"], overrides].concat(), wanted)
    }

    #[test]
    fn neighbours_share_a_process_and_none_is_left_empty() {
        assert_eq!(owners(&[], Processes::Count(3)), Ok(vec![0, 0, 1, 1, 2, 2]));
        assert_eq!(BTreeSet::from_iter(owners(&[], Processes::Count(5)).unwrap()).len(), 5);
        assert_eq!(owners(&[], Processes::Count(9)), owners(&[], Processes::Each));
    }

    #[test]
    fn a_ring_is_cut_into_arcs_whatever_the_order_of_its_nodes() {
        let ring = "links.ring.ring=['relay1','relay4','relay2','relay5','relay3','relay6']";
        assert_eq!(owners(&[ring], Processes::Count(3)), Ok(vec![0, 1, 2, 0, 1, 2]));
    }

    #[test]
    fn a_small_network_is_cut_at_its_long_links_and_a_large_one_evenly() {
        let long = "faults=[{at='0s',do='link relay1 relay2 delay=0.5ms'}]";
        let owners = owners(&[long], Processes::Count(5)).unwrap();
        assert_eq!(owners[0], owners[1]);

        let slow = "faults=[{at='0s',do='link relay* relay* delay=0.9ms'}]";
        let large =
            place("relay", &["nodes.relay.count=10000", slow], Processes::Count(2)).unwrap();
        assert_eq!(large.iter().filter(|owner| **owner == 0).count(), 5_000);
    }

    #[test]
    fn a_pinned_node_gets_its_process_to_itself() {
        assert_eq!(
            owners(&["nodes.relay2.process=1"], Processes::Count(2)),
            Ok(vec![1, 0, 1, 1, 1, 1])
        );
        assert!(
            owners(&["nodes.relay2.process=3"], Processes::Count(2))
                .unwrap_err()
                .to_string()
                .contains("only 2")
        );
    }

    #[test]
    fn a_link_that_will_have_no_delay_is_never_split() {
        let fault = "faults=[{at='1s',do='link relay2 -> relay3 jitter=1ms'}]";
        assert_eq!(owners(&[fault], Processes::Each), Ok(vec![0, 1, 1, 2, 3, 4]));
        let error = owners(
            &[fault, "nodes.relay2.process=1", "nodes.relay3.process=2"],
            Processes::Count(2),
        );
        assert!(
            error.unwrap_err().to_string().contains("relay2 and relay3 are pinned to different")
        );
    }
}
