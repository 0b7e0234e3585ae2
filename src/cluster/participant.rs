//! The main loop of a partition that has a thread or a process of its own. It runs events as far as
//! its peers allow, exchanges frames with them, and carries out the coordinator's jobs.

use super::{
    host::PartitionHost,
    protocol::{Batch, Done, Input, Job, Order, Reset, Transport},
    sync::{Header, Synchroniser},
};
use crate::{engine::Arrival, units::Span};

/// What the partition is doing for the coordinator.
#[derive(Debug)]
enum Phase {
    /// It takes frames, but runs and sends nothing.
    Halted,
    /// It waits for the batches that its peers sent before they halted.
    Resetting(Reset),
    /// It runs towards each stop of which it learns.
    Following,
    /// It also owes the coordinator a report when all partitions have reached the stop.
    Leading,
}

pub(super) struct Participant<'a, T> {
    index: usize,
    host: PartitionHost,
    transport: &'a mut T,
    /// This is `None` until the first reset.
    sync: Option<Synchroniser>,
    phase: Phase,
    /// For each partition, the frames that have not been sent to it yet.
    held: Vec<Vec<Arrival>>,
    is_lost: Vec<bool>,
}

impl<'a, T: Transport> Participant<'a, T> {
    pub(super) fn new(
        host: PartitionHost,
        index: usize,
        count: usize,
        transport: &'a mut T,
    ) -> Self {
        let (held, is_lost) = (vec![Vec::new(); count], vec![false; count]);
        Self { index, host, transport, sync: None, phase: Phase::Halted, held, is_lost }
    }

    /// Returns when the run is over, with `true`, or when the coordinator has gone.
    pub(super) fn serve(mut self) -> bool {
        loop {
            let has_sent = self.send_what_is_due();
            let mut input = if self.can_run() {
                if has_sent {
                    self.transport.poll();
                }
                self.run_some_events();
                // A partition that must wait tells its peers first, and then polls as it waits.
                if self.can_run() {
                    self.transport.poll();
                }
                self.transport.try_receive()
            } else {
                Some(self.transport.receive())
            };
            while let Some(next) = input {
                match next {
                    Input::Closed => return false,
                    Input::Order(Order { job: Job::Finish, .. }) => return true,
                    Input::Order(order) => self.on_order(order),
                    Input::Batch(from, batch) => self.on_batch(from, batch),
                }
                self.finish_reset();
                input = self.transport.try_receive();
            }
        }
    }

    fn can_run(&self) -> bool {
        matches!(self.phase, Phase::Following | Phase::Leading)
            && self.sync.as_ref().is_some_and(Synchroniser::can_run)
    }

    fn run_some_events(&mut self) {
        let Self { host, sync: Some(sync), held, is_lost, .. } = self else { return };
        let result = host.partition.run_until(sync.horizon(), T::EVENTS_PER_POLL);
        host.check(result);
        host.partition.take_departures(|to, arrival| {
            if !is_lost[to] {
                sync.on_departure(to, arrival.at);
                held[to].push(arrival);
            }
        });
        sync.on_run(host.partition.has_output(), host.has_failed);
        sync.set_next_event(host.next_event());
    }

    /// Sends the messages that peers can use, and the leader's report. Returns whether it sent any.
    fn send_what_is_due(&mut self) -> bool {
        let Self { sync: Some(sync), phase: Phase::Following | Phase::Leading, .. } = self else {
            return false;
        };
        let mut has_sent = false;
        sync.poll_messages(|to, header| {
            has_sent = true;
            send_held(self.transport, &mut self.held, to, header);
        });
        if matches!(self.phase, Phase::Leading) {
            if sync.knows_of_failure() {
                self.stop_leading(Done::Nothing);
            } else if let Some(arrived) = sync.take_arrived() {
                self.stop_leading(Done::Arrived(arrived));
            }
        }
        has_sent
    }

    fn stop_leading(&mut self, done: Done) {
        if matches!(self.phase, Phase::Leading) {
            self.phase = Phase::Following;
            self.report(done);
        }
    }

    fn report(&mut self, done: Done) {
        self.transport.report(self.host.report(done));
    }

    fn on_batch(&mut self, from: usize, Batch { header, arrivals }: Batch) {
        let Some(sync) = self.sync.as_mut().filter(|_| !self.is_lost[from]) else { return };
        sync.on_message(from, header, !arrivals.is_empty());
        if !arrivals.is_empty() {
            self.host.accept(arrivals);
            if self.host.has_failed {
                sync.on_run(true, true);
            }
            sync.set_next_event(self.host.next_event());
        }
    }

    fn on_order(&mut self, Order { arrivals, job }: Order) {
        self.host.accept(arrivals);
        match job {
            Job::Advance(stop, next_events) => {
                self.phase = Phase::Leading;
                if let Some(sync) = &mut self.sync {
                    sync.start(stop, &next_events);
                }
            }
            Job::Halt => self.halt(),
            Job::Reset(reset) => self.phase = Phase::Resetting(reset),
            Job::Forget(peer) => {
                self.stop_leading(Done::Nothing);
                (self.is_lost[peer], self.held[peer]) = (true, Vec::new());
                self.sync.iter_mut().for_each(|sync| sync.forget(peer));
                // The peer's last promise is gone, so nothing is safe until the next reset.
                if matches!(self.phase, Phase::Following) {
                    self.phase = Phase::Halted;
                }
                self.transport.manage_peers(job);
            }
            Job::Welcome(peer) => {
                self.is_lost[peer] = false;
                self.report(Done::Nothing);
            }
            Job::Expect { .. } | Job::Connect(_) => {
                self.transport.manage_peers(job);
                self.report(Done::Nothing);
            }
            job => self.transport.report(self.host.work(job)),
        }
        self.sync.iter_mut().for_each(|sync| sync.set_next_event(self.host.next_event()));
    }

    fn halt(&mut self) {
        self.stop_leading(Done::Nothing);
        self.phase = Phase::Halted;
        let send = |to, header| send_held(self.transport, &mut self.held, to, header);
        let sent = self.sync.as_mut().map(|sync| sync.halt(send)).unwrap_or_default();
        let reached = self.host.partition.now() + Span::from_nanos(1);
        self.report(Done::Halted { reached, sent });
    }

    /// Completes a reset if the awaited batches have come.
    fn finish_reset(&mut self) {
        let Phase::Resetting(Reset { first_serial, awaited, lookahead }) = &mut self.phase else {
            return;
        };
        let has_come = |&(from, number): &(usize, u64)| {
            self.is_lost[from] || self.sync.as_ref().is_some_and(|s| s.has_received(from, number))
        };
        if !awaited.iter().all(has_come) {
            return;
        }
        if let Some(lookahead) = lookahead {
            self.sync.get_or_insert_with(|| Synchroniser::new(self.index, lookahead.clone()));
            self.host.partition.set_return_delays(lookahead.towards(self.index));
        }
        if let Some(sync) = &mut self.sync {
            sync.reset(*first_serial, lookahead.take());
            sync.set_next_event(self.host.next_event());
        }
        self.phase = Phase::Following;
        self.report(Done::Nothing);
    }
}

fn send_held(transport: &mut impl Transport, held: &mut [Vec<Arrival>], to: usize, header: Header) {
    transport.send(to, Batch { header, arrivals: std::mem::take(&mut held[to]) });
}
