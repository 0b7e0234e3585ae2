//! A message that routers forward to a node that is not a neighbour of its sender.

use serde::{Deserialize, Serialize};

use super::{Envelope, Frame, Message};

/// The header of a routed message, whose payload is the whole inner message. Nodes are identified
/// by their positions in the topology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Routed {
    /// The node that sent the message.
    pub(crate) source: u32,
    /// The node that the message is for.
    pub(crate) destination: u32,
}

impl Message for Routed {
    const KIND: u16 = 0x0011;
}

impl Routed {
    /// The message inside a frame, if that is a routed one.
    pub(crate) fn carried_by(frame: &Frame) -> Option<Frame> {
        Envelope::kind_of(frame).filter(|kind| *kind == Self::KIND)?;
        Some(Envelope::parse(frame).ok()?.payload().clone().into())
    }
}
