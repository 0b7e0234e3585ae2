//! How long a partition polls for a message before it sleeps.
//!
//! Waking a sleeping thread takes longer than many waits last, so polling pays. But it takes a core
//! from whoever must send the message, unless there is one to spare.

use std::time::Duration;

const LONGEST: Duration = Duration::from_millis(1);
const SHORTEST: Duration = Duration::from_micros(50);

#[derive(Debug, Default)]
pub(super) struct Polling {
    /// This is zero if there is no core to spare.
    limit: Duration,
}

impl Polling {
    /// Takes the number of the run's threads or processes that want a core on this host.
    pub(super) fn among(busy: usize) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { limit: if busy <= cores { LONGEST } else { Duration::ZERO } }
    }

    pub(super) fn limit(&self) -> Duration {
        self.limit
    }

    /// Learns from the length of a wait. Long waits mean that the run is idle, or that other
    /// programs have the cores, and then polling is cut short.
    pub(super) fn on_wait(&mut self, waited: Duration) {
        if !self.limit.is_zero() {
            let limit = if waited > LONGEST { self.limit / 2 } else { self.limit * 2 };
            self.limit = limit.clamp(SHORTEST, LONGEST);
        }
    }
}
