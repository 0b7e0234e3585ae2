//! Everything fixed about a run. All partitions have the same copy.

use super::{Network, NodeId, Outage, Tunnel};
use crate::{
    metrics::Schema,
    random::Random,
    units::{Span, Time},
    wire::ndn::Name,
    workload::Catalog,
};

/// The kind of the nodes that a user's program implements.
pub(crate) const EXTERNAL: &str = "external";

/// What some nodes run, and what the engine must know about it.
#[derive(Debug)]
pub(crate) struct Program {
    pub(crate) kind: String,
    /// The kind that other nodes treat it as. This differs from `kind` only for an external node.
    pub(crate) role: String,
    pub(crate) label: Option<String>,
    pub(crate) takes_get: bool,
    pub(crate) takes_load: bool,
    pub(crate) takes_corrupt: bool,
    /// The time that a node takes for each frame.
    pub(crate) service_time: Span,
    /// The most frames that may wait behind the one that is being served.
    pub(crate) service_queue: usize,
    /// Whether routes may lead through it.
    pub(crate) forwards: bool,
    /// Whether it wants the frames on its channel that are for others.
    pub(crate) overhears: bool,
    pub(crate) prefixes: Vec<Name>,
    /// The extension of the file that each node saves, if it does.
    pub(crate) saves: Option<String>,
}

impl Program {
    /// Whether the health of its nodes can matter to any route.
    pub(super) fn affects_routes(&self) -> bool {
        self.forwards || !self.prefixes.is_empty()
    }
}

#[derive(Debug)]
pub(crate) struct Model {
    pub(crate) seed: u64,
    pub(crate) end: Time,
    /// The end of the warm-up, from which the nodes' metrics count.
    pub(crate) warmup_end: Time,
    pub(crate) convergence: Span,
    pub(crate) network: Network,
    pub(crate) outages: Vec<Outage>,
    pub(crate) tunnels: Vec<Tunnel>,
    pub(crate) catalog: Catalog,
    pub(crate) schema: Schema,
    pub(crate) programs: Vec<Program>,
    /// Each node's entry in `programs`.
    pub(crate) program_of: Vec<u32>,
}

impl Model {
    /// The delay with which the routing view learns of a prefix that a node announces during the
    /// run. The announcement must cross between partitions, so the delay is above zero even if
    /// convergence is instant.
    pub(crate) fn announcement_delay(&self) -> Span {
        self.convergence.max(Span::from_millis(1))
    }

    /// The random stream of a node's radio.
    pub(super) fn station_random(&self, node: NodeId) -> Random {
        Random::new(self.seed, &format!("radio {}", self.network.name(node)))
    }

    pub(crate) fn program(&self, node: NodeId) -> &Program {
        &self.programs[self.program_of[node.index()] as usize]
    }
}
