//! What every kind of client shares: its part of the workload, on a timer, and how a request begins and ends.

use smallvec::SmallVec;

use crate::{
    engine::{Context, NodeId, Request, Setup},
    input::InputError,
    metrics::{Counter, Requests},
    workload::{Arrivals, Workload, content},
};

/// A request beyond so many open ones fails at once, which bounds memory under any load.
const MAX_OPEN: usize = 50_000;

/// The requests that wait for one content.
pub(super) type Waiting = SmallVec<[Request; 1]>;

/// Enters a request in the ledger. `is_typed` says that the `get` command made it.
pub(super) fn begin(context: &Context, ledger: Requests, content: u64, is_typed: bool) -> Request {
    context.begin_request(ledger).awaited(is_typed.then_some(content))
}

/// Gives the request back, unless it fails because so many others are `open`.
pub(super) fn admit(request: Request, open: usize) -> Option<Request> {
    if open < MAX_OPEN {
        return Some(request);
    }
    request.fail_because(format_args!("{MAX_OPEN} requests are open"));
    None
}

/// Checks a content against the truth, which a real client could not do.
pub(super) fn verify(context: &Context, corrupt: Counter, id: u64, bytes: &[u8]) -> Verdict {
    let is_intact = content::is_intact(id, context.catalog().size_of(id).unwrap_or(0), bytes);
    context.add_always(corrupt, (!is_intact).into());
    Verdict { size: bytes.len(), is_intact }
}

/// It prints as `5000 bytes, intact`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Verdict {
    size: usize,
    is_intact: bool,
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes, {}", self.size, if self.is_intact { "intact" } else { "CORRUPT" })
    }
}

/// A workload, and the clients that share it.
pub(super) struct Demand {
    workload: Workload,
    clients: Vec<NodeId>,
}

/// One client's requests. A timer with its token fires for each.
pub(super) struct Schedule {
    arrivals: Arrivals,
    token: u64,
    content: u64,
}

impl Demand {
    pub(super) fn read(setup: &Setup<'_>) -> Result<Self, InputError> {
        Ok(Self { workload: setup.workload()?, clients: setup.nodes().to_vec() })
    }

    /// Sets the timer for this client's first request.
    pub(super) fn start(&self, context: &Context, token: u64) -> Schedule {
        let index = self.clients.binary_search(&context.id()).unwrap_or(0);
        let arrivals = self.workload.arrivals(index, context.now(), context.stream("requests"));
        let mut schedule = Schedule { arrivals, token, content: 0 };
        schedule.plan_next(context);
        schedule
    }
}

impl Schedule {
    /// The content that the timer is for.
    pub(super) fn content(&self) -> u64 {
        self.content
    }

    /// Sets the timer for the next request, if there is one.
    pub(super) fn plan_next(&mut self, context: &Context) {
        if let Some((at, content)) = self.arrivals.next(context.now(), context.catalog()) {
            self.content = content;
            context.set_timer_at(at, self.token);
        }
    }
}
