//! The node kind `leo-gateway`: an NDN forwarder whose links lead to users, and whose only upstream
//! is the constellation.

use std::{collections::VecDeque, sync::Arc};

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    Location, SharedConfig,
    ground_terminal::{self, GroundTerminal},
    places::nearest,
};
use crate::{
    engine::{Behaviour, Context, Event, NodeId, Setup},
    input::InputError,
    link::SendQueue,
    medium::satellite::ConstellationView,
    systems::{
        alarm::Alarm,
        ndn::{
            hop::Hop,
            naming,
            probes::ProbeResult,
            router::{
                FROM_SATELLITE, Forwarder, ForwarderConfig, ForwarderEnv, InterestTags, Stat,
            },
            strategy::{Upstream, Upstreams},
        },
    },
    units::{Span, Time},
    wire::{
        Envelope, Frame,
        ndn::{Name, Packet},
    },
};

/// These constants are timer tokens.
const SWEEP: u64 = 0;
const PROBE_OVER: u64 = 1;

/// How long a probe's result applies to a content's later segments. After that the gateway probes
/// again, so a holder that has failed or left the view is soon forgotten.
const RESULT_LIFETIME: Span = Span::from_secs(1);
/// How long an expired result still applies while the next probe is under way. A transfer would
/// otherwise stall for every probe.
const GRACE: Span = Span::from_secs(3);

/// The forwarder treats all satellites as one face, since each Interest may go to a different one.
const SATELLITE_FACE: Hop = Hop::Broadcast;

struct Config {
    system: Arc<SharedConfig>,
    core: ForwarderConfig,
    terminal: ground_terminal::Counters,
    location: Location,
    /// The nearest cell. The gateway shares its cache group.
    cell: usize,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    setup.use_radio();
    setup.announce(naming::prefix());
    let (system, location) = (SharedConfig::shared(setup)?, Location::read(setup.settings())?);
    let cells = &system.ground.cells;
    let cell = nearest(0..cells.len(), location.up(), |cell| cells[*cell].up).unwrap_or(0);
    let (core, terminal) =
        (ForwarderConfig::read(setup)?, ground_terminal::Counters::declare(setup.metrics()));
    let config = Arc::new(Config { system, core, terminal, location, cell });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let terminal = GroundTerminal::new(&config.system, config.terminal, config.cell, PROBE_OVER);
    let mut gateway = Gateway {
        config: &config,
        terminal,
        held: FxHashMap::default(),
        results: FxHashMap::default(),
        expiries: VecDeque::new(),
    };
    let (mut forwarder, mut alarm) = (config.core.build(&context), Alarm::new(SWEEP));
    loop {
        let event = context.next_showing(|context| gateway.show(context, &forwarder)).await;
        let mut env = GatewayEnv { context: &context, gateway: &mut gateway };
        match event {
            Event::Frame { port, frame } => env.forward(&mut forwarder, Hop::Link(port), &frame),
            Event::Radio { from, frame, .. } if Envelope::starts(&frame) => {
                let probed = gateway.terminal.handle_answer(&context, from, &frame);
                gateway.release(&context, probed);
            }
            Event::Radio { from, frame, .. } => {
                env.forward(&mut forwarder, Hop::Station(from), &frame);
            }
            Event::Timer(PROBE_OVER) => {
                let probed = gateway.terminal.handle_timer(&context);
                gateway.release(&context, probed);
            }
            Event::Corrupt(corruption) => forwarder.store.corrupt(&context, &corruption),
            Event::Timer(SWEEP) => {
                alarm.on_fired();
                forwarder.sweep(context.now(), &mut env);
            }
            _ => {}
        }
        alarm.wake_by(&context, forwarder.next_sweep(context.now()));
        context.set_level(config.core.pit_entries, forwarder.pending() as u64);
    }
}

struct Gateway<'a> {
    config: &'a Config,
    terminal: GroundTerminal<'a>,
    /// The Interests that wait for the probe of their content.
    held: FxHashMap<u64, Vec<Frame>>,
    /// For each content, when its last probe ended and which satellite answered, if any did.
    results: FxHashMap<u64, (Time, Option<NodeId>)>,
    /// The end times and contents of `results`, oldest first.
    expiries: VecDeque<(Time, u64)>,
}

impl Gateway<'_> {
    fn send_up(&mut self, context: &Context, content: u64, is_first: bool, interest: &Frame) {
        let now = context.now();
        let is_over = |(ended, _): &mut (Time, u64)| *ended + RESULT_LIFETIME + GRACE <= now;
        while let Some((ended, old)) = self.expiries.pop_front_if(is_over) {
            if self.results.get(&old).is_some_and(|(latest, _)| *latest == ended) {
                self.results.remove(&old);
            }
        }
        // A new request asks for segment 0, and must not go to a satellite that may have set.
        let serves = |(ended, _): &&(Time, _)| !is_first || now < *ended + RESULT_LIFETIME;
        if let Some(&(ended, holder)) = self.results.get(&content).filter(serves) {
            if ended + RESULT_LIFETIME <= now && !self.terminal.is_probing(content) {
                self.terminal.probe(context, content);
            }
            self.terminal.send(context, content, holder, interest);
        } else if self.terminal.is_probing(content) || self.terminal.probe(context, content) {
            self.held.entry(content).or_default().push(interest.clone());
        } else {
            self.terminal.send(context, content, None, interest);
        }
    }

    fn release(&mut self, context: &Context, probed: Option<ProbeResult>) {
        let Some(ProbeResult { content, holder, .. }) = probed else { return };
        self.results.insert(content, (context.now(), holder));
        self.expiries.push_back((context.now(), content));
        for interest in self.held.remove(&content).unwrap_or_default() {
            self.terminal.send(context, content, holder, &interest);
        }
    }

    fn show(&self, context: &Context, forwarder: &Forwarder) -> Value {
        let in_view = ConstellationView::with(context, |view| {
            Some(view.in_view(context.id()).iter().map(|seen| seen.satellite).collect::<Vec<_>>())
        });
        let name = |satellite: &NodeId| context.network().name(*satellite);
        json!({
            "latitude": self.config.location.latitude,
            "longitude": self.config.location.longitude,
            "cache group": self.terminal.show_group(),
            "satellites in view": in_view.iter().flatten().map(name).collect::<Vec<_>>().join(" "),
            "held": forwarder.store.names().count(),
            "pending": forwarder.pending(),
        })
    }
}

/// The forwarder's environment while it handles one event.
struct GatewayEnv<'a, 'b> {
    context: &'a Context,
    gateway: &'a mut Gateway<'b>,
}

impl GatewayEnv<'_, '_> {
    fn forward(&mut self, forwarder: &mut Forwarder, mut from: Hop, frame: &Frame) {
        let decoded = Packet::decode(frame).inspect_err(|error| from.reject(self.context, error));
        let Ok(mut packet) = decoded else { return };
        if let Hop::Station(_) = from {
            packet.headers.cache_hit = packet.headers.server.map(|_| FROM_SATELLITE);
            from = SATELLITE_FACE;
        }
        forwarder.handle(self.context.now(), from, packet, None, self);
    }
}

impl ForwarderEnv for GatewayEnv<'_, '_> {
    /// No satellite requests anything from a gateway, so only Interests are sent to satellites.
    fn send(&mut self, hop: Hop, frame: Frame) {
        if hop != SATELLITE_FACE {
            hop.send(self.context, frame);
        }
    }

    fn send_interest(&mut self, _: Hop, name: &Name, bare: &Frame, _: &InterestTags) {
        if let Some(content) = naming::content_of(name) {
            let is_first = matches!(naming::parse(name), Some((_, None | Some(0))));
            self.gateway.send_up(self.context, content, is_first, bare);
        }
    }

    fn next_hops(&mut self, name: &Name) -> Upstreams {
        let has_way = naming::content_of(name).is_some()
            && self.gateway.terminal.sees_a_satellite(self.context);
        has_way.then(|| Upstream::new(SATELLITE_FACE, 0)).into_iter().collect()
    }

    fn send_queue(&self, hop: Hop) -> Option<SendQueue> {
        hop.send_queue(self.context)
    }

    fn is_router(&self, hop: Hop) -> bool {
        hop == SATELLITE_FACE
    }

    fn count(&mut self, stat: Stat) {
        self.gateway.config.core.count(self.context, stat);
    }
}
