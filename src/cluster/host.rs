//! Carries out the coordinator's jobs on one partition.

use std::time::{Duration, Instant};

use super::protocol::{Backend, Done, Job, Loss, Order, Report};
use crate::{
    engine::{Arrival, NodeError, Partition, PartitionSetup},
    units::Time,
};

/// A partition that runs alone reports after about this long, so that Ctrl-C and the progress bar
/// stay prompt. Where a run pauses has no effect on its result.
const TIME_SLICE: Duration = Duration::from_millis(20);
const EVENTS_PER_CLOCK_CHECK: u64 = 512;

pub(super) struct PartitionHost {
    pub(super) partition: Partition,
    /// After a node has failed, no more events run.
    pub(super) has_failed: bool,
    unreported_failure: Option<NodeError>,
}

impl PartitionHost {
    pub(super) fn new(setup: PartitionSetup, index: usize) -> Self {
        Self {
            partition: Partition::new(setup, index),
            has_failed: false,
            unreported_failure: None,
        }
    }

    pub(super) fn next_event(&self) -> Time {
        if self.has_failed { Time::NEVER } else { self.partition.next_event() }
    }

    /// Returns the value, or keeps the failure for the next report.
    pub(super) fn check<T>(&mut self, result: Result<T, NodeError>) -> Option<T> {
        if let Err(failure) = &result
            && !std::mem::replace(&mut self.has_failed, true)
        {
            self.unreported_failure = Some(failure.clone());
        }
        result.ok()
    }

    pub(super) fn accept(&mut self, arrivals: Vec<Arrival>) {
        let accepted = self.partition.accept(arrivals);
        self.check(accepted);
    }

    pub(super) fn report(&mut self, done: Done) -> Report {
        let (output, failure) = (self.partition.take_output(), self.unreported_failure.take());
        Report { next_event: self.next_event(), output, done, failure }
    }

    /// Does a job that involves no other partition.
    pub(super) fn work(&mut self, job: Job) -> Report {
        let done = self.try_work(job);
        let done = self.check(done).unwrap_or(Done::Nothing);
        self.report(done)
    }

    fn try_work(&mut self, job: Job) -> Result<Done, NodeError> {
        match job {
            Job::RunAlone(until) => {
                let started = Instant::now();
                loop {
                    let reached = self.partition.run_until(until, EVENTS_PER_CLOCK_CHECK)?;
                    if reached >= until || started.elapsed() > TIME_SLICE {
                        return Ok(Done::Reached(reached));
                    }
                }
            }
            Job::Apply(at, faults) => {
                faults.iter().for_each(|fault| self.partition.apply(at, fault))
            }
            Job::SetDormant(is_dormant) => self.partition.is_dormant = is_dormant,
            Job::Snapshot(at) => {
                return Ok(Done::Snapshot(
                    self.partition.snapshot(at).into(),
                    self.partition.statuses(),
                ));
            }
            Job::Totals(at) => return Ok(Done::Totals(self.partition.totals(at))),
            Job::LinkOutages => return Ok(Done::LinkOutages(self.partition.link_outages())),
            Job::Show(at, nodes) => {
                let show = |node| Ok(self.partition.show(at, node)?.to_string());
                return nodes.into_iter().map(show).collect::<Result<_, _>>().map(Done::Shown);
            }
            _ => {}
        }
        Ok(Done::Nothing)
    }
}

/// The only partition of a run, in the coordinator's own thread.
pub(super) struct InThread {
    host: PartitionHost,
    report: Option<Report>,
}

impl InThread {
    pub(super) fn new(setup: PartitionSetup) -> Self {
        Self { host: PartitionHost::new(setup, 0), report: None }
    }
}

impl Backend for InThread {
    fn send(&mut self, _: usize, Order { arrivals, job }: Order) {
        self.host.accept(arrivals);
        self.report = Some(self.host.work(job));
    }

    fn receive(&mut self, _: Option<Duration>) -> Option<(usize, Result<Report, Loss>)> {
        self.report.take().map(|report| (0, Ok(report)))
    }
}
