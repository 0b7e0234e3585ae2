//! The node kind `ndn-consumer`: it fetches contents of the catalog, and checks them.

use std::sync::Arc;

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    FetchConfig, FetchError, Uplink,
    hop::Hop,
    steering::{Counters, Guide, PERIOD_TIMER, Plan},
};
use crate::{
    engine::{Behaviour, Context, Event, Setup},
    input::InputError,
    link::Addressed,
    metrics::{Counter, Requests},
    systems::demand::{self, Demand, Waiting},
    wire::{Envelope, Frame, ndn::Packet},
};

pub(crate) const KIND: &str = "ndn-consumer";
const NEXT_REQUEST: u64 = 0;
const UPLINK: u64 = 1;

struct Config {
    demand: Demand,
    fetch: FetchConfig,
    requests: Requests,
    data: Counter,
    from_cache: Counter,
    nacks: Counter,
    retransmissions: Counter,
    corrupt: Counter,
    steering: Option<(Arc<Plan>, Counters)>,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (demand, fetch) = (Demand::read(setup)?, FetchConfig::read(setup.settings())?);
    setup.overhear();
    let metrics = setup.metrics();
    let requests = metrics.requests("ndn", "rtt_ms");
    let (data, from_cache) =
        (metrics.counter("ndn.data_received"), metrics.counter("ndn.data_from_cache"));
    metrics.ratio("ndn.hit_ratio", from_cache, data);
    let [nacks, retransmissions, corrupt] =
        ["ndn.nacks_received", "ndn.retransmissions", "ndn.corrupt"]
            .map(|name| metrics.counter(name));
    let config = Arc::new(Config {
        demand,
        fetch,
        requests,
        data,
        from_cache,
        nacks,
        retransmissions,
        corrupt,
        steering: Plan::shared(setup)?.map(|plan| (plan, Counters::declare(setup))),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let uplink = Uplink::new(&context, config.fetch, UPLINK);
    let guide =
        config.steering.clone().map(|(plan, counters)| Guide::new(&context, plan, counters).into());
    let mut consumer =
        Consumer { config: &config, uplink, guide, waiting: FxHashMap::default(), open: 0 };
    let mut schedule = config.demand.start(&context, NEXT_REQUEST);
    loop {
        let mut from_cache = false;
        match context.next_showing(|context| consumer.show(context)).await {
            Event::Frame { port, frame } => {
                from_cache = consumer.receive(&context, Hop::Link(port), Addressed::Me, &frame);
            }
            Event::Radio { from, addressed, frame } => {
                from_cache = consumer.receive(&context, Hop::Station(from), addressed, &frame);
            }
            Event::Transmitted { to, attempts, is_acknowledged } => {
                if let Some(guide) = &mut consumer.guide {
                    guide.on_transmitted(&context, to, attempts, is_acknowledged);
                }
            }
            Event::Timer(PERIOD_TIMER) => {
                if let Some(guide) = &mut consumer.guide {
                    guide.on_period(&context);
                }
            }
            Event::Timer(UPLINK) => {
                consumer.uplink.handle_timer(&context);
                context
                    .add(config.retransmissions, consumer.uplink.fetcher().take_retransmissions());
            }
            Event::Timer(_) => {
                consumer.begin(&context, schedule.content(), false);
                schedule.plan_next(&context);
            }
            Event::Get(content) => consumer.begin(&context, content, true),
            _ => {}
        }
        while let Some((content, result)) = consumer.poll(&context) {
            consumer.finish(&context, content, &result, from_cache);
        }
    }
}

struct Consumer<'a> {
    config: &'a Config,
    uplink: Uplink,
    guide: Option<Box<Guide>>,
    /// The requests for each content that is under way.
    waiting: FxHashMap<u64, Waiting>,
    open: usize,
}

impl Consumer<'_> {
    fn show(&self, context: &Context) -> Value {
        let mut shown = self.guide.as_ref().map_or_else(|| json!({}), |guide| guide.show(context));
        shown["open_requests"] = self.open.into();
        shown
    }

    fn poll(&mut self, context: &Context) -> Option<(u64, Result<Bytes, FetchError>)> {
        match &mut self.guide {
            Some(guide) => {
                self.uplink.poll_sending(context, |interest| guide.send(context, interest))
            }
            None => self.uplink.poll(context),
        }
    }

    /// Returns whether the frame was Data from a cache.
    fn receive(
        &mut self,
        context: &Context,
        from: Hop,
        addressed: Addressed,
        frame: &Frame,
    ) -> bool {
        if let Some(guide) = self.guide.as_mut().filter(|_| Envelope::starts(frame)) {
            if addressed == Addressed::Me {
                let handled = Envelope::parse(frame)
                    .and_then(|envelope| guide.on_envelope(context, from, &envelope));
                handled.unwrap_or_else(|error| from.reject(context, &error));
            }
            return false;
        }
        let Ok(packet) = Packet::decode(frame).inspect_err(|error| from.reject(context, error))
        else {
            return false;
        };
        if self.guide.as_mut().is_some_and(|guide| guide.hear(context, from, &packet)) {
            self.uplink.fetcher().hurry(context.now(), None);
        }
        if addressed != Addressed::Me || !self.uplink.handle_packet(context, from, &packet) {
            return false;
        }
        if let Some(guide) = &mut self.guide {
            guide.on_packet(context, from, &packet);
        }
        self.count(context, &packet);
        packet.headers.cache_hit.is_some()
    }

    fn begin(&mut self, context: &Context, content: u64, is_typed: bool) {
        let request = demand::begin(context, self.config.requests, content, is_typed);
        if let Some(request) = demand::admit(request, self.open) {
            self.open += 1;
            self.waiting.entry(content).or_default().push(request);
            self.uplink.fetch(context, content);
        }
    }

    fn count(&mut self, context: &Context, packet: &Packet) {
        if self.uplink.fetcher().take_received() > 0 {
            context.count(self.config.data);
            context.add(self.config.from_cache, packet.headers.cache_hit.is_some().into());
        } else if packet.headers.nack.is_some() {
            context.count(self.config.nacks);
        }
    }

    /// `from_cache` is about the packet that came last.
    fn finish(
        &mut self,
        context: &Context,
        content: u64,
        result: &Result<Bytes, FetchError>,
        from_cache: bool,
    ) {
        let requests = self.waiting.remove(&content).unwrap_or_default();
        self.open -= requests.len();
        let verdict = match result {
            Ok(bytes) => demand::verify(context, self.config.corrupt, content, bytes),
            Err(error) => {
                tracing::debug!("content {content} failed: {error}");
                return requests.into_iter().for_each(|request| request.fail_because(error));
            }
        };
        let source = if from_cache { "a router's cache" } else { "its producer" };
        for request in requests {
            let (is_awaited, latency) = (request.is_awaited(), request.complete().as_millis_f64());
            let describe =
                || format!("content {content} came from {source} in {latency:.3} ms: {verdict}");
            if is_awaited { context.reply(describe()) } else { tracing::debug!("{}", describe()) }
        }
    }
}
