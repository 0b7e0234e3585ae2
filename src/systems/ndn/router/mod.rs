//! The node kind `ndn-router`, which connects a forwarder to links, the routing view and outside
//! programs.

mod dead_nonces;
mod env;
mod forwarder;
mod in_records;
mod pit;
mod rib;
mod router_env;
mod settings;
mod show;
mod steered;
mod store;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc};

use serde_json::Value;

use env::data_frame;
pub(crate) use env::{DataTags, FROM_OWN_CACHE, FROM_SATELLITE, ForwarderEnv, Hops, Stat};
pub(crate) use forwarder::Forwarder;
use forwarder::is_localhost;
use rib::Rib;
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
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    link::Addressed,
    systems::alarm::Alarm,
    units::Time,
    wire::{
        Envelope, Frame,
        ndn::{Body, Data, Interest, Packet, Reassembler, tlv},
    },
};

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
        rib: Rib { allows_remote: config.remote_registration, ..Rib::default() },
        reassemblers: BTreeMap::new(),
        alarm: Alarm::new(0),
        strategy: config.steering.clone().map(|(steering_config, counters)| {
            RouterStrategy::new(&context, steering_config, counters).into()
        }),
    };
    loop {
        let event = context.next_showing(|context| router.show(context)).await;
        if let (Some(meter), Event::Frame { port, frame }) = (&config.meter, &event)
            && !Envelope::starts(frame)
            && meter.exempt.binary_search(&context.peer(*port)).is_err()
        {
            context.add(meter.bytes, frame.len() as u64);
        }
        match event {
            Event::Frame { port, frame } if router.strategy.is_none() => {
                router.handle_link_frame(&context, Hop::Link(port), frame)
            }
            Event::Frame { port, frame } => router.handle_frame(&context, Hop::Link(port), frame),
            Event::Radio { from, addressed, frame } => {
                router.handle_steered(&context, Hop::Station(from), addressed, frame)
            }
            Event::FaceFrame { face, frame } => {
                router.handle_frame(&context, Hop::Program(face), frame)
            }
            Event::FaceClosed(face) => {
                router.reassemblers.remove(&Hop::Program(face));
                router.rib.close(face);
                router.announce_routes(&context);
            }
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
        let env = &mut RouterEnv { context, config: self.config, rib: &self.rib };
        if frame.body().is_empty() {
            if let Some(interest) = Interest::decode_fast(frame.head()) {
                self.forwarder.handle_interest(now, from, interest, None, Some(frame), env);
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
        let bare = (frame.head().first() == Some(&(tlv::INTEREST as u8))
            && frame.body().is_empty())
        .then_some(frame);
        let env = &mut RouterEnv { context, config: self.config, rib: &self.rib };
        self.forwarder.handle(context.now(), from, packet, bare, env);
        self.schedule_sweep(context, context.now());
    }

    /// Decodes a frame, and returns its packet if that is complete, valid, and not a management
    /// command for this router.
    fn admit(&mut self, context: &Context, from: Hop, frame: &Frame) -> Option<Packet> {
        let now = context.now();
        let decoded = Packet::decode(frame).and_then(|packet| match packet.body {
            Body::Fragment(_) => self.reassemblers.entry(from).or_default().handle(now, packet),
            _ => Ok(Some(packet)),
        });
        let packet = decoded.inspect_err(|error| from.reject(context, error)).ok()??;
        match (&packet.body, from) {
            (Body::Data(data), _) if self.config.core.verify && data.has_wrong_digest() => {
                from.reject(context, &"Data with a wrong digest");
                None
            }
            (Body::Interest(interest), Hop::Program(face)) if packet.headers.nack.is_none() => {
                let Some(answer) = self.rib.command(now, face, interest) else {
                    return Some(packet);
                };
                let frame =
                    data_frame(&answer, from, packet.headers.pit_token, DataTags::default());
                context.send_to_face(face, frame);
                self.announce_routes(context);
                None
            }
            _ => Some(packet),
        }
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
            let plain = RouterEnv { context, config: self.config, rib: &self.rib };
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
        self.forwarder.sweep(now, &mut RouterEnv { context, config: self.config, rib: &self.rib });
        self.schedule_sweep(context, now);
        self.rib.expire(now);
        self.announce_routes(context);
    }

    fn announce_routes(&mut self, context: &Context) {
        for (prefix, is_offered) in self.rib.changes.drain(..) {
            tracing::info!("{} {prefix:#}", if is_offered { "registered" } else { "withdrew" });
            if !is_localhost(&prefix) {
                context.set_route(&prefix, is_offered);
            }
        }
        self.alarm.wake_by(context, self.rib.next_expiry());
    }
}
