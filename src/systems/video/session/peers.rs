//! Which node the next session is opened to.

use std::sync::Arc;

use super::Session;
use crate::{engine::Context, metrics::Counter, systems::ndn::routed::Way, units::Span};

/// It takes them in turn, and waits longer after each failure.
pub(in crate::systems::video) struct Peers {
    ways: Arc<[Way]>,
    turn: usize,
    failures: u32,
}

impl Peers {
    /// There is at least one way.
    pub(in crate::systems::video) fn new(ways: &Arc<[Way]>) -> Self {
        Self { ways: ways.clone(), turn: 0, failures: 0 }
    }

    pub(in crate::systems::video) fn open(
        &self,
        context: &Context,
        client: u32,
        timeout: Span,
        token: u64,
        retransmissions: Counter,
    ) -> Session {
        let rounds = self.failures / self.ways.len() as u32;
        let patience = timeout * (1 << rounds.min(3));
        Session::open(context, self.ways[self.turn], client, patience, token, retransmissions)
    }

    pub(in crate::systems::video) fn on_failure(&mut self) {
        (self.turn, self.failures) = ((self.turn + 1) % self.ways.len(), self.failures + 1);
    }

    pub(in crate::systems::video) fn on_progress(&mut self) {
        self.failures = 0;
    }
}
