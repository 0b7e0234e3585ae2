//! What the engine tells those who watch a run: a tracer, and the controller's breakpoints. Watching
//! changes nothing, and costs a run that nobody watches one test of a flag here and there.

use super::{
    FailedRequest, GetOutcome, NodeId, Path,
    trace::{Change, Closed, Party, Tracer},
    world::World,
};
use crate::{metrics::Counter, units::Time, wire::Frame};

impl World {
    /// Calls `tell` with the tracer, if there is one.
    #[inline(always)]
    pub(super) fn trace<T>(&self, tell: impl FnOnce(&mut Tracer) -> T) -> Option<T> {
        #[cold]
        #[inline(never)]
        fn locked<T>(tracer: &std::sync::Mutex<Tracer>, tell: impl FnOnce(&mut Tracer) -> T) -> T {
            tell(&mut tracer.lock().expect("no holder panics"))
        }
        Some(locked(self.tracer.as_ref()?, tell))
    }

    /// Captures the frames of every node, or only of those that the run was started to capture.
    pub(super) fn capture_all(&mut self, is_on: bool) {
        for (node, cold) in self.nodes.iter_mut().zip(&self.cold_nodes) {
            node.is_captured = is_on || cold.is_always_captured;
        }
    }

    fn parties(&self, path: Path, is_arrival: bool) -> (Party, Option<Party>) {
        Party::ends(path, is_arrival, &self.model.network)
    }

    /// Tells the tracer that the last event has been handled.
    #[inline]
    pub(super) fn trace_end_of_event(&self) {
        self.trace(|tracer| tracer.end_handling(&self.model, &self.tally));
    }

    /// Passes a captured frame to the tracer, and returns whether there is one.
    pub(super) fn trace_captured(&self, path: Path, is_arrival: bool, frame: &Frame) -> bool {
        let traced = self.trace(|tracer| match (path, self.parties(path, is_arrival)) {
            (_, (from, Some(to))) if is_arrival => {
                tracer.end_handling(&self.model, &self.tally);
                tracer.on_arrival((self.now, &self.model, &self.tally), (from, to), frame);
            }
            (Path::Radio(..), ends) => tracer.on_attempt(ends, frame),
            (_, ends) => tracer.on_send((self.now, &self.model), ends, frame, false),
        });
        traced.is_some()
    }

    /// Tells the tracer that a frame has been handed to a radio, which may send it much later.
    #[inline]
    pub(super) fn trace_transmit(&self, from: NodeId, to: Option<NodeId>, frame: &Frame) {
        self.trace(|tracer| {
            tracer.on_send(
                (self.now, &self.model),
                self.parties(Path::Radio(from, to), false),
                frame,
                true,
            )
        });
    }

    /// `is_arrival` tells the direction on a face, and `rule` is the number of a rule that acted.
    pub(super) fn trace_loss(
        &self,
        (path, is_arrival): (Path, bool),
        frame: &Frame,
        reason: Counter,
        rule: Option<u32>,
    ) {
        self.trace(|it| {
            it.on_loss(self.parties(path, is_arrival), frame, (self.now, reason, rule))
        });
    }

    pub(super) fn trace_change(
        &self,
        (path, is_arrival): (Path, bool),
        frames: [&Frame; 2],
        change: Change,
        rule: Option<u32>,
    ) {
        self.trace(|it| it.on_change(self.parties(path, is_arrival), frames, (change, rule)));
    }

    /// Whether anyone wants to know of the end of each request.
    #[inline]
    pub(super) fn watches_requests(&self) -> bool {
        self.reports_failures || self.tracer.is_some()
    }

    /// `request` has the number that the tracer gave it, its client, and the time when it began.
    #[cold]
    pub(super) fn observe_close(
        &mut self,
        request: (u32, NodeId, Time),
        content: Option<u64>,
        outcome: GetOutcome,
    ) {
        let (at, (_, client, began)) = (self.now, request);
        if let (GetOutcome::Failed(cause), true) = (&outcome, self.reports_failures) {
            self.output.failures.push(FailedRequest {
                at,
                client,
                began,
                content,
                cause: cause.clone(),
            });
        }
        if !self.is_over {
            self.trace(|tracer| tracer.on_close(request, Closed { at, outcome }));
        }
    }
}
