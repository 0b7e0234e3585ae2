//! What a forwarder does with Data and with a Nack.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{
    dead_nonces,
    env::{
        DataTags, FROM_OWN_CACHE, FROM_SATELLITE, FROM_UPSTREAM_CACHE, ForwarderEnv, InterestTags,
        Stat,
    },
    forwarder::{Forwarder, SPARE_ENTRIES, is_localhost, send_nack},
    pit::Satisfied,
    store::Provenance,
};
use crate::{
    systems::ndn::{
        hop::{Hop, Hops},
        strategy::{Delivery, Labels, Placement},
    },
    units::Time,
    wire::{
        Frame,
        ndn::{Body, Data, Interest, Nack, Packet},
    },
};

impl Forwarder {
    /// Passes any packet to its pipeline. `bare` is the frame that the packet came in, if it had no
    /// link header. Such a frame is forwarded without being encoded again.
    pub(crate) fn handle(
        &mut self,
        now: Time,
        from: Hop,
        Packet { headers, body }: Packet,
        bare: Option<Frame>,
        env: &mut impl ForwarderEnv,
    ) {
        match (body, headers.nack) {
            (Body::Interest(interest), None) => {
                let labels = Labels::from_header(headers.labels.as_ref());
                let tags = InterestTags { congestion_mark: headers.congestion_mark, labels };
                self.handle_interest(now, (from, headers.pit_token), (interest, tags), bare, env)
            }
            (Body::Interest(interest), Some(nack)) => {
                self.handle_nack(now, from, interest, nack, env)
            }
            (Body::Data(data), _) => {
                self.handle_data(now, from, data, DataTags::of(&headers), headers.no_cache, env)
            }
            _ => {}
        }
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
        let (mut is_own, mut has_digest) = (false, false);
        // These are the labels of the first live entry's Interest.
        let mut wanted_by = None;
        let cache_hit = tags.cache_hit.map(|hit| hit.clamp(FROM_UPSTREAM_CACHE, FROM_SATELLITE));
        let mut provenance = Provenance::new(cache_hit);
        for Satisfied { name, must_be_fresh, mut entry } in satisfied.drain(..) {
            is_own |= std::mem::take(&mut entry.is_own) && entry.expiry() > now;
            if entry.expiry() > now {
                wanted_by.get_or_insert_with(|| std::mem::take(&mut entry.labels));
                has_digest |= self.pit.has_digests && name.ends_with_digest();
                self.totals.satisfied += 1;
                let strategy = self.strategies.find(&name);
                if strategy.is_own
                    && let Some(out) = entry.outs.iter().find(|out| out.hop == from)
                {
                    strategy.forwarding.on_data(&name, from, now - out.sent);
                }
                // The cache normally answers a looping Interest. The nonces are needed only if the
                // Data will soon be too stale for it.
                if must_be_fresh && data.freshness() < dead_nonces::LIFETIME {
                    self.add_dead_nonces(now, &name, &entry);
                }
            } else {
                self.expire(now, &name, &entry, env);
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
                let labels = tags.labels.passed_on(self.label);
                self.send_data(now, record, &data, DataTags { cache_hit, labels, ..tags }, env);
            }
            if self.spare.len() < SPARE_ENTRIES {
                entry.outs.clear();
                self.spare.push(entry);
            }
        }
        self.satisfied = satisfied;
        let Some(of_interest) = &wanted_by else { return env.count(Stat::Unsolicited) };
        if no_cache || !is_own {
            return;
        }
        let keeps = |placement: &mut Box<dyn Placement>| {
            placement.keeps(&mut Delivery {
                data: &data,
                is_first_hop: tags.cache_hit == Some(FROM_OWN_CACHE) || !env.is_router(from),
                random: &mut self.random,
                of_data: &tags.labels,
                of_interest,
            })
        };
        if self.placement.as_mut().is_none_or(keeps)
            && self.store.insert(now, data, provenance, has_digest)
        {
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
            let strategy = self.strategies.find(&interest.name);
            strategy.forwarding.on_nack(&interest.name, from, nack);
            let nacks = entry.outs.iter().filter_map(|out| out.nack);
            let least_severe =
                nacks.min_by_key(|nack| nack.reason.unwrap_or(u64::MAX)).unwrap_or(nack);
            let unanswered: Hops =
                entry.outs.iter().filter(|out| out.nack.is_none()).map(|out| out.hop).collect();
            // If the last upstream is also a downstream, each would wait for the other.
            let refused = match unanswered[..] {
                [] => entry.ins.take(),
                [last] if !strategy.is_multicast => {
                    entry.ins.of(last).cloned().into_iter().collect()
                }
                _ => SmallVec::new(),
            };
            for record in refused.iter().filter(|_| !strategy.is_multicast) {
                entry.ins.remove(record.hop);
                send_nack(record, least_severe, env);
            }
        }
        if entry.ins.is_empty() {
            self.totals.unsatisfied += 1;
            self.add_dead_nonces(now, &interest.name, &entry);
        } else {
            self.pit.put(interest, entry);
        }
    }
}
