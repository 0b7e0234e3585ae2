//! How contents are named and cut into segments: `/content/ID/seg=N`, with the id in decimal.

use std::ops::Range;

use crate::{
    units::Span,
    wire::ndn::{Component, Data, MetaInfo, Name, tlv},
};

/// The number of content bytes in every segment but the last. With its headers, a packet stays
/// under NDN's limit of 8,800 bytes.
pub(crate) const SEGMENT_LEN: u64 = 8_000;

/// How long Data stays fresh, unless its origin says otherwise.
pub(crate) const FRESHNESS: Span = Span::from_secs(3_600);

/// A content never changes, so it has only this version.
const VERSION: u8 = 1;

/// The prefix that origins announce.
pub(crate) fn prefix() -> Name {
    Name::default().child("content")
}

/// The name of one segment of a content.
pub(crate) fn segment_name(content: u64, segment: u64) -> Name {
    // Every Interest is named here, so the name is put together without an allocation.
    let (mut digits, number) = (itoa::Buffer::new(), segment.to_be_bytes());
    let (digits, number) =
        (digits.format(content).as_bytes(), &number[8 - tlv::integer_len(segment)..]);
    let (mut wire, mut length) = ([0; 48], 0);
    let headers = [
        [Component::GENERIC as u8, digits.len() as u8],
        [Component::SEGMENT as u8, number.len() as u8],
    ];
    for part in [b"\x08\x07content", &headers[0][..], digits, &headers[1], number] {
        wire[length..][..part.len()].copy_from_slice(part);
        length += part.len();
    }
    Name::from_wire(&wire[..length])
}

/// The meta information that an origin gives the segments of a content of `size` bytes.
pub(crate) fn meta(size: u64, freshness: Span) -> MetaInfo {
    MetaInfo {
        content_type: None,
        freshness_ms: Some(freshness.as_nanos() / 1_000_000),
        final_block_id: Some(Name::default().with_segment(segment_count(size) - 1)),
    }
}

/// Builds every segment of a content. The signature is a digest and needs no key, so any node that
/// has the bytes can do this.
pub(crate) fn segments(content: u64, bytes: &[u8]) -> Vec<Data> {
    let size = bytes.len() as u64;
    let data = |segment| {
        let Range { start, end } = segment_range(size, segment)?;
        let piece = &bytes[start as usize..end as usize];
        Some(Data::new(&segment_name(content, segment), &meta(size, FRESHNESS), piece))
    };
    (0..).map_while(data).collect()
}

/// Returns the content id in `name`, and the segment number if there is one.
pub(crate) fn parse(name: &Name) -> Option<(u64, Option<u64>)> {
    // Every packet comes through here, so this reads the name's bytes rather than its components.
    const SEGMENT: u8 = Component::SEGMENT as u8;
    let (length, rest) = name.as_bytes().strip_prefix(b"\x08\x07content\x08")?.split_first()?;
    let (digits, rest) = rest.split_at_checked((*length).into())?;
    if !matches!(digits, [b'0'] | [b'1'..=b'9', ..]) {
        return None;
    }
    let content = str::from_utf8(digits).ok()?.parse().ok()?;
    match rest {
        [] => Some((content, None)),
        [SEGMENT, length, rest @ ..] => {
            Some((content, Some(tlv::integer(rest.get(..(*length).into())?)?)))
        }
        _ => None,
    }
}

/// The other names of a content, which tools such as ndnget use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Alias {
    /// The name `/content/ID/32=metadata` asks for the content's latest version.
    Metadata,
    /// The name `/content/ID/v=1/seg=N` is that of a segment of this version.
    Versioned(u64),
}

/// Returns the content id in `name`, if that is an alias.
pub(crate) fn parse_alias(name: &Name) -> Option<(u64, Alias)> {
    let (content, _) = parse(&name.prefix(2))?;
    let mut rest = name.components().skip(2);
    match rest.next()? {
        Component { kind: Component::KEYWORD, value: b"metadata" } => {
            Some((content, Alias::Metadata))
        }
        Component { kind: Component::VERSION, value: [VERSION] } => {
            Some((content, Alias::Versioned(rest.next().map_or(Some(0), |it| it.segment())?)))
        }
        _ => None,
    }
}

/// The content that any of its names is about.
#[inline]
pub(crate) fn content_of(name: &Name) -> Option<u64> {
    parse(name).map(|(content, _)| content).or_else(|| Some(parse_alias(name)?.0))
}

/// The metadata packet for a name that [`parse_alias`] takes for one. It names the versioned content.
pub(crate) fn metadata(name: &Name, freshness: Span) -> Data {
    let (version, mut content) = (VERSION.into(), Vec::new());
    tlv::put(&mut content, tlv::NAME, name.prefix(2).with_version(version).as_bytes());
    // The question must be answered with fresh Data, and a packet without a period is never fresh.
    let freshness_ms = Some((freshness.as_nanos() / 1_000_000).max(1));
    let meta = MetaInfo { freshness_ms, ..MetaInfo::default() };
    Data::new(&name.prefix(3).with_version(version).with_segment(0), &meta, &content)
}

/// The number of segments in a content of `size` bytes. An empty content has one segment.
pub(crate) fn segment_count(size: u64) -> u64 {
    size.div_ceil(SEGMENT_LEN).max(1)
}

/// The byte range of a segment in a content of `size` bytes, or `None` if there is no such segment.
pub(crate) fn segment_range(size: u64, segment: u64) -> Option<Range<u64>> {
    (segment < segment_count(size))
        .then(|| segment * SEGMENT_LEN..size.min((segment + 1) * SEGMENT_LEN))
}
