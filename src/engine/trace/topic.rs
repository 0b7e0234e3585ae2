//! What a request or a frame is about.

/// A content, or one part of it if a request is for only that part.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Topic {
    pub(crate) content: u64,
    pub(crate) part: Option<u64>,
}

/// A frame's topic, and the frame's direction in the exchange about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mention {
    pub(crate) topic: Topic,
    /// Whether the frame goes back towards whoever has asked.
    pub(crate) is_answer: bool,
}

impl Mention {
    pub(crate) fn of_content(content: u64, is_answer: bool) -> Self {
        Self { topic: Topic { content, part: None }, is_answer }
    }
}
