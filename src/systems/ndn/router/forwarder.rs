//! The forwarding pipelines of the NDN Forwarding Daemon (NFD), with its best-route and multicast
//! strategies. This module has no I/O and no clock.

use bytes::Bytes;
use rand::RngCore;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{
    Hop,
    dead_nonces::{self, DeadNonces},
    env::{
        DataTags, FROM_OWN_CACHE, FROM_SATELLITE, FROM_UPSTREAM_CACHE, ForwarderEnv, Hops, Stat,
    },
    in_records::InRecord,
    pit::{Entry, OutRecord, Pit, Satisfied},
    store::{ContentStore, Provenance},
};
use crate::{
    random::Random,
    systems::ndn::{marking::Marker, queued::QueuedData},
    units::{Span, Time},
    wire::{
        Frame,
        ndn::{Body, Data, Headers, Interest, Nack, Name, Packet},
    },
};

const FIRST_SUPPRESSION: Span = Span::from_millis(10);
const LONGEST_SUPPRESSION: Span = Span::from_millis(250);
/// The cap on an Interest's lifetime. An Interest may ask for years, and its entry would then never
/// expire.
const LONGEST_LIFETIME: Span = Span::from_secs(3_600);
const SPARE_ENTRIES: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Forwarding {
    BestRoute,
    Multicast,
}

/// Which Data a router caches.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Placement {
    /// The router caches each packet with this probability.
    Chance(f64),
    /// The router caches only Data that comes straight from a cache or a producer ("leave copy
    /// down").
    Down,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Rules {
    pub(super) forwarding: Forwarding,
    pub(super) placement: Placement,
    pub(super) pit_limit: usize,
}

pub(crate) struct Forwarder {
    rules: Rules,
    pub(crate) store: ContentStore,
    pub(super) pit: Pit,
    dead_nonces: DeadNonces,
    pub(super) marker: Marker,
    queued: QueuedData,
    random: Random,
    /// No entry of the pending Interest table (PIT) expires before this time.
    pub(super) next_expiry: Option<Time>,
    /// This buffer and `spare` are kept only to save allocations.
    satisfied: Vec<Satisfied>,
    spare: SmallVec<[Box<Entry>; SPARE_ENTRIES]>,
}

pub(super) fn is_localhost(name: &Name) -> bool {
    name.as_bytes().starts_with(b"\x08\x09localhost")
}

fn is_localhop(name: &Name) -> bool {
    name.as_bytes().starts_with(b"\x08\x08localhop")
}

/// Returns a downstream's own Interest to it as a Nack (negative acknowledgement).
fn send_nack(record: &InRecord, nack: Nack, env: &mut impl ForwarderEnv) {
    let headers =
        Headers { pit_token: record.token.clone(), nack: Some(nack), ..Headers::default() };
    env.send(record.hop, headers.around_bytes(&record.wire.to_bytes()));
}

impl Forwarder {
    pub(super) fn new(rules: Rules, store: ContentStore, random: Random) -> Self {
        let (pit, dead_nonces, marker, queued, satisfied, spare) = Default::default();
        Self {
            rules,
            store,
            pit,
            dead_nonces,
            marker,
            queued,
            random,
            next_expiry: None,
            satisfied,
            spare,
        }
    }

    /// Handles any packet. `bare` is the frame that the packet came in, if it had no link header.
    /// Such a frame is forwarded without being encoded again.
    pub(crate) fn handle(
        &mut self,
        now: Time,
        from: Hop,
        packet: Packet,
        bare: Option<Frame>,
        env: &mut impl ForwarderEnv,
    ) {
        let tags = DataTags::of(&packet.headers);
        match (packet.body, packet.headers.nack) {
            (Body::Interest(interest), None) => {
                self.handle_interest(now, from, interest, packet.headers.pit_token, bare, env)
            }
            (Body::Interest(interest), Some(nack)) => {
                self.handle_nack(now, from, interest, nack, env)
            }
            (Body::Data(data), _) => {
                self.handle_data(now, from, data, tags, packet.headers.no_cache, env)
            }
            _ => {}
        }
    }

    #[inline]
    pub(super) fn handle_interest(
        &mut self,
        now: Time,
        from: Hop,
        mut interest: Interest,
        token: Option<Bytes>,
        bare: Option<Frame>,
        env: &mut impl ForwarderEnv,
    ) {
        if interest.hop_limit == Some(0) || is_localhost(&interest.name) && !from.is_local() {
            return;
        }
        env.count(Stat::Interest);
        let bare = bare.filter(|_| interest.nonce.is_some());
        let nonce = *interest.nonce.get_or_insert_with(|| self.random.next_u32());
        let (expiry, wire) = (
            now + interest.lifetime().min(LONGEST_LIFETIME),
            bare.unwrap_or_else(|| interest.encode().into()),
        );
        let record = InRecord { hop: from, nonce, expiry, token, wire };

        let entry = self.take_live(now, &interest, env);
        // The same face may repeat a nonce. If the nonce comes from another face, or back from
        // upstream, the Interest has looped.
        let has_seen = |entry: &Entry| {
            let same_face = entry.ins.of(from).is_some_and(|other| other.nonce == nonce);
            !same_face
                && (entry.ins.has_nonce(nonce) || entry.outs.iter().any(|out| out.nonce == nonce))
        };
        let entry = if entry.as_deref().is_some_and(has_seen)
            || self.dead_nonces.contains(now, &interest.name, nonce)
        {
            env.count(Stat::Loop);
            send_nack(&record, Nack::DUPLICATE, env);
            entry
        } else if let Some(entry) = entry {
            self.forward(now, &mut interest, record, entry, env)
        } else if let Some((data, retry)) = self.store.find(now, &interest, env.may_update_cache())
        {
            // A retransmission gets the CacheHit header that its first attempt would have had.
            env.count(if retry.is_some() { Stat::RetryHit } else { Stat::CacheHit });
            let cache_hit =
                retry.map_or(Some(FROM_OWN_CACHE), |first| first.cache_hit.map(u64::from));
            let tags = DataTags { cache_hit, congestion_mark: None };
            return self.send_data(now, from, &data, record.token, tags, env);
        } else if self.pit.len() >= self.rules.pit_limit {
            env.count(Stat::PitOverflow);
            return send_nack(&record, Nack::CONGESTION, env);
        } else {
            let entry = self.spare.pop().unwrap_or_default();
            self.forward(now, &mut interest, record, entry, env)
        };
        if let Some(entry) = entry {
            self.next_expiry = Some(self.next_expiry.unwrap_or(Time::NEVER).min(entry.expiry()));
            self.pit.put(interest, entry);
        }
    }

    /// Sends Data downstream, with a congestion mark if the queue that it joins calls for one.
    #[inline(always)]
    fn send_data(
        &mut self,
        now: Time,
        hop: Hop,
        data: &Data,
        token: Option<Bytes>,
        mut tags: DataTags,
        env: &mut impl ForwarderEnv,
    ) {
        let queue = env.send_queue(hop);
        if token.is_none() && self.queued.has(now, hop, queue, data) {
            return;
        }
        if self.marker.marks(now, hop, queue, data.frame().len()) {
            env.count(Stat::Marked);
            tags.congestion_mark = Some(1);
        }
        env.send_data(hop, data, token, tags);
    }

    /// Removes and returns the Interest's PIT entry. An expired entry is counted and discarded.
    fn take_live(
        &mut self,
        now: Time,
        interest: &Interest,
        env: &mut impl ForwarderEnv,
    ) -> Option<Box<Entry>> {
        let entry = self.pit.take(interest)?;
        if entry.expiry() > now {
            return Some(entry);
        }
        env.count(Stat::PitExpiry);
        self.add_dead_nonces(now, &interest.name, &entry);
        None
    }

    fn add_dead_nonces(&mut self, now: Time, name: &Name, entry: &Entry) {
        entry.outs.iter().for_each(|out| self.dead_nonces.add(now, name, out.nonce));
    }

    /// Records the downstream, and forwards the Interest unless it is suppressed. Returns the entry
    /// if it should stay in the PIT.
    fn forward(
        &mut self,
        now: Time,
        interest: &mut Interest,
        record: InRecord,
        mut entry: Box<Entry>,
        env: &mut impl ForwarderEnv,
    ) -> Option<Box<Entry>> {
        let is_repeat = entry.outs.iter().any(|out| out.is_pending(now));
        let last_sent = entry.outs.iter().map(|out| out.sent).max().unwrap_or(Time::ZERO);
        let hops = match is_repeat && now - last_sent < entry.suppression {
            true => Hops::new(),
            false => self.choose(now, interest, record.hop, &entry, is_repeat, env),
        };
        if hops.is_empty() && !is_repeat {
            env.count(Stat::NoRoute);
            send_nack(&record, Nack::NO_ROUTE, env);
            entry.ins.remove(record.hop);
            return Some(entry).filter(|entry| !entry.ins.is_empty());
        }
        if hops.is_empty() {
            env.count(Stat::Aggregated);
        } else {
            entry.suppression = if is_repeat {
                (entry.suppression * 2).min(LONGEST_SUPPRESSION)
            } else {
                FIRST_SUPPRESSION
            };
        }
        let shortened = interest.hop_limit.map(|limit| {
            interest.hop_limit = Some(limit - 1);
            Frame::from(interest.encode())
        });
        if !entry.outs.is_empty() && !hops.is_empty() {
            entry.outs.retain(|out| !hops.contains(&out.hop));
        }
        for &hop in &hops {
            entry.outs.push(OutRecord {
                hop,
                nonce: record.nonce,
                sent: now,
                expiry: record.expiry,
                nack: None,
            });
            env.send_interest(hop, &interest.name, shortened.as_ref().unwrap_or(&record.wire));
        }
        entry.ins.put(record);
        entry.is_own |= env.may_update_cache();
        Some(entry)
    }

    fn choose(
        &self,
        now: Time,
        interest: &Interest,
        from: Hop,
        entry: &Entry,
        is_repeat: bool,
        env: &mut impl ForwarderEnv,
    ) -> Hops {
        let name = &interest.name;
        let stays_here = interest.hop_limit == Some(1)
            || is_localhost(name)
            || is_localhop(name) && !from.is_local();
        let mut hops = env.next_hops(name);
        if hops.is_empty() {
            hops = interest
                .forwarding_hint
                .iter()
                .map(|hint| env.next_hops(hint))
                .find(|hops| !hops.is_empty())
                .unwrap_or_else(|| env.default_hops(name));
        }
        if stays_here || hops.contains(&from) {
            hops.retain(|hop| *hop != from && (hop.is_local() || !stays_here));
        }
        if self.rules.forwarding == Forwarding::BestRoute && hops.len() > 1 {
            // A retransmission tries an unused next hop, or else the least recently used one.
            let last_use = |hop: &Hop| {
                entry
                    .outs
                    .iter()
                    .find(|out| is_repeat && out.hop == *hop && out.expiry > now)
                    .map(|out| out.sent)
            };
            hops = hops.into_iter().min_by_key(last_use).into_iter().collect();
        }
        hops
    }

    #[inline]
    pub(super) fn handle_data(
        &mut self,
        now: Time,
        from: Hop,
        data: Data,
        tags: DataTags,
        no_cache: bool,
        env: &mut impl ForwarderEnv,
    ) {
        if is_localhost(data.name()) && !from.is_local() {
            return;
        }
        let mut satisfied = std::mem::take(&mut self.satisfied);
        self.pit.satisfy(&data, &mut satisfied);
        let (is_shared, mut served) = (satisfied.len() > 1, FxHashSet::default());
        let (mut was_wanted, mut is_own) = (false, false);
        let cache_hit = tags.cache_hit.map(|hit| hit.clamp(FROM_UPSTREAM_CACHE, FROM_SATELLITE));
        let mut provenance = Provenance::new(cache_hit);
        for Satisfied { name, must_be_fresh, mut entry } in satisfied.drain(..) {
            let is_live = entry.expiry() > now;
            was_wanted |= is_live;
            is_own |= std::mem::take(&mut entry.is_own) && is_live;
            if !is_live {
                env.count(Stat::PitExpiry);
            }
            // The cache normally answers a looping Interest. The nonces are needed only if the
            // entry has expired, or if the Data will soon be too stale for it.
            if !is_live || must_be_fresh && data.freshness() < dead_nonces::LIFETIME {
                self.add_dead_nonces(now, &name, &entry);
            }
            for record in entry.ins.take().iter() {
                provenance.add_request(record.nonce);
                // A downstream that waits in several entries gets the Data only once.
                if record.expiry <= now
                    || record.hop == from
                    || is_shared && !served.insert((record.hop, record.token.clone()))
                {
                    continue;
                }
                let tags = DataTags { cache_hit, ..tags };
                self.send_data(now, record.hop, &data, record.token.clone(), tags, env);
            }
            if self.spare.len() < SPARE_ENTRIES {
                entry.outs.clear();
                self.spare.push(entry);
            }
        }
        self.satisfied = satisfied;
        if !was_wanted {
            return env.count(Stat::Unsolicited);
        }
        let keeps = match self.rules.placement {
            _ if no_cache || !is_own => false,
            Placement::Chance(chance) => chance == 1.0 || self.random.chance(chance),
            Placement::Down => tags.cache_hit == Some(FROM_OWN_CACHE) || !env.is_router(from),
        };
        if keeps && self.store.insert(now, data, provenance) {
            env.count(Stat::CacheInsertion);
        }
    }

    fn handle_nack(
        &mut self,
        now: Time,
        from: Hop,
        interest: Interest,
        nack: Nack,
        env: &mut impl ForwarderEnv,
    ) {
        let Some(mut entry) = self.take_live(now, &interest, env) else { return };
        if let Some(out) =
            entry.outs.iter_mut().find(|out| out.hop == from && Some(out.nonce) == interest.nonce)
        {
            out.nack = Some(nack);
            let nacks = entry.outs.iter().filter_map(|out| out.nack);
            let least_severe =
                nacks.min_by_key(|nack| nack.reason.unwrap_or(u64::MAX)).unwrap_or(nack);
            let unanswered: Hops =
                entry.outs.iter().filter(|out| out.nack.is_none()).map(|out| out.hop).collect();
            // If the last upstream is also a downstream, each would wait for the other.
            let refused = match unanswered[..] {
                [] => entry.ins.take(),
                [last] => entry.ins.of(last).cloned().into_iter().collect(),
                _ => SmallVec::new(),
            };
            for record in &refused {
                entry.ins.remove(record.hop);
                send_nack(record, least_severe, env);
            }
        }
        match entry.ins.is_empty() {
            true => self.add_dead_nonces(now, &interest.name, &entry),
            false => self.pit.put(interest, entry),
        }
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

    /// Removes the expired PIT entries. Their downstreams are not notified.
    pub(crate) fn sweep(&mut self, now: Time, env: &mut impl ForwarderEnv) {
        let expired;
        (expired, self.next_expiry) = self.pit.sweep(now);
        for (name, entry) in expired {
            env.count(Stat::PitExpiry);
            self.add_dead_nonces(now, &name, &entry);
        }
    }
}
