//! The client side of edge caching, which any kind of node can embed. It gathers chunks from the
//! servers that the node is linked to, and sends chunks to those that want one. If there are too
//! few chunks, the embedding node must fetch the content some other way.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{
    Cluster, Insertion, SERVER, SharedConfig,
    client_metrics::Metrics,
    fragmenter::Fragmenter,
    hashes::ContentHashes,
    lookup::{Answer, Lookup, Progress},
    messages::{Chunk, Miss, Price, Query, Store},
    pricing::{Offer, Pricer},
    timeout::QueryTimeout,
};
use crate::{
    engine::{Context, Network, NodeId, Port, Request, Setup, TimerId},
    input::InputError,
    metrics::Counter,
    systems::{
        demand,
        ndn::fetch::{FetchError, Fetched, Source},
    },
    units::{Span, Time},
    wire::{Frame, Message, WireError},
};

/// The token of the timer for large messages. Smaller tokens are request numbers.
const FRAGMENTER_TIMER: u64 = 1 << 62;

pub(crate) struct Config {
    system: Arc<SharedConfig>,
    metrics: Metrics,
}

impl Config {
    pub(super) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let system = SharedConfig::of(setup)?;
        let network = setup.network();
        let reach = |node: &NodeId| {
            let cluster = cluster_for(*node, &system);
            (network.name(*node), servers_of(*node, network, cluster).len(), cluster.code().k())
        };
        if let Some((name, count, k)) = setup.nodes().iter().map(reach).find(|(_, n, k)| n < k) {
            setup.warn(format!(
                "{name} is linked to {count} edge servers, so it never finds k = {k} chunks"
            ));
        }
        Ok(Self { system, metrics: Metrics::declare(setup.metrics()) })
    }

    /// Reads the configuration, or returns `None` if no node of the group is linked to an edge
    /// server.
    pub(crate) fn read_if_linked(setup: &mut Setup<'_>) -> Result<Option<Self>, InputError> {
        let (network, servers) = (setup.network(), setup.nodes_in_role(SERVER));
        let is_linked = |node: &NodeId| {
            network
                .ports(*node)
                .any(|port| servers.binary_search(&network.peer(*node, port)).is_ok())
        };
        setup.nodes().iter().any(is_linked).then(|| Self::read(setup)).transpose()
    }

    /// Also reports the figures that the plans predict. They are valid only if the servers see
    /// every request.
    pub(super) fn with_plans(mut self, setup: &mut Setup<'_>) -> Self {
        let clients = setup.nodes();
        self.metrics.declare_plans(setup.metrics(), &self.system, clients);
        self
    }
}

/// Returns a client's cluster. A client without servers sends no query, so it gets the first one.
fn cluster_for(client: NodeId, system: &SharedConfig) -> &Cluster {
    system.cluster_of(client).unwrap_or(&system.clusters[0])
}

/// The ports that lead to edge servers, each with its server's row of the code.
fn servers_of(node: NodeId, network: &Network, cluster: &Cluster) -> Vec<(Port, usize)> {
    let server = |port| Some((port, cluster.row_of(network.peer(node, port))?));
    network.ports(node).filter_map(server).collect()
}

/// The outcome of asking the servers for a content.
#[derive(Debug)]
pub(crate) enum LookupResult {
    Restored(u64, Bytes),
    /// Too few chunks were found. The embedding node must fetch the content, and pass the result to
    /// [`ChunkClient::handle_fetched`].
    Missing(u64),
}

/// The state of a request, from its first query until chunks have been sent to the servers.
struct OpenRequest {
    lookup: Lookup,
    began: Time,
    /// The request, which is taken once the content is obtained or the fetch has failed.
    request: Option<Request>,
    is_measured: bool,
    /// The timer, which runs until all servers have answered or the time is up.
    timeout: Option<TimerId>,
}

/// A node's client for edge servers. Its timers carry tokens up to 2⁶². After any event, call
/// [`Self::poll`] until it returns `None`.
pub(crate) struct ChunkClient<'a> {
    config: &'a Config,
    cluster: &'a Cluster,
    servers: Vec<(Port, usize)>,
    timeout: QueryTimeout,
    fragmenter: Fragmenter,
    /// The counters of the cluster's successes and requests, if the cluster has its own metrics.
    cluster_counters: Option<(Counter, Counter)>,
    /// The number of the next request. A query carries the low 32 bits of its request's number.
    next_number: u64,
    open: FxHashMap<u64, OpenRequest>,
    /// The requests that wait for each content from the origin.
    waiting: FxHashMap<u64, Vec<u64>>,
    results: VecDeque<LookupResult>,
    pricer: Option<Pricer>,
    hashes: ContentHashes,
}

impl<'a> ChunkClient<'a> {
    pub(crate) fn new(context: &Context, config: &'a Config) -> Self {
        let cluster = cluster_for(context.id(), &config.system);
        let servers = servers_of(context.id(), context.network(), cluster);
        let links = servers.iter().map(|(port, _)| context.link_settings(*port));
        let counters = config.metrics.clusters.get(&cluster.number);
        Self {
            config,
            cluster,
            timeout: QueryTimeout::new(config.system.timeout, links),
            fragmenter: Fragmenter::new(FRAGMENTER_TIMER),
            cluster_counters: counters.copied().filter(|_| !servers.is_empty()),
            servers,
            next_number: 0,
            open: FxHashMap::default(),
            waiting: FxHashMap::default(),
            results: VecDeque::new(),
            hashes: ContentHashes::default(),
            pricer: (cluster.insertion() == Insertion::Adaptive)
                .then(|| Pricer::new(cluster.code().k())),
        }
    }

    /// Queries every server for a content. Returns whether a [`LookupResult`] will follow, which it
    /// does unless too many requests are open.
    pub(crate) fn ask(&mut self, context: &Context, content: u64, is_typed: bool) -> bool {
        let request = demand::begin(context, self.config.metrics.requests, content, is_typed);
        self.cluster_counters.inspect(|(_, made)| context.count(*made));
        let Some(request) = demand::admit(request, self.open.len()) else { return false };
        let number = self.next_number;
        self.next_number += 1;
        let mut last: Option<(f64, Frame)> = None;
        for &(port, row) in &self.servers {
            let chance = self.cluster.insertion_probability(content, row);
            last.take_if(|(other, _)| *other != chance);
            let query = || Query { request: number as u32, content, insertion_probability: chance };
            context.send(port, last.get_or_insert_with(|| (chance, query().to_frame())).1.clone());
        }
        let open = OpenRequest {
            lookup: Lookup::new(content, self.servers.len()),
            began: context.now(),
            is_measured: request.is_measured(),
            request: Some(request),
            timeout: Some(context.set_timer(self.timeout(context, content), number)),
        };
        self.open.insert(number, open);
        true
    }

    pub(crate) fn has_servers(&self) -> bool {
        !self.servers.is_empty()
    }

    pub(crate) fn poll(&mut self) -> Option<LookupResult> {
        self.results.pop_front()
    }

    /// Handles an envelope, which should be a server's answer.
    pub(crate) fn handle_frame(&mut self, context: &Context, port: Port, frame: &Frame) {
        if let Err(error) = self.handle_answer(context, port, frame) {
            context.malformed(port, error);
        }
    }

    pub(crate) fn handle_timer(&mut self, context: &Context, token: u64) {
        if token == FRAGMENTER_TIMER {
            return self.fragmenter.handle_timer(context);
        }
        let Some(open) = self.open.get(&token) else { return };
        // Answers that have come since the query left may have lengthened the timeout.
        let (began, due) = (open.began, open.began + self.timeout(context, open.lookup.content));
        if due > context.now() {
            let timer = context.set_timer_at(due, token);
            self.open.entry(token).and_modify(|open| open.timeout = Some(timer));
        } else {
            let falls_back = open.request.is_some() && open.is_measured && !self.servers.is_empty();
            context.add(self.config.metrics.timeouts, falls_back.into());
            self.timeout.on_timed_out(context.now(), token, began, &open.lookup.answers);
            self.stop_asking(context, token);
        }
    }

    fn timeout(&self, context: &Context, content: u64) -> Span {
        let size = context.catalog().size_of(content).unwrap_or(0);
        match self.servers.is_empty() {
            true => Span::ZERO,
            false => self.timeout.get(self.cluster.code().chunk_len(size)),
        }
    }

    fn handle_answer(
        &mut self,
        context: &Context,
        port: Port,
        frame: &Frame,
    ) -> Result<(), WireError> {
        let Some(envelope) = self.fragmenter.receive(port, frame)? else { return Ok(()) };
        let server = self.servers.binary_search_by_key(&port, |(port, _)| *port);
        let server = server.map_err(|_| WireError::new(0, "the sender is no edge server"))?;
        let (code, metrics, counters) =
            (self.cluster.code(), &self.config.metrics, self.cluster_counters);
        let mut restored = None;
        let (number, open) = if envelope.kind() == Chunk::KIND {
            let (Chunk { request, label }, chunk) = (envelope.read()?, envelope.payload().clone());
            let asking = self.record_answer_time(
                context,
                server,
                request,
                label.content,
                Some(chunk.len() as u64),
            );
            let Some(number) = asking else { return Ok(()) };
            let Some(open) = self.open.get_mut(&number) else { return Ok(()) };
            match open.lookup.handle_chunk(server, label, chunk, (code, &mut self.hashes)) {
                Progress::None => {}
                Progress::Damaged => context.count(metrics.damaged),
                Progress::Restored => {
                    counters
                        .inspect(|(successes, _)| context.add(*successes, open.is_measured.into()));
                    open.complete(context, metrics, &self.servers, None);
                    restored = open.lookup.full_content.clone();
                }
            }
            (number, open)
        } else {
            let Miss { request, content, wanted, ask } = envelope.read()?;
            let asking = self.record_answer_time(context, server, request, content, None);
            let Some(number) = asking else { return Ok(()) };
            let Some(open) = self.open.get_mut(&number) else { return Ok(()) };
            open.lookup.handle_answer(server, Answer::Lacks { wanted, ask });
            (number, open)
        };
        if open.lookup.all_answered() {
            self.stop_asking(context, number);
        }
        self.results.extend(
            restored
                .map(|full_content| LookupResult::Restored(full_content.id, full_content.bytes)),
        );
        Ok(())
    }

    /// Updates the timeout from how long an answer took, and returns its request's number unless
    /// the answer is too late. `chunk` is the length of the chunk in the answer, if there is one.
    fn record_answer_time(
        &mut self,
        context: &Context,
        server: usize,
        request: u32,
        content: u64,
        chunk: Option<u64>,
    ) -> Option<u64> {
        let age = (self.next_number as u32).wrapping_sub(request);
        let number = self.next_number.checked_sub(age.into())?;
        let open = self.open.get(&number);
        let open = open.filter(|open| open.timeout.is_some() && open.lookup.content == content);
        let began = open.as_ref().map(|open| open.began);
        let began = began.or_else(|| self.timeout.start_of_timed_out(number))?;
        self.timeout.observe(server, context.now() - began, chunk);
        if open.is_none() {
            context.count(self.config.metrics.late_answers);
        }
        open.map(|_| number)
    }

    fn stop_asking(&mut self, context: &Context, number: u64) {
        let Some(open) = self.open.get_mut(&number) else { return };
        if let Some(timer) = open.timeout.take() {
            context.cancel_timer(timer);
        }
        let lookup = &open.lookup;
        let counters = self.config.metrics.contents.get(&lookup.content);
        if let Some(&(hits, answers)) = counters.filter(|_| open.is_measured) {
            let lacking =
                lookup.answers.iter().filter(|a| matches!(a, Answer::Lacks { .. })).count();
            context.add(hits, lookup.valid_chunks() as u64);
            context.add(answers, (lookup.valid_chunks() + lacking) as u64);
        }
        if lookup.full_content.is_some() {
            self.close_and_send_chunks(context, number);
        } else {
            self.waiting.entry(lookup.content).or_default().push(number);
            self.results.push_back(LookupResult::Missing(lookup.content));
        }
    }

    /// Completes or fails the requests that waited for a fetch. Does nothing for a content that was
    /// not reported as [`LookupResult::Missing`].
    pub(crate) fn handle_fetched(
        &mut self,
        context: &Context,
        content: u64,
        result: &Result<Fetched, FetchError>,
    ) {
        let metrics = &self.config.metrics;
        let Some(waiting) = self.waiting.remove(&content) else { return };
        context
            .add(metrics.origin_bytes, result.as_ref().map_or(0, |fetched| fetched.origin_bytes));
        let result = (result.as_ref())
            .map(|fetched| (self.hashes.hash(content, fetched.bytes.clone()), fetched.source));
        for number in waiting {
            let Some(open) = self.open.get_mut(&number) else { continue };
            match &result {
                Ok((full_content, source)) => {
                    open.lookup.full_content = Some(full_content.clone());
                    open.complete(context, metrics, &self.servers, Some(*source));
                }
                Err(error) => {
                    let (found, k) = (open.lookup.valid_chunks(), self.cluster.code().k());
                    let cause = format!("{found} of {k} chunks, and from the origin {error}");
                    tracing::debug!("content {content} failed: {cause}");
                    if let Some(request) = open.request.take() {
                        request.fail_because(cause);
                    }
                }
            }
            self.close_and_send_chunks(context, number);
        }
    }

    /// Closes a request, and sends a chunk to each server that wants one or has sent a damaged one.
    fn close_and_send_chunks(&mut self, context: &Context, number: u64) {
        let Some(OpenRequest { lookup, .. }) = self.open.remove(&number) else { return };
        let Some(full_content) = &lookup.full_content else { return };
        let wanting = |(server, answer): (usize, &Answer)| {
            matches!(answer, Answer::Lacks { wanted: true, .. } | Answer::Damaged)
                .then_some((server, Offer::Store { price: 0.0 }))
        };
        let offers = match &mut self.pricer {
            Some(pricer) => pricer.decide(full_content.id, &lookup.answers),
            None => lookup.answers.iter().enumerate().filter_map(wanting).collect(),
        };
        for (server, offer) in offers {
            let (port, row) = self.servers[server];
            let frame = match offer {
                Offer::Reprice { price } => Price { content: full_content.id, price }.to_frame(),
                Offer::Store { price } => {
                    let (mut label, chunk) = self.cluster.code().encode(full_content, row);
                    label.price = price;
                    Store { label }.with_payload(chunk)
                }
            };
            self.fragmenter.send(context, port, frame);
        }
    }

    pub(super) fn show(&self) -> Value {
        let mut shown = json!({
            "insertion": self.cluster.insertion().name(),
            "k": self.cluster.code().k(),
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

impl OpenRequest {
    /// Completes the request. The content was fetched from `source` or, if that is `None`, restored
    /// from chunks.
    fn complete(
        &mut self,
        context: &Context,
        metrics: &Metrics,
        servers: &[(Port, usize)],
        source: Option<Source>,
    ) {
        let (Some(request), Some(full_content)) = (self.request.take(), &self.lookup.full_content)
        else {
            return;
        };
        let (id, found) = (full_content.id, self.lookup.valid_chunks());
        let verdict = demand::verify(context, metrics.corrupt, id, &full_content.bytes);
        if self.is_measured {
            context.count(match source {
                None => metrics.successes,
                Some(Source::Origin) => metrics.from_origin,
                Some(_) => metrics.from_caches,
            });
        }
        let (is_awaited, latency) = (request.is_awaited(), request.complete().as_millis_f64());
        let describe = || {
            let source = match source.map(Source::describe) {
                None => format!("restored from {found} chunks"),
                Some(source) => {
                    format!("fetched from {source}, as only {found} chunks were found,")
                }
            };
            format!("content {id} {source} in {latency:.3} ms: {verdict}")
        };
        if !is_awaited {
            return tracing::debug!("{}", describe());
        }
        let holders = (servers.iter().zip(&self.lookup.answers))
            .filter(|(_, answer)| source.is_none() && matches!(answer, Answer::Holds { .. }))
            .map(|((port, _), _)| context.peer(*port));
        context
            .reply_served(verdict.served(source.map_or("edge", Source::name), holders), describe());
    }
}
