//! The bytes on a link: Named Data Networking (NDN) packets, and a versioned envelope for every
//! other message.
//!
//! `docs/wire.md` describes each of them byte by byte.

pub(crate) mod answers;
mod envelope;
pub mod face;
mod filter;
mod frame;
pub(crate) mod internal;
pub(crate) mod json;
mod json_object;
pub mod ndn;
pub(crate) mod outside;
pub(crate) mod pcapng;
pub(crate) mod routed;
mod stream;

pub(crate) use envelope::Probe;
pub use envelope::{Envelope, Message};
pub(crate) use filter::FrameFilter;
pub use frame::Frame;
pub(crate) use stream::{split_stream, with_shortest_header};

pub use crate::builtin::public_messages::*;

/// The reason that bytes are not a valid message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
#[non_exhaustive]
pub struct WireError {
    /// The position of the error, in bytes from the start of the frame.
    pub offset: usize,
    /// The description of the error.
    pub cause: String,
}

impl WireError {
    #[cold]
    pub(crate) fn new(offset: usize, cause: impl Into<String>) -> Self {
        Self { offset, cause: cause.into() }
    }
}
