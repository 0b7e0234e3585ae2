//! The node kind `terminal`. It tries its own cache, its neighbours, any edge servers, and then the
//! base station.

mod cache;
mod settings;
mod tiers;

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use cache::TerminalCache;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};
use settings::Config;
pub(crate) use tiers::TIERS;
use tiers::Tier;

use crate::{
    engine::{Behaviour, Context, Event, NodeId, Request, Setup},
    input::InputError,
    link::Addressed,
    random::Random,
    systems::{
        demand::{self, RequestTimer, Verdict, Waiting},
        edge::chunk_client::{ChunkClient, LookupResult},
        ndn::{
            fetch::{FetchError, Finished, Receipt, Source, Uplink},
            hop::Hop,
            marking::Marker,
            naming,
            probes::{self, PROBE_LEN, ProbeResult, Probes, Wait},
        },
    },
    units::{Frequency, Span, Time},
    wire::{
        Envelope, Frame,
        ndn::{Body, Data, Headers, Interest, Nack, Packet},
    },
};

/// These timer tokens are above those of the [`ChunkClient`].
const NEXT_REQUEST: u64 = u64::MAX;
const UPLINK: u64 = u64::MAX - 1;
const PROBE_OVER: u64 = u64::MAX - 2;

/// How many of its latest requests a terminal shows.
const MAX_SHOWN_REQUESTS: usize = 5;

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    setup.use_radio();
    setup.accept_get();
    setup.accept_load();
    setup.accept_corrupt();
    let config = Arc::new(Config::read(setup)?);
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let edge = config.edge.as_ref().map(|edge| ChunkClient::new(&context, edge));
    let mut terminal = Terminal {
        config: &config,
        cache: TerminalCache::new(&context, &config.system, config.capacity, config.destination),
        probes: Probes::new(
            PROBE_OVER,
            probe_wait(&context, config.system.timeout),
            config.probing,
        ),
        timer: RequestTimer::new(NEXT_REQUEST),
        load: None,
        marker: Marker::default(),
        edge: edge.filter(ChunkClient::has_servers).map(Box::new),
        uplink: Uplink::new(&context, config.fetch, UPLINK).counting(config.fetching),
        pending: FxHashMap::default(),
        open: 0,
        latest: VecDeque::new(),
    };
    let (mut random, mut scratch) = (context.stream("requests"), Vec::new());
    terminal.plan_request(&context, &mut random);
    loop {
        match context.next_showing(|context| terminal.show(context)).await {
            Event::Radio { from, addressed: Addressed::All, frame } => {
                probes::answer(&context, from, &frame, |name| {
                    naming::parse(name).is_some_and(|(content, _)| terminal.cache.holds(content))
                });
            }
            Event::Radio { from, frame, .. } => {
                terminal.receive(&context, Hop::Station(from), &frame);
            }
            Event::Frame { port, frame } => terminal.receive(&context, Hop::Link(port), &frame),
            Event::Timer(NEXT_REQUEST) => {
                let (system, now) = (&config.system, context.now());
                let (region, slot) = (terminal.cache.region(now), system.position(now) as usize);
                if terminal.timer.is_on_time(&context)
                    && let Some(content) =
                        system.demand.draw(region, slot, &mut scratch, &mut random)
                {
                    terminal.begin(&context, content, false);
                }
                terminal.plan_request(&context, &mut random);
            }
            Event::Timer(UPLINK) => terminal.uplink.handle_timer(&context),
            Event::Timer(PROBE_OVER) => {
                let probed = terminal.probes.handle_timer(&context);
                terminal.end_probe(&context, probed);
            }
            Event::Timer(token) => {
                if let Some(edge) = &mut terminal.edge {
                    edge.handle_timer(&context, token);
                }
            }
            Event::Load if context.load() != terminal.load => {
                terminal.timer.cancel(&context);
                terminal.plan_request(&context, &mut random);
            }
            Event::Corrupt(corruption) => {
                let count = terminal.cache.corrupt(&corruption);
                context.reply_corrupted(&corruption, count, "content(s)");
            }
            Event::Get(content) => terminal.begin(&context, content, true),
            _ => {}
        }
        terminal.handle_results(&context);
    }
}

/// How long to wait for a neighbour's answer, where `timeout` is what the user has set.
fn probe_wait(context: &Context, timeout: Option<Span>) -> Wait {
    let guess = context.network().radio_crossing_time(context.id(), PROBE_LEN) * 2;
    timeout.map_or(Wait::Measured { least: Span::from_millis(10), guess }, Wait::Fixed)
}

/// The state of a content that is being fetched.
#[derive(Default)]
struct PendingFetch {
    requests: Waiting,
    /// The neighbour to fetch from, until a segment has to be requested again.
    neighbour: Option<NodeId>,
    has_fallen_back: bool,
    segments: Vec<Data>,
    /// The most remote tier that a segment has come from.
    tier: Option<Tier>,
}

struct Terminal<'a> {
    config: &'a Config,
    cache: TerminalCache<'a>,
    probes: Probes,
    timer: RequestTimer,
    /// The load, if any, with which the timer was set.
    load: Option<f64>,
    marker: Marker,
    edge: Option<Box<ChunkClient<'a>>>,
    uplink: Uplink,
    pending: FxHashMap<u64, PendingFetch>,
    open: usize,
    /// The time, content and serving tier of the latest requests.
    latest: VecDeque<(Time, u64, Tier)>,
}

impl Terminal<'_> {
    fn plan_request(&mut self, context: &Context, random: &mut Random) {
        self.load = context.load();
        let per_second = self.load.or(self.config.rate.map(Frequency::per_second));
        if let Some(per_second) = per_second.filter(|rate| *rate > 0.0) {
            self.timer.set(context, random.exponential(Span::from_secs_f64(1.0 / per_second)));
        }
    }

    fn begin(&mut self, context: &Context, content: u64, is_interactive: bool) {
        let request = demand::begin(context, self.config.requests, content, is_interactive);
        self.cache.discard_if_damaged(content);
        if let Some(segments) = self.cache.read(content) {
            // Only a user who waits has a use for the bytes.
            let parts =
                segments.iter().take_while(|_| request.is_awaited()).flat_map(Data::content);
            let own = Verdict { bytes: &Vec::from_iter(parts).concat().into(), is_intact: true };
            return self.complete(context, content, request, (Tier::Own, own), "");
        }
        let Some(request) = demand::admit(request, self.open) else { return };
        self.open += 1;
        let pending = self.pending.entry(content).or_default();
        pending.requests.push(request);
        if pending.requests.len() > 1 {
            return;
        }
        if context.network().has_radio(context.id()) {
            self.probes.begin(context, content, Span::ZERO);
        } else {
            self.fetch_upstream(context, content);
        }
    }

    fn end_probe(&mut self, context: &Context, probed: Option<ProbeResult>) {
        let Some(ProbeResult { content, holder, took }) = probed else { return };
        match self.pending.get_mut(&content) {
            Some(pending) if holder.is_some() => {
                pending.neighbour = holder;
                // A segment takes longer than the answer to a probe by the time to send its bytes.
                let size = context.catalog().size_of(content).unwrap_or(0).min(naming::SEGMENT_LEN);
                let crossing = |length| context.network().radio_crossing_time(context.id(), length);
                self.uplink.expect_neighbour_in(context, took + crossing(size) - crossing(0));
                self.uplink.fetch(context, content);
            }
            _ => self.fetch_upstream(context, content),
        }
    }

    /// Asks the edge servers, or else the base station, for a content that no neighbour has.
    fn fetch_upstream(&mut self, context: &Context, content: u64) {
        if !self.edge.as_mut().is_some_and(|edge| edge.ask(context, content, false)) {
            self.uplink.fetch(context, content);
        }
    }

    fn receive(&mut self, context: &Context, from: Hop, frame: &Frame) {
        match (from, &mut self.edge) {
            _ if !Envelope::starts(frame) => self.handle_packet(context, from, frame),
            (Hop::Station(neighbour), _) => {
                let probed = self.probes.handle_answer(context, neighbour, frame, Span::ZERO);
                self.end_probe(context, probed);
            }
            (Hop::Link(port), Some(edge)) => edge.handle_frame(context, port, frame),
            _ => from.reject(context, &"an envelope from neither a neighbour nor an edge server"),
        }
    }

    fn handle_packet(&mut self, context: &Context, from: Hop, frame: &Frame) {
        let Ok(packet) = Packet::decode(frame).inspect_err(|error| from.reject(context, error))
        else {
            return;
        };
        match &packet.body {
            Body::Interest(interest) if packet.headers.nack.is_none() => {
                self.serve(context, from, interest);
            }
            Body::Interest(interest) => {
                let content = naming::parse(&interest.name).map(|(content, _)| content);
                let pending = content.and_then(|content| self.pending.get(&content));
                if pending.is_some_and(|pending| pending.neighbour.map(Hop::Station) == Some(from))
                {
                    // The neighbour no longer holds it, so there is no need to wait for the
                    // timeout.
                    self.uplink.retransmit_now(context, content);
                } else {
                    self.uplink.handle_packet(context, from, &packet, Source::Origin);
                }
            }
            Body::Data(data) => {
                let (source, tier) = match (from, Source::of(&packet.headers)) {
                    (Hop::Station(neighbour), _) => (Source::Neighbour, Tier::Neighbour(neighbour)),
                    (_, source) => (source, Tier::upstream(source)),
                };
                if let Receipt::Segment { content } =
                    self.uplink.handle_packet(context, from, &packet, source)
                    && let Some(pending) = self.pending.get_mut(&content)
                {
                    pending.segments.push(data.clone());
                    pending.tier = pending.tier.max(Some(tier));
                }
            }
            _ => {}
        }
    }

    fn serve(&mut self, context: &Context, to: Hop, interest: &Interest) {
        let segment = naming::parse(&interest.name).and_then(|(content, segment)| {
            self.cache.read(content)?.get(usize::try_from(segment?).ok()?)
        });
        let frame = match segment {
            Some(data) => {
                context.add(self.config.served_bytes, data.wire().len() as u64);
                let (queue, length) = (to.send_queue(context), data.frame().len());
                let is_marked = self.marker.marks(context.now(), to, queue, length);
                context.add(self.config.marks, is_marked.into());
                Headers { congestion_mark: is_marked.then_some(1), ..Headers::default() }
                    .around_data(data)
            }
            None => Headers { nack: Some(Nack::NO_ROUTE), ..Headers::default() }
                .around_bytes(&interest.encode()),
        };
        to.send(context, frame);
    }

    /// Handles the results that the edge servers and the fetcher have produced.
    fn handle_results(&mut self, context: &Context) {
        while let Some(result) = self.edge.as_mut().and_then(|edge| edge.poll()) {
            match result {
                LookupResult::Missing(content) => self.uplink.fetch(context, content),
                LookupResult::Restored(content, bytes) => {
                    if let Some(pending) = self.pending.get_mut(&content) {
                        pending.segments = naming::segments(content, &bytes);
                        pending.tier = Some(Tier::Edge);
                    }
                    self.finish(context, content, &Ok(bytes));
                }
            }
        }
        while let Some((content, result)) = self.poll(context) {
            if let Some(edge) = &mut self.edge {
                edge.handle_fetched(context, content, &result);
            }
            self.finish(context, content, &result.map(|fetched| fetched.bytes));
        }
    }

    /// Sends the Interests that are due, and returns a finished fetch. Once a segment has to be
    /// requested again, the rest of its content comes from the base station.
    fn poll(&mut self, context: &Context) -> Option<Finished> {
        let Self { uplink, pending, .. } = self;
        uplink.poll_sending(context, |outgoing| {
            let Some(pending) = pending.get_mut(&outgoing.content) else { return false };
            pending.has_fallen_back |= pending.neighbour.take_if(|_| outgoing.is_repeat).is_some();
            let Some(neighbour) = pending.neighbour else { return outgoing.send_by_wire(context) };
            context.transmit(neighbour, outgoing.interest.encode().into());
            true
        })
    }

    fn finish(&mut self, context: &Context, content: u64, result: &Result<Bytes, FetchError>) {
        let PendingFetch { requests, has_fallen_back, mut segments, tier, .. } =
            self.pending.remove(&content).unwrap_or_default();
        self.open -= requests.len();
        // A neighbour that was only slow may yet have sent it all.
        let has_fallen_back =
            has_fallen_back && !(result.is_ok() && matches!(tier, Some(Tier::Neighbour(_))));
        context.add(self.config.fallbacks, has_fallen_back.into());
        let verdict = match result {
            Ok(bytes) => demand::verify(context, self.config.corrupt, content, bytes),
            Err(error) => {
                return requests.into_iter().for_each(|request| request.fail_because(error));
            }
        };
        let after = if has_fallen_back { ", after a neighbour failed" } else { "" };
        let (tier, remark) = (tier.unwrap_or(Tier::Origin), format_args!(": {verdict}{after}"));
        for request in requests {
            self.complete(context, content, request, (tier, verdict), remark);
        }
        segments.sort_by_cached_key(|data| naming::parse(data.name()));
        self.cache.offer(context.now(), content, segments);
    }

    fn complete(
        &mut self,
        context: &Context,
        content: u64,
        request: Request,
        (tier, verdict): (Tier, Verdict<'_>),
        remark: impl std::fmt::Display,
    ) {
        let (is_measured, is_awaited) = (request.is_measured(), request.is_awaited());
        let latency = request.complete();
        if is_measured {
            self.config.tier_counters.count(context, content, tier, latency);
        }
        if is_awaited {
            let (sender, source, ms) =
                (tier.sender(context), tier.remark(), latency.as_millis_f64());
            let nodes = if let Tier::Neighbour(node) = tier { vec![node] } else { Vec::new() };
            context.reply_served(
                verdict.served(tier.name(), nodes),
                format!("content {content} came from {sender}{source} in {ms:.3} ms{remark}"),
            );
        }
        self.latest.truncate(MAX_SHOWN_REQUESTS - 1);
        self.latest.push_front((context.now(), content, tier));
    }

    fn show(&self, context: &Context) -> Value {
        let (system, contents) = (&self.config.system, self.cache.contents());
        let request = |(at, content, tier): &(Time, u64, Tier)| {
            json!({
                "time_s": at.as_secs_f64(),
                "content": content.to_string(),
                "from": tier.sender(context),
                "tier": tier.name(),
            })
        };
        let regions = system.names.iter().zip(&system.centres);
        self.uplink.show_in(json!({
            "policy": system.policy_name(),
            "region": system.names[self.cache.region(context.now())],
            "capacity": self.config.capacity,
            "held": contents.len(),
            "contents": contents.take(200).map(|id| id.to_string()).collect::<Vec<_>>().join(" "),
            "open_requests": self.open,
            "latest requests": self.latest.iter().map(request).collect::<Vec<_>>(),
            "_regions": regions.map(|(name, at)| json!([name, at.x, at.y])).collect::<Vec<_>>(),
        }))
    }
}
