//! The rules of `docs/wire.md` for an edge server, as `cachemu wire check` tests them.
//!
//! Each rule uses contents of its own, and stores at most two, so that a small cache passes too.

use serde_json::{Value, json};

use super::{
    SERVER,
    messages::{Chunk, Label, Piece, Store},
};
use crate::{
    conformance::{Expected, Rule, Step, Suite, frame},
    wire::{Envelope, Frame, Message, json},
    workload::content,
};

pub(super) const SUITE: Suite = Suite {
    name: SERVER,
    kind: SERVER,
    tables: "edge = { k = 1, insertion = 'always' }\nnodes.subject.capacity = 100",
    rules: || {
        Vec::from_iter(
            [answers(), storing(), disorder(), growth(), malformed()].into_iter().flatten(),
        )
    },
    register: None,
};

/// A content that no rule stores.
const ABSENT: u64 = 999;

fn query_with(request: u32, content: u64, probability: f64) -> Frame {
    let fields = json!({
        "type": "query",
        "request": request,
        "content": content,
        "insertion_probability": probability,
    });
    frame(fields)
}

fn query(request: u32, content: u64) -> Frame {
    query_with(request, content, 1.0)
}

fn miss_members(request: u32, content: u64) -> Value {
    json!({"type": "miss", "request": request, "content": content})
}

fn miss(request: u32, content: u64) -> Expected {
    Expected::new(miss_members(request, content))
}

fn price(content: u64, price: f64) -> Frame {
    frame(json!({"type": "price", "content": content, "price": price}))
}

/// A chunk of a code with three rows, two of which restore the content.
#[derive(Clone)]
struct Sample {
    label: Label,
    payload: Vec<u8>,
}

impl Sample {
    fn new(content: u64) -> Self {
        Self::of(content, 1, 24)
    }

    fn of(content: u64, index: u16, length: u64) -> Self {
        let payload = content::generate(content ^ u64::from(index), 0..length);
        let (size, checksum) = (2 * length, crc32fast::hash(&payload));
        let sha256 = std::array::from_fn(|position| position as u8 + 200);
        Self {
            label: Label { content, size, index, k: 2, n: 3, checksum, sha256, price: 0.25 },
            payload,
        }
    }

    fn store(&self) -> Frame {
        Store { label: self.label.clone() }.with_payload(self.payload.clone().into())
    }

    fn damaged(mut self) -> Self {
        self.payload[3] ^= 0x10;
        self
    }

    fn answer(&self, request: u32) -> Expected {
        let (label, payload) = (&self.label, hex::encode(&self.payload));
        Expected::new(
            json!({"type": "chunk", "request": request, "label": label, "payload_hex": payload}),
        )
    }

    fn is_stored(&self) -> Step {
        Step::new([self.store()], [])
    }

    fn is_served(&self, request: u32) -> Step {
        Step::new([query(request, self.label.content)], [self.answer(request)])
    }
}

fn is_missed(request: u32, content: u64) -> Step {
    Step::new([query(request, content)], [miss(request, content)])
}

/// A step whose frames get no answer. A query follows them, to show that the server still works.
fn are_ignored(frames: impl IntoIterator<Item = Frame>) -> Step {
    Step::new(Vec::from_iter(frames.into_iter().chain([query(77, ABSENT)])), [miss(77, ABSENT)])
}

fn answers() -> Vec<Rule> {
    let wants = |probability, wanted: bool| {
        let answer = |request| {
            let mut members = miss_members(request, ABSENT);
            members["wanted"] = wanted.into();
            Expected::new(members)
        };
        let queries = (1..=4).map(|request| query_with(request, ABSENT, probability));
        Step::new(Vec::from_iter(queries), Vec::from_iter((1..=4).map(answer)))
    };
    let (wide, shared) = (Sample::new(u64::MAX - 2), Sample::new(10));
    vec![
        Rule::new(
            "miss",
            "A query for a content that is not held gets one miss, with its request and content.",
            [is_missed(5, ABSENT), is_missed(0, 0)],
        ),
        Rule::new(
            "wanted",
            "A miss wants the chunk if the insertion probability is 1, and not if it is 0.",
            [wants(0.0, false), wants(1.0, true)],
        ),
        Rule::new(
            "port",
            "An answer leaves by the port that the query came from, whichever port stored the chunk.",
            [
                is_missed(1, ABSENT).on_second_port(),
                shared.is_stored(),
                shared.is_served(2).on_second_port(),
            ],
        ),
        Rule::new(
            "wide-numbers",
            "A request has 32 bits and a content has 64, without a sign.",
            [
                wide.is_stored(),
                wide.is_served(u32::MAX),
                is_missed(1 << 31, u64::MAX - 1),
                is_missed(1, u64::from(u32::MAX) - 2),
            ],
        ),
    ]
}

fn storing() -> Vec<Rule> {
    let [plain, first, kept, priced] = [20, 21, 22, 23].map(Sample::new);
    let (second, tiny, large) =
        (Sample::of(21, 2, 24), Sample::of(24, 0, 1), Sample::of(25, 2, 1 << 20));
    let repriced = Sample { label: Label { price: 0.5, ..priced.label.clone() }, ..priced.clone() };
    vec![
        Rule::new(
            "chunk",
            "A store is not answered, and each later query gets one chunk with its label and payload.",
            [plain.is_stored(), plain.is_served(6), plain.is_served(7)],
        ),
        Rule::new(
            "one-chunk",
            "A server keeps at most one chunk of a content.",
            [
                Step::new([first.store(), second.store()], []),
                Step::new([query(1, 21)], [first.answer(1).or(second.answer(1))]),
            ],
        ),
        Rule::new(
            "checksum",
            "A store whose payload fails the checksum is dropped, and replaces nothing.",
            [
                Sample::new(26).damaged().is_stored(),
                is_missed(1, 26),
                Step::new([kept.store(), kept.clone().damaged().store()], []),
                kept.is_served(2),
            ],
        ),
        Rule::new(
            "price",
            "A price is not answered. It changes the price in the label of a held chunk, or nothing.",
            [
                priced.is_stored(),
                are_ignored([price(23, 0.5), price(ABSENT, 0.5)]),
                Step::new([query(1, 23)], [priced.answer(1).or(repriced.answer(1))]),
            ],
        ),
        Rule::new(
            "sizes",
            "A chunk may have one byte, or a megabyte.",
            [tiny.is_stored(), tiny.is_served(1), large.is_stored(), large.is_served(2)],
        ),
        pieces(),
    ]
}

fn pieces() -> Rule {
    let huge = Sample::of(30, 1, Frame::MAX_LEN as u64);
    let in_pieces = |serial, sample: &Sample| {
        let whole = sample.store().to_bytes();
        let half = whole.len() / 2;
        [(1, whole.slice(half..)), (0, whole.slice(..half))]
            .map(|(index, part)| Piece { serial, index, count: 2 }.with_payload(part))
    };
    let ([second, first], [_, alone]) = (in_pieces(1, &huge), in_pieces(2, &Sample::new(31)));
    let piece = || Expected::new(json!({"type": "piece"}));
    let mut expected = vec![miss(1, 30).or(piece())];
    expected.resize(32, piece().optional());
    let restores_chunk = move |answers: &[Frame]| {
        let envelopes = answers.iter().filter_map(|frame| Envelope::parse(frame).ok());
        let mut pieces =
            Vec::from_iter(envelopes.filter_map(|it| Some((it.read::<Piece>().ok()?, it))));
        pieces.sort_by_key(|(piece, _)| piece.index);
        let Some((Piece { serial, .. }, _)) = pieces.first().cloned() else { return Ok(()) };
        let count = answers.len() as u16;
        let is_series = (0..count)
            .map(|index| Piece { serial, index, count })
            .eq(pieces.iter().map(|it| it.0.clone()));
        let whole = Vec::from_iter(pieces.iter().map(|(_, it)| &it.payload()[..])).concat();
        let chunk = Chunk { request: 1, label: huge.label.clone() };
        let is_chunk = Envelope::parse(&whole.into())
            .is_ok_and(|it| it.read() == Ok(chunk) && *it.payload() == huge.payload);
        (is_series && is_chunk)
            .then_some(())
            .ok_or("The pieces do not make up the chunk.".to_owned())
    };
    Rule::new(
        "pieces",
        "A server ignores pieces, or else joins them in any order and drops a message that lacks one.",
        [
            are_ignored([alone]),
            is_missed(2, 31),
            Step::new([second, first, query(1, 30)], expected).verified_by(restores_chunk),
        ],
    )
}

fn disorder() -> Vec<Rule> {
    let [twice, late, other] = [40, 41, 42].map(Sample::new);
    let burst = (1..=90).rev().map(|request| match request % 3 {
        0 => (query(request, ABSENT), miss(request, ABSENT)),
        1 => (query(request, 41), late.answer(request)),
        _ => (query(request, 42), other.answer(request)),
    });
    let (queries, answers): (Vec<_>, Vec<_>) = burst.unzip();
    vec![
        Rule::new(
            "duplicates",
            "Each copy of a query gets an answer, and a second copy of a store changes nothing.",
            [
                Step::new([query(1, 40), query(1, 40)], [miss(1, 40), miss(1, 40)]),
                Step::new([twice.store(), twice.store()], []),
                Step::new([query(2, 40), query(2, 40)], [twice.answer(2), twice.answer(2)]),
            ],
        ),
        Rule::new(
            "order",
            "Messages may come in any order, and many at once. A store needs no query before it.",
            [
                are_ignored([price(41, 0.25)]),
                is_missed(900, 41),
                Step::new([other.store(), late.store()], []),
                Step::new(queries, answers),
            ],
        ),
    ]
}

/// Rebuilds an envelope, with a right CRC, after `edit` has changed its kind or its fields.
fn rebuilt(message: &Frame, edit: impl FnOnce(&mut u16, &mut Vec<u8>)) -> Frame {
    let envelope = Envelope::parse(message).expect("the message is valid");
    let (mut kind, mut fields) = (envelope.kind(), envelope.fields().to_vec());
    edit(&mut kind, &mut fields);
    let (fields, payload) = (hex::encode(fields), hex::encode(envelope.payload()));
    frame(json!({"type": json::OTHER, "kind": kind, "fields_hex": fields, "payload_hex": payload}))
}

fn growth() -> Vec<Rule> {
    let longer = |message: &Frame| rebuilt(message, |_, fields| fields.extend([0xab; 11]));
    let sample = Sample::new(50);
    vec![
        Rule::new(
            "longer-query",
            "Field bytes after the known ones of a query are ignored.",
            [Step::new([longer(&query(3, ABSENT))], [miss(3, ABSENT)])],
        ),
        Rule::new(
            "longer-store",
            "Field bytes after the known ones of a store or a price are ignored.",
            [are_ignored([longer(&sample.store()), longer(&price(50, 0.25))]), sample.is_served(4)],
        ),
    ]
}

fn malformed() -> Vec<Rule> {
    let changed = |message: &Frame, edit: fn(&mut Vec<u8>)| {
        let mut bytes = message.to_bytes().to_vec();
        edit(&mut bytes);
        Frame::from(bytes)
    };
    let (valid, store) = (query(9, ABSENT), Sample::new(60).store());
    let next_version = changed(&valid, |bytes| {
        let end = bytes.len() - 4;
        bytes[1] = 2;
        let crc = crc32fast::hash(&bytes[..end]);
        bytes[end..].copy_from_slice(&crc.to_le_bytes());
    });
    let lengths = [&valid, &store].into_iter().flat_map(|message| {
        [changed(message, |bytes| bytes.push(0)), changed(message, |bytes| _ = bytes.pop())]
    });
    let starts = [0, 1, 9, 12].map(|length| Frame::from(valid.to_bytes().slice(..length)));
    let shorter =
        [&valid, &store, &price(60, 0.5)].map(|it| rebuilt(it, |_, fields| _ = fields.pop()));
    let kinds = [0x01ff, 0x8000, 0x0000].map(|other| rebuilt(&valid, |kind, _| *kind = other));
    let others = [
        frame(json!({"type": "miss", "request": 1, "content": 60, "wanted": true, "ask": 0.0})),
        frame(
            json!({"type": "chunk", "request": 1, "label": Sample::new(60).label, "payload_hex": hex::encode(Sample::new(60).payload)}),
        ),
        frame(json!({"type": "interest", "name": "/content/1/seg=0"})),
    ];
    let crcs = [changed(&valid, |bytes| bytes[10] ^= 1), changed(&store, |bytes| bytes[40] ^= 1)];
    let dropped = |name, text, frames: Vec<Frame>| {
        Rule::new(name, text, [are_ignored(frames), is_missed(1, 60)])
    };
    vec![
        dropped("version", "A frame of another version is dropped.", vec![next_version]),
        dropped("crc", "A frame whose CRC is wrong is dropped.", crcs.into()),
        dropped(
            "length",
            "A frame that is longer or shorter than its header says is dropped.",
            lengths.chain(starts).collect(),
        ),
        dropped("short-fields", "A message whose fields end too early is dropped.", shorter.into()),
        dropped("unknown-kind", "A frame of an unknown kind is dropped.", kinds.into()),
        dropped(
            "other-messages",
            "A message that is not meant for a server is dropped.",
            others.into(),
        ),
    ]
}
