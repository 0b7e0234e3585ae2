//! Names and their components.

use super::{
    name_bytes::NameBytes,
    tlv::{self, Element},
};
use crate::wire::WireError;

/// A name, held in its wire form. Names sort in NDN's canonical order.
///
/// Parse one from a URI with [`str::parse`]; it prints as one.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(NameBytes);

/// One component of a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Component<'a> {
    /// The component's type, from 1 to 65535.
    pub kind: u16,
    /// The component's bytes.
    pub value: &'a [u8],
}

impl Component<'_> {
    /// The type of a component that holds the SHA-256 of the whole Data packet.
    pub const IMPLICIT_DIGEST: u16 = 1;
    /// The type of a component that holds the SHA-256 of an Interest's parameters.
    pub const PARAMETERS_DIGEST: u16 = 2;
    /// The type of an ordinary component.
    pub const GENERIC: u16 = 8;
    /// The type of a component that holds a segment number.
    pub const SEGMENT: u16 = 50;
    /// The type of a component that holds a version number.
    pub const VERSION: u16 = 54;
    /// The type of a component that holds a well-known word, such as `metadata`.
    pub const KEYWORD: u16 = 32;

    /// The number in a segment component.
    pub fn segment(&self) -> Option<u64> {
        tlv::integer(self.value).filter(|_| self.kind == Self::SEGMENT)
    }
}

/// The reason that a name component is invalid.
#[derive(Debug, thiserror::Error)]
pub(super) enum ComponentError {
    #[error("component type {0} is not from 1 to 65535")]
    TypeOutOfRange(u64),
    #[error("a digest component has {0} bytes, not 32")]
    DigestLength(usize),
}

/// Checks that a component may have this type and length.
#[inline]
pub(super) fn check_component(kind: u64, length: usize) -> Result<(), ComponentError> {
    match kind {
        0 | 0x1_0000.. => Err(ComponentError::TypeOutOfRange(kind)),
        1 | 2 if length != 32 => Err(ComponentError::DigestLength(length)),
        _ => Ok(()),
    }
}

impl Name {
    /// Reads the components inside `element`.
    #[inline]
    pub(crate) fn decode(element: &Element) -> Result<Self, WireError> {
        let (bytes, base) = (element.value, element.value_offset);
        let mut position = 0;
        while position < bytes.len() {
            let offset = base + position;
            let (kind, length) = tlv::read_header(bytes, &mut position, base)?;
            check_component(kind, length)
                .map_err(|cause| WireError::new(offset, cause.to_string()))?;
            position += length;
        }
        Ok(Self::from_wire(bytes))
    }

    /// Creates a name from encoded components that have already been validated.
    #[inline]
    pub(crate) fn from_wire(components: &[u8]) -> Self {
        Self(NameBytes::new(components))
    }

    /// The encoded components, without the Name element's own type and length.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Each component with the offset just past it.
    fn walk(&self) -> impl Iterator<Item = (Component<'_>, usize)> {
        let mut position = 0;
        std::iter::from_fn(move || {
            if position == self.0.len() {
                return None;
            }
            let (kind, length) = tlv::read_header(&self.0, &mut position, 0).ok()?;
            let value = &self.0[position..position + length];
            position += length;
            let kind = kind as u16;
            Some((Component { kind, value }, position))
        })
    }

    /// The components, first to last.
    pub fn components(&self) -> impl Iterator<Item = Component<'_>> {
        self.walk().map(|(component, _)| component)
    }

    /// Each prefix that has a component, shortest first and the whole name last.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = Self> {
        self.walk().map(|(_, end)| Self::from_wire(&self.0[..end]))
    }

    /// Whether the last component is an implicit digest.
    #[inline]
    pub(crate) fn ends_with_digest(&self) -> bool {
        let start = self.0.len().checked_sub(34);
        start.is_some_and(|start| self.0[start..].starts_with(&[1, 32]))
            && self.components().last().is_some_and(|last| last.kind == Component::IMPLICIT_DIGEST)
    }

    /// The number of components.
    pub fn len(&self) -> usize {
        self.walk().count()
    }

    /// Whether this is `/`.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first `count` components, or all if there are fewer.
    pub fn prefix(&self, count: usize) -> Self {
        let end = self.walk().take(count).last().map_or(0, |(_, end)| end);
        Self::from_wire(&self.0[..end])
    }

    /// Whether `other` starts with, or is, this name.
    pub fn is_prefix_of(&self, other: &Self) -> bool {
        other.0.starts_with(&self.0)
    }

    fn extended(&self, room: usize, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut bytes = Vec::with_capacity(self.0.len() + room);
        bytes.extend(&self.0[..]);
        write(&mut bytes);
        Self::from_wire(&bytes)
    }

    /// Returns this name with a generic component appended.
    pub fn child(&self, value: impl AsRef<[u8]>) -> Self {
        let value = value.as_ref();
        self.extended(value.len() + 2, |bytes| {
            tlv::put(bytes, Component::GENERIC.into(), value);
        })
    }

    /// Returns this name with a segment number appended.
    pub fn with_segment(&self, segment: u64) -> Self {
        self.extended(4, |bytes| {
            tlv::put_integer(bytes, Component::SEGMENT.into(), segment);
        })
    }

    /// Returns this name with a version number appended.
    pub fn with_version(&self, version: u64) -> Self {
        self.extended(10, |bytes| tlv::put_integer(bytes, Component::VERSION.into(), version))
    }

    /// Returns this name with an implicit digest or a parameters digest appended.
    pub(super) fn with_digest(&self, kind: u16, digest: &[u8; 32]) -> Self {
        self.extended(34, |bytes| tlv::put(bytes, kind.into(), digest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_sort_by_type_then_length_then_bytes() {
        let sorted = ["/", "/b", "/b/a", "/z", "/aa", "/9=a", "/300=a"];
        let names: Vec<Name> = sorted.iter().map(|uri| uri.parse().unwrap()).collect();
        assert!(names.is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn a_prefix_is_made_of_whole_components() {
        let name: Name = "/demo/abc".parse().unwrap();
        assert!(name.prefix(1).is_prefix_of(&name));
        assert_eq!(name.prefix(1).to_string(), "/demo");
        assert!(!"/demo/ab".parse::<Name>().unwrap().is_prefix_of(&name));
    }
}
