//! The commands `rib/register`, `rib/unregister` and `rib/announce`.

use bytes::Bytes;

use crate::{
    engine::Face,
    systems::ndn::{
        hop::Hop,
        router::{
            faces::{FaceTable, face_id},
            managed::{Effect, MALFORMED, MAX_DEPTH, Refusal, TOO_DEEP},
            rib::{CHILD_INHERIT, Rib, Route},
        },
    },
    units::{Span, Time},
    wire::ndn::{
        Body, Component, Packet,
        control::{EXPIRATION_PERIOD, Parameters},
        tlv::Reader,
    },
};

/// NFD gives the route of a prefix announcement this origin and this cost.
const ANNOUNCED: u64 = 129;
const ANNOUNCED_COST: u64 = 2_048;
/// The ContentType of a prefix announcement.
const PREFIX_ANNOUNCEMENT: u64 = 5;

/// The face that a command means. A FaceId of 0, or none, stands for the face of the request.
pub(super) fn named_hop(faces: &FaceTable, face: Face, id: Option<u64>) -> Result<Hop, Refusal> {
    match id.filter(|id| *id != 0 && *id != u64::from(face.0)) {
        None => Ok(Hop::Program(face)),
        Some(_) if !face.is_local() => Err((403, "only a local face may name another")),
        Some(id) => faces.find(id).ok_or((410, "there is no such face")),
    }
}

pub(super) fn register(
    rib: &mut Rib,
    now: Time,
    hop: Hop,
    asked: &Parameters,
    effect: &mut Option<Effect>,
) -> Result<Parameters, Refusal> {
    let prefix = asked.name.as_ref().ok_or(MALFORMED)?;
    if prefix.len() > MAX_DEPTH {
        return Err(TOO_DEEP);
    }
    let (origin, cost) = (asked.origin.unwrap_or(0), asked.cost.unwrap_or(0));
    let flags = asked.flags.unwrap_or(CHILD_INHERIT);
    let expiry = asked.expiration_ms.map_or(Time::NEVER, |ms| now + Span::from_millis(ms));
    if !rib.add(prefix, Route { hop, origin, cost, flags, expiry }) {
        return Err((507, "this router has too many routes"));
    }
    *effect = Some(Effect::NewRoute(hop));
    Ok(Parameters {
        name: asked.name.clone(),
        face_id: face_id(hop),
        origin: Some(origin),
        cost: Some(cost),
        flags: Some(flags),
        expiration_ms: asked.expiration_ms,
        ..Parameters::default()
    })
}

pub(super) fn unregister(
    rib: &mut Rib,
    hop: Hop,
    asked: &Parameters,
) -> Result<Parameters, Refusal> {
    let (prefix, origin) = (asked.name.as_ref().ok_or(MALFORMED)?, asked.origin.unwrap_or(0));
    rib.remove(|name, route| (name, route.hop, route.origin) == (prefix, hop, origin));
    let (name, face_id) = (asked.name.clone(), face_id(hop));
    Ok(Parameters { name, face_id, origin: Some(origin), ..Parameters::default() })
}

/// The registration that a prefix announcement stands for. That is Data whose name is the prefix,
/// the keyword `PA`, a version and a segment.
pub(super) fn announced(wire: &Bytes) -> Option<Parameters> {
    let Body::Data(data) = Packet::decode(&wire.clone().into()).ok()?.body else { return None };
    let length = data.name().len().checked_sub(3)?;
    let keyword = Component { kind: Component::KEYWORD, value: b"PA" };
    let is_announcement = data.name().components().nth(length) == Some(keyword)
        && data.meta().content_type == Some(PREFIX_ANNOUNCEMENT);
    let content = data.content().filter(|_| is_announcement)?;
    let mut reader = Reader::new(&content, 0);
    let expiration =
        std::iter::from_fn(|| reader.next().ok()?).find(|it| it.kind == EXPIRATION_PERIOD);
    Some(Parameters {
        name: Some(data.name().prefix(length)),
        origin: Some(ANNOUNCED),
        cost: Some(ANNOUNCED_COST),
        expiration_ms: Some(expiration?.integer("ExpirationPeriod").ok()?),
        ..Parameters::default()
    })
}
