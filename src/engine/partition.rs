//! The event loop over some, or all, of a run's nodes.

use std::{cell::RefCell, rc::Rc, sync::Arc};

use super::{
    Activity, Arrival, Event, Executable, Fault, GetOutcome, GetResult, NetworkState, NodeError,
    NodeId, NodeStatus, Output, Partitioning, Path, Snapshot,
    mailbox::Mail,
    net_metrics as net, prefetch,
    queue::Item,
    task::Tasks,
    trace::SharedTracer,
    wheel::Entry,
    world::{Pending, World},
};
use crate::{
    metrics::Tally,
    units::{Span, Time},
};

/// More events than this at one instant mean that nodes are in a loop that takes no virtual time.
const MAX_EVENTS_AT_ONE_TIME: u64 = 20_000_000;
/// The most events that may be queued, which take about a gigabyte.
const MAX_PENDING_EVENTS: usize = 10_000_000;

/// What the partitions of a run start from. Those in one process share it.
#[derive(Debug, Clone)]
pub(crate) struct PartitionSetup {
    pub(crate) executable: Executable,
    pub(crate) partitioning: Partitioning,
    pub(crate) state: NetworkState,
    /// Whether each node's frames are captured.
    pub(crate) captured: Arc<[bool]>,
    /// A tracer needs the whole run in one partition.
    pub(crate) tracer: Option<SharedTracer>,
}

impl PartitionSetup {
    pub(crate) fn new(
        executable: Executable,
        partitioning: Partitioning,
        captured: &[bool],
    ) -> Self {
        let state = NetworkState::new(&executable.model.network);
        Self { executable, partitioning, state, captured: captured.into(), tracer: None }
    }
}

/// The nodes that one thread runs.
pub(crate) struct Partition {
    tasks: Tasks,
    world: Rc<RefCell<World>>,
    /// While this is true, no task starts, and the partition only catches up with the network's
    /// history.
    pub(crate) is_dormant: bool,
}

impl Partition {
    pub(crate) fn new(setup: PartitionSetup, index: usize) -> Self {
        let PartitionSetup { executable, partitioning, state, captured, tracer } = setup;
        let world =
            World { tracer, ..World::new(executable.model, state, partitioning, index, &captured) };
        let tasks = Tasks::new(&world, executable.behaviours);
        Self { tasks, world: Rc::new(world.into()), is_dormant: false }
    }

    pub(crate) fn activity(&self) -> Arc<Activity> {
        self.tasks.activity.clone()
    }

    /// Takes, for each other partition, the least time in which it can affect this one.
    pub(crate) fn set_return_delays(&mut self, delays: Vec<Span>) {
        self.world.borrow_mut().return_delays = delays;
    }

    /// The time of the last event or command.
    pub(crate) fn now(&self) -> Time {
        self.world.borrow().now
    }

    pub(crate) fn next_event(&self) -> Time {
        self.world.borrow().queue.next_time()
    }

    /// Queues events from elsewhere. One that lies in the past would silently change the result, so
    /// it is an error.
    pub(crate) fn accept(&mut self, arrivals: Vec<Arrival>) -> Result<(), NodeError> {
        let mut world = self.world.borrow_mut();
        for arrival in arrivals {
            if arrival.at < world.now {
                let cause = format!(
                    "got a frame that was due at {}; this is a fault in cachemu, which a run in \
                     one process and thread avoids",
                    arrival.at
                );
                return Err(NodeError::new(&world, arrival.node(&world.model), cause));
            }
            world.accept(arrival);
        }
        Ok(())
    }

    /// Hands over the frames for other partitions, each with the number of its partition.
    pub(crate) fn take_departures(&mut self, mut take: impl FnMut(usize, Arrival)) {
        self.world.borrow_mut().departures.drain(..).for_each(|(to, arrival)| take(to, arrival));
    }

    pub(crate) fn has_output(&self) -> bool {
        !self.world.borrow().output.is_empty()
    }

    pub(crate) fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.world.borrow_mut().output)
    }

    /// Runs the events before `limit`, and returns the time before which all have run.
    ///
    /// That is less than `limit` if `budget` events have run, or if a frame has left for another
    /// partition whose answer could arrive sooner. An instant is never left half done.
    pub(crate) fn run_until(&mut self, limit: Time, mut budget: u64) -> Result<Time, NodeError> {
        let _running = self.tasks.activity.begin();
        self.world.borrow_mut().limit = limit;
        let mut at_this_time = 0;
        loop {
            let mut world = self.world.borrow_mut();
            let limit = world.limit;
            if world.queue.wheel.is_drained() {
                world.queue.wheel.refill(limit.as_nanos());
                if world.nodes.len() >= prefetch::MIN_NODES {
                    prefetch::prefetch_batch(&world, &self.tasks);
                }
            }
            let Some(Entry { at, item, .. }) = world.queue.wheel.pop_before(limit.as_nanos())
            else {
                world.trace_end_of_event();
                return Ok(limit);
            };
            let now = Time::from_nanos(at);
            at_this_time = if now == world.now { at_this_time + 1 } else { 0 };
            world.now = now;
            budget = budget.saturating_sub(1);
            if budget == 0 {
                world.limit = now + Span::from_nanos(1);
            }
            let Some((node, wake)) = dispatch(&mut world, item.unpack()) else { continue };
            if at_this_time > MAX_EVENTS_AT_ONE_TIME || world.queue.len() > MAX_PENDING_EVENTS {
                return Err(runaway(&world, node));
            }
            drop(world);
            if wake != Wake::Poll {
                self.start_or_wipe(node, wake, now)?;
            }
            self.tasks.poll(&self.world, node, now)?;
        }
    }

    #[inline(never)]
    fn start_or_wipe(&mut self, node: NodeId, wake: Wake, now: Time) -> Result<(), NodeError> {
        if wake == Wake::Wipe {
            self.tasks.stop(node);
            self.world.borrow_mut().start_anew(node);
        } else if !self.is_dormant {
            self.tasks.start(&self.world, node, now)?;
        }
        Ok(())
    }

    /// Applies a command at time `at`, before which every event has run.
    pub(crate) fn apply(&mut self, at: Time, fault: &Fault) {
        self.world.borrow_mut().now = at;
        self.world.borrow().trace(|tracer| tracer.on_event(None));
        let local = self.world.borrow().local_among(fault.dropped_tasks());
        local.into_iter().for_each(|node| self.tasks.stop(node));
        self.world.borrow_mut().apply(fault);
    }

    /// Asks a node to describe itself at time `at`, before which every event has run. The value is
    /// null if it has no description. This does not change the run.
    pub(crate) fn show(&mut self, at: Time, node: NodeId) -> Result<serde_json::Value, NodeError> {
        let _running = self.tasks.activity.begin();
        let last_event = std::mem::replace(&mut self.world.borrow_mut().now, at);
        self.world.borrow_mut().mailbox.put(Mail::Show);
        self.tasks.poll(&self.world, node, at)?;
        self.world.borrow_mut().now = last_event;
        Ok(match self.world.borrow_mut().mailbox.other.take() {
            Some(Mail::Shown(value)) => *value,
            _ => serde_json::Value::Null,
        })
    }

    /// The status of each of the partition's nodes.
    pub(crate) fn statuses(&self) -> Vec<NodeStatus> {
        let World { partitioning, model, index, state, .. } = &*self.world.borrow();
        let nodes = partitioning.nodes(&model.network, *index);
        nodes.map(|node| state.nodes[node.index()].status()).collect()
    }

    /// The changes that would put the present outages of links into a copy of the network's state.
    pub(crate) fn link_outages(&self) -> Vec<Fault> {
        self.world.borrow().link_outages()
    }

    /// Updates the counters of pending requests and of downtime, and calls `in_flight` with the
    /// frames that are on their way to each node, wait there, or are held by its radio.
    fn count_outstanding(&self, now: Time, mut in_flight: impl FnMut(NodeId, u64)) {
        self.world.borrow_mut().count_downtime(now);
        self.world.borrow().intercepted_frames().for_each(|node| in_flight(node, 1));
        let World { tally, model, queue, channels, open_requests, partitioning, index, .. } =
            &mut *self.world.borrow_mut();
        let receivers = queue.wheel.iter().filter_map(|item| item.receiver(&model.network));
        receivers.for_each(|(node, _)| in_flight(node, 1));
        let stations = model.network.channels.iter().flat_map(|channel| &channel.stations);
        let stations = stations.filter(|node| partitioning.owner(**node) == *index);
        for station in stations.filter_map(|node| model.network.station(*node)) {
            let medium = &channels[station.channel as usize].medium;
            in_flight(
                station.node,
                medium.as_ref().map_or(0, |medium| medium.held_frames(station)),
            );
        }
        for (index, open) in open_requests {
            tally.counters[*index] = Rc::strong_count(open) as u64 - 1;
        }
    }

    /// Sums the counters of the partition's nodes, without copying each node's.
    pub(crate) fn totals(&self, now: Time) -> Tally {
        let mut in_flight = 0;
        self.count_outstanding(now, |_, count| in_flight += count);
        let world = self.world.borrow();
        let nodes = world.partitioning.nodes(&world.model.network, world.index);
        let mut totals = world.model.schema.sum_packed(nodes.map(NodeId::index), &world.tally);
        totals.counters[net::IN_FLIGHT.0 as usize] = in_flight;
        totals
    }

    pub(crate) fn snapshot(&self, now: Time) -> Snapshot {
        let partitioning = self.world.borrow().partitioning.clone();
        let mut in_flight = vec![0; self.world.borrow().nodes.len()];
        self.count_outstanding(now, |node, count| in_flight[partitioning.position(node)] += count);
        let world = self.world.borrow();
        let mut tally = world.tally.clone();
        for (node, count) in world.nodes.iter().zip(in_flight) {
            tally.counters[(node.counters + net::IN_FLIGHT.0) as usize] = count;
        }
        let digests = world.nodes.iter().map(|node| node.digest).collect();
        let directions = partitioning.directions(&world.model.network, world.index);
        let backlogs = directions.map(|way| (way, world.transmitter(way).busy_until()));
        let backlogs = backlogs.filter(|(_, end)| *end > world.now).collect();
        Snapshot {
            tally,
            digests,
            traffic: world.traffic.clone(),
            backlogs,
            rules: world.rules.counts(),
        }
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        if let Ok(mut world) = self.world.try_borrow_mut() {
            world.is_over = true;
        }
    }
}

/// What to do with a node's task before it is polled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Wake {
    Poll,
    Start,
    /// Drop the task, and start another as soon as the node is up.
    Wipe,
}

/// Handles an event, and returns the node to poll, if any.
#[inline(always)]
fn dispatch(world: &mut World, item: Item) -> Option<(NodeId, Wake)> {
    match item {
        Item::Wired { direction, breaks, frame } => {
            Some((world.deliver(direction, breaks, frame)?, Wake::Poll))
        }
        Item::Radio(frame) => Some((world.deliver_by_radio(frame)?, Wake::Poll)),
        Item::Slot(slot) => dispatch_other(world, slot),
    }
}

#[inline(never)]
fn dispatch_other(world: &mut World, slot: u32) -> Option<(NodeId, Wake)> {
    world.trace(|tracer| {
        tracer.end_handling(&world.model, &world.tally);
        tracer.on_event(match world.queue.get(slot) {
            Some(Pending::Timer { stamp, .. }) => Some(*stamp),
            _ => None,
        });
    });
    if let Some(
        &(Pending::Timer { node, incarnation, .. }
        | Pending::Start { node, incarnation }
        | Pending::Notice { node, incarnation, .. }
        | Pending::Transmitted { node, incarnation, .. }),
    ) = world.queue.get(slot)
    {
        if incarnation != world.node(node).incarnation {
            world.queue.take(slot);
            return None;
        }
        if !world.state.nodes[node.index()].is_up() {
            world.cold_node(node).held.push(slot);
            return None;
        }
    }
    // A node that is down loses frames, but must still learn that a face has closed.
    if let Some(&Pending::Outside(Path::Face(node, _), ref frame)) = world.queue.get(slot)
        && frame.is_empty()
        && !world.state.nodes[node.index()].is_up()
    {
        world.cold_node(node).held.push(slot);
        return None;
    }
    let (node, event) = match world.queue.take(slot)? {
        Pending::Transmitted { node, to, attempts, is_acknowledged, .. } => {
            (node, Event::Transmitted { to, attempts, is_acknowledged })
        }
        Pending::Start { node, .. } => return Some((node, Wake::Start)),
        Pending::Wipe(node) => return Some((node, Wake::Wipe)),
        Pending::Notice { node, event, .. } => (node, *event),
        Pending::Timer { node, token, .. } => (node, Event::Timer(token)),
        Pending::Get { node, incarnation, content }
            if world.state.nodes[node.index()].is_up()
                && world.node(node).incarnation == incarnation =>
        {
            (node, Event::Get(content))
        }
        other => return Some((dispatch_internal(world, other)?, Wake::Poll)),
    };
    world.mailbox.put(Mail::Event(event));
    Some((node, Wake::Poll))
}

/// Handles an event that is for the engine, and returns the node to poll if a frame has reached one.
fn dispatch_internal(world: &mut World, event: Pending) -> Option<NodeId> {
    match event {
        Pending::Outside(path, frame) => return world.deliver_from_outside(path, frame),
        Pending::Matched(matched) => {
            let delivery = world.unless_lost(matched.0)?;
            return world.intercept_arrival(delivery, matched.1);
        }
        Pending::Delayed(delivery) => {
            let delivery = world.unless_lost(*delivery)?;
            return world.admit(delivery);
        }
        Pending::Served(node) => return world.finish_service(node),
        Pending::Channel(channel) => world.advance_channel(channel),
        Pending::Outage(index) => world.toggle_outage(index),
        Pending::Routing(change) => {
            world.routes.iter_mut().for_each(|routes| routes.learn(&world.model, &change));
            let media = world.channels.iter_mut().filter_map(|channel| channel.medium.as_mut());
            media.for_each(|medium| medium.on_routing_change());
        }
        Pending::Get { node, content, .. } => {
            let outcome = GetOutcome::Failed("the client is not up".into());
            world.hold_result(node, GetResult { content, latency: Span::ZERO, outcome });
            world.reply(node, format!("cannot ask for content {content}: it is not up"), None);
        }
        _ => {}
    }
    None
}

#[cold]
fn runaway(world: &World, node: NodeId) -> NodeError {
    let cause = match world.queue.len() > MAX_PENDING_EVENTS {
        true => format!(
            "is in a flood: more than {MAX_PENDING_EVENTS} frames and timers are under way; \
             give the links a rate, so that their queues overflow, or send less"
        ),
        false => format!(
            "is in a loop that takes no time: {MAX_EVENTS_AT_ONE_TIME} events happened at this \
             instant; give the links a delay or a rate"
        ),
    };
    NodeError::new(world, node, cause)
}
