//! Data packets.

use std::{ops::Range, sync::OnceLock};

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::{
    Component, Name, ParsedData, Signature, fast_decode,
    name::check_component,
    tlv::{self, Element, Reader},
    type_numbers::{
        CONTENT, CONTENT_TYPE, DIGEST_INFO, FINAL_BLOCK_ID, FRESHNESS_PERIOD, META_INFO,
        SIGNATURE_INFO, SIGNATURE_VALUE,
    },
};
use crate::{
    units::Span,
    wire::{Frame, WireError},
};

/// An application may put elements of these types in MetaInfo.
const APPLICATION_TYPES: Range<u64> = 128..253;
const CHECKED: &str = "the packet was checked when it was decoded";

/// What a Data packet says about its content.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MetaInfo {
    /// The ContentType, which is 0 for plain bytes.
    pub content_type: Option<u64>,
    /// How long caches treat the packet as fresh, in milliseconds.
    pub freshness_ms: Option<u64>,
    /// The last segment's component, as a name of one component.
    pub final_block_id: Option<Name>,
}

impl MetaInfo {
    fn put(&self, out: &mut Vec<u8>) {
        if let Some(content_type) = self.content_type {
            tlv::put_integer(out, CONTENT_TYPE, content_type);
        }
        if let Some(freshness) = self.freshness_ms {
            tlv::put_integer(out, FRESHNESS_PERIOD, freshness);
        }
        if let Some(last) = &self.final_block_id {
            tlv::put(out, FINAL_BLOCK_ID, last.prefix(1).as_bytes());
        }
    }

    /// Validates the whole element. FinalBlockId is returned separately and undecoded, because not
    /// every caller needs it as a name.
    #[inline]
    fn decode<'a>(element: &Element<'a>) -> Result<(Self, Option<Element<'a>>), WireError> {
        let (mut reader, mut meta, mut last) = (element.children(), Self::default(), None);
        while let Some(field) = reader.next_in_order_skipping(
            &[CONTENT_TYPE, FRESHNESS_PERIOD, FINAL_BLOCK_ID],
            APPLICATION_TYPES,
        )? {
            match field.kind {
                CONTENT_TYPE => meta.content_type = Some(field.integer("ContentType")?),
                FRESHNESS_PERIOD => meta.freshness_ms = Some(field.integer("FreshnessPeriod")?),
                _ => {
                    let component = field.only_child()?;
                    check_component(component.kind, component.value.len())
                        .map_err(|cause| component.error(cause.to_string()))?;
                    last = Some(field);
                }
            }
        }
        Ok((meta, last))
    }
}

/// A named, signed piece of content. It keeps its bytes, since re-encoding would break the
/// signature.
///
/// A router decodes every packet but uses few of its fields, so the others are validated once and
/// decoded on demand.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Data {
    /// The packet is entirely in this frame's body, and the frame's [`ParsedData`] is set.
    frame: Frame,
}

/// The elements of a Data packet.
struct Parts<'a> {
    name: Element<'a>,
    meta: Option<Element<'a>>,
    content: Option<Element<'a>>,
    info: Element<'a>,
    value: Element<'a>,
}

impl<'a> Parts<'a> {
    #[inline]
    fn of(packet: &Element<'a>) -> Result<Self, WireError> {
        let mut reader = packet.children();
        let name = reader.first(tlv::NAME, "Name")?;
        let (mut meta, mut content, mut info, mut value) = (None, None, None, None);
        while let Some(field) =
            reader.next_in_order(&[META_INFO, CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE])?
        {
            match field.kind {
                META_INFO => meta = Some(field),
                CONTENT => content = Some(field),
                SIGNATURE_INFO => info = Some(field),
                _ => value = Some(field),
            }
        }
        let missing = |what| WireError::new(packet.end(), format!("{what} is missing"));
        let info = info.ok_or_else(|| missing("SignatureInfo"))?;
        Ok(Self {
            name,
            meta,
            content,
            info,
            value: value.ok_or_else(|| missing("SignatureValue"))?,
        })
    }
}

impl Data {
    /// Creates a packet signed with DigestSha256.
    pub fn new(name: &Name, meta: &MetaInfo, content: &[u8]) -> Self {
        Self::with_known_digest(name, meta, content, None)
    }

    /// Like [`Self::new`], but takes the digest of an earlier packet that had the same name, meta
    /// information and content, if there was one.
    pub(crate) fn with_known_digest(
        name: &Name,
        meta: &MetaInfo,
        content: &[u8],
        digest: Option<[u8; 32]>,
    ) -> Self {
        let mut fields = Vec::with_capacity(name.as_bytes().len() + 32);
        tlv::put(&mut fields, tlv::NAME, name.as_bytes());
        if *meta != MetaInfo::default() {
            tlv::put_nested(&mut fields, META_INFO, |out| meta.put(out));
        }
        tlv::put_header(&mut fields, CONTENT, content.len());
        let info = [SIGNATURE_INFO as u8, DIGEST_INFO.len() as u8];
        let length = fields.len() + content.len() + info.len() + DIGEST_INFO.len() + 34;

        let mut wire = Vec::with_capacity(length + 6);
        tlv::put_header(&mut wire, tlv::DATA, length);
        let start = wire.len();
        for piece in [&fields[..], content, &info, &DIGEST_INFO] {
            wire.extend(piece);
        }
        let digest = digest.unwrap_or_else(|| Sha256::digest(&wire[start..]).into());
        tlv::put(&mut wire, SIGNATURE_VALUE, &digest);
        let wire = Bytes::from(wire);
        let decoded = Reader::new(&wire, 0).only().and_then(|packet| Self::decode(&packet, &wire));
        let data = decoded.expect("what was just encoded decodes");
        data.parsed().has_valid_digest.get_or_init(|| true);
        data
    }

    /// Decodes a Data element. `wire` holds the complete encoding of `packet`.
    pub(super) fn decode(packet: &Element, wire: &Bytes) -> Result<Self, WireError> {
        let parts = Parts::of(packet)?;
        let name = Name::decode(&parts.name)?;
        let freshness_ms = parts
            .meta
            .as_ref()
            .map(MetaInfo::decode)
            .transpose()?
            .and_then(|(meta, _)| meta.freshness_ms);
        if parts.info.value != DIGEST_INFO {
            Signature::decode(&parts.info, Bytes::new())?;
        }
        let content = parts.content.map(|content| content.share());
        Ok(Self::of(Frame::new(Bytes::new(), wire.clone()), name, freshness_ms, content))
    }

    fn of(frame: Frame, name: Name, freshness_ms: Option<u64>, content: Option<Bytes>) -> Self {
        let (freshness_ms, has_valid_digest) = (freshness_ms.unwrap_or(0), OnceLock::new());
        frame
            .parsed()
            .get_or_init(|| ParsedData { name, freshness_ms, content, has_valid_digest }.into());
        Self { frame }
    }

    #[inline]
    fn parsed(&self) -> &ParsedData {
        self.frame.parsed().get().expect(CHECKED)
    }

    /// Decodes a frame on the fast path, if its body has been decoded before or has the common
    /// shape. Any other frame is returned as the error.
    #[inline(always)]
    pub(crate) fn decode_fast(frame: Frame) -> Result<Self, Frame> {
        if frame.parsed().get().is_some() {
            return Ok(Self { frame });
        }
        match fast_decode::data(frame.body()) {
            Some(fast_decode::Data { name, freshness_ms, content }) if frame.head().is_empty() => {
                let (name, content) = (Name::from_wire(name), frame.body().slice_ref(content));
                Ok(Self::of(frame, name, freshness_ms, Some(content)))
            }
            _ => Err(frame),
        }
    }

    fn parts(&self) -> Parts<'_> {
        Reader::new(self.wire(), 0).only().and_then(|packet| Parts::of(&packet)).expect(CHECKED)
    }

    /// The packet's bytes.
    #[inline]
    pub fn wire(&self) -> &Bytes {
        self.frame.body()
    }

    /// The packet as a frame with no link header.
    #[inline]
    pub fn frame(&self) -> &Frame {
        &self.frame
    }

    /// The name, without the implicit digest.
    #[inline]
    pub fn name(&self) -> &Name {
        &self.parsed().name
    }

    /// The name followed by the SHA-256 of the whole packet.
    pub fn full_name(&self) -> Name {
        let digest = Sha256::digest(self.wire()).into();
        self.name().with_digest(Component::IMPLICIT_DIGEST, &digest)
    }

    /// How long caches treat the packet as fresh, which is zero if it has no FreshnessPeriod.
    pub fn freshness(&self) -> Span {
        Span::from_millis(self.parsed().freshness_ms)
    }

    /// The MetaInfo, which is empty if the packet has none.
    pub fn meta(&self) -> MetaInfo {
        let (meta, last) = self
            .parts()
            .meta
            .map(|meta| MetaInfo::decode(&meta).expect(CHECKED))
            .unwrap_or_default();
        MetaInfo { final_block_id: last.map(|last| Name::decode(&last).expect(CHECKED)), ..meta }
    }

    /// The Content, if the packet has that element.
    pub fn content(&self) -> Option<Bytes> {
        self.parsed().content.clone()
    }

    /// The signature.
    pub fn signature(&self) -> Signature {
        let parts = self.parts();
        Signature::decode(&parts.info, parts.value.share()).expect(CHECKED)
    }

    /// Whether the packet has a correct DigestSha256 signature.
    pub fn has_valid_digest(&self) -> bool {
        *self.parsed().has_valid_digest.get_or_init(|| {
            let Parts { name, info, value, .. } = self.parts();
            (info.value == DIGEST_INFO || self.signature().kind == 0)
                && *value.value == Sha256::digest(&self.wire()[name.offset..value.offset])[..]
        })
    }

    /// Whether the packet claims a DigestSha256 signature, and that is not correct.
    pub(crate) fn has_wrong_digest(&self) -> bool {
        !self.has_valid_digest() && self.signature().kind == 0
    }

    /// A copy with one bit inverted: in the content, or in the signature if the content is empty.
    /// Doing this twice gives the original back.
    pub(crate) fn with_bit_flipped(&self) -> Self {
        let Parts { content, value, .. } = self.parts();
        let mut wire = self.wire().to_vec();
        if let Some(field) = content.into_iter().chain([value]).find(|it| !it.value.is_empty()) {
            wire[field.end() - 1] ^= 1;
        }
        let wire = Bytes::from(wire);
        let decoded = Reader::new(&wire, 0).only().and_then(|packet| Self::decode(&packet, &wire));
        decoded.expect(CHECKED)
    }

    /// Another name for [`Self::has_valid_digest`].
    pub fn has_sound_digest(&self) -> bool {
        self.has_valid_digest()
    }
}

#[cfg(test)]
mod tests {
    use super::{
        super::{Body, Headers, Packet},
        *,
    };

    #[test]
    fn a_corrupted_copy_keeps_nothing_that_was_known_of_the_original() {
        let data = Data::new(&"/a".parse().unwrap(), &MetaInfo::default(), b"content");
        assert!(data.has_valid_digest());
        let wrapped = Headers { cache_hit: Some(1), ..Headers::default() }.around_data(&data);
        for mut frame in [data.frame().clone(), wrapped] {
            // Flip a bit in the last byte of the name, which turns `a` into `c`.
            frame.flip_bit((frame.head().len() + 6) * 8 + 1);
            let Body::Data(copy) = Packet::decode(&frame).unwrap().body else { panic!("not Data") };
            assert_eq!((copy.name().to_string().as_str(), copy.has_valid_digest()), ("/c", false));
        }
    }
}
