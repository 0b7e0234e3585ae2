//! The counters that the engine keeps for every node, and the conservation check on them.

use crate::metrics::{Counter, Layout, Mean, Schema, Tally};

const NAMES: [&str; 16] = [
    "net.frames_sent",
    "net.bytes_sent",
    "net.frames_delivered",
    "net.frames_duplicated",
    "net.frames_dropped",
    "net.dropped.loss",
    "net.dropped.queue",
    "net.dropped.cut",
    "net.dropped.down",
    "net.dropped.oversize",
    "net.frames_corrupted",
    "net.frames_malformed",
    "net.dropped.range",
    "net.dropped.rule",
    "net.dropped.busy",
    "net.down_ms",
];

pub(crate) const SENT: Counter = Counter(0);
pub(crate) const BYTES_SENT: Counter = Counter(1);
pub(crate) const DELIVERED: Counter = Counter(2);
pub(crate) const DUPLICATED: Counter = Counter(3);
pub(crate) const DROPPED: Counter = Counter(4);
pub(crate) const BY_LOSS: Counter = Counter(5);
pub(crate) const BY_QUEUE: Counter = Counter(6);
pub(crate) const BY_CUT: Counter = Counter(7);
pub(crate) const BY_DOWN: Counter = Counter(8);
pub(crate) const BY_SIZE: Counter = Counter(9);
pub(crate) const CORRUPTED: Counter = Counter(10);
pub(crate) const MALFORMED: Counter = Counter(11);
pub(crate) const BY_RANGE: Counter = Counter(12);
pub(crate) const BY_RULE: Counter = Counter(13);
pub(crate) const BY_BUSY: Counter = Counter(14);
pub(crate) const DOWN_MS: Counter = Counter(15);
pub(crate) const IN_FLIGHT: Counter = Counter(16);
pub(crate) const SERVICE_WAIT: Mean = Mean { nanos: Counter(17), weight: Counter(18) };

/// The last part of the name of one of the counters `net.dropped.*`, such as `queue`.
pub(crate) fn drop_reason(counter: Counter) -> &'static str {
    NAMES[counter.0 as usize].trim_start_matches("net.dropped.")
}

/// The additional counters of a radio station.
pub(crate) mod radio {
    use super::{Counter, Layout};

    pub(crate) const ATTEMPTS: Counter = Counter(19);
    pub(crate) const FAILED_ATTEMPTS: Counter = Counter(20);
    pub(crate) const GIVEN_UP: Counter = Counter(21);
    pub(crate) const BROADCASTS: Counter = Counter(22);
    pub(crate) const DELIVERED: Counter = Counter(23);
    pub(crate) const OVERHEARD: Counter = Counter(24);

    /// Declares the radio counters. `layout` must hold only the `net.*` counters so far, since the
    /// indices above are fixed.
    pub(in crate::engine) fn declare(layout: &mut Layout) {
        for name in
            ["attempts", "failed_attempts", "given_up", "broadcasts", "delivered", "overheard"]
        {
            layout.counter(&format!("radio.{name}"));
        }
        layout.ratio("radio.failure_ratio", FAILED_ATTEMPTS, ATTEMPTS);
        layout.per_second("radio.delivered_per_s", DELIVERED);
    }
}

/// The start of every node's layout, and so of the totals too.
pub(crate) fn net_layout() -> Layout {
    let mut layout = Layout::default();
    for name in NAMES {
        layout.counter(name);
    }
    layout.level("net.frames_in_flight");
    layout.mean("net.service_wait_ms");
    layout
}

/// A failed conservation check.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum ConservationError {
    #[error(
        "{sent} frames were sent and {duplicated} duplicated, but {delivered} delivered, \
         {dropped} dropped and {in_flight} are in flight"
    )]
    Frames { sent: u64, duplicated: u64, delivered: u64, dropped: u64, in_flight: u64 },
    #[error(
        "{made} {prefix} requests were made, but {completed} completed, {failed} failed \
         and {pending} are pending"
    )]
    Requests { prefix: String, made: f64, completed: f64, failed: f64, pending: f64 },
}

/// Checks that no frame and no request has gone missing or been counted twice.
///
/// Frames in flight and pending requests are counted directly. They are not derived from the other
/// counters, which would make the check pass trivially.
pub(crate) fn check_conservation(schema: &Schema, totals: &Tally) -> Result<(), ConservationError> {
    let of = |counter: Counter| totals.counters[counter.0 as usize];
    let [sent, duplicated, delivered, dropped, in_flight] =
        [SENT, DUPLICATED, DELIVERED, DROPPED, IN_FLIGHT].map(of);
    if sent + duplicated != delivered + dropped + in_flight {
        return Err(ConservationError::Frames { sent, duplicated, delivered, dropped, in_flight });
    }
    let figures = schema.total_figures(totals, false);
    for prefix in schema.totals.request_metrics.keys() {
        let [made, completed, failed, pending] = ["requests", "completed", "failed", "pending"]
            .map(|name| figures[&format!("{prefix}.{name}")].value().unwrap_or(0.0));
        if made != completed + failed + pending {
            let prefix = prefix.clone();
            return Err(ConservationError::Requests { prefix, made, completed, failed, pending });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_missing_frame_or_request_fails_the_conservation_check() {
        let (mut schema, mut layout) = (Schema::default(), net_layout());
        let requests = layout.requests("test", "latency_ms");
        schema.add_layout(layout);
        let mut totals = schema.empty_totals();
        for (debit, credit) in [(SENT, IN_FLIGHT), (requests.made, requests.failed)] {
            totals.counters[debit.0 as usize] += 1;
            assert!(check_conservation(&schema, &totals).is_err());
            totals.counters[credit.0 as usize] += 1;
            assert_eq!(check_conservation(&schema, &totals), Ok(()));
        }
    }
}
