//! The node kind `edge-client`: it asks its servers for chunks, falls back on the origin, and
//! supplies the servers that want a chunk.

use std::sync::Arc;

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    Insertion, System,
    client_metrics::Metrics,
    code::Whole,
    lookup::{Answer, Lookup, Progress},
    pricing::{Offer, Pricer},
};
use crate::{
    engine::{Behaviour, Context, Event, Network, NodeId, Port, Request, Setup, TimerId},
    input::InputError,
    systems::{
        demand::{Demand, MAX_OPEN},
        ndn::{FetchConfig, FetchError, Uplink},
    },
    units::Span,
    wire::{
        Envelope, Frame, Message, WireError,
        edge::{Chunk, Miss, Price, Query, Store},
    },
    workload::content,
};

/// Timer tokens. Those below are the numbers of requests.
const NEXT_REQUEST: u64 = u64::MAX;
const UPLINK: u64 = u64::MAX - 1;

struct Config {
    system: Arc<System>,
    demand: Demand,
    fetch: FetchConfig,
    metrics: Metrics,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (fetch, system) = (FetchConfig::read(setup.settings())?, System::of(setup)?);
    let (network, k) = (setup.network(), system.code.k());
    let reach = |node: &NodeId| (network.name(*node), servers_of(*node, network, &system).len());
    if let Some((name, count)) = setup.nodes().iter().map(reach).find(|(_, count)| *count < k) {
        setup.warn(format!(
            "{name} is linked to {count} edge servers, so it never finds k = {k} chunks"
        ));
    }
    let config = Arc::new(Config {
        metrics: Metrics::declare(setup.metrics(), &system.plan),
        demand: Demand::read(setup)?,
        system,
        fetch,
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

/// The ports that lead to edge servers, each with its server's row of the code.
fn servers_of(node: NodeId, network: &Network, system: &System) -> Vec<(Port, usize)> {
    let server = |port| Some((port, system.row_of(network.peer(node, port))?));
    network.ports(node).filter_map(server).collect()
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut client = Client::new(&context, &config);
    let mut schedule = config.demand.start(&context, NEXT_REQUEST);
    loop {
        match context.next_showing(|_| client.show()).await {
            Event::Frame { port, frame } if Envelope::starts(&frame) => {
                if let Err(error) = client.handle_answer(&context, port, &frame) {
                    context.malformed(port, error);
                }
            }
            Event::Frame { port, frame } => {
                drop(client.uplink.handle_frame(&context, port, &frame))
            }
            Event::Timer(UPLINK) => client.uplink.handle_timer(&context),
            Event::Timer(NEXT_REQUEST) => {
                client.begin(&context, schedule.content(), false);
                schedule.plan_next(&context);
            }
            Event::Timer(number) => client.stop_asking(&context, number as u32),
            Event::Get(content) => client.begin(&context, content, true),
            _ => {}
        }
        while let Some((content, result)) = client.uplink.poll(&context) {
            client.handle_fetched(&context, content, result);
        }
        if let again @ 1.. = client.uplink.fetcher().take_retransmissions() {
            context.add(config.metrics.retransmissions, again);
        }
    }
}

/// A request from its first query until its servers are supplied.
struct Open {
    lookup: Lookup,
    /// Until the content is obtained.
    request: Option<Request>,
    is_measured: bool,
    /// Whether the `get` command made it, and wants to hear how it went.
    is_typed: bool,
    /// Until all have answered or the time is up.
    timeout: Option<TimerId>,
}

struct Client<'a> {
    config: &'a Config,
    servers: Vec<(Port, usize)>,
    next_number: u32,
    open: FxHashMap<u32, Open>,
    /// The requests that wait for each content from the origin.
    waiting: FxHashMap<u64, Vec<u32>>,
    uplink: Uplink,
    pricer: Option<Pricer>,
}

impl<'a> Client<'a> {
    fn new(context: &Context, config: &'a Config) -> Self {
        let system = &config.system;
        Self {
            config,
            servers: servers_of(context.id(), context.network(), system),
            next_number: 0,
            open: FxHashMap::default(),
            waiting: FxHashMap::default(),
            uplink: Uplink::new(context, config.fetch, UPLINK),
            pricer: (system.insertion() == Insertion::Adaptive)
                .then(|| Pricer::new(system.code.k())),
        }
    }

    fn begin(&mut self, context: &Context, content: u64, is_typed: bool) {
        let request = context.begin_request(self.config.metrics.requests);
        if self.open.len() >= MAX_OPEN {
            if is_typed {
                context.reply(format!("content {content} failed: {MAX_OPEN} requests are open"));
            }
            return request.fail();
        }
        let number = self.next_number;
        self.next_number = number.wrapping_add(1);
        let mut last: Option<(f64, Frame)> = None;
        for &(port, row) in &self.servers {
            let chance = self.config.system.insertion_probability(content, row);
            last.take_if(|(other, _)| *other != chance);
            let query = || Query { request: number, content, insertion_probability: chance };
            context.send(port, last.get_or_insert_with(|| (chance, query().to_frame())).1.clone());
        }
        let open = Open {
            lookup: Lookup::new(content, self.servers.len()),
            is_measured: request.is_measured(),
            request: Some(request.awaited(is_typed.then_some(content))),
            is_typed,
            timeout: Some(context.set_timer(self.timeout(context, content), number.into())),
        };
        self.open.insert(number, open);
    }

    /// Unless it is set: three times what the slowest server takes to deliver, and 10 ms at least.
    fn timeout(&self, context: &Context, content: u64) -> Span {
        let system = &self.config.system;
        let bits = 8 * system.code.chunk_len(context.catalog().size_of(content).unwrap_or(0));
        let patience = |(port, _): &(Port, usize)| {
            let link = context.network().link(context.id(), *port);
            let transfer =
                link.rate.map_or(0.0, |rate| bits as f64 / rate.bits_per_second() as f64);
            (((link.delay + link.jitter) * 2 + Span::from_secs_f64(transfer)) * 3)
                .max(Span::from_millis(10))
        };
        system
            .timeout
            .unwrap_or_else(|| self.servers.iter().map(patience).max().unwrap_or_default())
    }

    fn handle_answer(
        &mut self,
        context: &Context,
        port: Port,
        frame: &Frame,
    ) -> Result<(), WireError> {
        let envelope = Envelope::parse(frame)?;
        let server = self.servers.binary_search_by_key(&port, |(port, _)| *port);
        let server = server.map_err(|_| WireError::new(0, "the sender is no edge server"))?;
        let Config { system, metrics, .. } = self.config;
        let (number, open) = if envelope.kind() == Chunk::KIND {
            let Chunk { request, label } = envelope.read()?;
            let Some(open) = self.asking(request, label.content) else { return Ok(()) };
            match open.lookup.handle_chunk(server, label, envelope.payload().clone(), &system.code)
            {
                Progress::None => {}
                Progress::Damaged => context.count(metrics.damaged),
                Progress::Restored => open.complete(context, metrics, true),
            }
            (request, open)
        } else {
            let Miss { request, content, wanted, ask } = envelope.read()?;
            let Some(open) = self.asking(request, content) else { return Ok(()) };
            open.lookup.handle_answer(server, Answer::Lacks { wanted, ask });
            (request, open)
        };
        if open.lookup.all_answered() {
            self.stop_asking(context, number);
        }
        Ok(())
    }

    /// The request that an answer belongs to, unless the answer is too late.
    fn asking(&mut self, number: u32, content: u64) -> Option<&mut Open> {
        let open = self.open.get_mut(&number)?;
        (open.timeout.is_some() && open.lookup.content == content).then_some(open)
    }

    fn stop_asking(&mut self, context: &Context, number: u32) {
        let Some(open) = self.open.get_mut(&number) else { return };
        open.timeout.take().into_iter().for_each(|timer| context.cancel_timer(timer));
        let (Config { system, metrics, .. }, lookup) = (self.config, &open.lookup);
        let counters = system.rank_of(lookup.content).and_then(|rank| metrics.contents.get(rank));
        if let Some(&(hits, answers)) = counters.filter(|_| open.is_measured) {
            let lacking =
                lookup.answers.iter().filter(|a| matches!(a, Answer::Lacks { .. })).count();
            context.add(hits, lookup.sound_chunks() as u64);
            context.add(answers, (lookup.sound_chunks() + lacking) as u64);
        }
        if lookup.whole.is_some() {
            self.supply(context, number);
        } else {
            self.waiting.entry(lookup.content).or_default().push(number);
            self.uplink.fetch(context, lookup.content);
        }
    }

    fn handle_fetched(
        &mut self,
        context: &Context,
        content: u64,
        result: Result<Bytes, FetchError>,
    ) {
        let metrics = &self.config.metrics;
        let result = result.map(|bytes| Whole::new(content, bytes));
        context
            .add(metrics.origin_bytes, result.as_ref().map_or(0, |whole| whole.bytes.len() as u64));
        for number in self.waiting.remove(&content).unwrap_or_default() {
            let Some(open) = self.open.get_mut(&number) else { continue };
            match &result {
                Ok(whole) => {
                    open.lookup.whole = Some(whole.clone());
                    open.complete(context, metrics, false);
                }
                Err(error) => {
                    open.request.take().into_iter().for_each(Request::fail);
                    let (found, k) = (open.lookup.sound_chunks(), self.config.system.code.k());
                    let text = format!(
                        "content {content} failed: {found} of {k} chunks, and from the origin {error}"
                    );
                    if open.is_typed { context.reply(text) } else { tracing::debug!("{text}") }
                }
            }
            self.supply(context, number);
        }
    }

    /// Closes a request, and sends a chunk to each server that should have one.
    fn supply(&mut self, context: &Context, number: u32) {
        let Some(Open { lookup, .. }) = self.open.remove(&number) else { return };
        let Some(whole) = &lookup.whole else { return };
        let wanting = |(server, answer): (usize, &Answer)| {
            matches!(answer, Answer::Lacks { wanted: true, .. })
                .then_some((server, Offer::Store { price: 0.0 }))
        };
        let offers = match &mut self.pricer {
            Some(pricer) => pricer.decide(whole.id, &lookup.answers),
            None => lookup.answers.iter().enumerate().filter_map(wanting).collect(),
        };
        for (server, offer) in offers {
            let (port, row) = self.servers[server];
            let frame = match offer {
                Offer::Reprice { price } => Price { content: whole.id, price }.to_frame(),
                Offer::Store { price } => {
                    let (mut label, chunk) = self.config.system.code.encode(whole, row);
                    label.price = price;
                    Store { label }.with_payload(chunk)
                }
            };
            context.send(port, frame);
        }
    }

    fn show(&self) -> Value {
        let mut shown = json!({
            "insertion": self.config.system.insertion().name(),
            "k": self.config.system.code.k(),
            "servers": self.servers.len(),
            "open_requests": self.open.len(),
            "fetching_from_origin": self.waiting.len(),
        });
        if let Some(pricer) = &self.pricer {
            shown["estimated_availability"] = pricer.availability().into();
        }
        shown
    }
}

impl Open {
    /// The content is in hand. It is checked against the truth, which a real client could not do.
    fn complete(&mut self, context: &Context, metrics: &Metrics, from_chunks: bool) {
        let (Some(request), Some(whole)) = (self.request.take(), &self.lookup.whole) else {
            return;
        };
        let (id, size) = (whole.id, whole.bytes.len());
        let is_intact =
            content::is_intact(id, context.catalog().size_of(id).unwrap_or(0), &whole.bytes);
        if !is_intact {
            context.add_always(metrics.corrupt, 1);
        }
        if self.is_measured {
            context.count(if from_chunks { metrics.successes } else { metrics.from_origin });
        }
        let (latency, found) = (request.complete().as_millis_f64(), self.lookup.sound_chunks());
        let describe = || {
            let source = match from_chunks {
                true => format!("restored from {found} chunks"),
                false => format!("fetched from the origin, as only {found} chunks were found,"),
            };
            let verdict = if is_intact { "intact" } else { "CORRUPT" };
            format!("content {id} {source} in {latency:.3} ms: {size} bytes, {verdict}")
        };
        if self.is_typed { context.reply(describe()) } else { tracing::debug!("{}", describe()) }
    }
}
