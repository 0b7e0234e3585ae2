//! The node kind `leo-cell`: the users in one area on the ground.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    SharedConfig,
    ground_terminal::{self, GroundTerminal},
    request_path::RequestPath,
};
use crate::{
    engine::{Behaviour, Context, Event, NodeId, Setup},
    input::InputError,
    medium::satellite::ConstellationView,
    metrics::{Counter, Mean, Requests},
    random::Random,
    systems::{
        demand::{self, Demand, RequestTimer, Waiting},
        ndn::{
            fetch::{FetchConfig, FetchCounters, Finished, Receipt, Source, Uplink},
            hop::Hop,
            probes::ProbeResult,
        },
    },
    units::Span,
    wire::{Envelope, Frame, ndn::Packet},
};

/// These constants are timer tokens.
const REGIONAL_REQUEST: u64 = 0;
const OWN_REQUEST: u64 = 1;
const UPLINK: u64 = 2;
const PROBE_OVER: u64 = 3;

struct Config {
    system: Arc<SharedConfig>,
    demand: Demand,
    fetch: FetchConfig,
    requests: Requests,
    hits: Counter,
    direct_hits: Counter,
    inter_hits: Counter,
    delay_saved: Mean,
    terminal: ground_terminal::Counters,
    /// The bytes that requests have asked for, and those of them that caches served.
    bytes: [Counter; 2],
    fetching: FetchCounters,
    corrupt: Counter,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    setup.use_radio();
    let (system, demand, fetch) =
        (SharedConfig::shared(setup)?, Demand::read(setup)?, FetchConfig::read(setup.settings())?);
    let metrics = setup.metrics();
    let requests = metrics.requests("leo", "latency_ms");
    let [hits, direct_hits, inter_hits] = ["leo.hit", "leo.direct_hit", "leo.inter_hit"]
        .map(|name| metrics.share(name, requests.made));
    let asked_bytes = metrics.hidden_counter("leo.requested_bytes");
    let bytes = [asked_bytes, metrics.share("leo.byte_hit", asked_bytes)];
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
        terminal: ground_terminal::Counters::declare(metrics),
        bytes,
        fetching: FetchCounters::declare(metrics, "leo"),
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
        timer: RequestTimer::new(REGIONAL_REQUEST),
        uplink: Uplink::new(&context, config.fetch, UPLINK).counting(config.fetching),
        pending: FxHashMap::default(),
        open: 0,
        terminal: GroundTerminal::new(&config.system, config.terminal, index, PROBE_OVER),
        latest: [None, None],
    };
    let mut schedule = config.demand.start(&context, OWN_REQUEST);
    cell.plan_request(&context);
    loop {
        match context.next_showing(|context| cell.show(context)).await {
            Event::Radio { from, frame, .. } => cell.receive(&context, from, &frame),
            Event::Timer(REGIONAL_REQUEST) if !cell.timer.is_on_time(&context) => {
                cell.plan_request(&context)
            }
            Event::Timer(REGIONAL_REQUEST) => {
                let SharedConfig { library, foreign, .. } = &*config.system;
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
                if let Some(content) = schedule.handle_timer(&context) {
                    cell.begin(&context, content, false);
                }
            }
            Event::Timer(UPLINK) => cell.uplink.handle_timer(&context),
            Event::Timer(PROBE_OVER) => {
                let probed = cell.terminal.handle_timer(&context);
                cell.end_probe(&context, probed);
            }
            Event::Load => schedule.handle_load(&context),
            Event::Get(content) => cell.begin(&context, content, true),
            _ => {}
        }
        while let Some(finished) = cell.poll(&context) {
            cell.finish(&context, finished);
        }
    }
}

/// The state of a content that is being fetched.
#[derive(Default)]
struct PendingFetch {
    requests: Waiting,
    /// The requests that were made after the Interest left. They come from other users, who cannot
    /// share its answer, so they start the next fetch.
    late_requests: Waiting,
    /// The satellite that answered the probe, until an Interest for this content times out.
    holder: Option<NodeId>,
    /// The propagation delay to the origin when the last Interest was sent.
    origin_delay: Option<Span>,
    /// The delivery of the segment whose source was the most remote so far.
    delivery: Option<Delivery>,
}

/// The satellite that sent a Data packet down, and the satellite whose cache served it, if any.
type Delivery = (NodeId, Option<NodeId>);

/// Ranks deliveries by their source: the cell's own satellite, a further satellite, and the origin.
fn remoteness((first, server): &Delivery) -> u8 {
    server.map_or(2, |server| u8::from(server != *first))
}

struct Cell<'a> {
    config: &'a Config,
    index: usize,
    random: Random,
    timer: RequestTimer,
    uplink: Uplink,
    pending: FxHashMap<u64, PendingFetch>,
    open: usize,
    terminal: GroundTerminal<'a>,
    /// The last generated request that was served, and the last `get` command.
    latest: [Option<RequestPath>; 2],
}

impl Cell<'_> {
    fn plan_request(&mut self, context: &Context) {
        let SharedConfig { rate, library, .. } = &*self.config.system;
        if let Some(rate) = rate {
            let mean = Span::from_secs_f64(
                1.0 / (rate.per_second() * library.cell_demands[self.index].share),
            );
            self.timer.set(context, self.random.exponential(mean));
        }
    }

    fn begin(&mut self, context: &Context, content: u64, is_interactive: bool) {
        let request = demand::begin(context, self.config.requests, content, is_interactive);
        context.add(self.config.bytes[0], context.catalog().size_of(content).unwrap_or(0));
        if is_interactive {
            self.latest[1] = None;
        }
        if !self.terminal.sees_a_satellite(context) {
            return request.fail_because("no satellite is in view");
        }
        let Some(request) = demand::admit(request, self.open) else { return };
        self.open += 1;
        match self.pending.get_mut(&content) {
            Some(pending) if self.terminal.is_probing(content) => pending.requests.push(request),
            Some(pending) => pending.late_requests.push(request),
            None => self.start_fetch(context, content, Waiting::from_buf([request])),
        }
    }

    fn start_fetch(&mut self, context: &Context, content: u64, requests: Waiting) {
        if !self.terminal.probe(context, content) {
            self.uplink.fetch(context, content);
        }
        self.pending.insert(content, PendingFetch { requests, ..PendingFetch::default() });
    }

    fn end_probe(&mut self, context: &Context, probed: Option<ProbeResult>) {
        if let Some(ProbeResult { content, holder, .. }) = probed
            && let Some(pending) = self.pending.get_mut(&content)
        {
            pending.holder = holder;
            self.uplink.fetch(context, content);
        }
    }

    fn receive(&mut self, context: &Context, from: NodeId, frame: &Frame) {
        if Envelope::starts(frame) {
            let probed = self.terminal.handle_answer(context, from, frame);
            return self.end_probe(context, probed);
        }
        let hop = Hop::Station(from);
        let Ok(packet) = Packet::decode(frame).inspect_err(|error| hop.reject(context, error))
        else {
            return;
        };
        let receipt = self.uplink.handle_packet(context, hop, &packet, Source::of(&packet.headers));
        if let Receipt::Segment { content } = receipt
            && let Some(pending) = self.pending.get_mut(&content)
        {
            let node_at = |position: u64| context.network().node_at(position.try_into().ok()?);
            let delivery = (from, packet.headers.server.and_then(node_at));
            pending.delivery =
                pending.delivery.into_iter().chain([delivery]).max_by_key(remoteness);
        }
    }

    fn poll(&mut self, context: &Context) -> Option<Finished> {
        let Self { terminal, uplink, pending, .. } = self;
        uplink.poll_sending(context, |outgoing| {
            let Some(pending) = pending.get_mut(&outgoing.content) else { return false };
            pending.holder.take_if(|_| outgoing.is_repeat);
            let frame = outgoing.interest.encode().into();
            pending.origin_delay = terminal.send(context, outgoing.content, pending.holder, &frame);
            // The ground terminal counts the Interests that have no route, in `leo.unroutable`.
            true
        })
    }

    fn finish(&mut self, context: &Context, (content, result): Finished) {
        let (config, PendingFetch { requests, late_requests, origin_delay, delivery, .. }) =
            (self.config, self.pending.remove(&content).unwrap_or_default());
        self.open -= requests.len();
        if !late_requests.is_empty() {
            self.start_fetch(context, content, late_requests);
        }
        let fetched = match result {
            Ok(fetched) => fetched,
            Err(error) => {
                for request in requests {
                    self.latest[usize::from(request.is_awaited())] = None;
                    request.fail_because(error);
                }
                return;
            }
        };
        let verdict = demand::verify(context, config.corrupt, content, &fetched.bytes);
        let (first, server) = delivery.unwrap_or((context.id(), None));
        let served = RequestPath::new(
            context,
            content,
            [first, config.system.origin_of(content)],
            server,
            origin_delay,
        );
        let mut was_interactive = false;
        for request in requests {
            if request.is_measured() {
                if served.is_hit() {
                    context.count(config.hits);
                    context.count(if served.is_direct() {
                        config.direct_hits
                    } else {
                        config.inter_hits
                    });
                }
                context.add(config.bytes[1], fetched.bytes.len() as u64 - fetched.origin_bytes);
                context.average(config.delay_saved, served.saved);
            }
            let (is_interactive, latency) =
                (request.is_awaited(), request.complete().as_millis_f64());
            if is_interactive {
                let (source, path) = (served.source(context), served.names(context));
                let text = format!(
                    "content {content} came from {source} in {latency:.3} ms: {verdict}; path {path}"
                );
                let kind = if served.is_hit() { "satellite" } else { "origin" };
                context.reply_served(verdict.served(kind, served.server()), text);
            }
            was_interactive |= is_interactive;
        }
        self.latest[usize::from(was_interactive)] = Some(served);
    }

    fn show(&self, context: &Context) -> Value {
        let place = &self.config.system.ground.cells[self.index];
        let served_requests = self
            .latest
            .iter()
            .zip(["latest", "latest get"])
            .filter_map(|(served, name)| Some(served.as_ref()?.show(context, name)));
        self.uplink.show_in(json!({
            "place": format!("{}, {}", place.name, place.country.code),
            "latitude": place.latitude,
            "longitude": place.longitude,
            "cache group": self.terminal.show_group(),
            "satellites in view": ConstellationView::with(context, |view| Some(view.in_view(context.id()).len())),
            "open_requests": self.open,
            "requests": served_requests.collect::<Vec<_>>(),
        }))
    }
}
