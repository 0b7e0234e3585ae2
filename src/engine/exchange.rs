//! The data that a partition exchanges with other partitions and with the controller.

use serde::{Deserialize, Serialize};

use super::{
    Direction, FailedRequest, Model, NodeId, Path, RadioFrame, Reply, delivery::Delivery,
    queue::EventSource, rule_table::Verdict,
};
use crate::{
    units::{Span, Time},
    wire::{Frame, answers::Answer},
};

/// A node's announcement or withdrawal of a prefix.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Route {
    pub(crate) node: NodeId,
    /// The prefix as a URI.
    pub(crate) prefix: String,
    /// The cost of the offer, as a delay, or `None` if the prefix is withdrawn.
    pub(crate) cost: Option<Span>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Payload {
    Frame {
        direction: Direction,
        breaks: u32,
        frame: Frame,
    },
    /// A frame from an outside program. If the path is a link, the node has yet to send it.
    Outside(Path, Frame),
    Route(Route),
    Radio(RadioFrame),
    /// A frame on which rules have decided at its sender.
    Matched(Box<(Delivery, Vec<(u32, Verdict)>)>),
}

/// An event on its way into a partition.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub(crate) at: Time,
    pub(super) stamp: u64,
    pub(super) payload: Payload,
}

impl Arrival {
    /// Makes the arrival of frame number `serial` from outside programs.
    pub(crate) fn from_outside(model: &Model, captured: CapturedFrame, serial: u64) -> Self {
        let stamp = EventSource::outside(captured.node(model)).nth(serial);
        Self { at: captured.at, stamp, payload: Payload::Outside(captured.path, captured.frame) }
    }

    /// Repeats an earlier announcement for a partition whose worker has been restarted.
    pub(crate) fn of_route(at: Time, route: Route) -> Self {
        Self { at, stamp: EventSource::routing().nth(0), payload: Payload::Route(route) }
    }

    pub(crate) fn route(&self) -> Option<&Route> {
        if let Payload::Route(route) = &self.payload { Some(route) } else { None }
    }

    /// The node that a frame is for, or that a route is from.
    pub(crate) fn node(&self, model: &Model) -> NodeId {
        match self.payload {
            Payload::Frame { direction, .. } => model.network.receiver(direction).0,
            Payload::Matched(ref matched) => matched.0.node(&model.network),
            Payload::Outside(Path::Link(direction), _) => model.network.sender(direction),
            Payload::Outside(Path::Face(node, _) | Path::Radio(node, _), _)
            | Payload::Route(Route { node, .. })
            | Payload::Radio(RadioFrame { to: node, .. }) => node,
        }
    }
}

/// A frame, seen as it left a node or reached one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CapturedFrame {
    pub(crate) at: Time,
    pub(crate) path: Path,
    pub(crate) is_arrival: bool,
    pub(crate) frame: Frame,
}

impl CapturedFrame {
    /// The node at which the frame was captured.
    pub(crate) fn node(&self, model: &Model) -> NodeId {
        match self.path {
            Path::Link(direction) if self.is_arrival => model.network.receiver(direction).0,
            Path::Link(direction) => model.network.sender(direction),
            Path::Radio(_, Some(to)) if self.is_arrival => to,
            Path::Face(node, _) | Path::Radio(node, _) => node,
        }
    }
}

/// Everything that a partition has produced for the coordinator to pass on.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Output {
    /// Route announcements, which all other partitions must learn.
    pub(crate) routes: Vec<Arrival>,
    pub(crate) captured: Vec<CapturedFrame>,
    /// Frames for outside programs.
    pub(crate) outside: Vec<CapturedFrame>,
    /// What nodes have to tell the user.
    pub(crate) replies: Vec<Reply>,
    pub(crate) failures: Vec<FailedRequest>,
    /// The answers of programs on the virtual clock, for the recording.
    pub(crate) answers: Vec<(NodeId, Answer)>,
    /// Bytes to append to the nodes' own files.
    pub(crate) saved: Vec<(NodeId, bytes::Bytes)>,
}

impl Output {
    pub(crate) fn is_empty(&self) -> bool {
        let Self { routes, captured, outside, replies, failures, answers, saved } = self;
        routes.len() + captured.len() + outside.len() + replies.len() == 0
            && failures.len() + answers.len() + saved.len() == 0
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        self.routes.append(&mut other.routes);
        self.captured.append(&mut other.captured);
        self.outside.append(&mut other.outside);
        self.replies.append(&mut other.replies);
        self.failures.append(&mut other.failures);
        self.answers.append(&mut other.answers);
        self.saved.append(&mut other.saved);
    }
}
