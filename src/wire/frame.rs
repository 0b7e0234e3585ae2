//! Frames, the unit of data that a link carries.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::ndn::ParsedData;

/// The bytes of one message, held in two pieces so that a payload is shared rather than copied.
///
/// On the wire the body follows the head directly, and decoders accept any split. A frame is a
/// single pointer to immutable data, so results computed from its bytes are cached with it.
#[derive(Clone)]
pub struct Frame(Arc<FrameData>);

/// The fields that every hop reads come first, next to the reference count.
#[repr(C)]
struct FrameData {
    fingerprint: u64,
    len: usize,
    head: Bytes,
    body: Bytes,
    /// The frame that the body was taken from, if the body is a whole frame.
    inner: Option<Frame>,
    /// The decoded fields, which are set once the body has been decoded as a Data packet.
    parsed: OnceLock<Box<ParsedData>>,
}

impl Frame {
    /// The most bytes that a link carries in one frame.
    pub const MAX_LEN: usize = 16 << 20;

    /// A frame of `head` and then `body`.
    ///
    /// The run's digest covers all of the head, but of the body only its length and last 32 bytes.
    pub fn new(head: Bytes, body: Bytes) -> Self {
        Self::build(head, body, None)
    }

    /// A frame of `head` and then all of `inner`, which [`Self::inner`] gives back.
    pub(crate) fn around(head: Bytes, inner: &Self) -> Self {
        Self::build(head, inner.to_bytes(), Some(inner.clone()))
    }

    /// Builds a frame and its fingerprint. An NDN Data packet ends with its signature, and an
    /// envelope's head holds its payload's checksum, so only the end of the body is hashed.
    fn build(head: Bytes, body: Bytes, inner: Option<Self>) -> Self {
        let mut fingerprint = xxh3_64(&head);
        if !body.is_empty() {
            let tail = &body[body.len().saturating_sub(32)..];
            fingerprint = xxh3_64_with_seed(tail, fingerprint ^ body.len() as u64);
        }
        Self(Arc::new(FrameData {
            len: head.len() + body.len(),
            head,
            body,
            fingerprint,
            inner,
            parsed: OnceLock::new(),
        }))
    }

    /// The length in bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The first byte, which tells an envelope from an NDN packet.
    pub(crate) fn first(&self) -> Option<u8> {
        self.head().first().or(self.body().first()).copied()
    }

    #[inline]
    pub(crate) fn head(&self) -> &Bytes {
        &self.0.head
    }

    #[inline]
    pub(crate) fn body(&self) -> &Bytes {
        &self.0.body
    }

    /// The body as a frame of its own.
    pub(crate) fn inner(&self) -> Self {
        self.0.inner.clone().unwrap_or_else(|| Self::new(Bytes::new(), self.body().clone()))
    }

    /// The address of the fields that every hop reads, for prefetching.
    #[inline]
    pub(crate) fn as_ptr(&self) -> *const u8 {
        Arc::as_ptr(&self.0).cast()
    }

    /// The hash that this frame contributes to the run's digest.
    #[inline]
    pub(crate) fn fingerprint(&self) -> u64 {
        self.0.fingerprint
    }

    #[inline]
    pub(super) fn parsed(&self) -> &OnceLock<Box<ParsedData>> {
        &self.0.parsed
    }

    /// Returns all the bytes in one piece. This copies only if both the head and the body have
    /// bytes.
    pub fn to_bytes(&self) -> Bytes {
        match (self.head(), self.body()) {
            (whole, empty) | (empty, whole) if empty.is_empty() => whole.clone(),
            (head, body) => [&head[..], body].concat().into(),
        }
    }

    /// Inverts one bit, counted from the start, in a private copy of the piece that holds it.
    pub(crate) fn flip_bit(&mut self, bit: usize) {
        let (mut head, mut body) = (self.head().clone(), self.body().clone());
        let (piece, index) = match (bit / 8).checked_sub(head.len()) {
            Some(index) => (&mut body, index),
            None => (&mut head, bit / 8),
        };
        let mut copy = piece.to_vec();
        copy[index] ^= 1 << (bit % 8);
        *piece = copy.into();
        *self = Self::new(head, body);
    }
}

impl Default for Frame {
    fn default() -> Self {
        Bytes::new().into()
    }
}

impl PartialEq for Frame {
    fn eq(&self, other: &Self) -> bool {
        (self.head(), self.body()) == (other.head(), other.body())
    }
}

impl Eq for Frame {}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Frame").field(self.head()).field(self.body()).finish()
    }
}

impl Serialize for Frame {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.head(), self.body()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Frame {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(|(head, body)| Self::new(head, body))
    }
}

impl From<Bytes> for Frame {
    fn from(bytes: Bytes) -> Self {
        Self::new(bytes, Bytes::new())
    }
}

impl From<Vec<u8>> for Frame {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}
