//! The answers of programs on the virtual clock, and the file in which a run records them.
//!
//! The file starts with [`MAGIC`] and a version byte. Then come [`Record`]s in bincode's encoding
//! with variable-length integers. The order of the variants and fields below is therefore part of
//! the format: a new variant goes at the end, and any other change needs a new version.

use std::{collections::hash_map::Entry, io, sync::Arc};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::Frame;
use crate::units::Time;

const MAGIC: &[u8] = b"cachemu answers\n";
const VERSION: u8 = 1;
/// A part of a frame that has at least this many bytes is stored only once.
const MIN_SHARED: usize = 128;

/// Something that a program asks its node to do. `F` is the form in which a frame is held.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Action<F = Frame> {
    Send(Destination, F),
    Other(Control),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Destination {
    Port(u64),
    /// A neighbour or a station, by its name.
    Node(String),
    Broadcast,
}

/// An action that holds no frame. A token is JSON text.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Control {
    Timer {
        token: String,
        after_ns: u64,
    },
    Cancel {
        token: String,
    },
    Count {
        name: String,
        by: u64,
    },
    Complete {
        request: u64,
        served_by: Option<String>,
    },
    Fail {
        request: u64,
        cause: Option<String>,
    },
    Reply(String),
    /// The program asks for an optional kind of event.
    Subscribe(Subscription),
    /// The program failed in this way, so the replay must fail too.
    Abort(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Subscription {
    Show,
    Corrupt,
}

/// A program's answer to one event.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Answer<F = Frame> {
    /// How often the node had crashed or restarted.
    pub(crate) incarnation: u32,
    pub(crate) at: Time,
    /// A checksum of the event, by which a replay notices that it has left the recorded run.
    pub(crate) event: u32,
    pub(crate) actions: Vec<Action<F>>,
}

impl<F> Answer<F> {
    fn map_frames<G, E>(self, mut map: impl FnMut(F) -> Result<G, E>) -> Result<Answer<G>, E> {
        let action = |action| match action {
            Action::Send(to, frame) => Ok(Action::Send(to, map(frame)?)),
            Action::Other(control) => Ok(Action::Other(control)),
        };
        let actions = self.actions.into_iter().map(action).collect::<Result<_, E>>()?;
        Ok(Answer { incarnation: self.incarnation, at: self.at, event: self.event, actions })
    }
}

/// The head or the body of a frame.
#[derive(Debug, Serialize, Deserialize)]
enum Part<'a> {
    Inline(&'a [u8]),
    /// The number of an earlier [`Record::Shared`], from 0.
    Shared(usize),
}

#[derive(Debug, Serialize, Deserialize)]
enum Record<'a> {
    /// The name of the next node. Nodes are numbered from 0 in the order of these records.
    Node(&'a str),
    Shared(&'a [u8]),
    Answer(usize, #[serde(borrow)] Answer<[Part<'a>; 2]>),
}

pub(crate) fn is_recording(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

pub(crate) struct Writer<W> {
    file: W,
    nodes: FxHashMap<String, usize>,
    /// The number of each shared part, by its hash.
    shared: FxHashMap<u128, usize>,
    length: u64,
}

impl<W: io::Write> Writer<W> {
    /// Starts a recording of the nodes with these names.
    pub(crate) fn new<'a>(mut file: W, names: impl Iterator<Item = &'a str>) -> io::Result<Self> {
        file.write_all(&[MAGIC, &[VERSION]].concat())?;
        let (nodes, shared) = Default::default();
        let mut writer = Self { file, nodes, shared, length: 0 };
        for name in names {
            writer.nodes.insert(name.to_owned(), writer.nodes.len());
            writer.append(&Record::Node(name))?;
        }
        Ok(writer)
    }

    /// Appends an answer, unless its node is not being recorded.
    pub(crate) fn write(&mut self, node: &str, answer: &Answer) -> io::Result<()> {
        let Some(&node) = self.nodes.get(node) else { return Ok(()) };
        let mut frames = answer.actions.iter().filter_map(|action| match action {
            Action::Send(_, frame) => Some(frame),
            Action::Other(_) => None,
        });
        let stored = answer.clone().map_frames(|_| {
            let frame = frames.next().expect("the copy has the same frames");
            io::Result::Ok([self.store(frame.head())?, self.store(frame.body())?])
        })?;
        self.append(&Record::Answer(node, stored))
    }

    fn store<'a>(&mut self, bytes: &'a [u8]) -> io::Result<Part<'a>> {
        if bytes.len() < MIN_SHARED {
            return Ok(Part::Inline(bytes));
        }
        let next = self.shared.len();
        match self.shared.entry(xxh3_128(bytes)) {
            Entry::Occupied(known) => return Ok(Part::Shared(*known.get())),
            Entry::Vacant(place) => place.insert(next),
        };
        self.append(&Record::Shared(bytes)).map(|()| Part::Shared(next))
    }

    fn append(&mut self, record: &Record<'_>) -> io::Result<()> {
        let bytes = bincode::serde::encode_to_vec(record, bincode::config::standard());
        let bytes = bytes.map_err(io::Error::other)?;
        self.length += bytes.len() as u64;
        self.file.write_all(&bytes)
    }

    /// The number of bytes in the records so far.
    pub(crate) fn length(&self) -> u64 {
        self.length
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A file of answers that has been checked and indexed. An answer is decoded when it is needed.
#[derive(Debug)]
pub(crate) struct Recording {
    bytes: Bytes,
    nodes: FxHashMap<String, usize>,
    shared: Vec<Bytes>,
    /// For each node, the incarnation and the offset of each of its answers.
    answers: Vec<Vec<(u32, usize)>>,
}

/// Decodes the record at `offset`, and returns it with its length.
fn decode(bytes: &[u8], offset: usize) -> Result<(Record<'_>, usize), String> {
    // The limit keeps a false length from making the decoder allocate without bound.
    let config = bincode::config::standard().with_limit::<{ 1 << 29 }>();
    bincode::serde::borrow_decode_from_slice(&bytes[offset..], config)
        .map_err(|_| format!("the recording is damaged or cut short at offset {offset}"))
}

impl Recording {
    /// Reads a file for which [`is_recording`] holds.
    pub(crate) fn read(bytes: Bytes) -> Result<Self, String> {
        match bytes.get(MAGIC.len()) {
            Some(&VERSION) => {}
            Some(other) => return Err(format!("this release reads format {VERSION}, not {other}")),
            None => return Err("the recording ends inside its header".into()),
        }
        let (nodes, shared, answers) = Default::default();
        let mut recording = Self { bytes: bytes.clone(), nodes, shared, answers };
        let mut offset = MAGIC.len() + 1;
        while offset < bytes.len() {
            let (record, length) = decode(&bytes, offset)?;
            let damaged = || format!("the recording is damaged at offset {offset}");
            match record {
                Record::Node(name) => {
                    recording.nodes.insert(name.to_owned(), recording.answers.len());
                    recording.answers.push(Vec::new());
                }
                Record::Shared(part) => recording.shared.push(bytes.slice_ref(part)),
                Record::Answer(node, answer) => {
                    let entry = (answer.incarnation, offset);
                    recording.resolve(answer).ok_or_else(damaged)?;
                    recording.answers.get_mut(node).ok_or_else(damaged)?.push(entry);
                }
            }
            offset += length;
        }
        Ok(recording)
    }

    pub(crate) fn has_node(&self, name: &str) -> bool {
        self.nodes.contains_key(name)
    }

    fn resolve(&self, answer: Answer<[Part<'_>; 2]>) -> Option<Answer> {
        let bytes = |part| match part {
            Part::Inline(bytes) => Ok(self.bytes.slice_ref(bytes)),
            Part::Shared(number) => self.shared.get(number).cloned().ok_or(()),
        };
        answer.map_frames(|[head, body]| Ok::<_, ()>(Frame::new(bytes(head)?, bytes(body)?))).ok()
    }

    /// The answers of one incarnation of a node, in order.
    pub(crate) fn answers(
        self: Arc<Self>,
        name: &str,
        incarnation: u32,
    ) -> impl Iterator<Item = Answer> + use<> {
        let node = self.nodes[name];
        let first = self.answers[node].partition_point(|(other, _)| *other < incarnation);
        (first..).map_while(move |index| {
            let (_, offset) = self.answers[node].get(index).filter(|it| it.0 == incarnation)?;
            let (Record::Answer(_, answer), _) = decode(&self.bytes, *offset).ok()? else {
                return None;
            };
            self.resolve(answer)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn send(incarnation: u32, body: &[u8]) -> Answer {
        let frame = Frame::new(Bytes::from_static(b"head"), body.to_vec().into());
        let actions = vec![Action::Send(Destination::Port(2), frame)];
        Answer { incarnation, at: Time::from_nanos(9), event: 7, actions }
    }

    fn record(answers: &[Answer]) -> Vec<u8> {
        let mut writer = Writer::new(Vec::new(), ["a"].into_iter()).unwrap();
        answers.iter().for_each(|answer| writer.write("a", answer).unwrap());
        writer.file
    }

    /// The expected bytes are written out from the description of the format.
    #[test]
    fn version_1_has_these_bytes() {
        let node = b"\x00\x01a";
        let answer = b"\x02\x00\x00\x09\x07\x01\x00\x00\x02\x00\x04head\x00\x02xy";
        assert_eq!(record(&[send(0, b"xy")]), [MAGIC, &[1], node, answer].concat());
    }

    #[test]
    fn a_payload_is_stored_once_and_each_incarnation_gets_its_own_answers() {
        let answers = [0, 0, 2].map(|incarnation| send(incarnation, &[5; 1_000]));
        let bytes = record(&answers);
        assert!(bytes.len() < 1_100);
        let recording = Arc::new(Recording::read(bytes.into()).unwrap());
        for (incarnation, expected) in [(0, &answers[..2]), (1, &[]), (2, &answers[2..])] {
            assert_eq!(Vec::from_iter(recording.clone().answers("a", incarnation)), expected);
        }
    }

    #[test]
    fn no_damaged_file_causes_a_panic() {
        let bytes = record(&[send(0, &[5; 200]), send(0, &[5; 200])]);
        assert!(Recording::read(bytes[..bytes.len() - 1].to_vec().into()).is_err());
        for (offset, value) in (MAGIC.len()..bytes.len()).flat_map(|at| [(at, 1), (at, 0xfd)]) {
            let mut damaged = bytes.clone();
            damaged[offset] = value;
            drop(Recording::read(damaged.into()));
        }
    }
}
