//! From a file's bytes to text, and from a user's text to something safe on a terminal.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{InputError, Place};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
pub(crate) fn decode_text(bytes: &[u8], file: &Place) -> Result<String, InputError> {
    for (magic, format) in
        [(&b"\x1f\x8b"[..], "gzip"), (b"\x28\xb5\x2f\xfd", "zstd"), (b"PK\x03\x04", "zip or xlsx")]
    {
        if bytes.starts_with(magic) {
            return Err(file.error(format!("this is a {format} file; unpack it to plain text")));
        }
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=127, 0, _, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, 0, _, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text.into_owned(),
    };
    let fault = text.find(|c| c == '\0' || damaged && c == char::REPLACEMENT_CHARACTER);
    if let Some(offset) = fault {
        let line = text[..offset].matches('\n').count();
        let place = file.at_line(line + 1, text.lines().nth(line).unwrap_or_default());
        return Err(
            place.error(format!("this is not {} text; save the file as UTF-8", encoding.name()))
        );
    }
    Ok(text)
}

/// Escapes control characters, so that a user's text cannot steer the terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let unsafe_char = |c: char| c.is_control() && c != '\t';
    if !text.contains(unsafe_char) {
        return text.into();
    }
    let escape = |c: char| match unsafe_char(c) {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    text.chars().map(escape).collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_encodings_and_line_ends_give_the_same_text() {
        for bytes in [&b"\xef\xbb\xbfab\r\nc"[..], b"\xff\xfea\0b\0\n\0c\0", b"\0a\0b\0\r\0c"] {
            assert_eq!(decode_text(bytes, &Place::named("f")).unwrap(), "ab\nc");
        }
    }

    #[test]
    fn another_encoding_is_refused_with_its_line() {
        let error = decode_text(b"a\ncaf\xe9\n", &Place::named("f")).unwrap_err();
        assert!(error.to_string().starts_with("f:2: this is not UTF-8"));
    }

    #[test]
    fn escape_sequences_are_shown_not_obeyed() {
        assert_eq!(printable("a\x1b[2Jb"), "a\\u{1b}[2Jb");
    }
}
