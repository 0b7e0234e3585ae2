//! The node kind `video-proxy`: a [`Scheduler`] joined to two sessions for each client.

mod cache;
mod readers;
mod scheduler;
mod show;

use std::{collections::BTreeMap, sync::Arc};

pub(super) use scheduler::{Lookup, Scheduler};

use super::{
    SERVER, SharedConfig,
    media::FfmpegError,
    messages::{Fetch, Request},
    session::{Body, Packet, Peers, Rate, Session},
    shared::{Ways, require_ways},
};
use crate::{
    engine::{Behaviour, Context, Event, Port, Setup},
    input::InputError,
    metrics::{Counter, Level, Peak},
    units::ByteSize,
    wire::Frame,
};

struct Config {
    system: Arc<SharedConfig>,
    servers: Ways,
    capacity: u64,
    retransmissions: Counter,
    lookups: Counter,
    /// The counters of outcomes, in the order of [`Lookup`].
    outcomes: [Counter; 3],
    repeats: Counter,
    prefetches: Counter,
    shrunk: Counter,
    dropped: Counter,
    reconnections: Counter,
    cache_bytes: Level,
    peak_bytes: Peak,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let ((system, retransmissions), settings) = (SharedConfig::shared(setup)?, setup.settings());
    let servers = require_ways(setup, &system.servers, SERVER)?;
    let capacity = match settings.get::<String>("capacity")? {
        Some(text) if !text.eq_ignore_ascii_case("unlimited") => {
            settings.require::<ByteSize>("capacity", "\"40Gbit\"")?.0
        }
        _ => u64::MAX,
    };
    setup.accept_corrupt();
    let metrics = setup.metrics();
    let (lookups, outcomes) = (
        metrics.hidden_counter("video.lookups"),
        ["video.hits", "video.joined", "video.misses"].map(|name| metrics.counter(name)),
    );
    metrics.ratio("video.hit_ratio", outcomes[Lookup::Hit as usize], lookups);
    let repeats = metrics.counter("video.repeated_lookups");
    let [prefetches, shrunk, dropped, reconnections] =
        ["video.prefetches", "video.gops_shrunk", "video.gops_dropped", "video.reconnections"]
            .map(|name| metrics.counter(name));
    let (cache_bytes, peak_bytes) =
        (metrics.level("video.cache_bytes"), metrics.peak("video.cache_bytes.max"));
    let config = Arc::new(Config {
        system,
        servers,
        capacity,
        retransmissions,
        lookups,
        outcomes,
        repeats,
        prefetches,
        shrunk,
        dropped,
        reconnections,
        cache_bytes,
        peak_bytes,
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let system = &config.system;
    let scheduler =
        Scheduler::new(&system.media, system.algorithm, system.prefetch, config.capacity);
    let mut proxy =
        Proxy { config: &config, scheduler, clients: BTreeMap::new(), serials: BTreeMap::new() };
    loop {
        match context.next_showing(|context| show::show(system, &proxy.scheduler, context)).await {
            Event::Frame { port, frame } => {
                if let Err(cause) = proxy.receive(&context, port, frame) {
                    return context.abort(format!("cannot re-encode a GoP: {cause}"));
                }
            }
            Event::Corrupt(corruption) => {
                let count = proxy.scheduler.cache.corrupt(&corruption);
                context.reply_corrupted(&corruption, count, "GoP(s)");
            }
            Event::Timer(token) => {
                let client = (token / 2) as u32;
                let sessions = proxy.clients.get_mut(&client);
                if let Some(session) =
                    sessions.and_then(|sessions| sessions.session(token % 2 == 1))
                {
                    session.on_timer();
                }
                proxy.scheduler.ready_clients.push(client);
            }
            _ => {}
        }
        proxy.poll_sessions(&context);
    }
}

/// A client's two sessions. The timer token of `down` is twice the client's number, and that of
/// `up` is one more.
struct ClientSessions {
    down: Session,
    /// The session to the server. The first fetch opens it.
    up: Option<Session>,
    servers: Peers,
    /// The rate that the server last reported, in bits per second.
    server_rate: f64,
}

impl ClientSessions {
    fn session(&mut self, is_to_server: bool) -> Option<&mut Session> {
        if is_to_server { self.up.as_mut() } else { Some(&mut self.down) }
    }
}

struct Proxy<'a> {
    config: &'a Config,
    scheduler: Scheduler<'a>,
    clients: BTreeMap<u32, ClientSessions>,
    /// The highest serial that each client has sent, in any session.
    serials: BTreeMap<u32, u64>,
}

impl Proxy<'_> {
    fn receive(&mut self, context: &Context, port: Port, frame: Frame) -> Result<(), FfmpegError> {
        let Some((way, packet)) = Packet::receive(context, port, frame) else { return Ok(()) };
        let (system, tags) = (&self.config.system, packet.tags());
        let (client, is_from_server) =
            (tags.client, system.servers.binary_search(&way.peer(context)).is_ok());
        if !is_from_server
            && packet.opens()
            && self.clients.get(&client).is_none_or(|sessions| sessions.down.is_older_than(tags))
        {
            let Some(profile) = system.profiles.get(&client) else {
                way.reject(context, "a session for no client");
                return Ok(());
            };
            self.disconnect(context, client);
            let down = Session::open(
                context,
                way,
                client,
                system.timeout,
                2 * u64::from(client),
                self.config.retransmissions,
            );
            let (down, servers) = (
                down.answering(tags, &profile.client_rate, system),
                Peers::new(&self.config.servers[&context.id()]),
            );
            self.clients
                .insert(client, ClientSessions { down, up: None, servers, server_rate: 0.0 });
        }
        let session =
            self.clients.get_mut(&client).and_then(|sessions| sessions.session(is_from_server));
        let session = match session {
            Some(session) if session.owns(way, tags) => session,
            other => {
                if let Some(up) = other.filter(|_| is_from_server) {
                    up.on_stale(context.now(), way, &packet);
                }
                packet.refuse(context, way);
                return Ok(());
            }
        };
        session.handle(context, packet);
        let messages: Vec<_> = std::iter::from_fn(|| session.next_message()).collect();
        self.scheduler.ready_clients.push(client);
        for message in messages {
            let is_valid = match message {
                Body::Request(request) if !is_from_server && system.has(request.gop) => {
                    self.handle_request(context, client, request)?
                }
                Body::Fragment(fragment, payload)
                    if is_from_server
                        && system.has(fragment.gop)
                        && system.media.ladder.rate(fragment.scale).is_some() =>
                {
                    self.clients.entry(client).and_modify(|sessions| {
                        sessions.server_rate = fragment.rate as f64;
                        sessions.servers.on_progress();
                    });
                    self.scheduler.handle_fragment(client, fragment, &payload)?
                }
                other => matches!(other, Body::Ping),
            };
            if !is_valid {
                way.reject(
                    context,
                    "a message that is out of turn, or about a GoP that does not exist",
                );
            }
        }
        Ok(())
    }

    /// Handles a client's request, and returns whether it was valid.
    fn handle_request(
        &mut self,
        context: &Context,
        client: u32,
        request: Request,
    ) -> Result<bool, FfmpegError> {
        let Some(sessions) = self.clients.get_mut(&client) else { return Ok(false) };
        // Closing the session is what cancels the old misses at the server.
        if request.flush && self.scheduler.flush(client) {
            if let Some(up) = sessions.up.take() {
                sessions.servers.close(context, up);
            }
            self.scheduler.on_upstream_lost(client);
        }
        if !self.scheduler.admits(client, &request) {
            return Ok(false);
        }
        let server_rate = match &self.config.system.profiles[&client].server_rate {
            Rate::Given(schedule) => schedule.rate_at(context.now()),
            Rate::Tfrc => sessions.server_rate,
        };
        let lookup = self.scheduler.handle_request(
            client,
            request,
            [sessions.down.rate(context.now()), server_rate],
        )?;
        // A request that is made again in a new session may find what its own first try fetched.
        if self.serials.get(&client).is_some_and(|highest| request.serial <= *highest) {
            context.count(self.config.repeats);
            return Ok(true);
        }
        self.serials.insert(client, request.serial);
        context.count(self.config.lookups);
        context.count(self.config.outcomes[lookup as usize]);
        Ok(true)
    }

    fn disconnect(&mut self, context: &Context, client: u32) {
        if let Some(ClientSessions { down, up, .. }) = self.clients.remove(&client) {
            up.into_iter().chain([down]).for_each(|session| session.close(context));
            self.scheduler.leave(client);
        }
    }

    /// Sends all that can be sent, and replaces the sessions that have died.
    fn poll_sessions(&mut self, context: &Context) {
        let config = self.config;
        loop {
            while let Some((client, fetch)) = self.scheduler.fetches.pop_front() {
                let Some(ClientSessions { up, servers, .. }) = self.clients.get_mut(&client) else {
                    continue;
                };
                let up = up.get_or_insert_with(|| {
                    servers.open(
                        context,
                        client,
                        config.system.timeout,
                        2 * u64::from(client) + 1,
                        config.retransmissions,
                    )
                });
                up.send(context, Body::Fetch(Fetch { seen: up.seen, ..fetch }));
                context.add(config.prefetches, fetch.is_prefetch.into());
                self.scheduler.ready_clients.push(client);
            }
            let Some(client) = self.scheduler.ready_clients.pop() else { break };
            let Some(sessions) = self.clients.get_mut(&client) else { continue };
            if let Some(dead) = sessions.up.take_if(|up| !up.poll(context, false, |_, _| None)) {
                sessions.servers.close(context, dead);
                sessions.servers.on_failure();
                context.count(config.reconnections);
                self.scheduler.on_upstream_lost(client);
            }
            if !sessions
                .down
                .poll(context, false, |most, _| self.scheduler.next_fragment(client, most))
            {
                self.disconnect(context, client);
            }
        }
        let cache = &mut self.scheduler.cache;
        context.add(config.shrunk, std::mem::take(&mut cache.shrunk));
        context.add(config.dropped, std::mem::take(&mut cache.dropped));
        context.set_level(config.cache_bytes, cache.bytes);
        context.raise_peak(config.peak_bytes, cache.bytes);
    }
}
