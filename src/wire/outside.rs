//! The messages that stand for the traffic of ordinary programs, which know nothing of cachemu.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Envelope, Frame, Message};

/// The header of a UDP datagram in a tunnel. The payload is the datagram's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Datagram {
    /// The tunnel's position in the topology, from 0.
    pub(crate) tunnel: u16,
    /// The number of the source address and port, from 0 in the order of their first datagrams.
    pub(crate) flow: u32,
    /// Whether it goes back from the target.
    pub(crate) reply: bool,
    /// The CRC-32 of the payload.
    pub(crate) checksum: u32,
}

impl Message for Datagram {
    const KIND: u16 = 0x0012;
}

impl Datagram {
    pub(crate) fn wrap(tunnel: u16, flow: u32, reply: bool, payload: Bytes) -> Frame {
        Self { tunnel, flow, reply, checksum: crc32fast::hash(&payload) }.with_payload(payload)
    }

    /// The header and the payload, if the frame is a datagram whose header is intact.
    pub(crate) fn open(frame: &Frame) -> Option<(Self, Bytes)> {
        let envelope = Envelope::parse(frame).ok()?;
        Some((envelope.read().ok()?, envelope.payload().clone()))
    }
}

/// An HTTP gateway's request to its node. It never crosses a link, but is in a run's recording.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HttpGet {
    pub(crate) content: u64,
}

impl Message for HttpGet {
    const KIND: u16 = 0x0013;
}

impl HttpGet {
    pub(crate) fn open(frame: &Frame) -> Option<Self> {
        Envelope::parse(frame).ok()?.read().ok()
    }
}
