//! Splitting a command's arguments into words.

use super::error::ParseError;
use crate::{engine::Network, units::Span};

/// Splits at white space, but keeps a list with commas and a target such as `3 of es` in one word.
pub(super) fn split(text: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::<String>::new(), text.split_whitespace());
    while let Some(word) = rest.next() {
        match words.last_mut() {
            Some(last) if last.ends_with(',') || word.starts_with(',') => *last += word,
            Some(last) if word.eq_ignore_ascii_case("of") && ends_in_amount(last) => {
                *last += &format!(" of {}", rest.next().unwrap_or_default());
            }
            _ => words.push(word.to_owned()),
        }
    }
    words
}

fn ends_in_amount(list: &str) -> bool {
    list.rsplit(',').next().is_some_and(|last| last.starts_with(|c: char| c.is_ascii_digit()))
}

/// Takes the quantity from the end of the words. Its unit may be a word of its own, as in `20 ms`.
pub(super) fn take_quantity(words: &mut Vec<String>) -> Option<String> {
    let last = words.pop()?;
    let number =
        words.pop_if(|word| word.parse::<f64>().is_ok() && !last.contains(char::is_numeric));
    Some(number.unwrap_or_default() + &last).filter(|_| !words.is_empty())
}

/// Splits `for SPAN` from the end of the arguments. A node may itself be called `for`.
pub(super) fn split_duration<'a>(
    text: &'a str,
    network: &Network,
) -> Result<(&'a str, Option<Span>), ParseError> {
    let Some(word) = text.split_whitespace().rfind(|word| word.eq_ignore_ascii_case("for")) else {
        return Ok((text, None));
    };
    let (before, after) = text.split_at(word.as_ptr() as usize - text.as_ptr() as usize);
    match after[word.len()..].trim().parse::<Span>() {
        Ok(Span::ZERO) => Err(ParseError::bad_value("a fault must last `for` more than no time")),
        Ok(span) => Ok((before.trim_end(), Some(span))),
        Err(_) if network.select(word).is_ok() => Ok((text, None)),
        Err(cause) => Err(ParseError::BadValue(format!(
            "`for` comes last, and takes a time, as in: for 5s; {cause}"
        ))),
    }
}
