//! The numbers that name nodes, ports, link directions, stations and faces.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A node's position in its topology, from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub(crate) u32);

impl NodeId {
    /// The position, to index a vector with.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// One end of a link, numbered from 0 within its node in the order of the topology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port(pub(crate) u32);

impl Port {
    /// The number, to index a vector with.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// One direction of a link. Its number is twice the link's, plus one for the direction that starts
/// at the link's second end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Direction(pub(crate) u32);

impl Direction {
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    pub(crate) const fn link(self) -> usize {
        self.index() / 2
    }

    pub(crate) const fn reverse(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// A node that is attached to a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Station {
    pub(crate) node: NodeId,
    /// The position of its channel in the network.
    pub(crate) channel: u32,
    /// Its position among that channel's stations.
    pub(crate) index: u32,
}

/// One connection of an outside program to a node.
///
/// Its number is its FaceId in the management protocol of the NDN Forwarding Daemon (NFD). Programs
/// on this machine get even numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Face(pub(crate) u32);

impl Face {
    /// The face of the emulator's own gateways and tunnels. The engine handles its frames.
    pub(crate) const INTERNAL: Self = Self(1);

    /// The most forwarders that one router dials.
    pub(crate) const MAX_DIALLED: usize = 32;

    /// The face to a forwarder that the router dials. Its number is odd, so it is never local.
    pub(crate) fn dialled(index: usize) -> Self {
        Self(3 + 2 * index as u32)
    }

    pub(crate) fn dialled_index(self) -> Option<usize> {
        Some(self.0.checked_sub(3)? as usize / 2).filter(|index| *index < Self::MAX_DIALLED)
    }

    /// Numbers a new face. NFD reserves the numbers below 256.
    pub(crate) fn new(serial: u32, is_local: bool) -> Self {
        Self(serial.wrapping_mul(2).wrapping_add(256) + u32::from(!is_local))
    }

    /// Whether the program is on this machine.
    pub fn is_local(self) -> bool {
        self.0.is_multiple_of(2)
    }

    /// Parses the text that `Display` writes.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        text.strip_prefix("face#")?.parse().ok().map(Self)
    }
}

impl fmt::Display for Face {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "face#{}", self.0)
    }
}

/// What a frame travels over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Path {
    Link(Direction),
    Face(NodeId, Face),
    /// A radio transmission from one station to another, or with `None` to all in range.
    Radio(NodeId, Option<NodeId>),
}
