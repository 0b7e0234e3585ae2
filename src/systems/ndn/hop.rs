//! A neighbour that a packet comes from or goes to, which NDN calls a face.

use std::fmt::Display;

use smallvec::SmallVec;

use crate::{
    engine::{Context, Face, NodeId, Port},
    link::SendQueue,
    wire::Frame,
};

/// A neighbour of an NDN node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Hop {
    /// The node at the other end of a link.
    Link(Port),
    /// An outside program on a socket.
    Program(Face),
    /// A station of the node's radio channel.
    Station(NodeId),
    /// Every station in range.
    Broadcast,
}

pub(crate) type Hops = SmallVec<[Hop; 4]>;

impl Hop {
    pub(crate) fn is_local(self) -> bool {
        matches!(self, Self::Program(face) if face.is_local())
    }

    /// Whether the hop leads to emulated nodes, which understand cachemu's own link headers.
    pub(crate) fn is_emulated(self) -> bool {
        !matches!(self, Self::Program(_))
    }

    pub(crate) fn node(self, context: &Context) -> Option<NodeId> {
        match self {
            Self::Link(port) => Some(context.peer(port)),
            Self::Station(node) => Some(node),
            Self::Program(_) | Self::Broadcast => None,
        }
    }

    pub(crate) fn name(self, context: &Context) -> String {
        match (self, self.node(context)) {
            (_, Some(node)) => context.network().name(node).to_owned(),
            (Self::Program(face), _) => face.to_string(),
            _ => "*".into(),
        }
    }

    #[inline]
    pub(crate) fn send(self, context: &Context, frame: Frame) {
        match self {
            Self::Link(port) => context.send(port, frame),
            Self::Program(face) => context.send_to_face(face, frame),
            Self::Station(node) => context.transmit(node, frame),
            Self::Broadcast => context.broadcast(frame),
        }
    }

    /// The send queue towards this hop, or `None` if the transmitter is idle.
    #[inline]
    pub(crate) fn send_queue(self, context: &Context) -> Option<SendQueue> {
        match self {
            Self::Link(port) => context.send_queue(port),
            Self::Station(_) | Self::Broadcast => context.radio_queue(),
            Self::Program(_) => None,
        }
    }

    /// Counts a malformed frame that came from this hop.
    #[cold]
    pub(crate) fn reject(self, context: &Context, cause: &dyn Display) {
        let face = if let Self::Program(face) = self { Some(face) } else { None };
        context.malformed_from(self.node(context).unwrap_or(context.id()), face, cause);
    }
}
