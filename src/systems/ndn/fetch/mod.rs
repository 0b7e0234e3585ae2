//! Fetching segmented contents, which every kind of client does through the same code.
//!
//! `docs/fetching.md` describes the rules for users. The [`fetcher`] holds the transfers, and asks
//! [`window`] how many Interests may be in flight and [`timeout`] how long to wait for each. An
//! [`Uplink`] joins it to a node.

mod fetcher;
mod first_tries;
mod settings;
#[cfg(test)]
mod tests;
mod timeout;
mod transfer;
mod uplink;
mod window;

use bytes::Bytes;
pub use settings::{Congestion, FetchConfig};
pub(crate) use uplink::FetchCounters;
pub use uplink::Uplink;

use super::router::FROM_SATELLITE;
use crate::wire::ndn::{Headers, Interest};

/// Why a content could not be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    /// A segment did not come, however often it was asked for.
    #[error("segment {segment} did not come in {tries} tries")]
    GaveUp {
        /// The segment's number.
        segment: u64,
        /// How often it was asked for.
        tries: u32,
    },
}

/// Who had a segment, in order of distance from the client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    Neighbour,
    Router,
    Satellite,
    Origin,
}

impl Source {
    /// The source of Data that came with these link headers.
    pub(crate) fn of(headers: &Headers) -> Self {
        match (headers.cache_hit, headers.server) {
            (Some(FROM_SATELLITE), _) | (_, Some(_)) => Self::Satellite,
            (Some(_), None) => Self::Router,
            (None, None) => Self::Origin,
        }
    }

    /// How the data of a reply names it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Neighbour | Self::Router => "router",
            Self::Satellite => "satellite",
            Self::Origin => "origin",
        }
    }

    /// How the text of a reply names it.
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::Neighbour => "a neighbour's cache",
            Self::Router => "a router's cache",
            Self::Satellite => "a satellite's cache",
            Self::Origin => "the origin",
        }
    }
}

/// A content that has arrived whole.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Fetched {
    pub(crate) bytes: Bytes,
    /// The farthest source of any segment. So the content is a hit only if all of it was.
    pub(crate) source: Source,
    /// How many of its bytes the origin sent.
    pub(crate) origin_bytes: u64,
}

/// A content's id, and how its transfer ended.
pub(crate) type Finished = (u64, Result<Fetched, FetchError>);

/// An Interest for a node to send.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Outgoing {
    pub(crate) interest: Interest,
    pub(crate) content: u64,
    /// How often this segment has timed out.
    pub(crate) timeouts: u32,
    /// Whether this segment has been asked for before.
    pub(crate) is_repeat: bool,
}

/// What a packet meant to the fetcher.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Receipt {
    /// It is a segment that this content was waiting for.
    Segment { content: u64 },
    /// It is a Nack that says that an Interest in flight has no route.
    NoRoute,
    /// It is Data with a wrong digest or length.
    Invalid,
    /// It is anything else, such as a second copy of a segment.
    Other,
}
