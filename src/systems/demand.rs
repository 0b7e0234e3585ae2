//! What all kinds of client share: the schedule of their requests, and how a request is opened and
//! its content verified.

use bytes::Bytes;
use smallvec::SmallVec;

use crate::{
    engine::{Context, NodeId, Request, Served, Setup, TimerId},
    input::InputError,
    metrics::{Counter, Requests},
    units::{Span, Time},
    workload::{Arrivals, Workload},
};

/// The most requests that a client may have open. Any more fail at once, which bounds memory under
/// any load.
const MAX_OPEN: usize = 50_000;

/// The requests that wait for one content.
pub(super) type Waiting = SmallVec<[Request; 1]>;

/// Opens a request and counts it in `metrics`. `is_typed` means that the `get` command made it.
pub(super) fn begin(context: &Context, metrics: Requests, content: u64, is_typed: bool) -> Request {
    context.begin_request(metrics).about(content, None).awaited(is_typed.then_some(content))
}

/// Returns the request if it may proceed, or fails it if too many others are `open`.
pub(super) fn admit(request: Request, open: usize) -> Option<Request> {
    if open < MAX_OPEN {
        return Some(request);
    }
    request.refuse(MAX_OPEN);
    None
}

/// Compares a content with the bytes that it should have, which a real client could not do.
pub(super) fn verify<'a>(
    context: &Context,
    corrupt: Counter,
    id: u64,
    bytes: &'a Bytes,
) -> Verdict<'a> {
    let is_intact = context.catalog().is_intact(id, bytes);
    context.add_always(corrupt, (!is_intact).into());
    Verdict { bytes, is_intact }
}

/// The result of [`verify`]. It is displayed as, for example, `5000 bytes, intact`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Verdict<'a> {
    pub(super) bytes: &'a Bytes,
    pub(super) is_intact: bool,
}

impl Verdict<'_> {
    /// Describes the content for a reply. `source` is the kind of cache, or the origin.
    pub(super) fn served(self, source: &str, nodes: impl IntoIterator<Item = NodeId>) -> Served {
        let (nodes, bytes) = (Vec::from_iter(nodes), Some(self.bytes.clone()));
        Served { source: source.into(), nodes, is_intact: self.is_intact, bytes }
    }
}

impl std::fmt::Display for Verdict<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} bytes, {}",
            self.bytes.len(),
            if self.is_intact { "intact" } else { "CORRUPT" }
        )
    }
}

/// A workload, and the clients that share it.
pub(super) struct Demand {
    workload: Workload,
    clients: Vec<NodeId>,
}

/// The timer for a client's next request.
///
/// The engine delays a timer while its node is down, and fires it when the node is up again. A
/// client that is down makes no requests, so the request of such a late timer is skipped.
pub(super) struct RequestTimer {
    token: u64,
    due: Time,
    id: Option<TimerId>,
}

impl RequestTimer {
    pub(super) fn new(token: u64) -> Self {
        Self { token, due: Time::NEVER, id: None }
    }

    pub(super) fn set(&mut self, context: &Context, after: Span) {
        self.due = context.now() + after;
        self.id = Some(context.set_timer_at(self.due, self.token));
    }

    pub(super) fn cancel(&mut self, context: &Context) {
        self.id.take().inspect(|id| context.cancel_timer(*id));
    }

    /// Whether the timer that has just fired was on time, rather than delayed by an outage.
    pub(super) fn is_on_time(&self, context: &Context) -> bool {
        self.due == context.now()
    }
}

/// The schedule of one client's requests. A timer fires for each request.
pub(super) struct Schedule {
    arrivals: Arrivals,
    timer: RequestTimer,
    content: u64,
}

impl Demand {
    pub(super) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let workload = setup.workload()?;
        if !workload.is_traced() {
            setup.accept_load();
        }
        Ok(Self { workload, clients: setup.nodes().to_vec() })
    }

    /// Sets the timer for this client's first request.
    pub(super) fn start(&self, context: &Context, token: u64) -> Schedule {
        let index = self.clients.binary_search(&context.id()).unwrap_or(0);
        let arrivals = self.workload.arrivals(index, context.now(), context.stream("requests"));
        let mut schedule = Schedule { arrivals, timer: RequestTimer::new(token), content: 0 };
        schedule.arrivals.set_load(context.load());
        schedule.schedule_next(context);
        schedule
    }
}

impl Schedule {
    /// Handles the timer event. Returns the content to request, or `None` if the client was down
    /// when the request was due.
    pub(super) fn handle_timer(&mut self, context: &Context) -> Option<u64> {
        let content = self.timer.is_on_time(context).then_some(self.content);
        self.schedule_next(context);
        content
    }

    /// Handles [`Event::Load`](crate::engine::Event::Load). A Poisson process has no memory, so
    /// the next request can simply be drawn again.
    pub(super) fn handle_load(&mut self, context: &Context) {
        if self.arrivals.set_load(context.load()) {
            self.timer.cancel(context);
            self.schedule_next(context);
        }
    }

    /// Sets the timer for the next request, if there is one.
    fn schedule_next(&mut self, context: &Context) {
        if let Some((at, content)) = self.arrivals.next(context.now(), context.catalog()) {
            self.content = content;
            self.timer.set(context, at - context.now());
        }
    }
}
