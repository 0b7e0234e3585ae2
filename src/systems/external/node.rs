//! The task of a node that is a program on the virtual clock, or the recording of one.

use std::{cell::RefCell, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::Value;

use super::{events::Event, source::Source, timers::Timers};
use crate::{
    engine::{self, Behaviour, Context, Port, Request, Served, Setup},
    input::{InputError, unknown},
    metrics::Requests,
    process::excerpt,
    systems::demand::{self, Demand},
    topology::StdioProgram,
    units::{Span, Time},
    wire::{
        Frame,
        answers::{Action, Control, Destination, Subscription},
    },
};

/// The token of the workload's timer, which lies above those of [`Timers`].
const NEXT_REQUEST: u64 = u64::MAX;
/// The keys that only say how the program is run. They are kept from it, so that it behaves the
/// same wherever it runs.
const HIDDEN_KEYS: [&str; 7] =
    ["command", "folder", "patience", "replay", "process", "label", "metrics"];
/// The most metrics that one program may count.
const MAX_METRICS: usize = 1_000;
/// More timers than this at one instant mean that the program is in a loop that takes no time.
const MAX_TIMERS_AT_ONE_TIME: u32 = 100_000;

struct Config {
    program: StdioProgram,
    role: String,
    settings: Value,
    /// This is set if the program is a client.
    requests: Option<Requests>,
    demand: Option<Demand>,
}

pub(super) fn configure(
    setup: &mut Setup<'_>,
    program: StdioProgram,
) -> Result<Behaviour, InputError> {
    let mut table = setup.settings().to_toml();
    table.retain(|key, _| !HIDDEN_KEYS.contains(&key));
    let mut settings = serde_json::to_value(table).unwrap_or_default();
    settings.sort_all_objects();
    let demand = setup.cohort().workload.is_some().then(|| Demand::read(setup)).transpose()?;
    if setup.settings().get_or("client", false)? || demand.is_some() {
        setup.accept_get();
    }
    let requests = setup.takes_get().then(|| setup.metrics().requests("program", "latency_ms"));
    setup.accept_corrupt();
    setup.use_radio();
    let role = setup.cohort().role.clone();
    let config = Arc::new(Config { program, role, settings, requests, demand });
    Ok(Behaviour::new(move |context| run(context, config.clone())))
}

async fn run(context: Context, config: Arc<Config>) {
    let source = match Source::start(&config.program, &context) {
        Ok(source) => source,
        Err(cause) => return context.abort(cause),
    };
    let ports = context.ports().map(|port| (context.peer(port), port));
    let mut node = Node {
        // Of two links to one neighbour, its name means the first.
        ports: Vec::from_iter(ports).into_iter().rev().collect(),
        context,
        config: &config,
        source: source.into(),
        timers: Timers::default(),
        timers_fired: (Time::ZERO, 0),
        open: FxHashMap::default(),
        requests_made: 0,
        metrics: FxHashSet::default(),
        subscriptions: Vec::new(),
    };
    let Err(cause) = node.serve().await;
    node.context.abort(cause);
}

struct Node<'a> {
    context: Context,
    config: &'a Config,
    source: RefCell<Source<'a>>,
    ports: FxHashMap<engine::NodeId, Port>,
    timers: Timers,
    /// The time at which a timer last fired, and how many fired then.
    timers_fired: (Time, u32),
    /// The open requests by their numbers, each with its content.
    open: FxHashMap<u64, (u64, Request)>,
    requests_made: u64,
    /// The names of the metrics that have been checked.
    metrics: FxHashSet<String>,
    subscriptions: Vec<Subscription>,
}

impl Drop for Node<'_> {
    fn drop(&mut self) {
        // A crash kills the program at once, but at the end of the run it may tidy up.
        if let Source::Process(_, process) = self.source.get_mut()
            && self.context.is_run_over()
        {
            process.finish(self.context.name());
        }
    }
}

impl Node<'_> {
    /// Runs until the program fails, and returns the cause.
    async fn serve(&mut self) -> Result<std::convert::Infallible, String> {
        let Config { role, settings, demand, .. } = self.config;
        self.ask(&Event::Start { role, settings })?;
        let mut schedule = demand.as_ref().map(|it| it.start(&self.context, NEXT_REQUEST));
        loop {
            let wants_show = self.subscriptions.contains(&Subscription::Show);
            let show = |context: &Context| self.source.borrow_mut().show(context, wants_show);
            let event = match (self.context.next_showing(show).await, &mut schedule) {
                (engine::Event::Frame { port, frame }, _) => Some(Event::Frame(port, frame)),
                (engine::Event::Radio { from, addressed, frame }, _) => {
                    Some(Event::Radio(from, addressed, frame))
                }
                (engine::Event::Transmitted { to, attempts, is_acknowledged }, _) => {
                    Some(Event::Transmitted { to, attempts, is_acknowledged })
                }
                (engine::Event::Timer(NEXT_REQUEST), Some(schedule)) => {
                    let content = schedule.handle_timer(&self.context);
                    content.and_then(|content| self.begin(content, false))
                }
                (engine::Event::Timer(serial), _) => self.on_timer(serial)?,
                (engine::Event::Get(content), _) => self.begin(content, true),
                (engine::Event::Load, Some(schedule)) => {
                    schedule.handle_load(&self.context);
                    None
                }
                (engine::Event::Corrupt(corruption), _) => self.on_corrupt(&corruption),
                _ => None,
            };
            event.map_or(Ok(()), |event| self.ask(&event))?;
        }
    }

    fn on_timer(&mut self, serial: u64) -> Result<Option<Event<'static>>, String> {
        let Some(event) = self.timers.take(serial).map(Event::Timer) else { return Ok(None) };
        let (now, (at, count)) = (self.context.now(), self.timers_fired);
        self.timers_fired = (now, if at == now { count + 1 } else { 1 });
        if self.timers_fired.1 > MAX_TIMERS_AT_ONE_TIME {
            let what = format!(
                "is in a loop that takes no time: {MAX_TIMERS_AT_ONE_TIME} of its timers have \
                 fired at this instant"
            );
            return Err(self.source.get_mut().failure(&self.context, &event, &what));
        }
        Ok(Some(event))
    }

    fn on_corrupt(&self, corruption: &engine::Corruption) -> Option<Event<'static>> {
        let (content, is_repair) = (corruption.content(), corruption.is_repair());
        let is_subscribed = self.subscriptions.contains(&Subscription::Corrupt);
        if !is_subscribed && !is_repair {
            self.context
                .reply("nothing is damaged, as its program has not subscribed to `corrupt`");
        }
        is_subscribed.then_some(Event::Corrupt { content, is_repair })
    }

    /// Opens a request, which the program must complete or fail.
    fn begin(&mut self, content: u64, is_typed: bool) -> Option<Event<'static>> {
        let request = demand::begin(&self.context, self.config.requests?, content, is_typed);
        let request = demand::admit(request, self.open.len())?;
        self.requests_made += 1;
        self.open.insert(self.requests_made, (content, request));
        Some(Event::Get { request: self.requests_made, content })
    }

    fn ask(&mut self, event: &Event<'_>) -> Result<(), String> {
        let actions = self.source.get_mut().answer(&self.context, event);
        for (number, action) in (1..).zip(actions) {
            let done = match action {
                Action::Other(Control::Abort(cause)) => return Err(cause),
                Action::Other(control) => self.control(control),
                Action::Send(to, frame) => self.send(to, frame),
            };
            done.map_err(|cause| {
                let what = format!("gave a wrong answer: action {number}: {}", excerpt(&cause));
                self.source.get_mut().failure(&self.context, event, &what)
            })?;
        }
        Ok(())
    }

    fn send(&self, to: Destination, frame: Frame) -> Result<(), String> {
        let (context, network) = (&self.context, self.context.network());
        let channel = |node| network.station(node).map(|station| station.channel);
        let own_channel = channel(context.id());
        match to {
            Destination::Port(port) if port < context.ports().len() as u64 => {
                context.send(Port(port as u32), frame);
            }
            Destination::Port(port) => {
                let count = context.ports().len();
                return Err(format!("there is no port {port}; the node has {count}, from 0"));
            }
            Destination::Broadcast if own_channel.is_some() => context.broadcast(frame),
            Destination::Broadcast => {
                return Err("only a station of a channel can broadcast".into());
            }
            Destination::Node(name) => match network.find(&name).filter(|to| *to != context.id()) {
                Some(to) if self.ports.contains_key(&to) => context.send(self.ports[&to], frame),
                Some(to) if own_channel.is_some() && channel(to) == own_channel => {
                    context.transmit(to, frame);
                }
                _ => {
                    let peers = context.ports().map(|port| network.name(context.peer(port)));
                    return Err(unknown("neighbour", &name, peers));
                }
            },
        }
        Ok(())
    }

    fn control(&mut self, control: Control) -> Result<(), String> {
        let context = &self.context;
        let mut close = |number| {
            self.open.remove(&number).ok_or_else(|| format!("request {number} is not open"))
        };
        match control {
            Control::Timer { token, after_ns } => {
                self.timers.set(context, token, Span::from_nanos(after_ns));
            }
            Control::Cancel { token } => self.timers.cancel(context, token),
            Control::Count { name, by } => {
                if !self.metrics.contains(&name) {
                    context.schema().check_countable(&name)?;
                    if self.metrics.len() == MAX_METRICS {
                        return Err(format!("a program may count {MAX_METRICS} metrics at most"));
                    }
                    self.metrics.insert(name.clone());
                }
                context.add_named(&name, by);
            }
            Control::Complete { request, served_by } => {
                let (content, request) = close(request)?;
                let (is_awaited, ms) = (request.is_awaited(), request.complete().as_millis_f64());
                match served_by {
                    _ if !is_awaited => {}
                    None => context.reply(format!("content {content} came in {ms:.3} ms")),
                    Some(source) => {
                        let text = format!("content {content} came from {source} in {ms:.3} ms");
                        let nodes = Vec::from_iter(context.network().find(&source));
                        context.reply_served(
                            Served { source, nodes, is_intact: true, bytes: None },
                            text,
                        );
                    }
                }
            }
            Control::Fail { request, cause } => {
                close(request)?.1.fail_because(cause.as_deref().unwrap_or("the program gave up"));
            }
            Control::Reply(text) => context.reply(text),
            Control::Subscribe(event) if self.subscriptions.contains(&event) => {}
            Control::Subscribe(event) => self.subscriptions.push(event),
            Control::Abort(cause) => return Err(cause),
        }
        Ok(())
    }
}
