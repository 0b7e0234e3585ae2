//! The rules of `docs/wire.md` for a producer of contents, as `cachemu wire check` tests them.

use serde_json::{Value, json};

use super::naming;
use crate::{
    conformance::{Expected, Rule, Step, Suite, frame},
    wire::{
        Frame,
        ndn::{Body, Data, Headers, MetaInfo, Packet, control::Parameters, tlv},
    },
    workload::content,
};

/// The size of every content, which makes two full segments and a shorter one.
const SIZE: u64 = 20_000;

const ORIGIN: Suite = Suite {
    name: "origin",
    kind: "origin",
    tables: "catalog = { contents = 100, size = '20KB' }",
    rules: || rules(|nack| nack),
    register: None,
};

/// An application behind a forwarder may stay silent where an origin must send a Nack.
pub(super) const SUITES: [Suite; 2] = [
    ORIGIN,
    Suite {
        name: "ndn-producer",
        rules: || rules(Expected::optional),
        register: Some(register),
        ..ORIGIN
    },
];

/// Accepts any command to register a prefix.
fn register(frame: &Frame) -> Option<Frame> {
    let Body::Interest(interest) = Packet::decode(frame).ok()?.body else { return None };
    let words = Vec::from_iter(interest.name.components().take(5).map(|component| component.value));
    let [b"localhost" | b"localhop", b"nfd", b"rib", _, parameters] = words[..] else {
        return None;
    };
    let (face_id, origin, cost, flags) = (Some(256), Some(0), Some(0), Some(1));
    let accepted =
        Parameters { face_id, origin, cost, flags, ..Parameters::decode(parameters).ok()? };
    let meta = MetaInfo { content_type: Some(0), freshness_ms: Some(1_000), final_block_id: None };
    Some(Data::new(&interest.name, &meta, &accepted.respond(200, "OK")).frame().clone())
}

fn with(mut object: Value, more: Value) -> Value {
    if let (Value::Object(object), Value::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

fn name(content: u64, segment: u64) -> String {
    format!("/content/{content}/seg={segment}")
}

fn interest_with(name: &str, more: Value) -> Frame {
    let nonce = format!("{:08x}", crc32fast::hash(name.as_bytes()));
    frame(with(json!({"type": "interest", "name": name, "nonce_hex": nonce}), more))
}

fn interest(content: u64, segment: u64) -> Frame {
    interest_with(&name(content, segment), Value::Null)
}

fn data_with(content: u64, segment: u64, more: Value) -> Expected {
    Expected::new(with(json!({"type": "data", "name_pretty": name(content, segment)}), more))
}

fn data(content: u64, segment: u64) -> Expected {
    data_with(content, segment, Value::Null)
}

/// Asks for all segments of a content, and expects each to have the members that `more` gives.
fn is_served(content: u64, more: impl Fn(u64) -> Value) -> Step {
    let pair = |segment| (interest(content, segment), data_with(content, segment, more(segment)));
    let (interests, answers): (Vec<_>, Vec<_>) = (0..naming::segment_count(SIZE)).map(pair).unzip();
    Step::new(interests, answers)
}

/// A step whose frames get no answer. An Interest follows them, to show that the producer still works.
fn are_ignored(frames: impl IntoIterator<Item = Frame>) -> Step {
    Step::new(Vec::from_iter(frames.into_iter().chain([interest(99, 2)])), [data(99, 2)])
}

/// Makes a check that every Data packet among the answers has a property.
fn all_data(
    holds: fn(&Data) -> bool,
    otherwise: &'static str,
) -> impl Fn(&[Frame]) -> Result<(), String> {
    move |answers| {
        let is_wrong = |frame| matches!(Packet::decode(frame), Ok(Packet { body: Body::Data(data), .. }) if !holds(&data));
        if answers.iter().any(is_wrong) { Err(otherwise.into()) } else { Ok(()) }
    }
}

/// Builds an element from the encoded elements inside it, which need not be valid.
fn element(kind: u64, parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    tlv::put(&mut bytes, kind, &parts.concat());
    bytes
}

/// An Interest for segment 0 of a content, with these encoded elements after its Name.
fn raw_interest(content: u64, rest: &[u8]) -> Vec<u8> {
    element(5, &[&element(7, &[naming::segment_name(content, 0).as_bytes()]), rest])
}

/// A link packet with an unknown header of this type, around an Interest for a content.
fn with_unknown_header(kind: u64, content: u64) -> Frame {
    element(100, &[&element(kind, &[&[1]]), &element(80, &[&interest(content, 0).to_bytes()])])
        .into()
}

fn rules(adjust_nack: fn(Expected) -> Expected) -> Vec<Rule> {
    Vec::from_iter([contents(), names(adjust_nack), disorder(), malformed()].into_iter().flatten())
}

fn contents() -> Vec<Rule> {
    let bytes = |id| {
        move |segment| {
            let range = naming::segment_range(SIZE, segment).unwrap_or_default();
            json!({"content_hex": hex::encode(content::generate(id, range))})
        }
    };
    let has_freshness =
        all_data(|data| data.meta().freshness_ms.is_some(), "A packet has no FreshnessPeriod.");
    let is_signed = all_data(Data::has_valid_digest, "A packet's signature is not its SHA-256.");
    let token = || json!({"pit_token_hex": "0102030405060708"});
    vec![
        Rule::new(
            "segments",
            "Each segment has its content's bytes: 8,000 of them, or the rest in the last segment.",
            [is_served(1, bytes(1)), is_served(100, bytes(100))],
        ),
        Rule::new(
            "meta-info",
            "MetaInfo has FreshnessPeriod, and the last segment as FinalBlockId.",
            [is_served(2, |_| json!({"final_block_id": "50=%02"})).verified_by(has_freshness)],
        ),
        Rule::new(
            "content-type",
            "MetaInfo has no ContentType.",
            [is_served(3, |_| json!({"content_type": null}))],
        ),
        Rule::new(
            "signature",
            "The signature is of type 0, SHA-256 from the start of Name to the end of SignatureInfo.",
            [is_served(4, |_| json!({"signature_type": 0})).verified_by(is_signed)],
        ),
        Rule::new(
            "pit-token",
            "An Interest may come in a link packet, and its PitToken goes back with the Data.",
            [Step::new([interest_with(&name(5, 0), token())], [data_with(5, 0, token())])],
        ),
        Rule::new(
            "port",
            "An answer leaves by the port that the Interest came from.",
            [Step::new([interest(6, 0)], [data(6, 0)]).on_second_port()],
        )
        .needing_links(),
    ]
}

fn names(adjust_nack: fn(Expected) -> Expected) -> Vec<Rule> {
    let are_refused = |names: &[&str]| {
        let nack = |name: &&str| {
            let nonce = format!("{:08x}", crc32fast::hash(name.as_bytes()));
            let members = json!({"type": "nack", "name_pretty": name, "nonce_hex": nonce, "nack_reason": 150});
            (interest_with(name, Value::Null), adjust_nack(Expected::new(members)))
        };
        let (interests, nacks): (Vec<_>, Vec<_>) =
            names.iter().map(nack).chain([(interest(99, 1), data(99, 1))]).unzip();
        [Step::new(interests, nacks)]
    };
    let options = json!({"must_be_fresh": true, "lifetime_ms": 4_000, "hop_limit": 9, "forwarding_hint": ["/a"]});
    vec![
        Rule::new(
            "can-be-prefix",
            "With CanBePrefix, /content/ID gets segment 0.",
            [Step::new(
                [interest_with("/content/10", json!({"can_be_prefix": true}))],
                [data(10, 0)],
            )],
        ),
        Rule::new(
            "optional-elements",
            "An Interest needs only a Name, and may have each of the other elements.",
            [Step::new(
                [raw_interest(11, &[]).into(), interest_with(&name(12, 0), options)],
                [data(11, 0), data(12, 0)],
            )],
        ),
        Rule::new(
            "no-such-segment",
            "A segment or a content that does not exist gets no Data; an origin sends a Nack with reason 150.",
            are_refused(&["/content/13/seg=3", "/content/13/seg=70000", "/content/101/seg=0"]),
        ),
        Rule::new(
            "other-names",
            "Any other name gets no Data; an origin sends a Nack with reason 150.",
            are_refused(&[
                "/other",
                "/content",
                "/content/14",
                "/content/x/seg=0",
                "/content/014/seg=0",
                "/content/14/0",
                "/content/14/seg=0/more",
            ]),
        ),
    ]
}

fn disorder() -> Vec<Rule> {
    let burst = (0..3).rev().flat_map(|segment| {
        (30..40).rev().map(move |id| (interest(id, segment), data(id, segment)))
    });
    let (interests, answers): (Vec<_>, Vec<_>) = burst.unzip();
    vec![
        Rule::new(
            "duplicates",
            "An Interest that comes again is answered again, unless the first answer is still waiting to leave.",
            [
                Step::new(
                    [interest(20, 0), interest(20, 0)],
                    [data(20, 0), data(20, 0).optional()],
                ),
                Step::new([interest(20, 0)], [data(20, 0)]),
            ],
        ),
        Rule::new(
            "order",
            "Interests may come in any order, and many at once.",
            [Step::new(interests, answers)],
        ),
    ]
}

fn malformed() -> Vec<Rule> {
    const NONCE: &[u8] = b"\x0a\x04abcd";
    let with_element = |content, kind| {
        Frame::from(raw_interest(content, &[NONCE, &element(kind, &[&[1]])].concat()))
    };
    let valid = raw_interest(50, NONCE);
    let invalid = [
        element(5, &[NONCE]),
        element(5, &[&element(7, &[]), NONCE]),
        raw_interest(51, &[NONCE, NONCE].concat()),
        raw_interest(52, &[NONCE, b"\x21\x00"].concat()),
        raw_interest(53, b"\x0a\x03abc"),
        raw_interest(54, b"\x0a\x09abcd"),
        raw_interest(55, &[NONCE, b"\x24\x01x"].concat()),
    ];
    let framing = [
        valid[..valid.len() - 1].to_vec(),
        [&valid[..], &[0]].concat(),
        [&[5, 0xfd, 0], &valid[1..]].concat(),
        vec![5],
        Vec::new(),
    ];
    let others = [
        frame(json!({"type": "data", "name": name(56, 0), "content": "x"})),
        interest_with(&name(57, 0), json!({"type": "nack", "nack_reason": 150})),
        Packet { headers: Headers::default(), body: Body::Idle }.encode(),
    ];
    vec![
        Rule::new(
            "skipped-elements",
            "An unknown element of an even type from 32 is skipped, as is a link header such as 952.",
            [Step::new(
                [with_element(40, 200), with_unknown_header(952, 41)],
                [data(40, 0), data(41, 0)],
            )],
        ),
        Rule::new(
            "critical-elements",
            "An Interest with an unknown element whose type is odd or below 32 is dropped.",
            [are_ignored([with_element(42, 201), with_element(43, 28)])],
        ),
        Rule::new(
            "critical-headers",
            "A link packet with an unknown header that may not be skipped is dropped.",
            [are_ignored([with_unknown_header(953, 44), with_unknown_header(960, 45)])],
        ),
        Rule::new(
            "invalid-interests",
            "An Interest is dropped if an element is missing, repeated, misplaced or of the wrong length.",
            [are_ignored(invalid.map(Frame::from))],
        ),
        Rule::new(
            "length",
            "A packet whose length is wrong, or is not in its shortest form, is dropped.",
            [are_ignored(framing.map(Frame::from))],
        )
        .needing_links(),
        Rule::new(
            "other-packets",
            "Data, a Nack and an idle link packet get no answer.",
            [are_ignored(others)],
        ),
    ]
}
