//! What a forwarder does with an Interest.

use bytes::Bytes;
use rand::RngCore;

use super::{
    env::{DataTags, FROM_OWN_CACHE, ForwarderEnv, InterestTags, Stat},
    forwarder::{Forwarder, is_localhost, send_nack},
    in_records::InRecord,
    pit::{Entry, OutRecord},
};
use crate::{
    systems::ndn::{
        hop::{Hop, Hops},
        strategy::{Choice, Labels, Upstreams},
    },
    units::{Span, Time},
    wire::{
        Frame,
        ndn::{Body, Interest, Nack, Name, Packet},
    },
};

const FIRST_SUPPRESSION: Span = Span::from_millis(10);
const LONGEST_SUPPRESSION: Span = Span::from_millis(250);
/// The cap on an Interest's lifetime. An Interest may ask for years, and its entry would then never
/// expire.
const LONGEST_LIFETIME: Span = Span::from_secs(3_600);

fn is_localhop(name: &Name) -> bool {
    name.as_bytes().starts_with(b"\x08\x08localhop")
}

fn doubled(suppression: Span) -> Span {
    (suppression * 2).min(LONGEST_SUPPRESSION)
}

/// The next hops that the Interest's scope allows, without the face that it came from.
#[inline(always)]
fn eligible(interest: &Interest, from: Hop, env: &mut impl ForwarderEnv) -> Upstreams {
    let name = &interest.name;
    let hint = interest.forwarding_hint.iter().find(|hint| !env.next_hops(hint).is_empty());
    let mut upstreams = env.next_hops(hint.unwrap_or(name));
    if upstreams.is_empty() {
        upstreams = env.default_hops(name);
    }
    let stays_here = is_localhost(name) || is_localhop(name) && !from.is_local();
    if stays_here || upstreams.iter().any(|it| it.hop == from) {
        upstreams.retain(|it| it.hop != from && (it.hop.is_local() || !stays_here));
    }
    upstreams
}

/// Sends a downstream's Interest to `hops`, and notes that in the entry.
#[inline(always)]
fn send_out(
    now: Time,
    (interest, tags): (&Interest, &InterestTags),
    (record, entry): (&InRecord, &mut Entry),
    hops: &[Hop],
    env: &mut impl ForwarderEnv,
) {
    let shortened = interest.hop_limit.map(|limit| {
        let mut interest = interest.clone();
        interest.hop_limit = Some(limit - 1);
        Frame::from(interest.encode())
    });
    for &hop in hops {
        let earlier = entry.outs.iter().position(|out| out.hop == hop);
        let earlier = earlier.map(|position| entry.outs.remove(position));
        let suppression = earlier.map_or(FIRST_SUPPRESSION, |out| doubled(out.suppression));
        let InRecord { nonce, expiry, .. } = *record;
        entry.outs.push(OutRecord { hop, nonce, sent: now, expiry, suppression, nack: None });
        env.send_interest(hop, &interest.name, shortened.as_ref().unwrap_or(&record.wire), tags);
    }
}

impl Forwarder {
    /// `bare` is the frame that the Interest came in, if that had no link header.
    #[inline]
    pub(super) fn handle_interest(
        &mut self,
        now: Time,
        (from, token): (Hop, Option<Bytes>),
        (mut interest, tags): (Interest, InterestTags),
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
            if !self.strategies.find(&interest.name).is_multicast {
                send_nack(&record, Nack::DUPLICATE, env);
            }
            entry
        } else if let Some(entry) = entry {
            self.forward(now, (&interest, tags), record, entry, env)
        } else if let Some((data, retry)) = self.store.find(now, &interest, env.may_update_cache())
        {
            // A retransmission gets the CacheHit header that its first attempt would have had.
            env.count(if retry.is_some() { Stat::RetryHit } else { Stat::CacheHit });
            (self.totals.hits, self.totals.satisfied) =
                (self.totals.hits + 1, self.totals.satisfied + 1);
            let cache_hit =
                retry.map_or(Some(FROM_OWN_CACHE), |first| first.cache_hit.map(u64::from));
            let labels = Labels::default().and(self.label);
            let tags = DataTags { cache_hit, congestion_mark: None, labels };
            return self.send_data(now, &record, &data, tags, env);
        } else if self.pit.len() >= self.pit_limit {
            env.count(Stat::PitOverflow);
            return send_nack(&record, Nack::CONGESTION, env);
        } else {
            let mut entry = self.spare.pop().unwrap_or_default();
            entry.labels = tags.labels.clone();
            self.forward(now, (&interest, tags), record, entry, env)
        };
        if let Some(entry) = entry {
            self.next_expiry = Some(self.next_expiry.unwrap_or(Time::NEVER).min(entry.expiry()));
            self.pit.put(interest, entry);
        }
    }

    /// Records the downstream, and forwards the Interest unless it is suppressed. Returns the entry
    /// if it should stay in the PIT.
    fn forward(
        &mut self,
        now: Time,
        (interest, mut tags): (&Interest, InterestTags),
        record: InRecord,
        mut entry: Box<Entry>,
        env: &mut impl ForwarderEnv,
    ) -> Option<Box<Entry>> {
        self.totals.misses += 1;
        let strategy = self.strategies.find(&interest.name);
        let is_repeat = entry.outs.iter().any(|out| out.is_pending(now));
        let last_sent = entry.outs.iter().map(|out| out.sent).max().unwrap_or(Time::ZERO);
        let is_suppressed =
            is_repeat && !strategy.is_multicast && now - last_sent < entry.suppression;
        let mut upstreams =
            if is_suppressed { Upstreams::new() } else { eligible(interest, record.hop, env) };
        let has_run_out = interest.hop_limit == Some(1) && !upstreams.is_empty();
        if has_run_out {
            upstreams.retain(|upstream| upstream.hop.is_local());
        }
        if !entry.outs.is_empty() {
            upstreams.retain(|upstream| {
                let out = entry.outs.iter().find(|out| out.hop == upstream.hop);
                upstream.last_sent =
                    out.filter(|out| is_repeat && out.expiry > now).map(|out| out.sent);
                !strategy.is_multicast || out.is_none_or(|out| now - out.sent >= out.suppression)
            });
        }
        let (downstream, upstreams) = (record.hop, &upstreams[..]);
        let mut choice = Choice { now, interest, downstream, upstreams, chosen: Hops::new() };
        match upstreams {
            [] => {}
            [only] if !strategy.is_own => choice.chosen.push(only.hop),
            _ => strategy.forwarding.choose(&mut choice),
        }
        if !choice.chosen.is_empty() {
            entry.suppression =
                if is_repeat { doubled(entry.suppression) } else { FIRST_SUPPRESSION };
            tags.labels = tags.labels.and(self.label);
            send_out(now, (interest, &tags), (&record, &mut entry), &choice.chosen, env);
        } else if is_repeat {
            env.count(Stat::Aggregated);
        } else {
            env.count(Stat::NoRoute);
            if !strategy.is_multicast && !has_run_out {
                send_nack(&record, Nack::NO_ROUTE, env);
                entry.ins.remove(record.hop);
                self.totals.unsatisfied += u64::from(entry.ins.is_empty());
                return Some(entry).filter(|entry| !entry.ins.is_empty());
            }
        }
        entry.ins.put(record);
        entry.is_own |= env.may_update_cache();
        Some(entry)
    }

    /// Offers a route that has just been registered to the pending Interests of multicast strategies.
    pub(super) fn on_new_route(&mut self, now: Time, hop: Hop, env: &mut impl ForwarderEnv) {
        for (name, entry) in self.pit.entries_mut() {
            let strategy = self.strategies.find(name);
            let waiting = entry.ins.iter().find(|record| record.hop != hop && record.expiry > now);
            let is_new = strategy.is_multicast && entry.outs.iter().all(|out| out.hop != hop);
            let Some(record) = waiting.filter(|_| is_new).cloned() else { continue };
            let Ok(Packet { body: Body::Interest(interest), .. }) = Packet::decode(&record.wire)
            else {
                continue;
            };
            let mut upstreams = eligible(&interest, record.hop, env);
            upstreams
                .retain(|it| it.hop == hop && (hop.is_local() || interest.hop_limit != Some(1)));
            if !upstreams.is_empty() {
                let (interest, downstream, upstreams) = (&interest, record.hop, &upstreams[..]);
                let mut choice =
                    Choice { now, interest, downstream, upstreams, chosen: Hops::new() };
                strategy.forwarding.choose(&mut choice);
                let tags = InterestTags {
                    congestion_mark: None,
                    labels: entry.labels.clone().and(self.label),
                };
                send_out(now, (interest, &tags), (&record, entry), &choice.chosen, env);
            }
        }
    }
}
