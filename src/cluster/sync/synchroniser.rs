//! One partition's side of the synchronisation: how far it may run, and what it must send.

use std::sync::Arc;

use super::{
    Arrived, Header, Lookahead, Stop, UNCONNECTED,
    messages::{Grant, SentBatch, Status},
    status_table::StatusTable,
};
use crate::units::Time;

/// After this many promises without a word from a peer, it is taken to be idle and gets no more.
/// One would be too few, since the messages of two busy peers cross on the way.
const MAX_UNANSWERED: u8 = 2;
/// A partition that still has events to run stops to wake a peer only if the peer gains at least
/// this fraction of their lookahead.
const LEAST_GAIN: u64 = 4;
/// A partition can run on promises only if every peer that is linked to it has made one. With more
/// such peers than this, one grant from the leader is far cheaper.
const MAX_DEGREE_FOR_PROMISES: usize = 8;

#[derive(Debug, Clone)]
struct Peer {
    /// Its promise to this partition.
    promise: Time,
    /// This partition's promise to it.
    promised: Time,
    unanswered: u8,
    /// Its earliest event, as far as this partition knows.
    next_event: Time,
    /// The earliest of the frames for it that have not been sent yet.
    held: Time,
    /// The numbers of the last batch sent to it, of the last received from it, and of the last that
    /// a status has listed as received.
    sent: u64,
    received: u64,
    reported: u64,
}

impl Peer {
    const NEW: Self = Self {
        promise: Time::ZERO,
        promised: Time::ZERO,
        unanswered: 0,
        next_event: Time::ZERO,
        held: Time::NEVER,
        sent: 0,
        received: 0,
        reported: 0,
    };
}

#[derive(Debug)]
enum Role {
    Leader(StatusTable),
    Follower {
        /// A grant that waits for batches from other peers.
        pending: Option<Grant>,
        /// The batches that no status has listed yet.
        unreported: Vec<SentBatch>,
    },
}

#[derive(Debug)]
pub(crate) struct Synchroniser {
    index: usize,
    lookahead: Arc<Lookahead>,
    role: Role,
    /// An entry for every partition, and the numbers of those with which messages are exchanged.
    peers: Vec<Peer>,
    peer_indices: Vec<usize>,
    stop: Stop,
    /// Messages under an earlier stop than this one were sent before the last reset.
    first_serial: u64,
    /// The time of this partition's earliest event.
    next_event: Time,
    /// The horizon that the leader has granted, less what the frames sent since have taken off it.
    granted: Time,
    departures: u64,
    /// Whether events have run since the last status.
    has_run: bool,
    has_output: bool,
    has_failed: bool,
}

impl Synchroniser {
    pub(crate) fn new(index: usize, lookahead: Arc<Lookahead>) -> Self {
        let count = lookahead.count();
        let role = match index == lookahead.leader {
            true => Role::Leader(StatusTable::new(count)),
            false => Role::Follower { pending: None, unreported: Vec::new() },
        };
        Self {
            index,
            role,
            peers: vec![Peer::NEW; count],
            peer_indices: (0..count).filter(|peer| lookahead.are_peers(index, *peer)).collect(),
            lookahead,
            stop: Stop::default(),
            first_serial: 0,
            next_event: Time::ZERO,
            granted: Time::ZERO,
            departures: 0,
            has_run: false,
            has_output: false,
            has_failed: false,
        }
    }

    /// Starts afresh with the stop that has this serial number. All partitions must do so together,
    /// after they have halted and received each other's batches.
    pub(crate) fn reset(&mut self, first_serial: u64, lookahead: Option<Arc<Lookahead>>) {
        let mut fresh = Self::new(self.index, lookahead.unwrap_or_else(|| self.lookahead.clone()));
        for (fresh, &Peer { sent, received, .. }) in fresh.peers.iter_mut().zip(&self.peers) {
            *fresh = Peer { sent, received, reported: received, ..Peer::NEW };
        }
        *self = Self { first_serial, next_event: self.next_event, ..fresh };
    }

    /// Forgets the batches of a lost peer, whose replacement will number its own from 1.
    pub(crate) fn forget(&mut self, peer: usize) {
        self.peers[peer] = Peer::NEW;
    }

    pub(crate) fn can_run(&self) -> bool {
        self.next_event < self.horizon()
    }

    /// The time before which this partition may run its events.
    pub(crate) fn horizon(&self) -> Time {
        let is_linked = |peer: &&usize| self.lookahead.direct(**peer, self.index) != UNCONNECTED;
        let promises = self.peer_indices.iter().filter(is_linked);
        let promised = promises.map(|peer| self.peers[*peer].promise).fold(Time::NEVER, Time::min);
        let granted = match &self.role {
            Role::Leader(table) => table.leaders_horizon(&self.lookahead),
            Role::Follower { .. } => self.granted,
        };
        promised.max(granted).min(self.stop.until)
    }

    /// Gives the leader a new stop, with the earliest events of the partitions that the controller
    /// has dealt with since the last one. The others learn of the stop from their peers.
    pub(crate) fn start(&mut self, stop: Stop, next_events: &[(usize, Time)]) {
        self.adopt(stop);
        let Role::Leader(table) = &mut self.role else { return };
        for &(partition, next_event) in next_events {
            table.set_queued(partition, next_event);
            self.peers[partition].next_event = next_event;
        }
        table.set_queued(self.index, self.next_event);
    }

    fn adopt(&mut self, stop: Stop) {
        (self.stop, self.granted) = (stop, Time::ZERO);
        for &peer in &self.peer_indices {
            (self.peers[peer].promise, self.peers[peer].promised) = (Time::ZERO, Time::ZERO);
        }
        match &mut self.role {
            Role::Leader(table) => table.on_new_stop(),
            Role::Follower { pending, .. } => *pending = None,
        }
    }

    /// Must be called whenever the time of this partition's earliest event may have changed.
    pub(crate) fn set_next_event(&mut self, next_event: Time) {
        self.next_event = next_event;
        if let Role::Leader(table) = &mut self.role {
            table.set_queued(self.index, next_event);
        }
    }

    /// Notes that events have run.
    pub(crate) fn on_run(&mut self, has_output: bool, has_failed: bool) {
        (self.has_run, self.has_output, self.has_failed) = (true, has_output, has_failed);
    }

    /// Notes a frame for another partition. The caller holds it until it gets a header for that
    /// partition, and then sends all that it holds.
    pub(crate) fn on_departure(&mut self, to: usize, at: Time) {
        self.departures += 1;
        self.granted = self.granted.min(at + self.lookahead.shortest(to, self.index));
        let peer = &mut self.peers[to];
        (peer.held, peer.next_event) = (peer.held.min(at), peer.next_event.min(at));
        if let Role::Leader(table) = &mut self.role {
            table.on_held(to, at);
        }
    }

    /// Handles a message. If it has frames, the caller must queue them and call
    /// [`Self::set_next_event`].
    pub(crate) fn on_message(&mut self, from: usize, header: Header, has_frames: bool) {
        if has_frames {
            self.peers[from].received += 1;
            if let Role::Leader(table) = &mut self.role {
                table.on_received(from, self.index, self.peers[from].received);
            }
        }
        if header.stop.serial < self.first_serial {
            return;
        }
        if header.stop.serial > self.stop.serial {
            self.adopt(header.stop);
        }
        let (peer, is_current) = (&mut self.peers[from], header.stop.serial == self.stop.serial);
        if is_current {
            (peer.promise, peer.unanswered) = (peer.promise.max(header.promise), 0);
            peer.next_event = header.next_event.min(peer.held);
        }
        match &mut self.role {
            Role::Leader(table) => {
                if let Some(status) = header.status {
                    table.on_status(from, header.next_event, status);
                }
            }
            Role::Follower { pending, .. } => {
                *pending = header.grant.filter(|_| is_current).or(pending.take());
                let has_come = |&(peer, number): &(usize, u64)| self.peers[peer].received >= number;
                if let Some(grant) = pending.take_if(|grant| grant.awaited.iter().all(has_come))
                    && grant.departures == self.departures
                {
                    self.granted = self.granted.max(grant.horizon);
                }
            }
        }
    }

    /// Calls `send` with the header of each message that is now worth sending.
    pub(crate) fn poll_messages(&mut self, mut send: impl FnMut(usize, Header)) {
        let horizon = self.horizon();
        let (is_waiting, earliest) = (self.next_event >= horizon, self.next_event.min(horizon));
        let leader = self.lookahead.leader;
        for position in 0..self.peer_indices.len() {
            let to = self.peer_indices[position];
            if to == leader && is_waiting && self.has_run {
                continue;
            }
            let is_promise_due = self.is_promise_due(to, earliest, is_waiting);
            let (grant, has_frames_due) = match &mut self.role {
                Role::Leader(table) => {
                    let delay = self.lookahead.shortest(leader, to);
                    let is_worthwhile = is_waiting
                        || is_promise_due
                        || earliest + delay >= table.next_event(to) + delay / LEAST_GAIN;
                    let grant = || table.grant(&self.lookahead, to, self.stop.until);
                    // The leader holds frames back until their receiver can run them.
                    (is_worthwhile.then(grant).flatten(), false)
                }
                Role::Follower { .. } => (None, is_waiting && self.peers[to].held != Time::NEVER),
            };
            if is_promise_due || has_frames_due || grant.is_some() {
                send(to, Header { grant, ..self.header(to, earliest) });
            }
        }
        // The status comes last, because it must list every batch above.
        if is_waiting && self.has_run && self.index != leader {
            let header = self.header(leader, earliest);
            send(leader, Header { status: Some(self.take_status()), ..header });
        }
    }

    /// Whether a new promise would let a peer run an event.
    fn is_promise_due(&self, to: usize, earliest: Time, is_waiting: bool) -> bool {
        let (peer, delay) = (&self.peers[to], self.lookahead.direct(self.index, to));
        let promise = earliest + delay;
        let is_of_use = delay != UNCONNECTED
            && self.lookahead.degree(to) <= MAX_DEGREE_FOR_PROMISES
            && peer.next_event < promise.min(self.stop.until)
            && peer.promised < promise.min(self.stop.until)
            && peer.unanswered < MAX_UNANSWERED;
        let is_held_up =
            peer.promised <= peer.next_event && promise >= peer.next_event + delay / LEAST_GAIN;
        is_of_use && (is_waiting || is_held_up)
    }

    /// Makes a header, with which the held frames leave. `earliest` is the first time at which this
    /// partition could run an event.
    fn header(&mut self, to: usize, earliest: Time) -> Header {
        let peer = &mut self.peers[to];
        peer.promised = earliest + self.lookahead.direct(self.index, to);
        peer.unanswered = peer.unanswered.saturating_add(1);
        let (promise, held) = (peer.promised, std::mem::replace(&mut peer.held, Time::NEVER));
        if held != Time::NEVER {
            peer.sent += 1;
            let batch = SentBatch { from: self.index, to, number: peer.sent, earliest: held };
            match &mut self.role {
                Role::Leader(table) => table.on_released(batch),
                Role::Follower { unreported, .. } => unreported.push(batch),
            }
        }
        Header { stop: self.stop, promise, next_event: self.next_event, status: None, grant: None }
    }

    fn take_status(&mut self) -> Status {
        let mut received = Vec::new();
        for &from in &self.peer_indices {
            let peer = &mut self.peers[from];
            if std::mem::replace(&mut peer.reported, peer.received) < peer.received {
                received.push((from, peer.received));
            }
        }
        let sent = match &mut self.role {
            Role::Follower { unreported, .. } => std::mem::take(unreported),
            Role::Leader(_) => Vec::new(),
        };
        self.has_run = false;
        let Self { departures, has_output, has_failed, .. } = *self;
        Status { sent, received, departures, has_output, has_failed }
    }

    /// Sends all held frames, and returns the number of the last batch to each peer. Nothing more
    /// may be run or sent until [`Self::reset`].
    pub(crate) fn halt(&mut self, mut send: impl FnMut(usize, Header)) -> Vec<(usize, u64)> {
        for to in 0..self.peers.len() {
            if self.peers[to].held != Time::NEVER {
                send(to, Header { promise: Time::ZERO, ..self.header(to, Time::ZERO) });
            }
        }
        let sent = self.peers.iter().map(|peer| peer.sent).enumerate();
        sent.filter(|(_, number)| *number > 0).collect()
    }

    pub(crate) fn has_received(&self, from: usize, number: u64) -> bool {
        self.peers[from].received >= number
    }

    /// Whether the leader knows that a node has failed, in which case the stop is never reached.
    pub(crate) fn knows_of_failure(&self) -> bool {
        self.has_failed || matches!(&self.role, Role::Leader(table) if table.has_failure)
    }

    /// Tells the leader whether all partitions have reached the stop.
    pub(crate) fn take_arrived(&mut self) -> Option<Arrived> {
        let Role::Leader(table) = &mut self.role else { return None };
        table.take_arrived(self.stop.until)
    }
}
