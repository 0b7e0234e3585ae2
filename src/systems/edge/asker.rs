//! The asking side of edge caching, for any kind of node: it gathers chunks from the servers that the
//! node is linked to, and supplies those that want one. Where a content comes from otherwise is its owner's business.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    Insertion, SERVER, System,
    asker_metrics::Metrics,
    code::Whole,
    lookup::{Answer, Lookup, Progress},
    pricing::{Offer, Pricer},
};
use crate::{
    engine::{Context, Network, NodeId, Port, Request, Setup, TimerId},
    input::InputError,
    metrics::Layout,
    systems::{demand, ndn::FetchError},
    units::Span,
    wire::{
        Envelope, Frame, Message, WireError,
        edge::{Chunk, Miss, Price, Query, Store},
    },
};

pub(crate) struct Config {
    system: Arc<System>,
    metrics: Metrics,
}

impl Config {
    pub(super) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let system = System::of(setup)?;
        let (network, k) = (setup.network(), system.code.k());
        let reach =
            |node: &NodeId| (network.name(*node), servers_of(*node, network, &system).len());
        if let Some((name, count)) = setup.nodes().iter().map(reach).find(|(_, count)| *count < k) {
            setup.warn(format!(
                "{name} is linked to {count} edge servers, so it never finds k = {k} chunks"
            ));
        }
        Ok(Self { system, metrics: Metrics::declare(setup.metrics()) })
    }

    /// `None` if no node of the group is linked to an edge server.
    pub(crate) fn read_if_linked(setup: &mut Setup<'_>) -> Result<Option<Self>, InputError> {
        let (network, servers) = (setup.network(), setup.nodes_in_role(SERVER));
        let is_linked = |node: &NodeId| {
            network
                .ports(*node)
                .any(|port| servers.binary_search(&network.peer(*node, port)).is_ok())
        };
        setup.nodes().iter().any(is_linked).then(|| Self::read(setup)).transpose()
    }

    /// Also reports what the plan expects. That holds only if the servers hear of every request.
    pub(super) fn with_plan(mut self, layout: &mut Layout) -> Self {
        self.metrics.declare_plan(layout, &self.system.plan);
        self
    }
}

/// The ports that lead to edge servers, each with its server's row of the code.
fn servers_of(node: NodeId, network: &Network, system: &System) -> Vec<(Port, usize)> {
    let server = |port| Some((port, system.row_of(network.peer(node, port))?));
    network.ports(node).filter_map(server).collect()
}

/// What came of asking for a content.
#[derive(Debug)]
pub(crate) enum Finding {
    Restored(u64, Bytes),
    /// The owner must fetch it, and pass the result to [`Asker::handle_fetched`].
    Lacking(u64),
}

/// A request from its first query until its servers are supplied.
struct Open {
    lookup: Lookup,
    /// Until the content is obtained.
    request: Option<Request>,
    is_measured: bool,
    /// Until all have answered or the time is up.
    timeout: Option<TimerId>,
}

/// Its timers carry tokens below 2³². After any event, call [`Self::poll`] until it returns `None`.
pub(crate) struct Asker<'a> {
    config: &'a Config,
    servers: Vec<(Port, usize)>,
    next_number: u32,
    open: FxHashMap<u32, Open>,
    /// The requests that wait for each content from the origin.
    waiting: FxHashMap<u64, Vec<u32>>,
    findings: VecDeque<Finding>,
    pricer: Option<Pricer>,
}

impl<'a> Asker<'a> {
    pub(crate) fn new(context: &Context, config: &'a Config) -> Self {
        let system = &config.system;
        Self {
            config,
            servers: servers_of(context.id(), context.network(), system),
            next_number: 0,
            open: FxHashMap::default(),
            waiting: FxHashMap::default(),
            findings: VecDeque::new(),
            pricer: (system.insertion() == Insertion::Adaptive)
                .then(|| Pricer::new(system.code.k())),
        }
    }

    /// Returns whether a [`Finding`] will come of it. None does if too much is open.
    pub(crate) fn ask(&mut self, context: &Context, content: u64, is_typed: bool) -> bool {
        let request = demand::begin(context, self.config.metrics.requests, content, is_typed);
        let Some(request) = demand::admit(request, self.open.len()) else { return false };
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
            request: Some(request),
            timeout: Some(context.set_timer(self.timeout(context, content), number.into())),
        };
        self.open.insert(number, open);
        true
    }

    pub(crate) fn has_servers(&self) -> bool {
        !self.servers.is_empty()
    }

    pub(crate) fn poll(&mut self) -> Option<Finding> {
        self.findings.pop_front()
    }

    /// Takes an envelope, which should be a server's answer.
    pub(crate) fn handle_frame(&mut self, context: &Context, port: Port, frame: &Frame) {
        if let Err(error) = self.handle_answer(context, port, frame) {
            context.malformed(port, error);
        }
    }

    pub(crate) fn handle_timer(&mut self, context: &Context, token: u64) {
        self.stop_asking(context, token as u32);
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
        let mut restored = None;
        let (number, open) = if envelope.kind() == Chunk::KIND {
            let Chunk { request, label } = envelope.read()?;
            let Some(open) = self.asking(request, label.content) else { return Ok(()) };
            match open.lookup.handle_chunk(server, label, envelope.payload().clone(), &system.code)
            {
                Progress::None => {}
                Progress::Damaged => context.count(metrics.damaged),
                Progress::Restored => {
                    open.complete(context, metrics, true);
                    restored = open.lookup.whole.clone();
                }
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
        self.findings.extend(restored.map(|whole| Finding::Restored(whole.id, whole.bytes)));
        Ok(())
    }

    /// The request that an answer belongs to, unless the answer is too late.
    fn asking(&mut self, number: u32, content: u64) -> Option<&mut Open> {
        let open = self.open.get_mut(&number)?;
        (open.timeout.is_some() && open.lookup.content == content).then_some(open)
    }

    fn stop_asking(&mut self, context: &Context, number: u32) {
        let Some(open) = self.open.get_mut(&number) else { return };
        if let Some(timer) = open.timeout.take() {
            context.cancel_timer(timer);
        }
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
            self.findings.push_back(Finding::Lacking(lookup.content));
        }
    }

    /// Does nothing for a content that it has not found lacking.
    pub(crate) fn handle_fetched(
        &mut self,
        context: &Context,
        content: u64,
        result: &Result<Bytes, FetchError>,
    ) {
        let metrics = &self.config.metrics;
        let Some(waiting) = self.waiting.remove(&content) else { return };
        let result = result.clone().map(|bytes| Whole::new(content, bytes));
        context
            .add(metrics.origin_bytes, result.as_ref().map_or(0, |whole| whole.bytes.len() as u64));
        for number in waiting {
            let Some(open) = self.open.get_mut(&number) else { continue };
            match &result {
                Ok(whole) => {
                    open.lookup.whole = Some(whole.clone());
                    open.complete(context, metrics, false);
                }
                Err(error) => {
                    let (found, k) = (open.lookup.sound_chunks(), self.config.system.code.k());
                    let cause = format!("{found} of {k} chunks, and from the origin {error}");
                    tracing::debug!("content {content} failed: {cause}");
                    if let Some(request) = open.request.take() {
                        request.fail_because(cause);
                    }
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

    pub(super) fn show(&self) -> Value {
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
    /// The content is in hand.
    fn complete(&mut self, context: &Context, metrics: &Metrics, from_chunks: bool) {
        let (Some(request), Some(whole)) = (self.request.take(), &self.lookup.whole) else {
            return;
        };
        let (id, found) = (whole.id, self.lookup.sound_chunks());
        let verdict = demand::verify(context, metrics.corrupt, id, &whole.bytes);
        if self.is_measured {
            context.count(if from_chunks { metrics.successes } else { metrics.from_origin });
        }
        let (is_awaited, latency) = (request.is_awaited(), request.complete().as_millis_f64());
        let describe = || {
            let source = match from_chunks {
                true => format!("restored from {found} chunks"),
                false => format!("fetched from the origin, as only {found} chunks were found,"),
            };
            format!("content {id} {source} in {latency:.3} ms: {verdict}")
        };
        if is_awaited { context.reply(describe()) } else { tracing::debug!("{}", describe()) }
    }
}
