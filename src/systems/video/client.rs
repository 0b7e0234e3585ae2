//! The node kind `video-client`. It requests groups of pictures (GoPs) at the pace of playback.

use std::{collections::VecDeque, sync::Arc};

use serde_json::{Value, json};

use super::{
    PROXY, SharedConfig,
    experience::{Experience, Gauges},
    messages::{Fragment, Gop, Request},
    session::{Body, Packet, Peers, Session},
    shared::{Ways, require_ways},
    viewing::ViewingBehaviour,
};
use crate::{
    engine::{self, Behaviour, Context, Event, Port, Served, Setup, TimerId},
    input::InputError,
    metrics::{Counter, Requests},
    random::Random,
    units::{Span, Time},
    wire::Frame,
};

/// These constants are timer tokens. Those from `SEEK` up stand for the configured seeks.
const SESSION: u64 = 0;
const ARRIVE: u64 = 1;
const NEXT_GOP: u64 = 2;
const LEAVE: u64 = 3;
const RANDOM_SEEK: u64 = 4;
const SEEK: u64 = 5;

struct Config {
    system: Arc<SharedConfig>,
    proxies: Ways,
    viewing: ViewingBehaviour,
    gauges: Gauges,
    requests: Requests,
    retransmissions: Counter,
    bytes: Counter,
    abandoned: Counter,
    reconnections: Counter,
}

pub(crate) fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (system, retransmissions) = SharedConfig::shared(setup)?;
    let proxies = require_ways(setup, &system.proxies, PROXY)?;
    let viewing = ViewingBehaviour::read(setup.settings(), &system)?;
    setup.accept_get();
    if viewing.saves {
        setup.save_as("m2v");
    }
    let metrics = setup.metrics();
    let (gauges, requests) = (Gauges::declare(metrics), metrics.requests("video", "gop_delay_ms"));
    let [bytes, abandoned, reconnections] =
        ["video.client_bytes", "video.abandoned", "video.reconnections"]
            .map(|name| metrics.counter(name));
    let config = Arc::new(Config {
        system,
        proxies,
        viewing,
        gauges,
        requests,
        retransmissions,
        bytes,
        abandoned,
        reconnections,
    });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(mut context: Context, config: Arc<Config>) {
    let mut client = Client {
        config: &config,
        random: context.stream("habits"),
        proxies: Peers::new(&config.proxies[&context.id()]),
        session: None,
        next: Gop { stream: 1, number: 0 },
        // Serials must keep rising after a restart, or a proxy mistakes the requests for repeats.
        serial: if context.is_restarted() { context.now().as_nanos() } else { 0 },
        clock: None,
        open: VecDeque::new(),
        received: 0,
        bytes: Vec::new(),
        experience: Experience::new(config.gauges, config.system.media.gop_time),
    };
    context.set_timer_at(config.system.profiles[&(context.id().index() as u32)].arrival, ARRIVE);
    loop {
        let is_watching = client.session.is_some();
        let event = context.next_showing(|context| client.show(context)).await;
        client.discount_downtime(context.now());
        match event {
            Event::Frame { port, frame } => client.receive(&context, port, frame),
            Event::Timer(SESSION) => client.session.iter_mut().for_each(Session::on_timer),
            Event::Timer(ARRIVE) if !is_watching => client.arrive(&context),
            Event::Timer(NEXT_GOP) if client.next.number < config.system.media.gops => {
                client.request_next_gop(&context, false, None)
            }
            Event::Timer(NEXT_GOP) => client.tick(&context),
            Event::Timer(LEAVE) => client.leave(&context),
            Event::Timer(RANDOM_SEEK) if is_watching => {
                let number = client.random.below(config.system.media.gops.into()) as u32;
                client.jump(&context, Gop { number, ..client.next }, None);
                client.plan_seek(&context);
            }
            Event::Timer(token @ SEEK..) if is_watching => client.jump(
                &context,
                Gop { number: config.viewing.seeks[(token - SEEK) as usize].1, ..client.next },
                None,
            ),
            Event::Get(stream) if (1..=config.system.streams.into()).contains(&stream) => {
                client.jump(&context, Gop { stream: stream as u32, number: 0 }, Some(stream))
            }
            Event::Get(stream) => context.reply_refused(
                stream,
                format!("there is no stream {stream}; the last is {}", config.system.streams),
            ),
            _ => {}
        }
        client.reconnect_if_dead(&context);
    }
}

struct Client<'a> {
    config: &'a Config,
    random: Random,
    proxies: Peers,
    /// The session to a proxy, while the client is watching.
    session: Option<Session>,
    next: Gop,
    serial: u64,
    /// The due time and the id of the timer that fires once per GoP while the client is watching.
    clock: Option<(Time, TimerId)>,
    open: VecDeque<(Request, engine::Request)>,
    /// The number of bytes received for the oldest open request. `bytes` holds them only if they
    /// are to be saved.
    received: u32,
    bytes: Vec<u8>,
    experience: Experience,
}

impl Client<'_> {
    fn arrive(&mut self, context: &Context) {
        let Config { viewing, system, .. } = self.config;
        let stream = viewing.stream.unwrap_or_else(|| {
            context.catalog().draw_among(system.streams.into(), context.now(), &mut self.random)
                as u32
        });
        self.jump(context, Gop { stream, number: 0 }, None);
        if let Some(after) = viewing.leave_after {
            context.set_timer(after, LEAVE);
        }
        for ((after, _), token) in viewing.seeks.iter().zip(SEEK..) {
            context.set_timer(*after, token);
        }
        self.plan_seek(context);
    }

    fn plan_seek(&mut self, context: &Context) {
        if let Some(mean) = self.config.viewing.seek_interval {
            context.set_timer(self.random.exponential(mean), RANDOM_SEEK);
        }
    }

    fn connect(&mut self, context: &Context) -> &mut Session {
        let Config { system, retransmissions, .. } = self.config;
        self.session.get_or_insert_with(|| {
            self.proxies.open(
                context,
                context.id().index() as u32,
                system.timeout,
                SESSION,
                *retransmissions,
            )
        })
    }

    fn abandon(&mut self, context: &Context) {
        if let Some((_, timer)) = self.clock.take() {
            context.cancel_timer(timer);
        }
        if !self.open.is_empty() {
            self.experience.on_waiting(context);
        }
        for (asked, request) in self.open.drain(..) {
            context.add(self.config.abandoned, request.is_measured().into());
            let is_awaited = request.is_awaited();
            request.fail();
            if is_awaited {
                let Gop { stream, number } = asked.gop;
                let gop =
                    if number == 0 { "its first GoP".into() } else { format!("GoP {number}") };
                context.reply(format!("stream {stream} was left before {gop} came"));
            }
        }
        self.received = 0;
    }

    fn jump(&mut self, context: &Context, to: Gop, typed: Option<u64>) {
        self.abandon(context);
        match self.session {
            None => self.experience.on_arrival(context.now()),
            Some(_) => self.experience.on_seek(),
        }
        self.next = to;
        self.request_next_gop(context, true, typed);
    }

    fn leave(&mut self, context: &Context) {
        self.abandon(context);
        if let Some(session) = self.session.take() {
            self.proxies.close(context, session);
        }
    }

    fn request_next_gop(&mut self, context: &Context, flush: bool, typed: Option<u64>) {
        let ViewingBehaviour { beta, finest, coarsest, .. } = &self.config.viewing;
        let request = Request {
            serial: self.serial,
            gop: self.next,
            beta: *beta,
            finest: *finest,
            coarsest: *coarsest,
            flush,
        };
        let (stream, number) = (self.next.stream.into(), self.next.number.into());
        let open = context.begin_request(self.config.requests).about(stream, Some(number));
        self.open.push_back((request, open.awaited(typed)));
        self.connect(context).send(context, Body::Request(request));
        (self.serial, self.next.number) = (self.serial + 1, self.next.number + 1);
        self.tick(context);
    }

    /// Counts the wait for the open requests, and sets the next tick. Ticks continue after the last
    /// request, so that the metrics show a stall whenever the run ends.
    fn tick(&mut self, context: &Context) {
        self.experience.on_waiting(context);
        let due = context.now() + self.config.system.media.gop_time;
        self.clock = Some((due, context.set_timer_at(due, NEXT_GOP)));
    }

    /// Excludes this node's downtime from the wait. A tick is overdue only if the node has been
    /// down.
    fn discount_downtime(&mut self, now: Time) {
        if let Some((due, _)) = self.clock.as_mut().filter(|(due, _)| *due < now) {
            self.experience.on_downtime(now - std::mem::replace(due, now));
        }
    }

    /// If the session has died, opens another and repeats all open requests.
    fn reconnect_if_dead(&mut self, context: &Context) {
        while let Some(dead) =
            self.session.take_if(|session| !session.poll(context, false, |_, _| None))
        {
            self.proxies.close(context, dead);
            self.proxies.on_failure();
            context.count(self.config.reconnections);
            let requests: Vec<_> = self.open.iter().map(|(request, ..)| *request).collect();
            let session = self.connect(context);
            requests.into_iter().for_each(|request| session.send(context, Body::Request(request)));
        }
    }

    fn receive(&mut self, context: &Context, port: Port, frame: Frame) {
        let Some((way, packet)) = Packet::receive(context, port, frame) else { return };
        let Some(session) =
            self.session.as_mut().filter(|session| session.owns(way, packet.tags()))
        else {
            if let Some(session) = &mut self.session {
                session.on_stale(context.now(), way, &packet);
            }
            return packet.refuse(context, way);
        };
        session.handle(context, packet);
        while let Some(message) = self.session.as_mut().and_then(Session::next_message) {
            match message {
                Body::Fragment(fragment, payload)
                    if self.handle_fragment(context, &fragment, &payload) => {}
                _ => way.reject(context, "a message that is not the next fragment of the next GoP"),
            }
        }
    }

    /// Handles a fragment, and returns whether it came in the expected order.
    fn handle_fragment(&mut self, context: &Context, fragment: &Fragment, payload: &[u8]) -> bool {
        let config = self.config;
        self.experience.server_time =
            self.experience.server_time + Span::from_nanos(fragment.server_time);
        match self.open.front().map(|(request, ..)| request) {
            // The proxy sent this fragment before a seek reached it.
            Some(request) if fragment.serial < request.serial => return true,
            Some(request)
                if (request.serial, request.gop) == (fragment.serial, fragment.gop)
                    && [0, self.received].contains(&fragment.offset) => {}
            _ => return false,
        }
        self.received = fragment.offset + payload.len() as u32;
        self.bytes.truncate(fragment.offset as usize);
        self.bytes.extend_from_slice(if config.viewing.saves { payload } else { &[] });
        let Some((_, request)) = self.open.pop_front_if(|_| self.received == fragment.size) else {
            return true;
        };

        self.received = 0;
        self.proxies.on_progress();
        self.experience.on_gop(context, fragment, request.is_measured());
        context.add(config.bytes, if request.is_measured() { fragment.size.into() } else { 0 });
        let Fragment { gop, scale, size, .. } = fragment;
        let (is_awaited, delay) = (request.is_awaited(), request.complete().as_millis_f64());
        if is_awaited {
            let served =
                Served { source: "proxy".into(), nodes: Vec::new(), is_intact: true, bytes: None };
            let what = match gop.number {
                0 => format!("stream {} began", gop.stream),
                number => format!("GoP {number} of stream {} came", gop.stream),
            };
            let text = format!("{what} in {delay:.3} ms, with {size} bytes at scale {scale}");
            context.reply_served(served, text);
        }
        if config.viewing.saves {
            context.save(std::mem::take(&mut self.bytes).into());
        }
        if self.open.is_empty() && self.next.number == config.system.media.gops {
            self.leave(context);
        }
        true
    }

    fn show(&self, context: &Context) -> Value {
        let Some(session) = &self.session else {
            let arrival = self.config.system.profiles[&(context.id().index() as u32)].arrival;
            return json!({"state": if context.now() <= arrival { format!("comes at {:.0} s", arrival.as_secs_f64()) } else { "has left".into() }});
        };
        json!({
            "state": "watching",
            "proxy": context.network().name(session.way.peer(context)),
            "stream": self.next.stream,
            "GoP": self.next.number - 1,
            "open_requests": self.open.len(),
        })
    }
}
