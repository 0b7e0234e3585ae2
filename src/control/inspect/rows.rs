//! The limits that keep a list short enough to read.

use crate::engine::{Network, NodeId};

/// Longer lists end with a count of what is left out.
pub(super) const MAX_ROWS: usize = 50;
const MAX_TARGETS: usize = 8;

/// Formats nodes as a list of targets, and counts them instead if that is long.
pub(crate) fn some_targets(network: &Network, nodes: &[NodeId]) -> String {
    network.format_some_targets(nodes, MAX_TARGETS)
}
