//! The envelope around every message that is not a Named Data Networking (NDN) packet.
//!
//! | Offset | Bytes | Field |
//! |---|---|---|
//! | 0 | 1 | `CE` |
//! | 1 | 1 | version, 1 |
//! | 2 | 2 | kind |
//! | 4 | 2 | length of the fields, F |
//! | 6 | 4 | length of the payload, P |
//! | 10 | F | fields, in bincode with fixed-width integers |
//! | 10 + F | 4 | CRC-32 of all that precedes it |
//! | 14 + F | P | payload |
//!
//! Integers are little-endian. The cyclic redundancy check (CRC) does not cover the payload, so
//! that a node can forward it without reading it. A message that needs to protect its payload
//! carries a checksum among its fields.

use std::ops::Range;

use bincode::config::{self, Config};
use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{Frame, WireError};

pub(super) const MAGIC: u8 = 0xCE;
const VERSION: u8 = 1;
const KIND: Range<usize> = 2..4;
const FIELDS_LEN: Range<usize> = 4..6;
const PAYLOAD_LEN: Range<usize> = 6..10;
const FIELDS: usize = 10;
const CRC_LEN: usize = 4;

/// The limit counts decoded memory, so it is wider than the 65,535 bytes that fields can fill.
fn codec() -> impl Config {
    config::legacy().with_limit::<{ 1 << 22 }>()
}

/// The fields of a message that travels in an envelope.
pub trait Message: Serialize + DeserializeOwned {
    /// The number that names this message on the wire. Those from `0x8000` up are for your own.
    const KIND: u16;

    /// The message as a frame, with no payload.
    fn to_frame(&self) -> Frame {
        self.with_payload(Bytes::new())
    }

    /// The message as a frame. The payload is shared, not copied.
    ///
    /// # Panics
    /// If the fields take more than 65,535 bytes, or use a serde feature that bincode lacks.
    fn with_payload(&self, payload: Bytes) -> Frame {
        let mut head = Vec::with_capacity(96);
        head.resize(FIELDS, 0);
        bincode::serde::encode_into_std_write(self, &mut head, codec())
            .expect("bincode can encode the message");
        finish_frame(Self::KIND, head, payload)
    }
}

/// Fills in the first ten bytes of `head`, which the fields follow, and appends the CRC.
pub(super) fn finish_frame(kind: u16, mut head: Vec<u8>, payload: Bytes) -> Frame {
    let fields = u16::try_from(head.len() - FIELDS).expect("the fields fit in 65,535 bytes");
    head[..2].copy_from_slice(&[MAGIC, VERSION]);
    head[KIND].copy_from_slice(&kind.to_le_bytes());
    head[FIELDS_LEN].copy_from_slice(&fields.to_le_bytes());
    head[PAYLOAD_LEN].copy_from_slice(&(payload.len() as u32).to_le_bytes());
    head.extend(crc32fast::hash(&head).to_le_bytes());
    // Spare capacity would live as long as the frame, and `Bytes` would allocate to keep track of
    // it.
    Frame::new(head.into_boxed_slice().into(), payload)
}

/// An envelope whose lengths and CRC are valid.
#[derive(Debug, Clone)]
pub struct Envelope {
    head: Bytes,
    payload: Bytes,
}

fn number(bytes: &[u8]) -> usize {
    let bytes = bytes.iter().rev();
    bytes.fold(0, |number, byte| number << 8 | usize::from(*byte))
}

impl Envelope {
    /// Whether the frame starts as an envelope does, rather than as an NDN packet.
    pub fn starts(frame: &Frame) -> bool {
        frame.first() == Some(MAGIC)
    }

    /// Returns the kind that a frame claims to have, without validating the envelope.
    pub(crate) fn kind_of(frame: &Frame) -> Option<u16> {
        let mut bytes = frame.head().iter().chain(frame.body()).copied();
        match [(); KIND.end].map(|()| bytes.next()) {
            [Some(MAGIC), _, Some(low), Some(high)] => Some(u16::from_le_bytes([low, high])),
            _ => None,
        }
    }

    /// Validates the frame and splits it into its header and payload.
    pub fn parse(frame: &Frame) -> Result<Self, WireError> {
        let split_at_payload = (frame.head().get(FIELDS_LEN))
            .is_some_and(|fields| FIELDS + number(fields) + CRC_LEN == frame.head().len());
        let mut head = match split_at_payload {
            true => frame.head().clone(),
            false => frame.to_bytes(),
        };
        let head_len = check(&head, frame.len())?;
        let payload = match split_at_payload {
            true => frame.body().clone(),
            false => head.split_off(head_len),
        };
        Ok(Self { head, payload })
    }

    /// The number that names the message inside.
    pub fn kind(&self) -> u16 {
        number(&self.head[KIND]) as u16
    }

    /// The bytes after the fields.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    pub(crate) fn fields(&self) -> &[u8] {
        &self.head[FIELDS..self.head.len() - CRC_LEN]
    }

    /// Decodes the fields. Bytes after the known ones are ignored, so that a message can grow.
    pub fn read<M: Message>(&self) -> Result<M, WireError> {
        if self.kind() != M::KIND {
            let cause = format!("expected kind {:#06x}, not {:#06x}", M::KIND, self.kind());
            return Err(WireError::new(KIND.start, cause));
        }
        let mut rest = self.fields();
        bincode::serde::decode_from_std_read(&mut rest, codec()).map_err(|error| {
            use bincode::error::DecodeError::{InvalidBooleanValue, Io, LimitExceeded};
            let end = FIELDS + self.fields().len();
            match error {
                Io { .. } | LimitExceeded => WireError::new(end, "the fields end too early"),
                InvalidBooleanValue(byte) => {
                    WireError::new(end - rest.len() - 1, format!("a flag is {byte}, not 0 or 1"))
                }
                other => WireError::new(end - rest.len(), format!("a field is invalid: {other}")),
            }
        })
    }
}

/// The length of the frame that starts with these bytes, if they are enough to tell.
pub(super) fn stated_length(bytes: &[u8]) -> Option<u64> {
    let payload = number(bytes.get(PAYLOAD_LEN)?) as u64;
    Some((FIELDS + number(&bytes[FIELDS_LEN]) + CRC_LEN) as u64 + payload)
}

/// Checks the start of a frame of `frame_len` bytes, and returns where its payload begins.
fn check(bytes: &[u8], frame_len: usize) -> Result<usize, WireError> {
    match *bytes {
        [first, ..] if first != MAGIC => {
            let cause = format!("an envelope starts with ce, not {first:02x}");
            return Err(WireError::new(0, cause));
        }
        [_, version, ..] if version != VERSION => {
            let cause = format!("envelope version {version} is unknown; this is version {VERSION}");
            return Err(WireError::new(1, cause));
        }
        _ => {}
    }
    let cut_short = || WireError::new(bytes.len(), "the envelope ends inside its header");
    let crc_at = FIELDS + number(bytes.get(FIELDS_LEN).ok_or_else(cut_short)?);
    let head_len = crc_at + CRC_LEN;
    let stated = number(bytes.get(crc_at..head_len).ok_or_else(cut_short)?) as u32;
    let actual = crc32fast::hash(&bytes[..crc_at]);
    if stated != actual {
        let cause = format!("the header's CRC-32 is {actual:#010x}, but it says {stated:#010x}");
        return Err(WireError::new(crc_at, cause));
    }
    let (stated, actual) = (number(&bytes[PAYLOAD_LEN]), frame_len - head_len);
    if stated != actual {
        let cause = format!("the payload has {actual} bytes, but the header says {stated}");
        return Err(WireError::new(PAYLOAD_LEN.start, cause));
    }
    Ok(head_len)
}

/// The frame that relays pass on. Its payload is padding.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Probe {
    /// The position, in its topology, of the node that made it.
    pub(crate) source: u32,
    /// Which of that node's frames it is, from 0.
    pub(crate) serial: u32,
}

impl Message for Probe {
    const KIND: u16 = 0x0010;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn probe() -> Frame {
        let probe = Probe { source: 7, serial: 258 };
        probe.with_payload(Bytes::from_static(b"pad"))
    }

    /// The CRC is from Python's `zlib.crc32`.
    #[test]
    fn a_message_has_the_documented_bytes() {
        assert_eq!(
            hex::encode(probe().to_bytes()),
            "ce01100008000300000007000000020100009bd998ee706164"
        );
    }

    #[test]
    fn any_split_of_the_frame_reads_the_same() {
        let bytes = probe().to_bytes();
        for split in 0..=bytes.len() {
            let frame = Frame::new(bytes.slice(..split), bytes.slice(split..));
            let envelope = Envelope::parse(&frame).unwrap();
            assert_eq!(envelope.read::<Probe>().unwrap().serial, 258);
            assert_eq!(envelope.payload().as_ref(), b"pad");
        }
    }

    #[test]
    fn every_flipped_header_bit_and_every_truncation_is_caught() {
        for bit in 0..22 * 8 {
            let mut frame = probe();
            frame.flip_bit(bit);
            assert!(Envelope::parse(&frame).is_err(), "bit {bit}");
        }
        for length in 0..25 {
            let frame = probe().to_bytes().slice(..length).into();
            assert!(Envelope::parse(&frame).is_err(), "length {length}");
        }
    }

    #[test]
    fn fields_may_grow_but_not_shrink() {
        let read = |fields: usize| {
            let frame = finish_frame(Probe::KIND, vec![0; FIELDS + fields], Bytes::new());
            Envelope::parse(&frame).unwrap().read::<Probe>()
        };
        assert!(read(12).is_ok());
        assert_eq!(read(7), Err(WireError::new(17, "the fields end too early")));
    }
}
