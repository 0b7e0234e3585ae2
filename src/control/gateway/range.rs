//! The header `Range` of RFC 9110, section 14.

use std::ops::Range;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Wanted {
    /// The header is invalid, or asks for several ranges. A server may then ignore it.
    Whole,
    Part(Range<u64>),
    Unsatisfiable,
}

/// Reads a run of digits. One that is too large for the type lies beyond the end of any file.
fn position(digits: &str) -> Option<u64> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(u64::MAX))
}

/// What the header asks of a file of `size` bytes.
pub(super) fn wanted(header: &str, size: u64) -> Wanted {
    let ranges = header.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"));
    let Some((first, last)) = ranges.and_then(|(_, ranges)| ranges.trim().split_once('-')) else {
        return Wanted::Whole;
    };
    let range = match (position(first), position(last)) {
        (Some(start), Some(end)) if start <= end => start..end.saturating_add(1).min(size),
        (Some(start), None) if last.is_empty() => start..size,
        (None, Some(length)) if first.is_empty() => size.saturating_sub(length)..size,
        _ => return Wanted::Whole,
    };
    match range {
        // Players ask for `0-` of everything, and an empty file is no error to them.
        _ if size == 0 => Wanted::Whole,
        range if range.is_empty() => Wanted::Unsatisfiable,
        range => Wanted::Part(range),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first four are the examples of RFC 9110, section 14.1.2.
    #[test]
    fn ranges_are_those_of_the_rfc() {
        for (header, expected) in [
            ("bytes=0-499", Wanted::Part(0..500)),
            ("bytes=500-999", Wanted::Part(500..1_000)),
            ("bytes=-500", Wanted::Part(9_500..10_000)),
            ("bytes=9500-", Wanted::Part(9_500..10_000)),
            ("bytes=-20000", Wanted::Part(0..10_000)),
            ("bytes=9999-99999999999999999999999", Wanted::Part(9_999..10_000)),
            ("bytes=10000-", Wanted::Unsatisfiable),
            ("bytes=-0", Wanted::Unsatisfiable),
            ("bytes=0-0,-1", Wanted::Whole),
            ("bytes=5-4", Wanted::Whole),
            ("bytes=-", Wanted::Whole),
            ("lines=1-2", Wanted::Whole),
        ] {
            assert_eq!(wanted(header, 10_000), expected, "{header}");
        }
    }
}
