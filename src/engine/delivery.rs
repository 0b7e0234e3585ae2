//! A frame that a rule or a service time keeps from its receiver for a while.

use serde::{Deserialize, Serialize};

use super::{Direction, Face, Network, NodeId, Path, RadioFrame};
use crate::{link::Addressed, wire::Frame};

/// A frame with the way by which it comes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Delivery {
    /// `breaks` is the direction's count of breaks when the frame was sent.
    Wired {
        direction: Direction,
        breaks: u32,
        frame: Frame,
    },
    Radio(RadioFrame),
    /// A frame from an outside program. An empty one means that its face has closed.
    FromFace(NodeId, Face, Frame),
    ToFace(NodeId, Face, Frame),
}

impl Delivery {
    pub(super) fn frame(&self) -> &Frame {
        match self {
            Self::Wired { frame, .. } | Self::Radio(RadioFrame { frame, .. }) => frame,
            Self::FromFace(_, _, frame) | Self::ToFace(_, _, frame) => frame,
        }
    }

    pub(super) fn frame_mut(&mut self) -> &mut Frame {
        match self {
            Self::Wired { frame, .. } | Self::Radio(RadioFrame { frame, .. }) => frame,
            Self::FromFace(_, _, frame) | Self::ToFace(_, _, frame) => frame,
        }
    }

    /// The sender and the receiver. An outside program is `None`.
    pub(super) fn ends(&self, network: &Network) -> [Option<NodeId>; 2] {
        match *self {
            Self::Wired { direction, .. } => {
                [Some(network.sender(direction)), Some(network.receiver(direction).0)]
            }
            Self::Radio(RadioFrame { from, to, .. }) => [Some(from), Some(to)],
            Self::FromFace(node, ..) => [None, Some(node)],
            Self::ToFace(node, ..) => [Some(node), None],
        }
    }

    /// The frame's path, and whether it comes from the program if that path is a face.
    pub(super) fn path(&self) -> (Path, bool) {
        match *self {
            Self::Wired { direction, .. } => (Path::Link(direction), false),
            Self::Radio(RadioFrame { from, to, .. }) => (Path::Radio(from, Some(to)), false),
            Self::FromFace(node, face, _) => (Path::Face(node, face), true),
            Self::ToFace(node, face, _) => (Path::Face(node, face), false),
        }
    }

    /// The node at which the frame waits. That is its receiver, unless it is for a program.
    pub(super) fn node(&self, network: &Network) -> NodeId {
        let [from, to] = self.ends(network);
        to.or(from).expect("one end is a node")
    }

    /// Whether the frame is in the `net.*` counters. Overheard frames and those on faces are not.
    pub(super) fn is_counted(&self) -> bool {
        match self {
            Self::Wired { .. } => true,
            Self::Radio(frame) => frame.addressed != Addressed::Other,
            Self::FromFace(..) | Self::ToFace(..) => false,
        }
    }
}
