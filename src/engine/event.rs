//! The events that a node's task waits for.

use super::{Face, NodeId, Port};
use crate::{link::Addressed, wire::Frame};

/// An event that wakes a node.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A frame has arrived.
    Frame {
        /// The port on which it arrived.
        port: Port,
        /// The frame that arrived.
        frame: Frame,
    },
    /// A timer is due. This is the token that it was set with.
    Timer(u64),
    /// The `get` command asks a client for this content. Answer with
    /// [`Context::reply`](super::Context::reply).
    Get(u64),
    /// A command may have changed this client's rate, which
    /// [`Context::load`](super::Context::load) gives.
    Load,
    /// The `corrupt` command damages what this node's cache holds, or its end undoes the damage.
    Corrupt(Corruption),
    /// A frame has come from a program that is connected to this node. Only routers have such
    /// faces.
    FaceFrame {
        /// The connection on which it arrived.
        face: Face,
        /// The frame that arrived.
        frame: Frame,
    },
    /// A program's connection to this node has ended.
    FaceClosed(Face),
    /// A frame has come over the node's channel.
    Radio {
        /// The station that sent it.
        from: NodeId,
        /// Whether it was addressed to this station, to all, or to another.
        addressed: Addressed,
        /// The frame that arrived.
        frame: Frame,
    },
    /// The radio of a carrier-sense (CSMA) channel has finished with a frame from
    /// [`Context::transmit`](super::Context::transmit).
    Transmitted {
        /// The station that it was for.
        to: NodeId,
        /// How often it went on the air, which is 0 if it was dropped from the queue. For a frame
        /// in fragments this is the mean per fragment, or the attempts of the fragment that failed.
        attempts: u32,
        /// Whether the receiver acknowledged it.
        is_acknowledged: bool,
    },
}

/// Which cached contents to damage, or to repair.
// The box keeps `Event` as small as a frame's event needs it to be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Corruption(Box<(Option<u64>, bool)>);

impl Corruption {
    pub(super) fn new(content: Option<u64>, is_repair: bool) -> Self {
        Self((content, is_repair).into())
    }

    /// The one content that is meant, or `None` if all are.
    pub fn content(&self) -> Option<u64> {
        self.0.0
    }

    /// Whether this content is meant.
    pub fn covers(&self, content: u64) -> bool {
        self.content().is_none_or(|only| only == content)
    }

    /// Whether the node should undo earlier damage, because the fault has ended.
    pub fn is_repair(&self) -> bool {
        self.0.1
    }
}
