//! The node kind `leo-cell`: the users of one patch of ground.

use std::sync::Arc;

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    System,
    dish::{self, Dish},
    trip::Trip,
};
use crate::{
    engine::{Behaviour, Context, Event, NodeId, Setup},
    input::InputError,
    metrics::{Counter, Mean, Requests},
    random::Random,
    systems::{
        demand::{self, Demand, Waiting},
        ndn::{FetchConfig, FetchError, Uplink, hop::Hop, naming, probes::Probed},
    },
    units::Span,
    wire::{Envelope, Frame, ndn::Packet},
};

/// Timer tokens.
const REGIONAL_REQUEST: u64 = 0;
const OWN_REQUEST: u64 = 1;
const UPLINK: u64 = 2;
const PROBE_OVER: u64 = 3;

struct Config {
    system: Arc<System>,
    demand: Demand,
    fetch: FetchConfig,
    requests: Requests,
    hits: Counter,
    direct_hits: Counter,
    inter_hits: Counter,
    delay_saved: Mean,
    dish: dish::Counters,
    retransmissions: Counter,
    corrupt: Counter,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    setup.use_radio();
    let (system, demand, fetch) =
        (System::shared(setup)?, Demand::read(setup)?, FetchConfig::read(setup.settings())?);
    let metrics = setup.metrics();
    let requests = metrics.requests("leo", "latency_ms");
    let [hits, direct_hits, inter_hits] = ["leo.hit", "leo.direct_hit", "leo.inter_hit"]
        .map(|name| metrics.share(name, requests.completed));
    metrics.detail_constant("leo.demand_is_synthetic", u8::from(system.is_synthetic).into());
    let config = Arc::new(Config {
        system,
        demand,
        fetch,
        requests,
        hits,
        direct_hits,
        inter_hits,
        delay_saved: metrics.mean("leo.delay_saved_ms"),
        dish: dish::Counters::declare(metrics),
        retransmissions: metrics.counter("leo.retransmissions"),
        corrupt: metrics.counter("leo.corrupt"),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let index = config.system.cells.binary_search(&context.id()).unwrap_or(0);
    let mut cell = Cell {
        config: &config,
        index,
        random: context.stream("regional requests"),
        uplink: Uplink::new(&context, config.fetch, UPLINK),
        wanted: FxHashMap::default(),
        open: 0,
        dish: Dish::new(&config.system, config.dish, index, PROBE_OVER),
        latest: [None, None],
    };
    let mut schedule = config.demand.start(&context, OWN_REQUEST);
    cell.plan_request(&context);
    loop {
        let mut delivery = None;
        match context.next_showing(|context| cell.show(context)).await {
            Event::Radio { from, frame, .. } => delivery = cell.receive(&context, from, &frame),
            Event::Timer(REGIONAL_REQUEST) => {
                let System { library, foreign, .. } = &*config.system;
                let content = library.draw(
                    cell.index,
                    *foreign,
                    context.catalog(),
                    context.now(),
                    &mut cell.random,
                );
                cell.begin(&context, content, false);
                cell.plan_request(&context);
            }
            Event::Timer(OWN_REQUEST) => {
                cell.begin(&context, schedule.content(), false);
                schedule.plan_next(&context);
            }
            Event::Timer(UPLINK) => cell.handle_timeout(&context),
            Event::Timer(PROBE_OVER) => {
                let probed = cell.dish.handle_timer(&context);
                cell.end_probe(&context, probed);
            }
            Event::Get(content) => cell.begin(&context, content, true),
            _ => {}
        }
        while let Some((content, result)) = cell.poll(&context) {
            cell.finish(&context, content, &result, delivery);
        }
    }
}

/// A content that is under way.
#[derive(Default)]
struct Wanted {
    requests: Waiting,
    /// Made after the Interest left. They are other users, who cannot have its answer, so they ask next.
    latecomers: Waiting,
    /// The satellite that answered the probe, until an Interest times out.
    holder: Option<NodeId>,
    /// The delay to the origin, as of the last Interest.
    unaided: Option<Span>,
}

/// The satellite that sent Data down, and the one whose cache it is from.
type Delivery = (NodeId, Option<NodeId>);

struct Cell<'a> {
    config: &'a Config,
    index: usize,
    random: Random,
    uplink: Uplink,
    wanted: FxHashMap<u64, Wanted>,
    open: usize,
    dish: Dish<'a>,
    /// The last request that was drawn, and the last `get`.
    latest: [Option<Trip>; 2],
}

impl Cell<'_> {
    fn plan_request(&mut self, context: &Context) {
        let System { rate, library, .. } = &*self.config.system;
        if let Some(rate) = rate {
            let mean =
                Span::from_secs_f64(1.0 / (rate.per_second() * library.tastes[self.index].share));
            context.set_timer(self.random.exponential(mean), REGIONAL_REQUEST);
        }
    }

    fn begin(&mut self, context: &Context, content: u64, is_typed: bool) {
        let request = demand::begin(context, self.config.requests, content, is_typed);
        if is_typed {
            self.latest[1] = None;
        }
        if !self.dish.sees_a_satellite(context) {
            return request.fail_because("no satellite is in view");
        }
        let Some(request) = demand::admit(request, self.open) else { return };
        self.open += 1;
        match self.wanted.get_mut(&content) {
            Some(wanted) if self.dish.is_probing(content) => wanted.requests.push(request),
            Some(wanted) => wanted.latecomers.push(request),
            None => self.seek(context, content, Waiting::from_buf([request])),
        }
    }

    fn seek(&mut self, context: &Context, content: u64, requests: Waiting) {
        if !self.dish.probe(context, content) {
            self.uplink.fetch(context, content);
        }
        self.wanted.insert(content, Wanted { requests, ..Wanted::default() });
    }

    fn end_probe(&mut self, context: &Context, probed: Option<Probed>) {
        if let Some(Probed { content, holder, .. }) = probed
            && let Some(wanted) = self.wanted.get_mut(&content)
        {
            wanted.holder = holder;
            self.uplink.fetch(context, content);
        }
    }

    fn receive(&mut self, context: &Context, from: NodeId, frame: &Frame) -> Option<Delivery> {
        if Envelope::starts(frame) {
            let probed = self.dish.handle_answer(context, from, frame);
            self.end_probe(context, probed);
            return None;
        }
        let hop = Hop::Station(from);
        let packet = Packet::decode(frame).inspect_err(|error| hop.reject(context, error)).ok()?;
        let server = packet
            .headers
            .server
            .and_then(|server| context.network().nodes().nth(server.try_into().ok()?));
        self.uplink.handle_packet(context, hop, &packet).then_some((from, server))
    }

    fn handle_timeout(&mut self, context: &Context) {
        self.uplink.handle_timer(context);
        let repeats = self.uplink.fetcher().take_retransmissions();
        if repeats > 0 {
            context.add(self.config.retransmissions, repeats);
            self.wanted.values_mut().for_each(|wanted| wanted.holder = None);
        }
    }

    fn poll(&mut self, context: &Context) -> Option<(u64, Result<Bytes, FetchError>)> {
        let Self { dish, uplink, wanted, .. } = self;
        uplink.poll_sending(context, |interest| {
            let Some((content, _)) = naming::parse(&interest.name) else { return };
            let Some(wanted) = wanted.get_mut(&content) else { return };
            wanted.unaided = dish.send(context, content, wanted.holder, &interest.encode().into());
        })
    }

    /// `delivery` is about the packet that came last.
    fn finish(
        &mut self,
        context: &Context,
        content: u64,
        result: &Result<Bytes, FetchError>,
        delivery: Option<Delivery>,
    ) {
        let (config, Wanted { requests, latecomers, unaided, .. }) =
            (self.config, self.wanted.remove(&content).unwrap_or_default());
        self.open -= requests.len();
        if !latecomers.is_empty() {
            self.seek(context, content, latecomers);
        }
        let verdict = match result {
            Ok(bytes) => demand::verify(context, config.corrupt, content, bytes),
            Err(error) => {
                for request in requests {
                    self.latest[usize::from(request.is_awaited())] = None;
                    request.fail_because(error);
                }
                return;
            }
        };
        let (first, server) = delivery.unwrap_or((context.id(), None));
        let trip =
            Trip::new(context, content, [first, config.system.origin_of(content)], server, unaided);
        let mut was_typed = false;
        for request in requests {
            if request.is_measured() {
                if trip.is_hit() {
                    context.count(config.hits);
                    context.count(if trip.is_direct() {
                        config.direct_hits
                    } else {
                        config.inter_hits
                    });
                }
                context.average(config.delay_saved, trip.saved);
            }
            let (is_typed, latency) = (request.is_awaited(), request.complete().as_millis_f64());
            if is_typed {
                let (source, path) = (trip.source(context), trip.names(context));
                context.reply(format!(
                    "content {content} came from {source} in {latency:.3} ms: {verdict}; path {path}"
                ));
            }
            was_typed |= is_typed;
        }
        self.latest[usize::from(was_typed)] = Some(trip);
    }

    fn show(&self, context: &Context) -> Value {
        let place = &self.config.system.ground.cells[self.index];
        let trips = self
            .latest
            .iter()
            .zip(["latest", "latest get"])
            .filter_map(|(trip, name)| Some(trip.as_ref()?.show(context, name)));
        json!({
            "place": format!("{}, {}", place.name, place.country.code),
            "latitude": place.latitude,
            "longitude": place.longitude,
            "cache group": self.dish.show_group(),
            "satellites in view": context.sky(|sky| Some(sky.in_view(context.id()).len())),
            "open_requests": self.open,
            "requests": trips.collect::<Vec<_>>(),
        })
    }
}
