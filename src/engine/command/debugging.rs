//! Reading the commands `why`, `break` and `rewind`.

use std::sync::Arc;

use super::{error::ParseError, rules};
use crate::{
    engine::{Model, NodeId, Rule},
    units::{Span, Time},
};

/// The request that `why` asks about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Question {
    /// That of the last `get`, or the failure at which the run has stopped since.
    Latest,
    /// That of this client's last `get`.
    LastGet(NodeId),
    LastFailure,
    Slowest,
    OldestOpen,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Break {
    List,
    /// The rule says which frames are meant. Its treatment is not used.
    OnFrames(Arc<Rule>),
    OnFailure,
    Off,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rewind {
    By(Span),
    To(Time),
}

pub(super) fn question(text: &str, model: &Model) -> Result<Question, ParseError> {
    Ok(match text.to_lowercase().as_str() {
        "" => Question::Latest,
        "failure" | "failed" if model.network.find(text).is_none() => Question::LastFailure,
        "slowest" if model.network.find(text).is_none() => Question::Slowest,
        "open" if model.network.find(text).is_none() => Question::OldestOpen,
        _ => match model.network.select(text)?[..] {
            [client] => Question::LastGet(client),
            ref many => {
                return Err(ParseError::SeveralNodes { targets: text.into(), count: many.len() });
            }
        },
    })
}

pub(super) fn breakpoint(
    text: &str,
    model: &Model,
    usage: &'static str,
) -> Result<Break, ParseError> {
    Ok(match text.to_lowercase().as_str() {
        "" => Break::List,
        "failure" => Break::OnFailure,
        "off" => Break::Off,
        _ => Break::OnFrames(rules::parse("hold", text, &model.network, usage)?.into()),
    })
}

pub(super) fn rewind(text: &str) -> Result<Rewind, ParseError> {
    let span = |text: &str| text.trim().parse::<Span>().map_err(ParseError::bad_value);
    match text.split_once(char::is_whitespace) {
        Some((word, time)) if word.eq_ignore_ascii_case("to") => {
            Ok(Rewind::To(Time::ZERO + span(time)?))
        }
        _ => span(text).map(Rewind::By),
    }
}
