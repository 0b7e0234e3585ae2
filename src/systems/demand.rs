//! What every kind of client shares: its part of the workload, on a timer.

use crate::{
    engine::{Context, NodeId, Setup},
    input::InputError,
    workload::{Arrivals, Workload},
};

/// A request beyond so many open ones fails at once, which bounds memory under any load.
pub(super) const MAX_OPEN: usize = 50_000;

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
