//! The node kind `leo-satellite`: an NDN forwarder that follows the constellation's routes and
//! caches only what its group requests.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};

use super::SharedConfig;
use crate::{
    engine::{Behaviour, Context, Event, NodeId, Setup},
    input::InputError,
    link::{Addressed, SendQueue},
    medium::satellite::{ConstellationView, SpaceSegment},
    metrics::Counter,
    systems::{
        alarm::Alarm,
        ndn::{
            hop::Hop,
            naming, probes,
            router::{
                DataTags, FROM_OWN_CACHE, Forwarder, ForwarderConfig, ForwarderEnv, InterestTags,
                Stat,
            },
            strategy::{Upstream, Upstreams},
        },
    },
    wire::{
        Frame,
        ndn::{Body, Data, Headers, Name, Packet},
    },
};

const MAX_SHOWN: usize = 20;

struct Config {
    system: Arc<SharedConfig>,
    core: ForwarderConfig,
    probe_frames: Counter,
    foreign_hits: Counter,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    setup.forward();
    setup.use_radio();
    let config = Arc::new(Config {
        system: SharedConfig::shared(setup)?,
        core: ForwarderConfig::read(setup)?,
        probe_frames: setup.metrics().counter("leo.probe_frames"),
        foreign_hits: setup.metrics().counter("leo.hits_for_other_groups"),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let index = context
        .network()
        .medium::<SpaceSegment>()
        .and_then(|segment| segment.satellite(context.id()))
        .unwrap_or(0);
    let group = config.system.satellite_group(index);
    let mut satellite = Satellite {
        config: &config,
        index,
        group,
        forwarder: config.core.build(&context),
        alarm: Alarm::new(0),
    };
    loop {
        match context.next_showing(|context| satellite.show(context)).await {
            Event::Radio { from, addressed: Addressed::All, frame } => {
                satellite.handle_probe(&context, from, &frame);
                continue;
            }
            Event::Radio { from, frame, .. } => {
                satellite.handle_frame(&context, Hop::Station(from), frame)
            }
            Event::Frame { port, frame } => {
                satellite.handle_frame(&context, Hop::Link(port), frame)
            }
            Event::Corrupt(corruption) => satellite.forwarder.store.corrupt(&context, &corruption),
            Event::Timer(_) => {
                satellite.alarm.on_fired();
                satellite
                    .forwarder
                    .sweep(context.now(), &mut SatelliteEnv::new(&context, &config, group));
            }
            _ => {}
        }
        satellite.alarm.wake_by(&context, satellite.forwarder.next_sweep(context.now()));
        context.set_level(config.core.pit_entries, satellite.forwarder.pending() as u64);
    }
}

struct Satellite<'a> {
    config: &'a Config,
    index: usize,
    group: u64,
    forwarder: Forwarder,
    alarm: Alarm,
}

impl Satellite<'_> {
    /// Answers a probe. This does not change the cache, not even its eviction order.
    #[inline]
    fn handle_probe(&self, context: &Context, from: NodeId, frame: &Frame) {
        let frames = probes::answer(context, from, frame, |name| self.forwarder.store.holds(name));
        context.add(self.config.probe_frames, frames);
    }

    #[inline]
    fn handle_frame(&mut self, context: &Context, from: Hop, frame: Frame) {
        let Ok(packet) = Packet::decode(&frame).inspect_err(|error| from.reject(context, error))
        else {
            return;
        };
        let Headers { group, server, .. } = packet.headers;
        let mut env = SatelliteEnv {
            request_group: group,
            server,
            tags: DataTags::of(&packet.headers),
            ..SatelliteEnv::new(context, self.config, self.group)
        };
        let mut bare = None;
        if packet.headers.pit_token.is_none() && packet.headers.nack.is_none() {
            match &packet.body {
                Body::Interest(interest)
                    if interest.nonce.is_some()
                        && interest.hop_limit.is_none()
                        && !frame.body().is_empty() =>
                {
                    (bare, env.original_frame) = (Some(frame.inner()), Some(frame));
                }
                Body::Data(_) => (env.original_frame, env.is_data) = (Some(frame), true),
                _ => {}
            }
        }
        self.forwarder.handle(context.now(), from, packet, bare, &mut env);
    }

    fn show(&self, context: &Context) -> Value {
        let Some(segment) = context.network().medium::<SpaceSegment>() else { return Value::Null };
        let mut names: Vec<_> = self.forwarder.store.names().collect();
        names.sort_unstable();
        let position = segment
            .constellation
            .positions(context.now().as_secs_f64())
            .nth(self.index)
            .unwrap_or_default();
        let [latitude, longitude] =
            position.latitude_longitude().map(|degrees| (degrees * 100.0).round() / 100.0);
        json!({
            "satellite": segment.constellation.satellites[self.index].name,
            "cache group": self.group + 1,
            "latitude": latitude,
            "longitude": longitude,
            "held": names.len(),
            "contents": names.iter().take(MAX_SHOWN).map(|name| json!({"name": format!("{name:#}")})).collect::<Vec<_>>(),
        })
    }
}

/// The forwarder's environment while it handles one packet.
struct SatelliteEnv<'a> {
    context: &'a Context,
    config: &'a Config,
    group: u64,
    /// `request_group`, `server` and `tags` come from the packet's headers.
    request_group: Option<u64>,
    server: Option<u64>,
    tags: DataTags,
    /// The frame that the packet came in, if that can be forwarded unchanged.
    original_frame: Option<Frame>,
    is_data: bool,
}

impl<'a> SatelliteEnv<'a> {
    fn new(context: &'a Context, config: &'a Config, group: u64) -> Self {
        Self {
            context,
            config,
            group,
            request_group: None,
            server: None,
            tags: DataTags::default(),
            original_frame: None,
            is_data: false,
        }
    }
}

impl ForwarderEnv for SatelliteEnv<'_> {
    #[inline]
    fn send(&mut self, hop: Hop, frame: Frame) {
        hop.send(self.context, frame);
    }

    #[inline]
    fn send_interest(&mut self, hop: Hop, _: &Name, bare: &Frame, _: &InterestTags) {
        let frame = self.original_frame.take().unwrap_or_else(|| {
            Headers { group: self.request_group, ..Headers::default() }.around(bare)
        });
        self.send(hop, frame);
    }

    #[inline]
    fn send_data(&mut self, hop: Hop, data: &Data, pit_token: Option<Bytes>, tags: DataTags) {
        if tags.cache_hit == Some(FROM_OWN_CACHE) {
            self.context.add(self.config.foreign_hits, (!self.may_update_cache()).into());
        }
        // An Interest names no server, so a hit without one is from this satellite's cache.
        let server = self.server.or(tags.cache_hit.map(|_| self.context.id().index() as u64));
        let frame = match &self.original_frame {
            Some(original_frame) if self.is_data && pit_token.is_none() && tags == self.tags => {
                original_frame.clone()
            }
            _ => tags.onto(Headers { pit_token, server, ..Headers::default() }).around_data(data),
        };
        self.send(hop, frame);
    }

    #[inline]
    fn send_queue(&self, hop: Hop) -> Option<SendQueue> {
        hop.send_queue(self.context)
    }

    /// An Interest without a group belongs to every group.
    #[inline]
    fn may_update_cache(&self) -> bool {
        self.request_group.is_none_or(|request_group| request_group == self.group)
    }

    #[inline]
    fn next_hops(&mut self, name: &Name) -> Upstreams {
        let (mut upstreams, here) = (Upstreams::new(), self.context.id());
        if let Some(content) = naming::content_of(name) {
            let origin = self.config.system.origin_of(content);
            let port =
                ConstellationView::with(self.context, |view| Some(view.route(here, origin)?.port));
            upstreams.extend(
                port.map(|port| Upstream::new(port.map_or(Hop::Station(origin), Hop::Link), 0)),
            );
        }
        upstreams
    }

    fn is_router(&self, hop: Hop) -> bool {
        matches!(hop, Hop::Link(_))
    }

    #[inline]
    fn count(&mut self, stat: Stat) {
        self.config.core.count(self.context, stat);
    }
}
