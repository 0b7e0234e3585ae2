//! The state of one request's queries to the servers. This module has no I/O and no clock.

use bytes::Bytes;

use super::{
    code::Code,
    hashes::{ContentHashes, HashedContent},
    messages::Label,
};

/// One server's answer to a query.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Answer {
    Silent,
    /// The server sent a chunk that failed its checksum.
    Damaged,
    Holds {
        price: f64,
    },
    Lacks {
        wanted: bool,
        ask: f64,
    },
}

/// The effect of a received chunk on a lookup.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    None,
    /// The chunk was invalid, or the set of k that it completed failed to decode.
    Damaged,
    /// The chunk was the last one needed to restore the content.
    Restored,
}

#[derive(Debug)]
pub(super) struct Lookup {
    pub(super) content: u64,
    /// The answers, indexed by the server's position among those that were asked.
    pub(super) answers: Vec<Answer>,
    silent: usize,
    chunks: Vec<(Label, Bytes)>,
    /// The content, once it is restored or fetched.
    pub(super) full_content: Option<HashedContent>,
}

impl Lookup {
    pub(super) fn new(content: u64, servers: usize) -> Self {
        let answers = vec![Answer::Silent; servers];
        Self { content, answers, silent: servers, chunks: Vec::new(), full_content: None }
    }

    pub(super) fn all_answered(&self) -> bool {
        self.silent == 0
    }

    pub(super) fn valid_chunks(&self) -> usize {
        self.answers.iter().filter(|answer| matches!(answer, Answer::Holds { .. })).count()
    }

    /// Records an answer. Returns false for a server's second answer, which is a duplicate made by
    /// the link.
    pub(super) fn handle_answer(&mut self, server: usize, answer: Answer) -> bool {
        let is_first = self.answers[server] == Answer::Silent;
        if is_first {
            self.answers[server] = answer;
            self.silent -= 1;
        }
        is_first
    }

    pub(super) fn handle_chunk(
        &mut self,
        server: usize,
        label: Label,
        chunk: Bytes,
        (code, hashes): (&Code, &mut ContentHashes),
    ) -> Progress {
        if !code.accepts(&label, &chunk) {
            self.handle_answer(server, Answer::Damaged);
            return Progress::Damaged;
        }
        if !self.handle_answer(server, Answer::Holds { price: label.price })
            || self.full_content.is_some()
        {
            return Progress::None;
        }
        self.chunks.push((label, chunk));
        if self.chunks.len() < code.k() {
            return Progress::None;
        }
        // If one of the k chunks was wrong there is no telling which, so the lookup starts over
        // with the chunks that are still to come.
        self.full_content = code.decode(&std::mem::take(&mut self.chunks), hashes);
        if self.full_content.is_some() { Progress::Restored } else { Progress::Damaged }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duplicated_and_damaged_chunks_do_not_count_towards_k() {
        let (code, full_content) =
            (Code::new(2, 3), HashedContent::new(1, Bytes::from_static(b"content")));
        let mut lookup = Lookup::new(1, 3);
        let mut hand = |server, damage: bool| {
            let (label, chunk) = code.encode(&full_content, server);
            let chunk = if damage { Bytes::from_static(b"????") } else { chunk };
            lookup.handle_chunk(server, label, chunk, (&code, &mut ContentHashes::default()))
        };
        assert_eq!([hand(2, false), hand(2, false)], [Progress::None; 2]);
        assert_eq!([hand(0, true), hand(1, false)], [Progress::Damaged, Progress::Restored]);
        assert!(lookup.all_answered());
        assert_eq!(lookup.full_content.unwrap().bytes.as_ref(), b"content");
    }
}
