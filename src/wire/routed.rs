//! A message for a node that is no neighbour, which routers pass on.

use serde::{Deserialize, Serialize};

use super::Message;

/// The payload is the whole message. Nodes are named by their positions in the topology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Routed {
    /// Who sent it.
    pub source: u32,
    /// Who it is for.
    pub destination: u32,
}

impl Message for Routed {
    const KIND: u16 = 0x0011;
}
