//! The link headers that only outside programs use, which [`Headers`](super::Headers) skips.

use super::{
    MAX_PACKET_LEN,
    tlv::{self, Reader},
    type_numbers::FRAGMENT,
};
use crate::wire::Frame;

const INCOMING_FACE_ID: u64 = 812;
const NEXT_HOP_FACE_ID: u64 = 816;
const ACK: u64 = 836;
const TX_SEQUENCE: u64 = 840;

#[derive(Debug, Default)]
pub(crate) struct FaceFields {
    /// The face to which the sender wants its Interest to go.
    pub(crate) next_hop: Option<u64>,
    /// The sender repeats the frame until this number is acknowledged.
    pub(crate) tx_sequence: Option<u64>,
}

impl FaceFields {
    pub(crate) fn of(frame: &Frame) -> Self {
        let (bytes, mut fields) = (frame.to_bytes(), Self::default());
        let packet = Reader::new(&bytes, 0).first(tlv::LP_PACKET, "a link packet");
        let Ok(mut reader) = packet.map(|packet| packet.children()) else { return fields };
        while let Ok(Some(field)) = reader.next() {
            match field.kind {
                NEXT_HOP_FACE_ID => fields.next_hop = tlv::integer(field.value),
                TX_SEQUENCE => fields.tx_sequence = tlv::integer(field.value),
                _ => {}
            }
        }
        fields
    }
}

/// A link packet that holds only the acknowledgement of a TxSequence.
pub(crate) fn acknowledgement(tx_sequence: u64) -> Frame {
    let mut out = Vec::new();
    tlv::put_nested(&mut out, tlv::LP_PACKET, |out| tlv::put(out, ACK, &tx_sequence.to_be_bytes()));
    out.into()
}

/// The frame with the header IncomingFaceId, unless that would make it too long.
pub(crate) fn with_incoming_face(frame: &Frame, face: u64) -> Option<Frame> {
    let (bytes, mut fields) = (frame.to_bytes(), Vec::new());
    let outer = Reader::new(&bytes, 0).only().ok()?;
    let mut reader = outer.children();
    while outer.kind == tlv::LP_PACKET
        && let Some(field) = reader.next().ok()?
    {
        fields.push((field.kind, field.value));
    }
    if outer.kind != tlv::LP_PACKET {
        fields.push((FRAGMENT, &bytes[..]));
    }
    let face = &face.to_be_bytes()[8 - tlv::integer_len(face)..];
    fields.push((INCOMING_FACE_ID, face));
    fields.sort_by_key(|(kind, _)| (*kind == FRAGMENT, *kind));
    let mut out = Vec::new();
    tlv::put_nested(&mut out, tlv::LP_PACKET, |out| {
        fields.iter().for_each(|(kind, value)| tlv::put(out, *kind, value));
    });
    (out.len() <= MAX_PACKET_LEN).then(|| out.into())
}
