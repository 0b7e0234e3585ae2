//! The accounting of requests, each of which is completed, failed or still pending.

use std::{cell::RefCell, fmt, rc::Rc};

use super::{GetOutcome, GetResult, NodeId, trace::Topic, world::World};
use crate::{
    metrics::{Histogram, Requests},
    units::{Span, Time},
};

/// An open request. Dropping it fails it, so a crash fails all that a node had open.
#[must_use = "a request fails when it is dropped"]
pub struct Request {
    world: Rc<RefCell<World>>,
    node: NodeId,
    requests: Requests,
    began: Time,
    /// A reference that counts the request as pending. Only an open, measured request has one.
    open: Option<Rc<()>>,
    /// The content that was asked for, if the client has said so.
    content: Option<u64>,
    /// The number that a tracer has given the request.
    number: u32,
    /// Whether a user waits for the outcome, or a tracer does.
    is_awaited: bool,
    is_closed: bool,
}

impl World {
    pub(super) fn record(&mut self, node: NodeId, histogram: Histogram, span: Span) {
        let index = self.node(node).histograms + histogram.0;
        self.tally.histograms[index as usize].record(span.as_nanos());
    }

    /// Updates the sum of waiting times, by subtracting a request's start time or adding its end
    /// time.
    fn record_wait(&mut self, node: NodeId, requests: Requests, is_end: bool) {
        let micros = (self.now - self.model.warmup_end).as_nanos() / 1_000;
        let index = self.counter_index(node, requests.waited);
        let sum = &mut self.tally.counters[index];
        *sum = if is_end { sum.wrapping_add(micros) } else { sum.wrapping_sub(micros) };
    }
}

impl Request {
    pub(super) fn begin(shared: Rc<RefCell<World>>, node: NodeId, requests: Requests) -> Self {
        let mut world = shared.borrow_mut();
        let began = world.now;
        let open = (began >= world.model.warmup_end).then(|| {
            world.add(node, requests.made, 1);
            world.record_wait(node, requests, false);
            let index = world.counter_index(node, requests.pending);
            world.open_requests.entry(index).or_default().clone()
        });
        let (number, is_awaited) =
            world.trace(|tracer| tracer.on_begin(node, began, requests.made)).unwrap_or_default();
        if is_awaited {
            world.capture_all(true);
        }
        drop(world);
        Self {
            world: shared,
            node,
            requests,
            began,
            open,
            content: None,
            number,
            is_awaited,
            is_closed: false,
        }
    }

    /// Says what the request is for, by which its story is found.
    pub(crate) fn about(mut self, content: u64, part: Option<u64>) -> Self {
        self.content = Some(content);
        self.world.borrow().trace(|tracer| tracer.on_topic(Topic { content, part }));
        self
    }

    /// Marks the request as made by the `get` command, if `content` is given. The user is then told
    /// of its failure even if the node crashes.
    pub fn awaited(mut self, content: Option<u64>) -> Self {
        if let Some(content) = content {
            (self.content, self.is_awaited) = (Some(content), true);
            let mut world = self.world.borrow_mut();
            if world.trace(|tracer| tracer.on_typed(self.node, self.began, content)) == Some(true) {
                world.capture_all(true);
            }
        }
        self
    }

    /// Whether a user waits for the outcome.
    pub fn is_awaited(&self) -> bool {
        self.is_awaited && self.content.is_some()
    }

    /// Whether it was made after the warm-up. Metrics that belong to it should be counted only
    /// then.
    pub fn is_measured(&self) -> bool {
        self.open.is_some()
    }

    /// Closes it as completed, records its latency, and returns that.
    pub fn complete(mut self) -> Span {
        self.close(|| GetOutcome::Completed(None));
        let mut world = self.world.borrow_mut();
        let latency = world.now - self.began;
        if self.open.take().is_some() {
            world.add(self.node, self.requests.completed, 1);
            world.record_wait(self.node, self.requests, true);
            world.record(self.node, self.requests.latency, latency);
        }
        latency
    }

    /// Closes it as failed.
    pub fn fail(mut self) {
        self.close(|| GetOutcome::Failed(String::new()));
    }

    /// Closes it as failed, and tells the user why if they wait for it.
    pub fn fail_because(mut self, cause: impl fmt::Display) {
        self.report_failure(&cause);
    }

    /// Closes it as failed because its client has `limit` requests open already.
    pub(crate) fn refuse(self, limit: usize) {
        self.world.borrow_mut().add(self.node, self.requests.over_limit, self.is_measured().into());
        self.fail_because(format_args!("{limit} requests are open"));
    }

    /// Closes the request, unless it is closed. If a user waits for it, this keeps its result for the
    /// reply and returns its content.
    #[inline]
    fn close(&mut self, outcome: impl Fn() -> GetOutcome) -> Option<u64> {
        if std::mem::replace(&mut self.is_closed, true) {
            return None;
        }
        let mut world = self.world.borrow_mut();
        if world.watches_requests() {
            world.observe_close((self.number, self.node, self.began), self.content, outcome());
        }
        let (content, latency) =
            (self.content.filter(|_| self.is_awaited)?, world.now - self.began);
        world.hold_result(self.node, GetResult { content, latency, outcome: outcome() });
        Some(content)
    }

    fn report_failure(&mut self, cause: &dyn fmt::Display) {
        if let Some(content) = self.close(|| GetOutcome::Failed(cause.to_string())) {
            let text = format!("content {content} failed: {cause}");
            self.world.borrow_mut().reply(self.node, text, None);
        }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        if self.open.is_some() {
            let mut world = self.world.borrow_mut();
            world.add(self.node, self.requests.failed, 1);
            world.record_wait(self.node, self.requests, true);
        }
        self.report_failure(&"the client crashed");
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request(since {})", self.began)
    }
}
