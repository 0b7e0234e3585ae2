//! The type-length-value (TLV) encoding that every NDN packet uses.

use std::ops::Range;

use bytes::Bytes;

use crate::wire::WireError;

pub(crate) const INTEREST: u64 = 5;
pub(crate) const DATA: u64 = 6;
pub(crate) const NAME: u64 = 7;
pub(crate) const LP_PACKET: u64 = 100;

/// One element, as a slice of its packet.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Element<'a> {
    pub(crate) kind: u64,
    pub(crate) value: &'a [u8],
    /// The buffer that `value` lies in. Sharing it costs an atomic operation, so that is deferred.
    buffer: &'a Bytes,
    /// The offset of the type's first byte, from the start of the frame.
    pub(crate) offset: usize,
    /// The offset of the value's first byte, from the start of the frame.
    pub(crate) value_offset: usize,
}

impl<'a> Element<'a> {
    /// Returns the value as a shared slice of the buffer, without copying.
    #[inline]
    pub(crate) fn share(&self) -> Bytes {
        self.buffer.slice_ref(self.value)
    }

    /// The one element that fills the value.
    #[inline]
    pub(crate) fn only_child(&self) -> Result<Self, WireError> {
        self.children().only()
    }

    pub(crate) fn error(&self, cause: impl Into<String>) -> WireError {
        WireError::new(self.offset, cause)
    }

    /// The offset just past the element.
    pub(crate) fn end(&self) -> usize {
        self.value_offset + self.value.len()
    }

    #[inline]
    pub(crate) fn children(&self) -> Reader<'a> {
        Reader { bytes: self.value, ..Reader::new(self.buffer, self.value_offset) }
    }

    /// The value as a non-negative integer. `what` names the element in the error.
    #[inline]
    pub(crate) fn integer(&self, what: &str) -> Result<u64, WireError> {
        integer(self.value).ok_or_else(|| {
            let width = self.value.len();
            self.error(format!("{what} has {width} bytes, not 1, 2, 4 or 8"))
        })
    }

    /// The value, which must have exactly `N` bytes.
    #[inline]
    pub(crate) fn fixed<const N: usize>(&self, what: &str) -> Result<[u8; N], WireError> {
        let width = self.value.len();
        (self.value[..].try_into())
            .map_err(|_| self.error(format!("{what} has {width} bytes, not {N}")))
    }
}

pub(crate) fn integer(bytes: &[u8]) -> Option<u64> {
    matches!(bytes.len(), 1 | 2 | 4 | 8).then(|| big_endian(bytes))
}

/// Whether a decoder that does not know this type must refuse the packet.
pub(super) fn is_critical(kind: u64) -> bool {
    kind < 32 || kind % 2 == 1
}

fn big_endian(bytes: &[u8]) -> u64 {
    (bytes.iter()).fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// Reads a type or a length at `*position`. `base` is the offset of `bytes` in the frame.
pub(crate) fn read_number(
    bytes: &[u8],
    position: &mut usize,
    base: usize,
) -> Result<u64, WireError> {
    let start = *position;
    let cut_short = || WireError::new(base + bytes.len(), "the bytes end inside a type or length");
    let (width, least) = match *bytes.get(start).ok_or_else(cut_short)? {
        0xFD => (2, 253),
        0xFE => (4, 1 << 16),
        0xFF => (8, 1 << 32),
        small => {
            *position += 1;
            return Ok(small.into());
        }
    };
    *position += 1 + width;
    let number = big_endian(bytes.get(start + 1..*position).ok_or_else(cut_short)?);
    if number < least {
        let cause = format!("the number {number} is not in its shortest form");
        return Err(WireError::new(base + start, cause));
    }
    Ok(number)
}

/// Like [`read_number`], but also takes a number that is not in its shortest form. `None` means that
/// the bytes end too soon.
pub(crate) fn read_any_number(bytes: &[u8], position: &mut usize) -> Option<u64> {
    let (first, start) = (*bytes.get(*position)?, *position + 1);
    let width = first.checked_sub(0xFD).map_or(0, |marker| 2 << marker);
    *position = start + width;
    Some(if width == 0 { first.into() } else { big_endian(bytes.get(start..*position)?) })
}

/// Reads the type and length at `*position`, and checks that the value is all there.
#[inline]
pub(crate) fn read_header(
    bytes: &[u8],
    position: &mut usize,
    base: usize,
) -> Result<(u64, usize), WireError> {
    let start = *position;
    let kind = read_number(bytes, position, base)?;
    let length = read_number(bytes, position, base)?;
    let left = bytes.len() - *position;
    if length > left as u64 {
        let cause = format!("type {kind} promises {length} bytes, but {left} are left");
        return Err(WireError::new(base + start, cause));
    }
    Ok((kind, length as usize))
}

/// Walks over consecutive elements.
pub(crate) struct Reader<'a> {
    buffer: &'a Bytes,
    bytes: &'a [u8],
    position: usize,
    base: usize,
    /// The position that [`Self::next_in_order`] has reached in its list of types.
    rank: usize,
}

impl<'a> Reader<'a> {
    /// `base` is the offset of `buffer` in the frame.
    pub(crate) fn new(buffer: &'a Bytes, base: usize) -> Self {
        Self { buffer, bytes: buffer, position: 0, base, rank: 0 }
    }

    /// The element that fills the bytes exactly.
    #[inline]
    pub(crate) fn only(mut self) -> Result<Element<'a>, WireError> {
        let element =
            self.next()?.ok_or_else(|| WireError::new(self.base, "there are no bytes"))?;
        match self.bytes.len() - self.position {
            0 => Ok(element),
            extra => Err(WireError::new(
                element.end(),
                format!("{extra} stray byte(s) follow the end of type {}", element.kind),
            )),
        }
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Element<'a>>, WireError> {
        if self.position == self.bytes.len() {
            return Ok(None);
        }
        let offset = self.base + self.position;
        let (kind, length) = read_header(self.bytes, &mut self.position, self.base)?;
        let start = self.position;
        self.position += length;
        let (value, value_offset) = (&self.bytes[start..self.position], self.base + start);
        Ok(Some(Element { kind, value, buffer: self.buffer, offset, value_offset }))
    }

    /// The first element, which must be of type `kind`.
    #[inline]
    pub(crate) fn first(&mut self, kind: u64, what: &str) -> Result<Element<'a>, WireError> {
        match self.next()? {
            Some(element) if element.kind == kind => Ok(element),
            Some(other) => {
                Err(other.error(format!("{what} must come first, not type {}", other.kind)))
            }
            None => Err(WireError::new(self.base, format!("{what} is missing"))),
        }
    }

    /// The next element whose type comes later in `order` than the one before.
    ///
    /// Any other element is skipped, unless its type is critical (odd, or below 32), which is an
    /// error.
    #[inline]
    pub(crate) fn next_in_order(
        &mut self,
        order: &[u64],
    ) -> Result<Option<Element<'a>>, WireError> {
        self.next_in_order_skipping(order, 0..0)
    }

    /// Like [`Self::next_in_order`], but the types in `skipped` are never critical.
    #[inline]
    pub(crate) fn next_in_order_skipping(
        &mut self,
        order: &[u64],
        skipped: Range<u64>,
    ) -> Result<Option<Element<'a>>, WireError> {
        while let Some(element) = self.next()? {
            let kind = element.kind;
            let fault = match order.iter().position(|known| *known == kind) {
                Some(rank) if rank >= self.rank => {
                    self.rank = rank + 1;
                    return Ok(Some(element));
                }
                Some(_) => "repeated or out of order",
                None => "unknown here",
            };
            if is_critical(kind) && !skipped.contains(&kind) {
                return Err(element.error(format!("critical type {kind} is {fault}")));
            }
        }
        Ok(None)
    }
}

fn put_number(out: &mut Vec<u8>, number: u64) {
    let (marker, width) = match number {
        0..253 => return out.push(number as u8),
        253..0x1_0000 => (0xFD, 2),
        0x1_0000..0x1_0000_0000 => (0xFE, 4),
        _ => (0xFF, 8),
    };
    out.push(marker);
    out.extend(&number.to_be_bytes()[8 - width..]);
}

pub(crate) fn put_header(out: &mut Vec<u8>, kind: u64, length: usize) {
    put_number(out, kind);
    put_number(out, length as u64);
}

pub(crate) fn put(out: &mut Vec<u8>, kind: u64, value: &[u8]) {
    put_header(out, kind, value.len());
    out.extend(value);
}

pub(crate) fn put_integer(out: &mut Vec<u8>, kind: u64, number: u64) {
    put(out, kind, &number.to_be_bytes()[8 - integer_len(number)..]);
}

/// The number of bytes in which a non-negative integer is encoded.
pub(crate) fn integer_len(number: u64) -> usize {
    match number {
        0..0x100 => 1,
        0x100..0x1_0000 => 2,
        0x1_0000..0x1_0000_0000 => 4,
        _ => 8,
    }
}

/// Appends an element whose value `write` appends.
pub(crate) fn put_nested(out: &mut Vec<u8>, kind: u64, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    write(out);
    let end = out.len();
    put_header(out, kind, end - start);
    let header = out.len() - end;
    out[start..].rotate_right(header);
}
