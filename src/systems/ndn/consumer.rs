//! The node kind `ndn-consumer`, which fetches contents of the catalog and verifies them.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    fetch::{FetchConfig, FetchCounters, Finished, Receipt, Source, Uplink},
    hop::Hop,
    steering::{ConsumerStrategy, PERIOD_TIMER, SteeringConfig, SteeringCounters},
};
use crate::{
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    link::Addressed,
    metrics::{Counter, Requests},
    systems::demand::{self, Demand, Waiting},
    wire::{Envelope, Frame, ndn::Packet},
};

const NEXT_REQUEST: u64 = 0;
const UPLINK: u64 = 1;

struct Config {
    demand: Demand,
    fetch: FetchConfig,
    requests: Requests,
    data: Counter,
    from_cache: Counter,
    nacks: Counter,
    request_hits: Counter,
    /// Two counters: the bytes requested, and the part of them that caches served.
    bytes: [Counter; 2],
    fetching: FetchCounters,
    corrupt: Counter,
    steering: Option<(Arc<SteeringConfig>, SteeringCounters)>,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (demand, fetch) = (Demand::read(setup)?, FetchConfig::read(setup.settings())?);
    setup.overhear();
    let metrics = setup.metrics();
    let requests = metrics.requests("ndn", "rtt_ms");
    let (data, from_cache) =
        (metrics.counter("ndn.data_received"), metrics.counter("ndn.data_from_cache"));
    metrics.ratio("ndn.hit_ratio", from_cache, data);
    let request_hits = metrics.share("ndn.request_hit", requests.made);
    let asked_bytes = metrics.hidden_counter("ndn.requested_bytes");
    let bytes = [asked_bytes, metrics.share("ndn.byte_hit", asked_bytes)];
    let [nacks, corrupt] = ["ndn.nacks_received", "ndn.corrupt"].map(|name| metrics.counter(name));
    let fetching = FetchCounters::declare(metrics, "ndn");
    let config = Arc::new(Config {
        demand,
        fetch,
        requests,
        data,
        from_cache,
        nacks,
        request_hits,
        bytes,
        fetching,
        corrupt,
        steering: SteeringConfig::shared(setup)?
            .map(|steering_config| (steering_config, SteeringCounters::declare(setup))),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let uplink = Uplink::new(&context, config.fetch, UPLINK).counting(config.fetching);
    let strategy = config.steering.clone().map(|(steering_config, counters)| {
        ConsumerStrategy::new(&context, steering_config, counters).into()
    });
    let mut consumer =
        Consumer { config: &config, uplink, strategy, waiting: FxHashMap::default(), open: 0 };
    let mut schedule = config.demand.start(&context, NEXT_REQUEST);
    loop {
        match context.next_showing(|context| consumer.show(context)).await {
            Event::Frame { port, frame } => {
                consumer.receive(&context, Hop::Link(port), Addressed::Me, &frame);
            }
            Event::Radio { from, addressed, frame } => {
                consumer.receive(&context, Hop::Station(from), addressed, &frame);
            }
            Event::Transmitted { to, attempts, is_acknowledged } => {
                if let Some(strategy) = &mut consumer.strategy {
                    strategy.on_transmitted(&context, to, attempts, is_acknowledged);
                }
            }
            Event::Timer(PERIOD_TIMER) => {
                if let Some(strategy) = &mut consumer.strategy {
                    strategy.on_period(&context);
                }
            }
            Event::Timer(UPLINK) => consumer.uplink.handle_timer(&context),
            Event::Timer(_) => {
                if let Some(content) = schedule.handle_timer(&context) {
                    consumer.begin(&context, content, false);
                }
            }
            Event::Load => schedule.handle_load(&context),
            Event::Get(content) => consumer.begin(&context, content, true),
            _ => {}
        }
        while let Some(finished) = consumer.poll(&context) {
            consumer.finish(&context, finished);
        }
    }
}

struct Consumer<'a> {
    config: &'a Config,
    uplink: Uplink,
    strategy: Option<Box<ConsumerStrategy>>,
    /// The open requests, keyed by the content that they wait for.
    waiting: FxHashMap<u64, Waiting>,
    open: usize,
}

impl Consumer<'_> {
    fn show(&self, context: &Context) -> Value {
        let mut shown =
            self.strategy.as_ref().map_or_else(|| json!({}), |strategy| strategy.show(context));
        shown["open_requests"] = self.open.into();
        self.uplink.show_in(shown)
    }

    fn poll(&mut self, context: &Context) -> Option<Finished> {
        match &mut self.strategy {
            Some(strategy) => {
                self.uplink.poll_sending(context, |outgoing| strategy.send(context, outgoing))
            }
            None => self.uplink.poll_routing(context),
        }
    }

    fn receive(&mut self, context: &Context, from: Hop, addressed: Addressed, frame: &Frame) {
        if let Some(strategy) = self.strategy.as_mut().filter(|_| Envelope::starts(frame)) {
            if addressed == Addressed::Me {
                let handled = Envelope::parse(frame)
                    .and_then(|envelope| strategy.on_envelope(context, from, &envelope));
                handled.unwrap_or_else(|error| from.reject(context, &error));
            }
            return;
        }
        let Ok(packet) = Packet::decode(frame).inspect_err(|error| from.reject(context, error))
        else {
            return;
        };
        if self.strategy.as_mut().is_some_and(|strategy| strategy.hear(context, from, &packet)) {
            self.uplink.retransmit_now(context, None);
        }
        if addressed != Addressed::Me {
            return;
        }
        let source = Source::of(&packet.headers);
        match self.uplink.handle_packet(context, from, &packet, source) {
            Receipt::Invalid => return,
            Receipt::Segment { .. } => {
                context.count(self.config.data);
                context.add(self.config.from_cache, (source != Source::Origin).into());
            }
            _ => context.add(self.config.nacks, packet.headers.nack.is_some().into()),
        }
        if let Some(strategy) = &mut self.strategy {
            strategy.on_packet(context, from, &packet);
        }
    }

    fn begin(&mut self, context: &Context, content: u64, is_typed: bool) {
        let request = demand::begin(context, self.config.requests, content, is_typed);
        context.add(self.config.bytes[0], context.catalog().size_of(content).unwrap_or(0));
        if let Some(request) = demand::admit(request, self.open) {
            self.open += 1;
            self.waiting.entry(content).or_default().push(request);
            self.uplink.fetch(context, content);
        }
    }

    fn finish(&mut self, context: &Context, (content, result): Finished) {
        let requests = self.waiting.remove(&content).unwrap_or_default();
        self.open -= requests.len();
        let fetched = match result {
            Ok(fetched) => fetched,
            Err(error) => {
                tracing::debug!("content {content} failed: {error}");
                return requests.into_iter().for_each(|request| request.fail_because(error));
            }
        };
        let verdict = demand::verify(context, self.config.corrupt, content, &fetched.bytes);
        let cached_bytes = fetched.bytes.len() as u64 - fetched.origin_bytes;
        let is_hit = fetched.source != Source::Origin;
        let source = match (is_hit, cached_bytes) {
            (true, _) => fetched.source.describe(),
            (false, 0) => "its producer",
            (false, _) => "its producer and a cache",
        };
        for request in requests {
            if request.is_measured() && (is_hit || cached_bytes > 0) {
                context.add(self.config.request_hits, is_hit.into());
                context.add(self.config.bytes[1], cached_bytes);
            }
            let (is_awaited, latency) = (request.is_awaited(), request.complete().as_millis_f64());
            let describe =
                || format!("content {content} came from {source} in {latency:.3} ms: {verdict}");
            match is_awaited {
                true => context.reply_served(verdict.served(fetched.source.name(), []), describe()),
                false => tracing::debug!("{}", describe()),
            }
        }
    }
}
