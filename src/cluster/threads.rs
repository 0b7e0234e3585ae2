//! Partitions on threads of their own.

use std::{
    hint, io,
    sync::{
        Arc,
        mpsc::{Receiver, Sender, channel},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{
    host::PartitionHost,
    participant::Participant,
    polling::Polling,
    protocol::{Backend, Batch, Input, Loss, Order, Report, Transport},
};
use crate::engine::PartitionSetup;

/// The stack size of threads that run nodes. It equals the main thread's, so that a node that runs
/// there can run on any thread.
pub(crate) const STACK: usize = 8 << 20;

type Outcome = (usize, Result<Report, Loss>);

/// One thread's channels.
struct Channels {
    index: usize,
    inbox: Receiver<Input>,
    peers: Arc<[Sender<Input>]>,
    reports: Sender<Outcome>,
    polling: Polling,
}

impl Transport for Channels {
    const EVENTS_PER_POLL: u64 = 32;

    fn report(&mut self, report: Report) {
        let _ = self.reports.send((self.index, Ok(report)));
    }

    fn send(&mut self, to: usize, batch: Batch) {
        // If the peer has gone, the coordinator knows.
        let _ = self.peers[to].send(Input::Batch(self.index, batch));
    }

    fn try_receive(&mut self) -> Option<Input> {
        self.inbox.try_recv().ok()
    }

    fn receive(&mut self) -> Input {
        let started = Instant::now();
        let input = 'wait: loop {
            if started.elapsed() >= self.polling.limit() {
                break self.inbox.recv().unwrap_or(Input::Closed);
            }
            for _ in 0..200 {
                match self.try_receive() {
                    Some(input) => break 'wait input,
                    None => hint::spin_loop(),
                }
            }
            // The thread that must send may be waiting for this core.
            thread::yield_now();
        };
        self.polling.on_wait(started.elapsed());
        input
    }
}

/// Tells the coordinator when a thread ends, even if it does so by a panic.
impl Drop for Channels {
    fn drop(&mut self) {
        let _ = self.reports.send((self.index, Err(Loss("its thread has ended".into()))));
    }
}

pub(super) struct Threads {
    inboxes: Arc<[Sender<Input>]>,
    reports: Receiver<Outcome>,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    /// Starts a thread for each partition. `busy` is the number of threads that want a core.
    pub(super) fn start(setup: &PartitionSetup, busy: usize) -> io::Result<Self> {
        let (count, (report_sender, reports)) = (setup.partitioning.count(), channel());
        let (senders, inboxes): (Vec<_>, Vec<_>) = (0..count).map(|_| channel()).unzip();
        let mut threads = Self { inboxes: senders.into(), reports, handles: Vec::new() };
        for (index, inbox) in inboxes.into_iter().enumerate() {
            let (peers, reports) = (threads.inboxes.clone(), report_sender.clone());
            let mut channels =
                Channels { index, inbox, peers, reports, polling: Polling::among(busy) };
            let setup = setup.clone();
            threads.handles.push(thread::Builder::new().stack_size(STACK).spawn(move || {
                Participant::new(PartitionHost::new(setup, index), index, count, &mut channels)
                    .serve();
            })?);
        }
        Ok(threads)
    }
}

impl Backend for Threads {
    fn send(&mut self, partition: usize, order: Order) {
        // If the thread has gone, `receive` says so.
        let _ = self.inboxes[partition].send(Input::Order(order));
    }

    fn receive(&mut self, timeout: Option<Duration>) -> Option<Outcome> {
        self.reports.recv_timeout(timeout.unwrap_or(Duration::MAX)).ok()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.inboxes.iter().for_each(|inbox| drop(inbox.send(Input::Closed)));
        self.handles.drain(..).for_each(|handle| drop(handle.join()));
    }
}
