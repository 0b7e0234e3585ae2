//! The node kind `ndn-router`, which connects a forwarder to links, the routing view and outside
//! programs.

mod dead_nonces;
mod env;
mod faces;
mod forwarder;
mod in_records;
mod interest_pipeline;
mod managed;
mod management;
mod pit;
mod reply_pipeline;
mod rib;
mod router_env;
mod settings;
mod show;
mod steered;
mod store;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use serde_json::Value;

pub(crate) use env::{DataTags, FROM_OWN_CACHE, FROM_SATELLITE, ForwarderEnv, InterestTags, Stat};
use faces::{FaceTable, is_bare_interest};
pub(crate) use forwarder::Forwarder;
use forwarder::is_localhost;
use managed::{Effect, Managed};
use management::{Management, Outcome};
use rib::{CHILD_INHERIT, Rib, Route, STATIC};
use router_env::RouterEnv;
use settings::Config;
pub(crate) use settings::{ForwarderConfig, Meter};
use steered::SteeredEnv;

pub(crate) use super::kinds::ROUTERS as KINDS;
use super::{
    hop::Hop,
    routed,
    steering::{ADVERT_TIMER, Arrival, PERIOD_TIMER, RELAY_TIMER, RouterStrategy},
};
use crate::{
    engine::{Behaviour, Context, Event, Face, Setup},
    input::InputError,
    link::Addressed,
    systems::alarm::Alarm,
    units::{Span, Time},
    wire::{
        Envelope, Frame,
        ndn::{
            Body, Data, Interest, Packet, Reassembler,
            face_fields::{self, FaceFields},
        },
    },
};

/// A greater cost counts as this one in the routing view, so that no sum overflows.
const MAX_ANNOUNCED_COST: u64 = u32::MAX as u64;

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    configure_metered(setup, None)
}

pub(crate) fn configure_metered(
    setup: &mut Setup<'_>,
    meter: Option<Meter>,
) -> Result<Behaviour, InputError> {
    setup.forward();
    setup.overhear();
    let config = Arc::new(Config::read(setup, meter)?);
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut router = Router {
        config: &config,
        forwarder: config.core.build(&context),
        rib: Rib::default(),
        faces: config
            .has_faces
            .then(|| FaceTable::new(context.ports().len(), config.dials.len()).into()),
        management: Management::default(),
        started: context.now(),
        reassemblers: BTreeMap::new(),
        alarm: Alarm::new(0),
        strategy: config.steering.clone().map(|(steering_config, counters)| {
            RouterStrategy::new(&context, steering_config, counters).into()
        }),
    };
    router.add_dialled_routes(&context);
    loop {
        let event = context.next_showing(|context| router.show(context)).await;
        if let (Some(meter), Event::Frame { port, frame }) = (&config.meter, &event)
            && !Envelope::starts(frame)
            && meter.exempt.binary_search(&context.peer(*port)).is_err()
        {
            context.add(meter.bytes, frame.len() as u64);
        }
        match event {
            Event::Frame { port, frame } if router.strategy.is_none() && !config.has_faces => {
                router.handle_link_frame(&context, Hop::Link(port), frame)
            }
            Event::Frame { port, frame } => router.handle_frame(&context, Hop::Link(port), frame),
            Event::Radio { from, addressed, frame } => {
                router.handle_steered(&context, Hop::Station(from), addressed, frame)
            }
            Event::FaceFrame { face, frame } => {
                router.handle_frame(&context, Hop::Program(face), frame)
            }
            // A dialled face is permanent, and only its connection ends.
            Event::FaceClosed(face) if face.dialled_index().is_some() => {}
            Event::FaceClosed(face) => router.forget_face(&context, face),
            Event::Corrupt(corruption) => router.forwarder.store.corrupt(&context, &corruption),
            Event::Timer(0) => router.handle_alarm(&context),
            other => router.handle_steering_event(&context, &other),
        }
        context.set_level(config.core.pit_entries, router.forwarder.pending() as u64);
    }
}

struct Router<'a> {
    config: &'a Config,
    forwarder: Forwarder,
    rib: Rib,
    faces: Option<Box<FaceTable>>,
    management: Management,
    started: Time,
    reassemblers: BTreeMap<Hop, Reassembler>,
    /// Fires for the next sweep of the pending Interest table, or when the next route expires.
    alarm: Alarm,
    strategy: Option<Box<RouterStrategy>>,
}

impl Router<'_> {
    fn show(&self, context: &Context) -> Value {
        show::show(context, self.config, &self.forwarder, &self.rib, self.strategy.as_deref())
    }

    /// The fast path: a packet of the usual shape without link headers goes straight to the
    /// forwarder.
    #[inline]
    fn handle_link_frame(&mut self, context: &Context, from: Hop, mut frame: Frame) {
        let now = context.now();
        let env = &mut RouterEnv {
            context,
            config: self.config,
            rib: &self.rib,
            faces: self.faces.as_deref_mut(),
        };
        if frame.body().is_empty() {
            if let Some(interest) = Interest::decode_fast(frame.head()) {
                self.forwarder.handle_interest(
                    now,
                    (from, None),
                    (interest, InterestTags::default()),
                    Some(frame),
                    env,
                );
                return self.schedule_sweep(context, now);
            }
        } else if !self.config.core.verify {
            match Data::decode_fast(frame) {
                Ok(data) => {
                    let tags = DataTags::default();
                    return self.forwarder.handle_data(now, from, data, tags, false, env);
                }
                Err(other) => frame = other,
            }
        }
        self.handle_frame(context, from, frame);
    }

    #[inline]
    fn schedule_sweep(&mut self, context: &Context, now: Time) {
        self.alarm.wake_by(context, self.forwarder.next_sweep(now));
    }

    fn handle_frame(&mut self, context: &Context, from: Hop, frame: Frame) {
        if from.is_emulated()
            && let Some(has_route) = routed::relay(context, &frame, &mut self.forwarder.marker)
        {
            if !has_route {
                self.config.core.count(context, Stat::NoRoute);
            }
            return;
        }
        if self.strategy.is_some() {
            return self.handle_steered(context, from, Addressed::Me, frame);
        }
        let Some(packet) = self.admit(context, from, &frame) else { return };
        let bare = Some(frame).filter(is_bare_interest);
        let env = &mut RouterEnv {
            context,
            config: self.config,
            rib: &self.rib,
            faces: self.faces.as_deref_mut(),
        };
        self.forwarder.handle(context.now(), from, packet, bare, env);
        self.schedule_sweep(context, context.now());
    }

    /// Decodes a frame, and returns its packet if that is complete, valid, and not for this router's
    /// management.
    fn admit(&mut self, context: &Context, from: Hop, frame: &Frame) -> Option<Packet> {
        self.faces.iter_mut().for_each(|faces| faces.on_frame(from, frame));
        let fields = if from.is_emulated() { FaceFields::default() } else { FaceFields::of(frame) };
        fields
            .tx_sequence
            .inspect(|number| from.send(context, face_fields::acknowledgement(*number)));
        let now = context.now();
        let decoded = Packet::decode(frame).and_then(|packet| match packet.body {
            Body::Fragment(_) => self.reassemblers.entry(from).or_default().handle(now, packet),
            _ => Ok(Some(packet)),
        });
        let mut packet = decoded.inspect_err(|error| from.reject(context, error)).ok()??;
        self.faces.iter_mut().for_each(|faces| faces.on_packet(from, &packet));
        packet.headers.labels.take_if(|_| !from.is_emulated());
        match (&packet.body, from) {
            (Body::Data(data), _) if self.config.core.verify && data.has_wrong_digest() => {
                from.reject(context, &"Data with a wrong digest");
                None
            }
            (Body::Interest(interest), Hop::Program(face)) if packet.headers.nack.is_none() => {
                let faces = self.faces.as_mut()?;
                if let Some(id) = fields.next_hop {
                    // The Interest is dropped if its face may not name a next hop, or there is no such hop.
                    faces.named_next_hop =
                        Some(faces.find(id).filter(|_| faces.has_local_fields(from))?);
                }
                (!self.manage(context, face, interest, &packet.headers.pit_token)).then_some(packet)
            }
            _ => Some(packet),
        }
    }

    /// Handles an Interest if it is for the router's management, and returns whether it was.
    fn manage(
        &mut self,
        context: &Context,
        face: Face,
        interest: &Interest,
        token: &Option<Bytes>,
    ) -> bool {
        let Self { config, forwarder, rib, faces: Some(faces), started, .. } = self else {
            return false;
        };
        let mut managed = Managed { context, config, forwarder, rib, faces, started: *started };
        let (answer, effect) = match self.management.handle(&mut managed, face, interest) {
            Outcome::Other => return false,
            Outcome::Ignored => return true,
            Outcome::Answered(answer, effect) => (answer, effect),
        };
        (faces.arrival, faces.named_next_hop) = (None, None);
        let (hop, env) =
            (Hop::Program(face), &mut RouterEnv { context, config, rib, faces: Some(faces) });
        env.send_data(hop, &answer, token.clone(), DataTags::default());
        match effect {
            Some(Effect::NewRoute(hop)) => forwarder.on_new_route(context.now(), hop, env),
            Some(Effect::Close(face)) => {
                context.close_face(face);
                self.forget_face(context, face);
            }
            None => {}
        }
        self.announce_routes(context);
        true
    }

    fn add_dialled_routes(&mut self, context: &Context) {
        for (index, dial) in self.config.dials.iter().enumerate() {
            let (hop, cost) = (Hop::Program(Face::dialled(index)), dial.cost);
            let route =
                Route { hop, origin: STATIC, cost, flags: CHILD_INHERIT, expiry: Time::NEVER };
            dial.prefixes.iter().for_each(|prefix| _ = self.rib.add(prefix, route.clone()));
        }
        self.announce_routes(context);
    }

    fn forget_face(&mut self, context: &Context, face: Face) {
        let hop = Hop::Program(face);
        self.reassemblers.remove(&hop);
        self.faces.iter_mut().for_each(|faces| _ = faces.states.remove(&hop));
        self.forwarder.forget(hop);
        self.rib.remove(|_, route| route.hop == hop);
        self.announce_routes(context);
    }

    /// Handles a frame in a router that uses steering. A frame for another station only updates
    /// the neighbour table.
    fn handle_steered(&mut self, context: &Context, from: Hop, addressed: Addressed, frame: Frame) {
        let Some(strategy) = &mut self.strategy else { return };
        if Envelope::starts(&frame) && from.is_emulated() {
            if addressed != Addressed::Other {
                let cached = self.forwarder.store.names();
                let handled = Envelope::parse(&frame)
                    .and_then(|envelope| strategy.on_envelope(context, from, &envelope, cached));
                handled.unwrap_or_else(|error| from.reject(context, &error));
            }
            return;
        }
        let packet = match addressed {
            Addressed::Other => Packet::decode(&frame).ok(),
            _ => self.admit(context, from, &frame),
        };
        let (Some(mut packet), Some(strategy)) = (packet, &mut self.strategy) else { return };
        let steering = *packet.headers.steering.take().unwrap_or_default();
        strategy.hear(context, from, &steering);
        if addressed != Addressed::Other {
            let arrival = Arrival { from, is_broadcast: addressed == Addressed::All, steering };
            strategy.on_packet(context, &arrival, &packet);
            let plain = RouterEnv {
                context,
                config: self.config,
                rib: &self.rib,
                faces: self.faces.as_deref_mut(),
            };
            self.forwarder.handle(
                context.now(),
                from,
                packet,
                None,
                &mut SteeredEnv { plain, strategy, arrival },
            );
            self.schedule_sweep(context, context.now());
        }
    }

    fn handle_steering_event(&mut self, context: &Context, event: &Event) {
        let Some(strategy) = &mut self.strategy else { return };
        match *event {
            Event::Timer(PERIOD_TIMER) => strategy.on_period(context, self.forwarder.store.names()),
            Event::Timer(RELAY_TIMER) => strategy.relay(context),
            Event::Timer(ADVERT_TIMER) => strategy.beacon.on_timer(context),
            Event::Transmitted { to, attempts, is_acknowledged } => {
                strategy.on_transmitted(context, to, attempts, is_acknowledged)
            }
            _ => {}
        }
    }

    fn handle_alarm(&mut self, context: &Context) {
        let now = context.now();
        self.alarm.on_fired();
        self.forwarder.sweep(
            now,
            &mut RouterEnv {
                context,
                config: self.config,
                rib: &self.rib,
                faces: self.faces.as_deref_mut(),
            },
        );
        self.schedule_sweep(context, now);
        self.rib.remove(|_, route| route.expiry <= now);
        self.announce_routes(context);
    }

    fn announce_routes(&mut self, context: &Context) {
        for (prefix, cost) in self.rib.changes.drain(..) {
            tracing::info!("{} {prefix:#}", if cost.is_some() { "registered" } else { "withdrew" });
            if !is_localhost(&prefix) {
                context.set_route(
                    &prefix,
                    cost.map(|cost| Span::from_millis(cost.min(MAX_ANNOUNCED_COST))),
                );
            }
        }
        self.alarm.wake_by(context, self.rib.next_expiry());
    }
}
