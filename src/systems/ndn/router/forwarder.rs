//! The state of a forwarder, whose pipelines are those of the NDN Forwarding Daemon (NFD).
//! `interest_pipeline` and `reply_pipeline` handle the packets. None of them has I/O or a clock.

use smallvec::SmallVec;

use super::{
    dead_nonces::DeadNonces,
    env::{DataTags, ForwarderEnv, Stat},
    in_records::InRecord,
    pit::{Entry, Pit, Satisfied},
    store::ContentStore,
};
use crate::{
    random::Random,
    systems::ndn::{
        hop::Hop,
        marking::Marker,
        queued::QueuedData,
        strategy::{Placement, StrategyTable},
    },
    units::{Span, Time},
    wire::ndn::{Data, Headers, Interest, Nack, Name},
};

pub(super) const SPARE_ENTRIES: usize = 8;

/// The counts since the start that NFD's management reports. Unlike metrics, they cover the warm-up.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) satisfied: u64,
    pub(super) unsatisfied: u64,
}

pub(crate) struct Forwarder {
    pub(crate) store: ContentStore,
    pub(super) pit: Pit,
    pub(super) pit_limit: usize,
    pub(super) strategies: StrategyTable,
    /// Without a placement, all Data is kept.
    pub(super) placement: Option<Box<dyn Placement>>,
    /// The placement's label.
    pub(super) label: Option<u64>,
    pub(super) dead_nonces: DeadNonces,
    pub(super) marker: Marker,
    queued: QueuedData,
    pub(super) random: Random,
    pub(super) totals: Totals,
    /// No entry of the pending Interest table (PIT) expires before this time.
    pub(super) next_expiry: Option<Time>,
    /// This buffer and `spare` are kept only to save allocations.
    pub(super) satisfied: Vec<Satisfied>,
    pub(super) spare: SmallVec<[Box<Entry>; SPARE_ENTRIES]>,
}

pub(super) fn is_localhost(name: &Name) -> bool {
    name.as_bytes().starts_with(b"\x08\x09localhost")
}

/// Returns a downstream's own Interest to it as a Nack (negative acknowledgement).
pub(super) fn send_nack(record: &InRecord, nack: Nack, env: &mut impl ForwarderEnv) {
    let headers =
        Headers { pit_token: record.token.clone(), nack: Some(nack), ..Headers::default() };
    env.send(record.hop, headers.around_bytes(&record.wire.to_bytes()));
}

impl Forwarder {
    pub(super) fn new(
        store: ContentStore,
        pit_limit: usize,
        (strategies, placement): (StrategyTable, Option<Box<dyn Placement>>),
        random: Random,
    ) -> Self {
        let (pit, dead_nonces, marker, queued, totals, satisfied, spare) = Default::default();
        Self {
            label: placement
                .as_ref()
                .and_then(|it| it.label())
                .filter(|_| store.cache.capacity().limit() > 0),
            store,
            pit,
            pit_limit,
            strategies,
            placement,
            dead_nonces,
            marker,
            queued,
            random,
            totals,
            next_expiry: None,
            satisfied,
            spare,
        }
    }

    /// Sends Data downstream, with a congestion mark if the queue that it joins calls for one.
    #[inline(always)]
    pub(super) fn send_data(
        &mut self,
        now: Time,
        downstream: &InRecord,
        data: &Data,
        mut tags: DataTags,
        env: &mut impl ForwarderEnv,
    ) {
        let (hop, queue) = (downstream.hop, env.send_queue(downstream.hop));
        if downstream.token.is_none() && self.queued.has(now, hop, queue, data) {
            return;
        }
        if self.marker.marks(now, hop, queue, data.frame().len()) {
            env.count(Stat::Marked);
            tags.congestion_mark = Some(1);
        }
        env.send_data(hop, data, downstream.token.clone(), tags);
    }

    /// Removes and returns the Interest's PIT entry. An expired entry is counted and discarded.
    pub(super) fn take_live(
        &mut self,
        now: Time,
        interest: &Interest,
        env: &mut impl ForwarderEnv,
    ) -> Option<Box<Entry>> {
        let entry = self.pit.take(interest)?;
        if entry.expiry() > now {
            return Some(entry);
        }
        self.expire(now, &interest.name, &entry, env);
        None
    }

    /// Deals with an entry that has run out. Its downstreams are not notified.
    #[cold]
    pub(super) fn expire(
        &mut self,
        now: Time,
        name: &Name,
        entry: &Entry,
        env: &mut impl ForwarderEnv,
    ) {
        env.count(Stat::PitExpiry);
        self.totals.unsatisfied += 1;
        let strategy = &mut self.strategies.find(name).forwarding;
        let silent = entry.outs.iter().filter(|out| out.nack.is_none());
        silent.for_each(|out| strategy.on_timeout(name, out.hop));
        self.add_dead_nonces(now, name, entry);
    }

    pub(super) fn add_dead_nonces(&mut self, now: Time, name: &Name, entry: &Entry) {
        entry.outs.iter().for_each(|out| self.dead_nonces.add(now, name, out.nonce));
    }

    /// Forgets a face that has closed, so that a retry does not wait for it.
    pub(super) fn forget(&mut self, hop: Hop) {
        self.pit.retain(|entry| {
            entry.ins.remove(hop);
            entry.outs.retain(|out| out.hop != hop);
            !entry.ins.is_empty()
        });
    }

    /// When [`Self::sweep`] is next due. A sweep reads the whole PIT, so there are at most ten a
    /// second.
    #[inline]
    pub(crate) fn next_sweep(&self, now: Time) -> Time {
        self.next_expiry.map_or(Time::NEVER, |at| at.max(now + Span::from_millis(100)))
    }

    pub(crate) fn pending(&self) -> usize {
        self.pit.len()
    }

    /// Removes the expired PIT entries.
    pub(crate) fn sweep(&mut self, now: Time, env: &mut impl ForwarderEnv) {
        let expired;
        (expired, self.next_expiry) = self.pit.sweep(now);
        expired.iter().for_each(|(name, entry)| self.expire(now, name, entry, env));
    }
}
