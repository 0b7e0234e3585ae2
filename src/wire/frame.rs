//! What a link carries.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// The bytes of one message, held in two pieces so that a payload is shared rather than copied.
///
/// On the wire the body follows the head directly. Decoders accept any split.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    head: Bytes,
    body: Bytes,
}

impl Frame {
    /// The most bytes that a link carries in one frame.
    pub const MAX_LEN: usize = 16 << 20;

    /// A frame of `head` and then `body`.
    ///
    /// The run's digest covers all of the head, but of the body only its length and last 32 bytes.
    pub fn new(head: Bytes, body: Bytes) -> Self {
        Self { head, body }
    }

    /// The length in bytes.
    pub fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The first byte, which tells an envelope from an NDN packet.
    pub(crate) fn first(&self) -> Option<u8> {
        self.head.first().or(self.body.first()).copied()
    }

    pub(crate) fn head(&self) -> &Bytes {
        &self.head
    }

    #[inline]
    pub(crate) fn into_pieces(self) -> (Bytes, Bytes) {
        (self.head, self.body)
    }

    pub(crate) fn body(&self) -> &Bytes {
        &self.body
    }

    /// All the bytes in one piece. This copies only if there are two.
    pub fn to_bytes(&self) -> Bytes {
        match (self.head.is_empty(), self.body.is_empty()) {
            (_, true) => self.head.clone(),
            (true, _) => self.body.clone(),
            _ => [&self.head[..], &self.body].concat().into(),
        }
    }

    /// Like [`Self::to_bytes`], without sharing.
    pub fn into_bytes(self) -> Bytes {
        if self.body.is_empty() { self.head } else { self.to_bytes() }
    }

    /// Inverts one bit, counted from the start, in a private copy of the piece that holds it.
    pub(crate) fn flip_bit(&mut self, bit: usize) {
        let (piece, index) = match (bit / 8).checked_sub(self.head.len()) {
            Some(index) => (&mut self.body, index),
            None => (&mut self.head, bit / 8),
        };
        let mut copy = piece.to_vec();
        copy[index] ^= 1 << (bit % 8);
        *piece = copy.into();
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
