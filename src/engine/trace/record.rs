//! What the tracer has found out about one request.

use super::Topic;
use crate::{
    engine::{Face, GetOutcome, Network, NodeId, Path},
    metrics::Counter,
    units::{Span, Time},
    wire::Frame,
};

/// A node, or the program on one of its faces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Party(pub(crate) NodeId, pub(crate) Option<Face>);

impl Party {
    /// The sender and the receiver on a path. A broadcast has no receiver.
    pub(crate) fn ends(path: Path, is_arrival: bool, network: &Network) -> (Self, Option<Self>) {
        let node = |node| Self(node, None);
        match path {
            Path::Link(way) => (node(network.sender(way)), Some(node(network.receiver(way).0))),
            Path::Radio(from, to) => (node(from), to.map(node)),
            Path::Face(at, face) if is_arrival => (Self(at, Some(face)), Some(node(at))),
            Path::Face(at, face) => (node(at), Some(Self(at, Some(face)))),
        }
    }

    pub(crate) fn name(self, network: &Network) -> String {
        let node = network.name(self.0);
        self.1.map_or_else(|| node.into(), |face| format!("{node}:{face}"))
    }
}

/// Something that happened to a frame on its way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Damaged,
    Duplicated,
    Delayed(Span),
    Held,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    OnItsWay,
    Arrived(Time),
    /// The counter is one of `net.dropped.*`. The number is that of a rule which dropped the frame.
    Lost(Time, Counter, Option<u32>),
}

/// What made a party send a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// It was an earlier part of the story.
    Story,
    Timer,
    /// The frame answers another request for the same content, and may serve this one too.
    OtherRequest,
    /// The frame had waited, until a frame of another request made room for it.
    Turn,
}

/// One frame on one hop.
#[derive(Debug, Clone)]
pub(crate) struct Message {
    /// This is `None` if the frame was on its way before it came to matter to the request.
    pub(crate) sent: Option<Time>,
    pub(crate) from: Party,
    /// This is `None` for a broadcast. Each station that it reaches gets a message of its own.
    pub(crate) to: Option<Party>,
    pub(crate) is_broadcast: bool,
    pub(crate) is_by_radio: bool,
    /// The frame as it was sent.
    pub(crate) frame: Frame,
    /// The fingerprint of the frame as it is now, by which it is recognised when it arrives.
    pub(super) fingerprint: u64,
    pub(crate) occasion: Occasion,
    /// How often a radio has sent it.
    pub(crate) attempts: u32,
    /// Each change, with the number of the rule that made it. Without one, the link did.
    pub(crate) changes: Vec<(Change, Option<u32>)>,
    pub(crate) fate: Fate,
    /// The counts that the receiver raised while it handled the frame.
    pub(crate) counted: Vec<String>,
}

/// How and when a request ended.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Closed {
    pub(crate) at: Time,
    pub(crate) outcome: GetOutcome,
}

#[derive(Debug, Clone)]
pub(crate) struct Trace {
    pub(crate) client: NodeId,
    pub(crate) began: Time,
    pub(crate) topic: Option<Topic>,
    pub(crate) closed: Option<Closed>,
    /// What the client said of the outcome.
    pub(crate) reply: Option<String>,
    pub(crate) messages: Vec<Message>,
    /// Whether there were more messages than a trace holds.
    pub(crate) is_cut_short: bool,
}
