//! The control commands. Those for routes are in `routes`.

use super::routes::{self, named_hop};
use crate::{
    cache::Capacity,
    engine::Face,
    systems::ndn::{
        hop::Hop,
        router::{
            faces::face_id,
            managed::{
                ADMITS, CONGESTION_MARKING, Effect, LOCAL_FIELDS, MALFORMED, MAX_DEPTH, Managed,
                RELIABILITY, ROUTING_PROTOCOL, Refusal, SERVES, TOO_DEEP, persistency,
                strategy_name, strategy_prefix,
            },
        },
    },
    wire::ndn::{Component, Interest, control::Parameters, tlv},
};

/// As in NFD, one command erases at most this many packets. A tool then sends another.
const ERASE_LIMIT: u64 = 256;
const MAX_STRATEGY_CHOICES: usize = 1_024;

pub(super) struct Request<'a> {
    pub(super) face: Face,
    pub(super) module: &'a [u8],
    pub(super) verb: &'a [u8],
    /// The name component after the verb, which holds the ControlParameters.
    pub(super) argument: &'a [u8],
    pub(super) interest: &'a Interest,
}

/// Carries out a command, and returns its ControlResponse.
pub(super) fn execute(
    router: &mut Managed<'_>,
    request: &Request<'_>,
    effect: &mut Option<Effect>,
) -> Vec<u8> {
    let asked = match (request.module, request.verb) {
        (b"rib", b"announce") => request.interest.parameters().and_then(routes::announced),
        _ => Parameters::decode(request.argument).ok(),
    };
    let result = match &asked {
        _ if !request.face.is_local() && !router.config.remote_registration => {
            Err((403, "set remote_registration on this router"))
        }
        Some(asked) => dispatch(router, request, asked, effect),
        None => Err(MALFORMED),
    };
    match result {
        Ok(body) => body.respond(200, "OK"),
        Err((code, text)) => asked.unwrap_or_default().respond(code, text),
    }
}

fn dispatch(
    router: &mut Managed<'_>,
    request: &Request<'_>,
    asked: &Parameters,
    effect: &mut Option<Effect>,
) -> Result<Parameters, Refusal> {
    let hop = named_hop(router.faces, request.face, asked.face_id);
    match (request.module, request.verb) {
        (b"rib", b"register" | b"announce") => {
            routes::register(router.rib, router.context.now(), hop?, asked, effect)
        }
        (b"rib", b"unregister") if asked.origin == Some(ROUTING_PROTOCOL) && hop?.is_emulated() => {
            Err((403, "the routes of the routing view follow the topology, and cannot be removed"))
        }
        (b"rib", b"unregister") => routes::unregister(router.rib, hop?, asked),
        (b"faces", b"update") => update_face(router, hop.map_err(|(_, text)| (404, text))?, asked),
        (b"faces", b"destroy") => destroy_face(hop.ok(), asked, effect),
        (b"faces", b"create") => {
            Err((501, "name the other forwarder in the router's key `connect`"))
        }
        (b"strategy-choice", b"set") => set_strategy(router, asked),
        (b"strategy-choice", b"unset") => {
            let prefix = asked.name.as_ref().filter(|name| !name.is_empty()).ok_or(MALFORMED)?;
            router.forwarder.strategies.unset(prefix);
            Ok(Parameters { name: asked.name.clone(), ..Parameters::default() })
        }
        (b"cs", b"config") => Ok(configure_store(router, asked)),
        (b"cs", b"erase") => erase(router, asked),
        _ => Err((501, "this command is not supported")),
    }
}

fn update_face(
    router: &mut Managed<'_>,
    hop: Hop,
    asked: &Parameters,
) -> Result<Parameters, Refusal> {
    let is_changed =
        |bit| asked.flag(bit).is_some_and(|is_on| is_on != (router.face_flags(hop) & bit != 0));
    if is_changed(RELIABILITY)
        || is_changed(CONGESTION_MARKING)
        || is_changed(LOCAL_FIELDS) && !hop.is_local()
        || asked.persistency.is_some_and(|wanted| wanted != persistency(hop))
        || asked.mtu.or(asked.marking_interval_ns).or(asked.marking_threshold).is_some()
    {
        return Err((409, "only the local fields of a local face can be changed"));
    }
    if let Some(is_on) = asked.flag(LOCAL_FIELDS) {
        router.faces.states.entry(hop).or_default().has_local_fields = is_on;
    }
    let (flags, persistency) = (Some(router.face_flags(hop)), Some(persistency(hop)));
    Ok(Parameters { face_id: face_id(hop), flags, persistency, ..Parameters::default() })
}

/// A face that does not exist counts as destroyed.
fn destroy_face(
    hop: Option<Hop>,
    asked: &Parameters,
    effect: &mut Option<Effect>,
) -> Result<Parameters, Refusal> {
    let face_id = Some(asked.face_id.filter(|id| *id != 0).ok_or(MALFORMED)?);
    match hop {
        Some(Hop::Program(face)) if face.dialled_index().is_none() => {
            *effect = Some(Effect::Close(face))
        }
        Some(_) => {
            return Err((403, "a link or a dialled face is part of the topology, and stays"));
        }
        None => {}
    }
    Ok(Parameters { face_id, ..Parameters::default() })
}

fn set_strategy(router: &mut Managed<'_>, asked: &Parameters) -> Result<Parameters, Refusal> {
    const UNKNOWN: Refusal = (404, "there is no such strategy");
    let (prefix, name) = asked.name.as_ref().zip(asked.strategy.as_ref()).ok_or(MALFORMED)?;
    let mut rest = name.components().skip(strategy_prefix().len());
    let word = rest.next().filter(|_| strategy_prefix().is_prefix_of(name));
    let word = word.and_then(|word| str::from_utf8(word.value).ok());
    let kind = word.and_then(|word| router.config.core.forwarding.find(word)).ok_or(UNKNOWN)?;
    let is_known = |version: Component<'_>| {
        let number = tlv::integer(version.value).filter(|_| version.kind == Component::VERSION);
        number.is_some_and(|number| number <= kind.version())
    };
    let strategies = &mut router.forwarder.strategies;
    if !rest.next().is_none_or(is_known) {
        return Err(UNKNOWN);
    } else if rest.next().is_some() {
        return Err((409, "a strategy takes no parameters"));
    } else if prefix.len() > MAX_DEPTH {
        return Err(TOO_DEEP);
    } else if strategies.entries().filter(|(other, _)| other != prefix).count()
        >= MAX_STRATEGY_CHOICES
    {
        return Err((507, "this router has too many strategy choices"));
    }
    strategies.set(prefix, kind.start(Some(router.context)));
    Ok(Parameters {
        name: asked.name.clone(),
        strategy: Some(strategy_name(kind)),
        ..Parameters::default()
    })
}

fn configure_store(router: &mut Managed<'_>, asked: &Parameters) -> Parameters {
    let store = &mut router.forwarder.store;
    if let Some(packets) = asked.capacity {
        let config = router.config.core.cache.with_capacity(Capacity::Count(packets));
        store.move_to(config.build(router.context.stream("cache")));
    }
    store.admits = asked.flag(ADMITS).unwrap_or(store.admits);
    store.serves = asked.flag(SERVES).unwrap_or(store.serves);
    let capacity = Some(store.capacity_in_packets());
    Parameters { capacity, flags: Some(router.store_flags()), ..Parameters::default() }
}

fn erase(router: &mut Managed<'_>, asked: &Parameters) -> Result<Parameters, Refusal> {
    let prefix = asked.name.as_ref().filter(|_| asked.count != Some(0)).ok_or(MALFORMED)?;
    let wanted = asked.count.unwrap_or(u64::MAX);
    let (count, has_more) = router.forwarder.store.erase(prefix, wanted.min(ERASE_LIMIT) as usize);
    // A capacity in the response says that the limit has left some packets.
    let capacity = (has_more && wanted > ERASE_LIMIT).then_some(ERASE_LIMIT);
    Ok(Parameters {
        name: asked.name.clone(),
        capacity,
        count: Some(count as u64),
        ..Parameters::default()
    })
}
