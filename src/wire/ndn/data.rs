//! Data packets.

use std::ops::Range;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::{
    Component, Name, Signature,
    signature::SIGNATURE_TYPE,
    tlv::{self, Element, Reader},
};
use crate::wire::WireError;

const META_INFO: u64 = 20;
const CONTENT: u64 = 21;
const SIGNATURE_INFO: u64 = 22;
const SIGNATURE_VALUE: u64 = 23;
const CONTENT_TYPE: u64 = 24;
const FRESHNESS_PERIOD: u64 = 25;
const FINAL_BLOCK_ID: u64 = 26;

/// What a Data packet says about its content.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MetaInfo {
    /// 0 for plain bytes.
    pub content_type: Option<u64>,
    /// How long caches count it as fresh, in milliseconds.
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

    fn decode(element: &Element) -> Result<Self, WireError> {
        let (mut reader, mut meta) = (element.children(), Self::default());
        let order = [CONTENT_TYPE, FRESHNESS_PERIOD, FINAL_BLOCK_ID];
        while let Some(field) = reader.next_in_order(&order)? {
            match field.kind {
                CONTENT_TYPE => meta.content_type = Some(field.integer("ContentType")?),
                FRESHNESS_PERIOD => meta.freshness_ms = Some(field.integer("FreshnessPeriod")?),
                _ => match Name::decode(&field)? {
                    last if last.len() == 1 => meta.final_block_id = Some(last),
                    _ => return Err(field.error("FinalBlockId must hold one component")),
                },
            }
        }
        Ok(meta)
    }
}

/// A named, signed piece of content. It keeps its bytes, since re-encoding would break the signature.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Data {
    wire: Bytes,
    name: Name,
    meta: MetaInfo,
    content: Option<Bytes>,
    signature: Signature,
    /// From Name to SignatureInfo, within `wire`.
    signed: Range<usize>,
}

impl Data {
    /// A packet signed with DigestSha256.
    pub fn new(name: &Name, meta: &MetaInfo, content: &[u8]) -> Self {
        let mut fields = Vec::with_capacity(name.as_bytes().len() + 32);
        tlv::put(&mut fields, tlv::NAME, name.as_bytes());
        if *meta != MetaInfo::default() {
            tlv::put_nested(&mut fields, META_INFO, |out| meta.put(out));
        }
        tlv::put_header(&mut fields, CONTENT, content.len());
        let info = [SIGNATURE_INFO as u8, 3, SIGNATURE_TYPE as u8, 1, 0];
        let length = fields.len() + content.len() + info.len() + 34;

        let mut wire = Vec::with_capacity(length + 6);
        tlv::put_header(&mut wire, tlv::DATA, length);
        let start = wire.len();
        for piece in [&fields[..], content, &info] {
            wire.extend(piece);
        }
        let digest = Sha256::digest(&wire[start..]);
        tlv::put(&mut wire, SIGNATURE_VALUE, &digest);
        let wire = Bytes::from(wire);
        Reader::only(wire.clone(), 0)
            .and_then(|packet| Self::decode(&packet, wire))
            .expect("what was just encoded decodes")
    }

    /// `wire` is the whole of `packet`.
    pub(super) fn decode(packet: &Element, wire: Bytes) -> Result<Self, WireError> {
        let mut reader = packet.children();
        let name = Name::decode(&reader.first(tlv::NAME, "Name")?)?;
        let (mut meta, mut content, mut info, mut value) = (MetaInfo::default(), None, None, None);
        let order = [META_INFO, CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE];
        while let Some(field) = reader.next_in_order(&order)? {
            match field.kind {
                META_INFO => meta = MetaInfo::decode(&field)?,
                CONTENT => content = Some(field.value),
                SIGNATURE_INFO => info = Some(field),
                _ => value = Some(field),
            }
        }
        let missing = |what| WireError::new(packet.end(), format!("{what} is missing"));
        let info = info.ok_or_else(|| missing("SignatureInfo"))?;
        let value = value.ok_or_else(|| missing("SignatureValue"))?;
        Ok(Self {
            wire,
            name,
            meta,
            content,
            signed: packet.value_offset - packet.offset..value.offset - packet.offset,
            signature: Signature::decode(&info, value.value)?,
        })
    }

    /// The packet's bytes.
    pub fn wire(&self) -> &Bytes {
        &self.wire
    }

    /// The name, without the implicit digest.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The name followed by the SHA-256 of the whole packet.
    pub fn full_name(&self) -> Name {
        let digest = Sha256::digest(&self.wire).into();
        self.name.with_digest(Component::IMPLICIT_DIGEST, &digest)
    }

    /// The MetaInfo; empty if the packet has none.
    pub fn meta(&self) -> &MetaInfo {
        &self.meta
    }

    /// The Content, if the packet has that element.
    pub fn content(&self) -> Option<&Bytes> {
        self.content.as_ref()
    }

    /// The signature.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Whether the signature is DigestSha256 and right.
    pub fn has_sound_digest(&self) -> bool {
        self.signature.kind == 0
            && self.signature.value == Sha256::digest(&self.wire[self.signed.clone()])[..]
    }
}
