//! A message for a node that is no neighbour, which routers pass on.

use serde::{Deserialize, Serialize};

use super::Message;

/// The payload is the whole message. Nodes are named by their positions in the topology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Routed {
    /// Who sent it.
    pub(crate) source: u32,
    /// Who it is for.
    pub(crate) destination: u32,
}

impl Message for Routed {
    const KIND: u16 = 0x0011;
}
