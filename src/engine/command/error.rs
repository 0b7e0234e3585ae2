//! Why a line is not a valid command.

use super::table::{COMMANDS, FRAMES};
use crate::{engine::targets::SelectError, input::unknown, link::LINK_KEYS};

#[derive(Debug, thiserror::Error)]
pub(crate) enum ParseError {
    #[error("{}", unknown("command", .0, COMMANDS.map(|(word, ..)| word)))]
    UnknownCommand(String),
    #[error("write it as: {}", .0.replace("FRAMES", FRAMES))]
    Usage(&'static str),
    /// A `link` command does not end in `KEY=VALUE` words.
    #[error("write it as: {usage}; the keys are {keys}", keys = LINK_KEYS.join(", "))]
    LinkUsage { usage: &'static str },
    #[error(transparent)]
    Select(#[from] SelectError),
    #[error("`{targets}` is {count} nodes; name one")]
    SeveralNodes { targets: String, count: usize },
    /// `lack` completes the sentence, as in "makes no requests".
    #[error("`{name}` is of kind {kind}, which {lack}")]
    WrongKind { name: String, kind: String, lack: &'static str },
    #[error("there is no link or shared channel between `{from}` and `{to}`")]
    NoLink { from: String, to: String },
    #[error("there is no link or shared channel between these sets")]
    NoLinkBetweenSets,
    #[error("`{0}` is on more than one side")]
    OnSeveralSides(String),
    #[error("`{0}` begins no fault, so it takes no `for`")]
    NotLasting(String),
    /// A link setting, content, span, rate, field or speed is invalid.
    #[error("{0}")]
    BadValue(String),
}

impl ParseError {
    pub(super) fn bad_value(cause: impl ToString) -> Self {
        Self::BadValue(cause.to_string())
    }
}
