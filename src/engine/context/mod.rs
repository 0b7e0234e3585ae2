//! The interface through which a node does everything.

mod outside;
mod replies;

use std::{any::Any, cell::RefCell, fmt, future::poll_fn, rc::Rc, sync::Arc, task::Poll};

use bytes::Bytes;
use smallvec::SmallVec;

use super::{
    Arrival, Direction, Event, MediumState, Model, Network, NetworkState, NextHop, NodeId, Port,
    Request, Route,
    exchange::Payload,
    mailbox::Mail,
    world::{NodeState, Pending, World},
};
use crate::{
    link::{LinkSettings, SendQueue},
    metrics::{Counter, Gauge, Histogram, Level, Mean, Peak, Requests},
    random::Random,
    units::{Span, Time},
    wire::{Frame, ndn::Name},
    workload::Catalog,
};

/// The handle with which a timer can be cancelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimerId {
    slot: u32,
    stamp: u64,
}

/// A node's clock, ports, random numbers and metrics.
///
/// To keep runs repeatable a node must use nothing else: no socket, wall clock or global. Awaiting
/// any future but [`Self::next`] ends the run with an error.
pub struct Context {
    world: Rc<RefCell<World>>,
    model: Arc<Model>,
    node: NodeId,
    incarnation: u32,
    /// The index of the node's first counter in the tally.
    counters: u32,
    /// The outgoing direction of each port. It is copied from the network, so that sending reads
    /// only memory that is near the task.
    directions: SmallVec<[Direction; 4]>,
    random: Option<Box<Random>>,
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Context({})", self.name())
    }
}

impl Context {
    pub(super) fn new(world: Rc<RefCell<World>>, node: NodeId) -> Self {
        let model = world.borrow().model.clone();
        let NodeState { incarnation, counters, .. } = *world.borrow().node(node);
        let directions = SmallVec::from_slice(&model.network.nodes[node.index()].ports);
        Self { world, model, node, incarnation, counters, directions, random: None }
    }

    /// Waits for the next frame, timer or command.
    #[allow(clippy::should_implement_trait, reason = "it gives a future, as a stream's does")]
    #[inline(always)]
    pub fn next(&mut self) -> impl Future<Output = Event> {
        self.next_showing(|_| serde_json::Value::Null)
    }

    /// Like [`Self::next`]. If a user looks at the node meanwhile, they see what `show` returns,
    /// which must change nothing.
    #[inline(always)]
    pub fn next_showing(
        &mut self,
        show: impl Fn(&Self) -> serde_json::Value,
    ) -> impl Future<Output = Event> {
        poll_fn(
            #[inline(always)]
            move |_| {
                let mut world = self.world.borrow_mut();
                if let Some(event) = world.mailbox.take_frame() {
                    return Poll::Ready(event);
                }
                if world.mailbox.other.is_none() {
                    world.mailbox.is_awaited = true;
                    return Poll::Pending;
                }
                drop(world);
                self.take_mail(&show)
            },
        )
    }

    #[inline(never)]
    fn take_mail(&self, show: &dyn Fn(&Self) -> serde_json::Value) -> Poll<Event> {
        let mail = self.world.borrow_mut().mailbox.other.take();
        let shown = match mail {
            Some(Mail::Event(event)) => return Poll::Ready(event),
            Some(Mail::Show) => Some(Mail::Shown(show(self).into())),
            other => other,
        };
        let mailbox = &mut self.world.borrow_mut().mailbox;
        (mailbox.other, mailbox.is_awaited) = (shown, true);
        Poll::Pending
    }

    /// The virtual time.
    #[inline]
    pub fn now(&self) -> Time {
        self.world.borrow().now
    }

    /// This node's ID.
    pub fn id(&self) -> NodeId {
        self.node
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        self.model.network.name(self.node)
    }

    /// Whether this task was started anew after a crash or by `restart`, rather than with the run.
    pub fn is_restarted(&self) -> bool {
        self.incarnation > 0
    }

    /// The requests per second that a `load` command has given this client in place of its `rate`,
    /// if one is in force. It may be zero.
    pub fn load(&self) -> Option<f64> {
        self.world.borrow().loads.get(&self.node).copied()
    }

    /// The nodes and links, as the topology declares them.
    pub fn network(&self) -> &Network {
        &self.model.network
    }

    /// The catalog of contents.
    pub fn catalog(&self) -> &Catalog {
        &self.model.catalog
    }

    /// This node's ports.
    pub fn ports(&self) -> impl ExactSizeIterator<Item = Port> + Clone + use<> {
        self.model.network.ports(self.node)
    }

    /// The node at the other end of a port.
    pub fn peer(&self, port: Port) -> NodeId {
        self.model.network.peer(self.node, port)
    }

    /// Sends a frame. Whether it arrives is up to the link.
    #[inline]
    pub fn send(&self, port: Port, frame: Frame) {
        self.world.borrow_mut().send(self.node, self.directions[port.index()], frame);
    }

    /// The frames that wait at a port, unless its transmitter is idle.
    #[inline(always)]
    pub(crate) fn send_queue(&self, port: Port) -> Option<SendQueue> {
        let World { transmitters, partitioning, state, now, .. } = &mut *self.world.borrow_mut();
        let direction = self.directions[port.index()];
        let transmitter = &mut transmitters[partitioning.outgoing(direction)];
        (transmitter.busy_until() > *now)
            .then(|| transmitter.send_queue(&state.way(direction).settings, *now))?
    }

    /// The frames that wait for this node's radio, unless it is idle.
    pub(crate) fn radio_queue(&self) -> Option<SendQueue> {
        self.world.borrow_mut().radio_queue(self.node)
    }

    /// The time at which a port will have sent all the frames that are queued on it.
    pub(crate) fn idle_at(&self, port: Port) -> Time {
        self.world.borrow().transmitter(self.directions[port.index()]).busy_until()
    }

    /// The current settings of the link on a port, first outgoing and then incoming.
    pub(crate) fn link_settings(&self, port: Port) -> [Arc<LinkSettings>; 2] {
        let (world, out) = (self.world.borrow(), self.directions[port.index()]);
        [out, out.reverse()].map(|direction| world.state.way(direction).settings.clone())
    }

    /// Sends a frame to a station of this node's channel.
    pub fn transmit(&self, to: NodeId, frame: Frame) {
        self.world.borrow_mut().transmit(self.node, Some(to), frame);
    }

    /// Sends a frame to every station in range, once and with no acknowledgement.
    pub fn broadcast(&self, frame: Frame) {
        self.world.borrow_mut().transmit(self.node, None, frame);
    }

    /// The next hops towards `name` that the routing view knows, shortest path first.
    #[inline]
    pub fn next_hops(&self, name: &Name) -> Rc<[NextHop]> {
        let routes = &mut self.world.borrow_mut().routes;
        let hops =
            routes.as_mut().and_then(|routes| routes.next_hops(&self.model, self.node, name));
        hops.cloned().unwrap_or_default()
    }

    /// The ports to try, best first, for a name that has no next hops. A cache may still be in
    /// reach.
    pub(crate) fn default_ports(&self, name: &Name) -> Rc<[Port]> {
        let mut world = self.world.borrow_mut();
        let routes = world.routes.as_mut();
        routes.map_or_else(Rc::default, |routes| routes.default_ports(&self.model, self.node, name))
    }

    /// The port on the shortest path to a node, through nodes that forward.
    pub(crate) fn port_towards(&self, node: NodeId) -> Option<Port> {
        self.world.borrow_mut().routes.as_mut()?.port_towards(&self.model, self.node, node)
    }

    /// Every prefix to which the routing view has a route from here, with its next hops.
    pub(crate) fn routes(&self) -> Vec<(Name, Rc<[NextHop]>)> {
        let prefixes: Vec<_> = self
            .world
            .borrow()
            .routes
            .iter()
            .flat_map(|routes| routes.prefixes())
            .cloned()
            .collect();
        let routes = prefixes.into_iter().map(|prefix| (self.next_hops(&prefix), prefix));
        let own = routes.filter(|(hops, prefix)| {
            hops.first().is_some_and(|hop| hop.prefix_len == prefix.len())
        });
        own.map(|(hops, prefix)| (prefix, hops)).collect()
    }

    /// Lets `look` see the state of this node's medium, if that has the type `S`, with the routing
    /// view and the time. `look` must not use this context.
    #[inline]
    pub(crate) fn with_medium<S: MediumState, T>(
        &self,
        look: impl FnOnce(&mut S, &NetworkState, Time) -> Option<T>,
    ) -> Option<T> {
        let World { routes, channels, now, .. } = &mut *self.world.borrow_mut();
        let channel = &mut channels[self.model.network.station(self.node)?.channel as usize];
        let medium: &mut dyn Any = channel.medium.as_deref_mut()?;
        look(medium.downcast_mut()?, &routes.as_ref()?.view, *now)
    }

    /// Whether routes may lead through a node.
    pub(crate) fn forwards(&self, node: NodeId) -> bool {
        self.model.program(node).forwards
    }

    pub(crate) fn kind_of(&self, node: NodeId) -> &str {
        &self.model.program(node).kind
    }

    /// Asks for [`Event::Timer`] with `token` when the span `after` has passed.
    pub fn set_timer(&self, after: Span, token: u64) -> TimerId {
        self.set_timer_at(self.now() + after, token)
    }

    /// Asks for [`Event::Timer`] with `token` at that time, or now if it is past.
    pub fn set_timer_at(&self, at: Time, token: u64) -> TimerId {
        let world = &mut *self.world.borrow_mut();
        let stamp = world.node_mut(self.node).source.stamp();
        world.trace(|tracer| tracer.on_timer_set(stamp));
        let timer = Pending::Timer { node: self.node, incarnation: self.incarnation, token, stamp };
        TimerId { slot: world.queue.push(at.max(world.now), stamp, timer), stamp }
    }

    /// Cancels a timer. Nothing happens if it has already fired.
    pub fn cancel_timer(&self, timer: TimerId) {
        let is_meant = |event: &Pending| matches!(event, Pending::Timer { stamp, .. } if *stamp == timer.stamp);
        let queue = &mut self.world.borrow_mut().queue;
        if queue.get(timer.slot).is_some_and(is_meant) {
            queue.cancel(timer.slot);
        }
    }

    /// This node's random numbers.
    pub fn random(&mut self) -> &mut Random {
        let stream = self.random.take().unwrap_or_else(|| self.stream("").into());
        self.random.insert(stream)
    }

    /// Makes another random stream for this node. A workload with its own stream makes the same
    /// requests whatever else the node draws.
    pub fn stream(&self, label: &str) -> Random {
        Random::new(self.model.seed, &format!("node {} {} {label}", self.name(), self.incarnation))
    }

    /// Whether the warm-up is over.
    #[inline]
    pub fn is_measuring(&self) -> bool {
        self.now() >= self.model.warmup_end
    }

    /// Adds one to a counter, unless this is the warm-up.
    #[inline]
    pub fn count(&self, counter: Counter) {
        self.add(counter, 1);
    }

    /// Adds to a counter, unless this is the warm-up.
    #[inline]
    pub fn add(&self, counter: Counter, amount: u64) {
        if self.is_measuring() {
            self.add_always(counter, amount);
        }
    }

    /// Adds to a counter even during the warm-up. This suits events that must never happen.
    #[inline]
    pub fn add_always(&self, counter: Counter, amount: u64) {
        self.world.borrow_mut().tally.counters[(self.counters + counter.0) as usize] += amount;
    }

    /// Records a span, unless this is the warm-up.
    pub fn record(&self, histogram: Histogram, span: Span) {
        if self.is_measuring() {
            self.world.borrow_mut().record(self.node, histogram, span);
        }
    }

    /// Adds a span to a mean, unless this is the warm-up.
    pub(crate) fn average(&self, mean: Mean, span: Span) {
        self.add(mean.nanos, span.as_nanos());
        self.add(mean.weight, 1_000_000);
    }

    /// Starts a request that is counted in `requests`. It fails if it is dropped before it is
    /// completed.
    pub fn begin_request(&self, requests: Requests) -> Request {
        Request::begin(self.world.clone(), self.node, requests)
    }

    /// Announces this node's route to `prefix`, or without a cost withdraws it. Every copy of the
    /// routing view learns of that after the announcement delay.
    pub(crate) fn set_route(&self, prefix: &Name, cost: Option<Span>) {
        let world = &mut *self.world.borrow_mut();
        let route = Route { node: self.node, prefix: prefix.to_string(), cost };
        let (at, stamp) =
            (world.now + self.model.announcement_delay(), world.node_mut(self.node).source.stamp());
        world.output.routes.push(Arrival { at, stamp, payload: Payload::Route(route.clone()) });
        world.accept(Arrival { at, stamp, payload: Payload::Route(route) });
    }

    /// Sets a gauge, which cannot be negative.
    pub(crate) fn set_gauge(&self, gauge: Gauge, value: f64) {
        self.set_level(Level(gauge.value), (value.min(1e6) * 1e9).round() as u64);
        self.set_level(Level(gauge.weight), 1_000_000_000);
    }

    /// Raises a peak to `value`, if that is higher and this is not the warm-up.
    pub(crate) fn raise_peak(&self, Peak(counter): Peak, value: u64) {
        if self.is_measuring() {
            let peak =
                &mut self.world.borrow_mut().tally.counters[(self.counters + counter.0) as usize];
            *peak = value.max(*peak);
        }
    }

    /// Appends to this node's file, if it asked for one with
    /// [`Setup::save_as`](super::Setup::save_as).
    pub(crate) fn save(&self, bytes: Bytes) {
        self.world.borrow_mut().output.saved.push((self.node, bytes));
    }

    /// Ends the run with an error, when this node next waits or returns. `cause` follows the node's
    /// name.
    pub fn abort(&self, cause: impl fmt::Display) {
        self.world.borrow_mut().abort_reason.get_or_insert_with(|| cause.to_string());
    }

    /// Another name for [`Self::abort`].
    pub fn give_up(&self, cause: impl fmt::Display) {
        self.abort(cause);
    }

    /// Sets a level. A crash sets it to zero.
    #[inline]
    pub fn set_level(&self, Level(counter): Level, value: u64) {
        self.world.borrow_mut().tally.counters[(self.counters + counter.0) as usize] = value;
    }
}
