//! The changes that commands and outages make to a running network.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Breaks, Links, NodeId, Rule};
use crate::{link::LinkChange, units::Span};

/// One change, which every partition applies at the same virtual time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Fault {
    Down(Vec<NodeId>),
    /// Undoes [`Self::Down`].
    EndDown(Vec<NodeId>),
    /// Undoes [`Self::Down`], and ends the outages that the nodes are in.
    Up(Vec<NodeId>),
    Crash(Vec<NodeId>),
    Restart(Vec<NodeId>),
    Break(Links, Breaks),
    Mend(Links, Breaks),
    Link(Links, LinkChange),
    /// Gives links the settings of the topology again, and then makes the listed changes in order.
    Relink(Links, Vec<(Links, LinkChange)>),
    /// Sets the service time, or with `None` restores that of the topology.
    Slow(Vec<NodeId>, Option<Span>),
    /// Sets the requests per second, or with `None` restores the rate of the topology.
    Load(Vec<NodeId>, Option<f64>),
    /// Damages one content in the nodes' caches, or with `None` all.
    Corrupt(Vec<NodeId>, Option<u64>),
    Repair(Vec<NodeId>, Option<u64>),
    /// Puts a rule in force under a number.
    AddRule(u32, Arc<Rule>),
    RemoveRule(u32),
    Get(Vec<NodeId>, u64),
    /// Sets whether the controller gets every frame, and every failed request. It changes no result.
    Observe {
        frames: bool,
        failures: bool,
    },
}

impl Fault {
    /// The nodes that may go down or come up.
    pub(super) fn health_changes(&self) -> &[NodeId] {
        use Fault::*;
        match self {
            Down(nodes) | EndDown(nodes) | Up(nodes) | Crash(nodes) | Restart(nodes) => nodes,
            _ => &[],
        }
    }

    /// The nodes whose tasks are dropped.
    pub(crate) fn dropped_tasks(&self) -> &[NodeId] {
        if let Self::Crash(nodes) | Self::Restart(nodes) = self { nodes } else { &[] }
    }

    /// The links that get other settings, if any do.
    pub(crate) fn changed_links(&self) -> Option<&Links> {
        if let Self::Link(links, _) | Self::Relink(links, _) = self { Some(links) } else { None }
    }

    /// The links that are broken, mended or changed, if any are.
    pub(super) fn links(&self) -> Option<&Links> {
        match self {
            Self::Break(links, _) | Self::Mend(links, _) => Some(links),
            _ => self.changed_links(),
        }
    }
}
