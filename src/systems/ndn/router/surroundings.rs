//! What a forwarder asks of the node that it runs in, which is a router, a satellite or a gateway.

use bytes::Bytes;
use smallvec::SmallVec;

use super::Hop;
use crate::wire::{
    Frame,
    ndn::{Data, Headers, Name},
};

/// The values of the CacheHit header.
pub(crate) const FROM_OWN_CACHE: u64 = 1;
pub(super) const FROM_UPSTREAM_CACHE: u64 = 2;
/// A gateway sets it, and routers pass it on.
pub(crate) const FROM_SATELLITE: u64 = 3;

pub(crate) type Hops = SmallVec<[Hop; 4]>;

/// What a router counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stat {
    Interest,
    CacheHit,
    CacheInsertion,
    Aggregated,
    Loop,
    NoRoute,
    PitOverflow,
    PitExpiry,
    Unsolicited,
}

/// What a forwarder needs from its surroundings.
pub(crate) trait Surroundings {
    fn send(&mut self, hop: Hop, frame: Frame);

    /// `bare` is the Interest for `name`, all in the frame's head.
    #[inline]
    fn send_interest(&mut self, hop: Hop, _name: &Name, bare: &Frame) {
        self.send(hop, bare.clone());
    }

    #[inline]
    fn send_data(
        &mut self,
        hop: Hop,
        data: &Data,
        pit_token: Option<Bytes>,
        cache_hit: Option<u64>,
    ) {
        self.send(hop, data_frame(data, hop, pit_token, cache_hit));
    }

    /// Whether the Interest in hand may shape the cache: by its hit, or by its Data being kept.
    #[inline]
    fn is_own_request(&self) -> bool {
        true
    }

    /// The FIB's next hops for a name, best first.
    fn next_hops(&mut self, name: &Name) -> Hops;
    /// Whether the hop is a router, rather than an end of the path.
    fn is_router(&self, hop: Hop) -> bool;
    fn count(&mut self, stat: Stat);
}

/// Data for one hop. Programs are spared our own header, which could take a packet over their limit.
#[inline]
pub(super) fn data_frame(
    data: &Data,
    hop: Hop,
    pit_token: Option<Bytes>,
    cache_hit: Option<u64>,
) -> Frame {
    let cache_hit = cache_hit.filter(|_| hop.is_emulated());
    if pit_token.is_none() && cache_hit.is_none() {
        return data.frame().clone();
    }
    Headers { pit_token, cache_hit, ..Headers::default() }.around_data(data)
}
