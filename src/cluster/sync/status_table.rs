//! What the leader knows of all partitions.
//!
//! The statuses were made at different moments, yet the bounds that follow from them are safe. Trace
//! any future event back through its causes. The trail ends at an event that was queued when its
//! partition made its status, or at a batch that one status lists as sent and the other does not
//! list as received. The table holds both kinds.

use super::{
    Lookahead,
    messages::{Grant, SentBatch, Status},
};
use crate::units::Time;

#[derive(Debug, Clone)]
struct Row {
    /// The earliest event in the partition's queue.
    queued: Time,
    /// The batches that are on their way to it, as far as the leader knows.
    in_flight: Vec<SentBatch>,
    /// The earliest of the frames for it that the leader has not sent yet.
    held: Time,
    /// The number of the last batch that it has received from each partition.
    received: Vec<u64>,
    /// The earliest of `queued`, `held` and the batches in flight.
    next_event: Time,
    departures: u64,
    /// The horizon of the grant that it has not answered yet.
    granted: Time,
    has_output: bool,
}

impl Row {
    fn update_next_event(&mut self) {
        self.next_event = self
            .in_flight
            .iter()
            .map(|batch| batch.earliest)
            .fold(self.queued.min(self.held), Time::min);
    }
}

/// All partitions have run their events before the stop.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Arrived {
    /// The time of the earliest event in any partition or on its way to one.
    pub(crate) next_event: Time,
    /// The partitions whose output the controller must collect.
    pub(crate) with_output: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct StatusTable {
    rows: Vec<Row>,
    pub(super) has_failure: bool,
}

impl StatusTable {
    /// Makes a table in which no partition has an event.
    pub(super) fn new(count: usize) -> Self {
        let row = Row {
            queued: Time::NEVER,
            in_flight: Vec::new(),
            held: Time::NEVER,
            received: vec![0; count],
            next_event: Time::NEVER,
            departures: 0,
            granted: Time::ZERO,
            has_output: false,
        };
        Self { rows: vec![row; count], has_failure: false }
    }

    pub(super) fn next_event(&self, partition: usize) -> Time {
        self.rows[partition].next_event
    }

    pub(super) fn set_queued(&mut self, partition: usize, queued: Time) {
        self.rows[partition].queued = queued;
        self.rows[partition].update_next_event();
    }

    pub(super) fn on_sent(&mut self, batch: SentBatch) {
        let row = &mut self.rows[batch.to];
        if batch.number > row.received[batch.from] {
            row.in_flight.push(batch);
            row.next_event = row.next_event.min(batch.earliest);
        }
    }

    /// Notes that a batch has been received. The caller must then call [`Self::set_queued`].
    pub(super) fn on_received(&mut self, from: usize, to: usize, number: u64) {
        let row = &mut self.rows[to];
        row.received[from] = number;
        row.in_flight.retain(|batch| batch.from != from || batch.number > number);
    }

    pub(super) fn on_status(&mut self, from: usize, queued: Time, status: Status) {
        status.sent.into_iter().for_each(|batch| self.on_sent(batch));
        status.received.into_iter().for_each(|(peer, last)| self.on_received(peer, from, last));
        self.set_queued(from, queued);
        let row = &mut self.rows[from];
        (row.departures, row.granted) = (status.departures, Time::ZERO);
        row.has_output |= status.has_output;
        self.has_failure |= status.has_failed;
    }

    /// Forgets the grants, which hold for one stop only.
    pub(super) fn on_new_stop(&mut self) {
        self.rows.iter_mut().for_each(|row| row.granted = Time::ZERO);
    }

    /// Counts a frame that the leader still holds back as an event of its receiver.
    pub(super) fn on_held(&mut self, to: usize, at: Time) {
        let row = &mut self.rows[to];
        row.held = row.held.min(at);
        row.next_event = row.next_event.min(at);
    }

    /// Replaces the frames that the leader has held back by the batch in which they leave.
    pub(super) fn on_released(&mut self, batch: SentBatch) {
        self.rows[batch.to].held = Time::NEVER;
        self.on_sent(batch);
    }

    /// The first time at which the present events of other partitions could affect this one.
    fn horizon(&self, lookahead: &Lookahead, partition: usize) -> Time {
        let others = self.rows.iter().enumerate().filter(|(other, _)| *other != partition);
        let effects =
            others.map(|(other, row)| row.next_event + lookahead.shortest(other, partition));
        effects.fold(Time::NEVER, Time::min)
    }

    /// The time before which the leader itself may run its events.
    pub(super) fn leaders_horizon(&self, lookahead: &Lookahead) -> Time {
        let in_flight = self.rows[lookahead.leader].in_flight.iter().map(|batch| batch.earliest);
        in_flight.fold(self.horizon(lookahead, lookahead.leader), Time::min)
    }

    /// Makes a grant, if it lets the partition run an event before `until` that no earlier grant
    /// covers.
    pub(super) fn grant(&mut self, lookahead: &Lookahead, to: usize, until: Time) -> Option<Grant> {
        let Row { next_event, granted, departures, .. } = self.rows[to];
        if next_event >= until || next_event < granted {
            return None;
        }
        let horizon = Some(self.horizon(lookahead, to)).filter(|horizon| *horizon > next_event)?;
        let row = &mut self.rows[to];
        row.granted = horizon;
        // The leader's own batches reach the partition before the grant does, or with it.
        let awaited = row
            .in_flight
            .iter()
            .filter(|batch| batch.earliest < horizon && batch.from != lookahead.leader);
        let awaited = awaited.map(|batch| (batch.from, batch.number)).collect();
        Some(Grant { horizon, departures, awaited })
    }

    /// Reports that all partitions have reached `until`, if they have.
    pub(super) fn take_arrived(&mut self, until: Time) -> Option<Arrived> {
        let next_event =
            self.rows.iter().map(|row| row.next_event).min().filter(|at| *at >= until)?;
        let rows = self.rows.iter_mut().enumerate();
        let with_output =
            rows.filter_map(|(index, row)| std::mem::take(&mut row.has_output).then_some(index));
        Some(Arrived { next_event, with_output: with_output.collect() })
    }
}
