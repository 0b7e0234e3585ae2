//! Conversion of frames to and from the JSON that `cachemu wire` prints and reads.

use bytes::Bytes;
use serde_json::Value;

use super::{
    Envelope, Frame, Message, Probe, WireError, envelope,
    face::Welcome,
    json_object::{Object, take_hex},
    ndn::{self, json as ndn_json},
    outside::{Datagram, HttpGet},
    pcapng::Record,
    routed::Routed,
};
use crate::{builtin::SYSTEMS, input::unknown};

/// How one kind of message turns into JSON and back.
pub(crate) struct MessageType {
    name: &'static str,
    number: u16,
    describe: fn(&Envelope) -> Result<Value, WireError>,
    build: fn(Value, Bytes) -> Result<Frame, serde_json::Error>,
}

impl MessageType {
    /// `name` is the message's `type` in JSON.
    pub(crate) const fn of<M: Message>(name: &'static str) -> Self {
        Self {
            name,
            number: M::KIND,
            describe: |envelope| Ok(serde_json::to_value(envelope.read::<M>()?).unwrap_or_default()),
            build: |fields, payload| Ok(serde_json::from_value::<M>(fields)?.with_payload(payload)),
        }
    }
}

/// The messages that belong to no system, and then those of each system.
fn message_types() -> impl Iterator<Item = &'static MessageType> + Clone {
    const COMMON: &[MessageType] = &[
        MessageType::of::<Welcome>("welcome"),
        MessageType::of::<Probe>("probe"),
        MessageType::of::<Routed>("routed"),
        MessageType::of::<Datagram>("datagram"),
        MessageType::of::<HttpGet>("http-get"),
    ];
    COMMON.iter().chain(SYSTEMS.iter().flat_map(|system| system.messages()))
}

/// The JSON `type` of an envelope of unknown kind.
pub(crate) const OTHER: &str = "envelope";

pub(super) fn message_names() -> impl Iterator<Item = &'static str> + Clone {
    message_types().map(|kind| kind.name)
}

/// The JSON `type` of an envelope of this kind.
pub(super) fn name_of(kind: u16) -> &'static str {
    message_types().find(|known| known.number == kind).map_or(OTHER, |known| known.name)
}

/// Every field of an envelope of this type, with the value that zero bytes decode to.
pub(super) fn example(name: &str) -> Option<Object> {
    let known = message_types().find(|kind| kind.name == name).map(|kind| kind.number);
    let kind = known.or((name == OTHER).then_some(u16::MAX))?;
    let frame = envelope::finish_frame(kind, vec![0; 1_024], Bytes::from_static(&[0]));
    let mut object = describe(&frame).ok()?;
    object.shift_remove("type");
    Some(object)
}

fn starts_ndn_packet(first: u8) -> bool {
    [ndn::tlv::INTEREST, ndn::tlv::DATA, ndn::tlv::LP_PACKET].contains(&first.into())
}

/// Describes any frame. The object starts with `type`.
pub(crate) fn describe(frame: &Frame) -> Result<Object, WireError> {
    if !Envelope::starts(frame) {
        return match frame.first() {
            Some(other) if !starts_ndn_packet(other) => Err(WireError::new(
                0,
                format!(
                    "no message starts with {other:02x}; expected 05 (Interest), 06 (Data), \
                     64 (link packet) or ce (envelope)"
                ),
            )),
            _ => Ok(ndn_json::describe(&ndn::Packet::decode(frame)?)),
        };
    }
    let envelope = Envelope::parse(frame)?;
    let mut object = describe_fields(&envelope)?;
    if !envelope.payload().is_empty() {
        object.insert("payload_hex".into(), hex::encode(envelope.payload()).into());
    }
    Ok(object)
}

/// Describes an envelope without its payload.
pub(super) fn describe_fields(envelope: &Envelope) -> Result<Object, WireError> {
    let known = message_types().find(|kind| kind.number == envelope.kind());
    let mut object = Object::new();
    object.insert("type".into(), known.map_or(OTHER, |kind| kind.name).into());
    match known {
        Some(kind) => {
            if let Value::Object(fields) = (kind.describe)(envelope)? {
                object.extend(fields);
            }
        }
        None => {
            object.insert("kind".into(), envelope.kind().into());
            object.insert("fields_hex".into(), hex::encode(envelope.fields()).into());
        }
    }
    Ok(object)
}

/// Returns `context` followed by the frame's description, or by the error if it is malformed. For a
/// routed message, the member `carries` describes the message inside.
pub(crate) fn describe_after(mut context: Object, frame: &Frame) -> Value {
    context.extend(describe(frame).unwrap_or_else(|error| {
        let members = [
            ("type", "malformed".into()),
            ("error", error.to_string()),
            ("hex", hex::encode(frame.to_bytes())),
        ];
        members.into_iter().map(|(key, value)| (key.to_owned(), value.into())).collect()
    }));
    if let Some(Ok(inner)) = Routed::carried_by(frame).map(|inner| describe(&inner)) {
        context.insert("carries".into(), inner.into());
    }
    context.into()
}

/// Like [`describe_after`] with no context, but with long strings of hex digits cut short.
pub(crate) fn describe_briefly(frame: &Frame) -> Value {
    fn shorten(value: &mut Value) {
        match value {
            Value::String(text)
                if text.len() > 64 && text.bytes().all(|it| it.is_ascii_hexdigit()) =>
            {
                *text = format!("{}… ({} bytes)", &text[..16], text.len() / 2);
            }
            Value::Object(members) => members.values_mut().for_each(shorten),
            _ => {}
        }
    }
    // A user's own protocol may begin with any byte, so such a frame is not called malformed.
    let is_known = Envelope::starts(frame) || frame.first().is_some_and(starts_ndn_packet);
    let mut described = match is_known {
        true => describe_after(Object::new(), frame),
        false => serde_json::json!({"type": "frame", "hex": hex::encode(frame.to_bytes())}),
    };
    shorten(&mut described);
    described
}

/// Describes a captured frame, including when and where it was seen.
pub(crate) fn describe_record(record: &Record, link: &str) -> Value {
    let context = [
        ("time_ns", record.at.as_nanos().into()),
        ("link", link.into()),
        ("from", record.from.as_str().into()),
        ("to", record.to.as_str().into()),
        ("event", if record.is_arrival { "received" } else { "sent" }.into()),
        ("length", record.length.into()),
    ];
    let mut context: Object =
        context.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
    if record.frame.len() < record.length {
        context.insert("type".into(), "truncated".into());
        return context.into();
    }
    describe_after(context, &record.frame)
}

/// Reads hex digits as people and tools write them: with spaces, colons or `0x`.
pub(crate) fn parse_hex(text: &str) -> Result<Frame, String> {
    let words = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let digits: String = words.map(|word| word.trim_start_matches("0x")).collect();
    if let Some((index, other)) = digits.char_indices().find(|(_, c)| !c.is_ascii_hexdigit()) {
        return Err(format!("at offset {}: {other:?} is not a hex digit", index / 2));
    }
    let odd = |_| format!("at offset {}: the last byte has only one hex digit", digits.len() / 2);
    hex::decode(&digits).map(Frame::from).map_err(odd)
}

/// Builds a frame from JSON. This is the inverse of [`describe`].
pub(crate) fn build(text: &str) -> Result<Frame, String> {
    let object = serde_json::from_str(text).map_err(|error| {
        format!("{error}; expected an object such as {{\"type\":\"interest\",\"name\":\"/a\"}}")
    })?;
    build_from(object)
}

/// Like [`build`], for JSON that is parsed already.
pub(crate) fn build_from(mut object: Object) -> Result<Frame, String> {
    let Some(Value::String(name)) = object.shift_remove("type") else {
        return Err("`type` must be set to a string such as \"interest\" or \"query\"".into());
    };
    let name = name.trim().to_lowercase();
    if ndn_json::TYPES.contains(&name.as_str()) {
        return ndn_json::build(&name, object);
    }
    let payload = take_hex(&mut object, "payload_hex")?.unwrap_or_default();
    if name == OTHER {
        return build_other(object, payload);
    }
    let names = message_names();
    let kind = (message_types().find(|kind| kind.name == name))
        .ok_or_else(|| unknown("type", &name, names.chain(ndn_json::TYPES).chain([OTHER])))?;
    (kind.build)(object.into(), payload).map_err(|error| format!("in `{name}`: {error}"))
}

fn build_other(mut object: Object, payload: Bytes) -> Result<Frame, String> {
    let fields = take_hex(&mut object, "fields_hex")?.unwrap_or_default();
    let kind = object.shift_remove("kind").and_then(|kind| kind.as_u64());
    let kind = kind.and_then(|kind| u16::try_from(kind).ok());
    let kind = kind.ok_or("`kind` must be a number from 0 to 65535")?;
    if let Some(key) = object.keys().next() {
        return Err(unknown("field", key, ["kind", "fields_hex", "payload_hex"]));
    }
    if fields.len() > u16::MAX.into() {
        return Err("`fields_hex` holds more than 65,535 bytes".into());
    }
    let head = [&[0; 10][..], &fields].concat();
    Ok(envelope::finish_frame(kind, head, payload))
}
