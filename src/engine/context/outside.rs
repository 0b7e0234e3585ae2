//! What a node needs in order to deal with outside programs, and with the frames that they send.

use std::fmt::Display;

use super::Context;
use crate::{
    engine::{
        CapturedFrame, EXTERNAL, Face, NodeId, Path, Port, delivery::Delivery, net_metrics as net,
    },
    metrics::{Schema, counts_wrong_contents},
    wire::{Frame, answers::Answer},
};

impl Context {
    /// Counts a frame that could not be decoded, in `net.frames_malformed`.
    pub fn malformed(&self, port: Port, cause: impl Display) {
        self.malformed_from(self.peer(port), None, cause);
    }

    /// Counts a malformed frame from a node, or from a program on one of that node's faces. The
    /// first from each outside program is a warning, because it is probably a bug of the user's.
    #[cold]
    pub(crate) fn malformed_from(&self, node: NodeId, face: Option<Face>, cause: impl Display) {
        self.add_always(net::MALFORMED, 1);
        let sender = || face.map_or_else(|| self.network().name(node).into(), |it| it.to_string());
        let is_outside = face.is_some() || self.kind_of(node) == EXTERNAL;
        if is_outside && self.world.borrow_mut().malformed_senders.insert((node, face)) {
            tracing::warn!("malformed frame from {}: {cause}; -v shows any more", sender());
        } else {
            tracing::debug!("malformed frame from {}: {cause}", sender());
        }
    }

    /// Hands a frame that arrived on `port` to the outside program that stands in for this node.
    pub(crate) fn pass_outside(&self, port: Port, frame: Frame) {
        let direction = self.model.network.direction(self.node, port).reverse();
        let captured =
            CapturedFrame { at: self.now(), path: Path::Link(direction), is_arrival: true, frame };
        self.world.borrow_mut().output.outside.push(captured);
    }

    /// Sends a frame to a program that is connected to this node.
    pub(crate) fn send_to_face(&self, face: Face, frame: Frame) {
        let (world, path) = (&mut *self.world.borrow_mut(), Path::Face(self.node, face));
        world.capture(self.node, path, false, &frame);
        world.intercept_arrival(Delivery::ToFace(self.node, face, frame), Vec::new());
    }

    /// Ends the connection of a program to this node.
    pub(crate) fn close_face(&self, face: Face) {
        let (at, path, frame) = (self.now(), Path::Face(self.node, face), Frame::default());
        self.world.borrow_mut().output.outside.push(CapturedFrame {
            at,
            path,
            is_arrival: false,
            frame,
        });
    }

    /// Adds an answer of this node's program to the run's recording.
    pub(crate) fn record_answer(&self, answer: Answer) {
        self.world.borrow_mut().output.answers.push((self.node, answer));
    }

    /// The metrics of the whole topology.
    pub(crate) fn schema(&self) -> &Schema {
        &self.model.schema
    }

    /// Adds to a count that need not be declared, unless this is the warm-up.
    pub(crate) fn add_named(&self, name: &str, amount: u64) {
        let amount = if self.is_measuring() || counts_wrong_contents(name) { amount } else { 0 };
        self.world.borrow_mut().tally.add_named(self.node.index(), name, amount);
    }

    /// How often this node has crashed or been restarted.
    pub(crate) fn incarnation(&self) -> u32 {
        self.incarnation
    }

    /// Whether the run is over. A task that is dropped before that has crashed.
    pub(crate) fn is_run_over(&self) -> bool {
        self.world.try_borrow().is_ok_and(|world| world.is_over)
    }
}
