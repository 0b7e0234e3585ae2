//! Gives jobs to the partitions of a run, and brings them to common stops.
//!
//! The partitions exchange frames among themselves, so between two stops the coordinator only
//! waits for the leader's report.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    protocol::{Backend, Done, Job, Loss, Order, Report, Reset},
    sync::{Lookahead, Stop},
};
use crate::{
    engine::{Arrival, Fault, NodeError, Output},
    units::{Span, Time},
};

/// If a stop is not reached in this time, the partitions are brought to an earlier one. That keeps
/// Ctrl-C and the progress bar prompt, and bounds the captured frames that a partition holds.
const TIME_SLICE: Duration = Duration::from_millis(100);
/// A halt takes a few messages for each partition, so each lengthens the slice.
const SLICE_PER_PARTITION: Duration = Duration::from_millis(4);

#[derive(Debug, Default)]
struct Handle {
    is_lost: bool,
    /// The arrivals that will be sent with the next order.
    inbox: Vec<Arrival>,
    /// The number of orders that it has not reported on.
    unanswered: usize,
    /// Its earliest event, if it has reported since the leader was last told.
    next_event: Option<Time>,
}

pub(super) struct Partitions {
    pub(super) backend: Box<dyn Backend>,
    handles: Vec<Handle>,
    /// This is `None` while there is only one partition, which needs no synchronisation.
    lookahead: Option<Arc<Lookahead>>,
    is_lookahead_new: bool,
    /// Whether frames may be held back, or be on their way between partitions.
    has_frames_in_transit: bool,
    serial: u64,
    next_event: Time,
    pub(super) output: Output,
    /// The earliest failure of a node that has not been taken.
    pub(super) failure: Option<NodeError>,
    /// The losses that have not been taken. The caller must then set a new lookahead.
    pub(super) losses: Vec<(usize, Loss)>,
    has_had_loss: bool,
}

impl Partitions {
    pub(super) fn new(backend: Box<dyn Backend>, count: usize) -> Self {
        Self {
            backend,
            handles: (0..count).map(|_| Handle::default()).collect(),
            lookahead: None,
            is_lookahead_new: false,
            has_frames_in_transit: false,
            serial: 0,
            next_event: Time::ZERO,
            output: Output::default(),
            failure: None,
            losses: Vec::new(),
            has_had_loss: false,
        }
    }

    /// No partition has an event before this time.
    pub(super) fn next_event(&self) -> Time {
        self.next_event
    }

    pub(super) fn is_lost(&self, index: usize) -> bool {
        self.handles[index].is_lost
    }

    pub(super) fn has_had_loss(&self) -> bool {
        self.has_had_loss
    }

    /// The partitions that are not lost.
    pub(super) fn live(&self) -> Vec<usize> {
        (0..self.handles.len()).filter(|index| !self.is_lost(*index)).collect()
    }

    pub(super) fn set_lookahead(&mut self, lookahead: Lookahead) {
        if self.lookahead.as_deref() != Some(&lookahead) {
            (self.lookahead, self.is_lookahead_new) = (Some(lookahead.into()), true);
        }
    }

    /// Queues an event, which the partition gets with its next order.
    pub(super) fn post(&mut self, index: usize, arrival: Arrival) {
        if !self.is_lost(index) {
            self.next_event = self.next_event.min(arrival.at);
            self.handles[index].inbox.push(arrival);
        }
    }

    fn send(&mut self, index: usize, job: Job) {
        let handle = &mut self.handles[index];
        if !handle.is_lost {
            let mut arrivals = Vec::new();
            if !matches!(job, Job::Forget(_)) {
                handle.unanswered += 1;
                arrivals = std::mem::take(&mut handle.inbox);
            }
            self.backend.send(index, Order { arrivals, job });
        }
    }

    /// Waits for a report or a loss. A loss counts as a report of nothing.
    fn receive(&mut self, timeout: Option<Duration>) -> Option<(usize, Done)> {
        let (index, outcome) = self.backend.receive(timeout)?;
        match outcome {
            Ok(Report { next_event, output, done, failure }) => {
                let handle = &mut self.handles[index];
                (handle.unanswered, handle.next_event) = (handle.unanswered - 1, Some(next_event));
                self.next_event = self.next_event.min(next_event);
                self.output.append(output);
                self.failure = self.failure.take().into_iter().chain(failure).min_by_key(|e| e.at);
                Some((index, done))
            }
            Err(loss) => {
                self.handles[index] = Handle { is_lost: true, ..Handle::default() };
                self.live().into_iter().for_each(|other| self.send(other, Job::Forget(index)));
                self.losses.push((index, loss));
                (self.has_had_loss, self.is_lookahead_new) = (true, self.lookahead.is_some());
                Some((index, Done::Nothing))
            }
        }
    }

    /// Notices workers that were lost while they were idle.
    pub(super) fn poll_losses(&mut self) {
        while self.receive(Some(Duration::ZERO)).is_some() {}
    }

    /// Gives each partition its job, and waits for all that are not lost.
    pub(super) fn call(
        &mut self,
        jobs: impl IntoIterator<Item = (usize, Job)>,
    ) -> Vec<(usize, Done)> {
        jobs.into_iter().for_each(|(index, job)| self.send(index, job));
        let mut results = Vec::new();
        while self.handles.iter().any(|handle| handle.unanswered > 0) {
            results.extend(self.receive(None));
        }
        results
    }

    pub(super) fn call_all(&mut self, job: &Job) -> Vec<(usize, Done)> {
        self.call(self.live().into_iter().map(|index| (index, job.clone())))
    }

    /// Brings every frame to the partition of its receiver, so that the counts add up, and tells
    /// the partitions of a new lookahead.
    pub(super) fn settle(&mut self) {
        if self.has_frames_in_transit || self.is_lookahead_new {
            self.halt_and_reset();
        }
    }

    /// Halts all partitions wherever they are, and returns the first time that none has reached.
    fn halt_and_reset(&mut self) -> Time {
        let (mut awaited, mut latest) = (vec![Vec::new(); self.handles.len()], Time::ZERO);
        self.has_frames_in_transit = false;
        for (from, done) in self.call_all(&Job::Halt) {
            if let Done::Halted { reached, sent } = done {
                latest = latest.max(reached);
                sent.into_iter().for_each(|(to, number)| awaited[to].push((from, number)));
            }
        }
        let lookahead =
            self.lookahead.clone().filter(|_| std::mem::take(&mut self.is_lookahead_new));
        for jobs in
            lookahead.iter().flat_map(|new| self.backend.introductions(new)).collect::<Vec<_>>()
        {
            self.call(jobs);
        }
        let first_serial = self.serial + 1;
        let reset =
            |awaited| Job::Reset(Reset { first_serial, awaited, lookahead: lookahead.clone() });
        self.next_event = Time::NEVER;
        self.call(awaited.into_iter().map(reset).enumerate());
        latest
    }

    /// Runs the events before `until`, or for one time slice, and returns the time before which all
    /// events have run. `earliest` is the least time that the caller can accept.
    ///
    /// If a worker is lost, the others may be at different times. The result is then an error with
    /// the time to which they must be brought, once there is a lookahead without that worker.
    pub(super) fn advance(&mut self, until: Time, earliest: Time) -> Result<Time, Time> {
        if self.lookahead.is_none() {
            return Ok(self.advance_alone(until));
        }
        let slice = TIME_SLICE + SLICE_PER_PARTITION * self.handles.len() as u32;
        let (mut until, mut deadline) = (until, Some(Instant::now() + slice));
        loop {
            if self.is_lookahead_new {
                self.halt_and_reset();
            }
            let with_inbox = self.live().into_iter().filter(|i| !self.handles[*i].inbox.is_empty());
            self.call(with_inbox.map(|index| (index, Job::Collect)).collect::<Vec<_>>());
            if self.losses.is_empty()
                && (self.next_event >= until
                    || self.lead_to(until, deadline.filter(|_| earliest < until)))
            {
                return Ok(until);
            }
            until = until.min(self.halt_and_reset().max(earliest));
            // The others run up to the failure, in case one of their nodes fails sooner.
            if let Some(failure) = &self.failure {
                until = until.min(failure.at + Span::from_nanos(1));
            }
            deadline = None;
            if !self.losses.is_empty() {
                return Err(until);
            }
        }
    }

    /// Has the leader bring all partitions to `until`, and returns whether they got there.
    fn lead_to(&mut self, until: Time, deadline: Option<Instant>) -> bool {
        let leader = self.lookahead.as_ref().map_or(0, |lookahead| lookahead.leader);
        let handles = self.handles.iter_mut().enumerate();
        let next_events =
            handles.filter_map(|(index, handle)| Some((index, handle.next_event.take()?)));
        let next_events = next_events.collect();
        (self.serial, self.has_frames_in_transit) = (self.serial + 1, true);
        self.send(leader, Job::Advance(Stop { serial: self.serial, until }, next_events));
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let Some((_, Done::Arrived(arrived))) = self.receive(timeout) else { return false };
        self.next_event = arrived.next_event;
        self.call(arrived.with_output.into_iter().map(|index| (index, Job::Collect)));
        true
    }

    fn advance_alone(&mut self, until: Time) -> Time {
        if self.next_event >= until {
            return until;
        }
        self.next_event = Time::NEVER;
        match self.call([(0, Job::RunAlone(until))]).pop() {
            Some((_, Done::Reached(reached))) => reached,
            _ => until,
        }
    }

    /// Installs a new worker. It first replays the run's commands and outages up to `now`, with no
    /// node running. The caller must then set a new lookahead.
    pub(super) fn restart(
        &mut self,
        index: usize,
        history: &[(Time, Arc<[Fault]>)],
        now: Time,
    ) -> Result<(), String> {
        self.backend.restart(index)?;
        let (others, next_event) = (self.live(), self.next_event);
        self.handles[index].is_lost = false;
        for lost in
            (0..self.handles.len()).filter(|other| *other != index && !others.contains(other))
        {
            self.send(index, Job::Forget(lost));
        }
        self.call(others.into_iter().map(|other| (other, Job::Welcome(index))));
        self.call([(index, Job::SetDormant(true))]);
        for (at, faults) in history.iter().map(|(at, it)| (*at, Some(it))).chain([(now, None)]) {
            while self.handles[index].next_event.is_some_and(|next| next < at) {
                self.call([(index, Job::RunAlone(at))]);
            }
            self.call(faults.map(|faults| (index, Job::Apply(at, faults.clone()))));
        }
        self.next_event = next_event;
        self.call([(index, Job::SetDormant(false))]);
        self.is_lookahead_new = self.lookahead.is_some();
        match self.losses.iter().find(|(lost, _)| *lost == index) {
            Some((_, cause)) => Err(format!("the new worker did not catch up: {cause}")),
            None => Ok(()),
        }
    }
}
