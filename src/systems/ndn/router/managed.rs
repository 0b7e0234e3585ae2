//! The parts of a router that management reads and changes.

use super::{faces::FaceTable, forwarder::Forwarder, rib::Rib, settings::Config};
use crate::{
    engine::{Context, Face},
    systems::ndn::{hop::Hop, strategy::ForwardingKind},
    units::Time,
    wire::ndn::Name,
};

/// NFD takes no prefix of more components than this.
pub(super) const MAX_DEPTH: usize = 32;

/// The bits in the flags of a face, and in those of the content store.
pub(super) const LOCAL_FIELDS: u64 = 1;
pub(super) const RELIABILITY: u64 = 2;
pub(super) const CONGESTION_MARKING: u64 = 4;
pub(super) const ADMITS: u64 = 1;
pub(super) const SERVES: u64 = 2;

/// The routes that the routing view supplies show with the origin of NLSR, NDN's routing protocol.
pub(super) const ROUTING_PROTOCOL: u64 = 128;

/// The values of a face's persistency.
const ON_DEMAND: u64 = 1;
const PERMANENT: u64 = 2;

/// The status code and the text of a refused command.
pub(super) type Refusal = (u64, &'static str);
pub(super) const MALFORMED: Refusal = (400, "malformed ControlParameters");
pub(super) const TOO_DEEP: Refusal = (414, "a prefix cannot have more than 32 components");

/// What the router must do after it has answered a command.
#[derive(Debug, Clone, Copy)]
pub(super) enum Effect {
    NewRoute(Hop),
    Close(Face),
}

pub(super) struct Managed<'a> {
    pub(super) context: &'a Context,
    pub(super) config: &'a Config,
    pub(super) forwarder: &'a mut Forwarder,
    pub(super) rib: &'a mut Rib,
    pub(super) faces: &'a mut FaceTable,
    pub(super) started: Time,
}

impl Managed<'_> {
    pub(super) fn face_flags(&self, hop: Hop) -> u64 {
        u64::from(self.faces.has_local_fields(hop)) * LOCAL_FIELDS
            + u64::from(hop.is_emulated()) * CONGESTION_MARKING
    }

    pub(super) fn store_flags(&self) -> u64 {
        let store = &self.forwarder.store;
        u64::from(store.admits) * ADMITS + u64::from(store.serves) * SERVES
    }
}

/// Only the faces of programs that have connected come and go.
pub(super) fn persistency(hop: Hop) -> u64 {
    match hop {
        Hop::Program(face) if face.dialled_index().is_none() => ON_DEMAND,
        _ => PERMANENT,
    }
}

pub(super) fn strategy_prefix() -> Name {
    Name::default().child("localhost").child("nfd").child("strategy")
}

pub(super) fn strategy_name(kind: &ForwardingKind) -> Name {
    strategy_prefix().child(&*kind.name).with_version(kind.version())
}
