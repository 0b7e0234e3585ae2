//! The faces of a router that programs can connect to, with their numbers and their counts.

use std::collections::BTreeMap;

use crate::{
    engine::{Face, Port},
    systems::ndn::hop::Hop,
    wire::{
        Frame,
        ndn::{Body, Packet, face_fields, tlv},
    },
};

/// Links have the ids from here on, which lie above those of dialled forwarders. Programs have the ids
/// from 256 on, so the links that do not fit get ids above all of theirs.
const FIRST_LINK: u64 = 100;
const LOW_LINKS: u64 = 150;
const HIGH_LINKS: u64 = 1 << 32;
/// The id that NFD gives its content store.
const CONTENT_STORE: u64 = 254;

pub(super) fn face_id(hop: Hop) -> Option<u64> {
    match hop {
        Hop::Program(face) => Some(face.0.into()),
        Hop::Link(Port(port)) if u64::from(port) < LOW_LINKS => Some(FIRST_LINK + u64::from(port)),
        Hop::Link(Port(port)) => Some(HIGH_LINKS + u64::from(port)),
        Hop::Station(_) | Hop::Broadcast => None,
    }
}

/// The packets that have gone one way.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) interests: u64,
    pub(super) data: u64,
    pub(super) nacks: u64,
    pub(super) bytes: u64,
}

impl Traffic {
    fn count(&mut self, packet: &Packet) {
        match packet.body {
            Body::Interest(_) if packet.headers.nack.is_some() => self.nacks += 1,
            Body::Interest(_) => self.interests += 1,
            Body::Data(_) => self.data += 1,
            _ => {}
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct FaceState {
    pub(super) received: Traffic,
    pub(super) sent: Traffic,
    /// Whether the face's packets carry NextHopFaceId and IncomingFaceId.
    pub(super) has_local_fields: bool,
}

#[derive(Debug, Default)]
pub(super) struct FaceTable {
    /// A program's face is here from its first frame on.
    pub(super) states: BTreeMap<Hop, FaceState>,
    /// The packets of all faces, including those that have closed.
    pub(super) total: FaceState,
    /// The face of the packet that is being handled, and the next hop that the packet names.
    pub(super) arrival: Option<Hop>,
    pub(super) named_next_hop: Option<Hop>,
}

impl FaceTable {
    pub(super) fn new(links: usize, dialled: usize) -> Self {
        let links = (0..links as u32).map(|port| Hop::Link(Port(port)));
        let hops = links.chain((0..dialled).map(|index| Hop::Program(Face::dialled(index))));
        Self { states: hops.map(|hop| (hop, FaceState::default())).collect(), ..Self::default() }
    }

    pub(super) fn find(&self, id: u64) -> Option<Hop> {
        self.states.keys().copied().find(|hop| face_id(*hop) == Some(id))
    }

    pub(super) fn has_local_fields(&self, hop: Hop) -> bool {
        self.states.get(&hop).is_some_and(|state| state.has_local_fields)
    }

    pub(super) fn on_frame(&mut self, from: Hop, frame: &Frame) {
        (self.arrival, self.named_next_hop) = (Some(from), None);
        if face_id(from).is_some() {
            self.states.entry(from).or_default().received.bytes += frame.len() as u64;
        }
    }

    pub(super) fn on_packet(&mut self, from: Hop, packet: &Packet) {
        self.states.get_mut(&from).into_iter().for_each(|state| state.received.count(packet));
        self.total.received.count(packet);
    }

    /// Counts a frame that is about to leave, and returns it with the fields that its face asks for.
    #[cold]
    pub(super) fn on_send(&mut self, to: Hop, mut frame: Frame) -> Frame {
        let Ok(packet) = Packet::decode(&frame) else { return frame };
        self.total.sent.count(&packet);
        let Some(state) = self.states.get_mut(&to) else { return frame };
        if state.has_local_fields && packet.headers.nack.is_none() {
            let from_store = self.arrival == Some(to) && matches!(packet.body, Body::Data(_));
            let incoming =
                if from_store { Some(CONTENT_STORE) } else { self.arrival.and_then(face_id) };
            frame = incoming
                .and_then(|id| face_fields::with_incoming_face(&frame, id))
                .unwrap_or(frame);
        }
        state.sent.count(&packet);
        state.sent.bytes += frame.len() as u64;
        frame
    }
}

/// Whether a frame is an Interest without link headers.
pub(super) fn is_bare_interest(frame: &Frame) -> bool {
    frame.head().first() == Some(&(tlv::INTEREST as u8)) && frame.body().is_empty()
}
