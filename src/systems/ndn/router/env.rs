//! The interface between a forwarder and the node that runs it: a router, a satellite or a gateway.

use bytes::Bytes;

use super::Hop;
use crate::{
    link::SendQueue,
    systems::ndn::strategy::{Labels, Upstreams},
    wire::{
        Frame,
        ndn::{Data, Headers, Name},
    },
};

/// The CacheHit header's value for Data from the sender's own cache.
pub(crate) const FROM_OWN_CACHE: u64 = 1;
/// The CacheHit header's value for Data from a cache further upstream.
pub(super) const FROM_UPSTREAM_CACHE: u64 = 2;
/// The CacheHit header's value for Data from a satellite. A gateway sets it, and routers pass it
/// on.
pub(crate) const FROM_SATELLITE: u64 = 3;

/// The longest packet that leaves room for link headers within NDN's limit of 8,800 bytes.
const MAX_MARKED_LEN: usize = 8_700;

/// The link headers of Data that travel on from hop to hop.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct DataTags {
    pub(crate) cache_hit: Option<u64>,
    pub(crate) congestion_mark: Option<u64>,
    pub(crate) labels: Labels,
}

impl DataTags {
    pub(crate) fn of(headers: &Headers) -> Self {
        let Headers { cache_hit, congestion_mark, .. } = *headers;
        Self { cache_hit, congestion_mark, labels: Labels::from_header(headers.labels.as_ref()) }
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.cache_hit.or(self.congestion_mark).is_none() && self.labels.is_empty()
    }

    /// Returns `headers` with these tags.
    pub(crate) fn onto(self, headers: Headers) -> Headers {
        let Self { cache_hit, congestion_mark, labels } = self;
        Headers { cache_hit, congestion_mark, labels: labels.to_header(), ..headers }
    }
}

/// The link headers of an Interest that travel on from hop to hop.
#[derive(Debug, Clone, Default)]
pub(crate) struct InterestTags {
    pub(crate) congestion_mark: Option<u64>,
    pub(crate) labels: Labels,
}

impl InterestTags {
    #[cold]
    fn around(&self, hop: Hop, bare: &Frame) -> Frame {
        match bare.len() > MAX_MARKED_LEN {
            true => bare.clone(),
            false => self.onto(hop, Headers::default()).around_bytes(&bare.to_bytes()),
        }
    }

    /// Returns `headers` with the tags that this hop gets.
    pub(super) fn onto(&self, hop: Hop, headers: Headers) -> Headers {
        let labels = self.labels.to_header().filter(|_| hop.is_emulated());
        Headers { congestion_mark: self.congestion_mark, labels, ..headers }
    }
}

/// The events that a forwarder counts.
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
    /// The cache answered with a copy that an earlier attempt of the same request had brought.
    RetryHit,
    Marked,
}

/// The services that a forwarder needs from its node.
pub(crate) trait ForwarderEnv {
    fn send(&mut self, hop: Hop, frame: Frame);

    /// Forwards the Interest for `name`. `bare` holds it in the frame's head, without link headers.
    #[inline(always)]
    fn send_interest(&mut self, hop: Hop, _name: &Name, bare: &Frame, tags: &InterestTags) {
        let is_bare = tags.congestion_mark.is_none() && tags.labels.is_empty();
        self.send(hop, if is_bare { bare.clone() } else { tags.around(hop, bare) });
    }

    #[inline(always)]
    fn send_data(&mut self, hop: Hop, data: &Data, pit_token: Option<Bytes>, tags: DataTags) {
        let is_bare = pit_token.is_none() && tags.is_empty();
        self.send(
            hop,
            if is_bare { data.frame().clone() } else { data_frame(data, hop, pit_token, tags) },
        );
    }

    /// The send queue towards `hop`, or `None` if the transmitter is idle.
    fn send_queue(&self, hop: Hop) -> Option<SendQueue>;

    /// Whether the current Interest may change the cache, by refreshing an item on a hit or by
    /// having its Data stored.
    #[inline]
    fn may_update_cache(&self) -> bool {
        true
    }

    /// The next hops for a name in the forwarding information base (FIB), best first.
    fn next_hops(&mut self, name: &Name) -> Upstreams;

    /// The hops to try for a name that has no route, since a cache may lie that way.
    fn default_hops(&mut self, _name: &Name) -> Upstreams {
        Upstreams::new()
    }

    /// Whether the hop is a router, rather than an end of the path.
    fn is_router(&self, hop: Hop) -> bool;
    fn count(&mut self, stat: Stat);
}

/// Encodes Data for one hop. Outside programs do not get cachemu's own headers, which could
/// take a packet over their size limit.
#[inline]
pub(super) fn data_frame(
    data: &Data,
    hop: Hop,
    pit_token: Option<Bytes>,
    mut tags: DataTags,
) -> Frame {
    if !hop.is_emulated() {
        (tags.cache_hit, tags.labels) = Default::default();
        tags.congestion_mark.take_if(|_| data.wire().len() > MAX_MARKED_LEN);
    }
    if pit_token.is_none() && tags.is_empty() {
        return data.frame().clone();
    }
    tags.onto(Headers { pit_token, ..Headers::default() }).around_data(data)
}
