//! The node kind `edge-server`, which holds at most one chunk of each content.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Value, json};

use super::{
    Cluster, Insertion, SharedConfig,
    fragmenter::Fragmenter,
    hashes::HashedContent,
    messages::{Chunk, Label, Miss, Price, Query, Store},
    valuation::ChunkValuation,
};
use crate::{
    cache::{Cache, CacheConfig, Capacity},
    engine::{Behaviour, Context, Corruption, Event, Port, Setup},
    input::InputError,
    metrics::{Counter, Mean},
    units::Time,
    wire::{Frame, Message, WireError},
};

/// The most chunks that `show` lists.
const MAX_SHOWN: usize = 200;

struct Config {
    system: Arc<SharedConfig>,
    cache: CacheConfig,
    queries: Counter,
    hits: Counter,
    stored: Counter,
    evictions: Counter,
    damaged: Counter,
    refill: Mean,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (cache, system) = (setup.cache()?, SharedConfig::of(setup)?);
    if system.insertion == Insertion::Adaptive {
        setup.warn_unused(setup.settings(), &["policy"], "adaptive insertion picks the victims");
    }
    warn_if_nothing_fits(setup, &system)?;
    setup.accept_corrupt();
    let metrics = setup.metrics();
    let (queries, hits) = (metrics.counter("edge.queries"), metrics.counter("edge.chunk_hits"));
    metrics.ratio("edge.chunk_hit_ratio", hits, queries);
    let config = Arc::new(Config {
        system,
        cache,
        queries,
        hits,
        stored: metrics.counter("edge.chunks_stored"),
        evictions: metrics.counter("edge.evictions"),
        damaged: metrics.counter("edge.damaged_chunks"),
        refill: metrics.mean("edge.refill_ms"),
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

fn warn_if_nothing_fits(setup: &mut Setup<'_>, system: &SharedConfig) -> Result<(), InputError> {
    let cluster = setup.nodes().first().and_then(|node| system.cluster_of(*node));
    let (Some(cluster), Capacity::Bytes(room @ 1..)) =
        (cluster, setup.settings().require("capacity", "6")?)
    else {
        return Ok(());
    };
    let sizes = cluster.plan().rows.iter().filter_map(|row| setup.catalog().size_of(row.content));
    if let Some(least) =
        sizes.min().map(|size| cluster.code().chunk_len(size)).filter(|least| *least > room)
    {
        let place = setup.settings().place_of("capacity");
        setup.warn(format!(
            "{place}: the shortest chunk has {least} bytes, so these servers can hold none"
        ));
    }
    Ok(())
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut server = Server::new(&context, &config);
    loop {
        match context.next_showing(|_| server.show()).await {
            Event::Frame { port, frame } => {
                if let Err(error) = server.handle_frame(&mut context, port, &frame) {
                    context.malformed(port, error);
                }
            }
            Event::Corrupt(corruption) => server.corrupt(&context, &corruption),
            Event::Timer(_) => server.fragmenter.handle_timer(&context),
            _ => {}
        }
    }
}

struct Server<'a> {
    config: &'a Config,
    cluster: &'a Cluster,
    fragmenter: Fragmenter,
    chunks: Cache<u64, (Label, Bytes)>,
    /// With adaptive insertion, this picks the chunks to evict in place of the cache's policy.
    valuation: Option<ChunkValuation>,
    /// The time at which the server came back empty, until it is full again.
    empty_since: Option<Time>,
}

impl<'a> Server<'a> {
    fn new(context: &Context, config: &'a Config) -> Self {
        let cluster = config.system.cluster_of(context.id()).expect("every server is in a cluster");
        let mut chunks = config.cache.build(context.stream("cache"));
        if let Some(row) = cluster.row_of(context.id()).filter(|_| !context.is_restarted()) {
            for &id in cluster.placed_on(row) {
                let bytes =
                    context.catalog().bytes(id, 0..context.catalog().size_of(id).unwrap_or(0));
                let Ok(bytes) = bytes.map_err(|cause| context.abort(cause)) else { break };
                let (label, chunk) = cluster.code().encode(&HashedContent::new(id, bytes), row);
                let length = chunk.len() as u64;
                chunks.insert(id, (label, chunk), length);
            }
        }
        let is_adaptive = cluster.insertion() == Insertion::Adaptive;
        let valuation = is_adaptive.then(|| ChunkValuation::new(cluster.plan().problem.slots));
        let empty_since = context.is_restarted().then(|| context.now());
        Self { config, cluster, fragmenter: Fragmenter::new(0), chunks, valuation, empty_since }
    }

    fn handle_frame(
        &mut self,
        context: &mut Context,
        port: Port,
        frame: &Frame,
    ) -> Result<(), WireError> {
        let Some(envelope) = self.fragmenter.receive(port, frame)? else { return Ok(()) };
        match envelope.kind() {
            Store::KIND => self.store(context, envelope.read::<Store>()?.label, envelope.payload()),
            Price::KIND => self.reprice(&envelope.read()?),
            _ => {
                let answer = self.answer(context, &envelope.read()?);
                self.fragmenter.send(context, port, answer);
            }
        }
        Ok(())
    }

    fn answer(&mut self, context: &mut Context, query: &Query) -> Frame {
        let Query { request, content, insertion_probability } = *query;
        context.count(self.config.queries);
        if let Some(valuation) = &mut self.valuation {
            valuation.on_query(content);
        }
        if let Some((label, chunk)) = self.chunks.get(&content) {
            context.count(self.config.hits);
            return Chunk { request, label: label.clone() }.with_payload(chunk.clone());
        }
        let size = context.catalog().size_of(content).unwrap_or(0);
        let (length, capacity) = (self.cluster.code().chunk_len(size), self.chunks.capacity());
        let could_fit = capacity.weight_of(length) <= capacity.limit();
        let ask = match &self.valuation {
            Some(valuation) if !self.chunks.has_room_for(length) => valuation.ask(content),
            _ => 0.0,
        };
        let wanted = could_fit && context.random().chance(insertion_probability);
        Miss { request, content, wanted, ask }.to_frame()
    }

    fn store(&mut self, context: &Context, label: Label, chunk: &Bytes) {
        if !label.matches(chunk) {
            return context.count(self.config.damaged);
        }
        let (content, price, length) = (label.content, label.price, chunk.len() as u64);
        let capacity = self.chunks.capacity();
        if capacity.weight_of(length) > capacity.limit() {
            return;
        }
        if let Some(valuation) = &mut self.valuation {
            self.chunks.remove(&content);
            valuation.release(content);
            while let Some(victim) =
                valuation.cheapest().filter(|_| !self.chunks.has_room_for(length))
            {
                self.chunks.remove(&victim);
                valuation.release(victim);
                context.count(self.config.evictions);
            }
            valuation.hold(content, price);
        }
        let on_eviction = |_, _| context.count(self.config.evictions);
        self.chunks.insert_evicting(content, (label, chunk.clone()), length, on_eviction);
        context.count(self.config.stored);
        if let Some(since) = self.empty_since.take_if(|_| !self.chunks.has_room_for(length)) {
            context.average(self.config.refill, context.now() - since);
        }
    }

    /// Inverts one bit in each chunk that is meant, which a second inversion repairs. The server
    /// does not notice, but a client does by the label's checksum.
    fn corrupt(&mut self, context: &Context, corruption: &Corruption) {
        let meant = self.chunks.iter().filter(|(content, (label, chunk))| {
            corruption.covers(**content) && label.matches(chunk) != corruption.is_repair()
        });
        let contents = Vec::from_iter(meant.map(|(content, _)| *content));
        for content in &contents {
            if let Some((_, chunk)) = self.chunks.peek_mut(content) {
                let mut copy = chunk.to_vec();
                copy[0] ^= 1;
                *chunk = copy.into();
            }
        }
        context.reply_corrupted(corruption, contents.len(), "chunk(s)");
    }

    fn reprice(&mut self, message: &Price) {
        if let Some((label, _)) = self.chunks.peek_mut(&message.content)
            && let Some(valuation) = &mut self.valuation
        {
            label.price = message.price;
            valuation.hold(message.content, message.price);
        }
    }

    fn show(&self) -> Value {
        let mut held: Vec<_> = self.chunks.iter().map(|(_, chunk)| chunk).collect();
        let rank = |id| self.cluster.rank_of(id).unwrap_or(usize::MAX);
        held.sort_by_cached_key(|(label, _)| (rank(label.content), label.content));
        let describe = |(label, chunk): &&(Label, Bytes)| {
            // The id is given as text, because a hashed id does not fit a JavaScript number.
            let mut row = json!({
                "content": label.content.to_string(),
                "rank": self.cluster.rank_of(label.content).map(|rank| rank + 1),
                "row": label.index,
                "bytes": chunk.len(),
            });
            if self.valuation.is_some() {
                row["price"] = label.price.into();
            }
            row
        };
        json!({
            "policy": if self.valuation.is_some() { "adaptive" } else { self.config.cache.policy() },
            "capacity": self.chunks.capacity().to_string(),
            "held": held.len(),
            "cluster": self.cluster.number,
            "k": self.cluster.code().k(),
            "chunks": held.iter().take(MAX_SHOWN).map(describe).collect::<Vec<_>>(),
        })
    }
}
