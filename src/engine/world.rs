//! The state that a partition's nodes act on: the clock, the queue, the links and the counts.

use std::{collections::BTreeMap, rc::Rc, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Arrival, CapturedFrame, Direction, Event, Face, GetResult, MediumState, Model, NetworkState,
    NodeId, Output, Partitioning, Path, StationSetup,
    delivery::Delivery,
    downtime::Downtime,
    exchange::Payload,
    mailbox::{Mail, Mailbox},
    net_metrics as net,
    outage::OutageProcess,
    queue::{EventSource, Item, Queue},
    routing::{Change, Routes},
    rule_table::{RuleTable, Verdict},
    service_queue::ServiceQueue,
    trace::{self, SharedTracer},
};
use crate::{
    link::{LinkOutcome, Transmitter},
    metrics::{Counter, Tally},
    random::Random,
    units::{Span, Time},
    wire::{Frame, outside::HttpGet},
};

/// An event in the queue, other than a frame on its way.
#[derive(Debug)]
pub(super) enum Pending {
    Timer {
        node: NodeId,
        incarnation: u32,
        token: u64,
        stamp: u64,
    },
    Start {
        node: NodeId,
        incarnation: u32,
    },
    Get {
        node: NodeId,
        incarnation: u32,
        content: u64,
    },
    /// A frame from an outside program. On a face, an empty frame means that the face has closed.
    Outside(Path, Frame),
    /// An event that a command has for the node.
    Notice {
        node: NodeId,
        incarnation: u32,
        event: Box<Event>,
    },
    /// The outage at this position in the model begins or ends.
    Outage(u32),
    /// An outage makes the node lose its state.
    Wipe(NodeId),
    /// A frame arrives on which rules have decided at its sender.
    Matched(Box<(Delivery, Vec<(u32, Verdict)>)>),
    /// A frame arrives that a rule has delayed, held or duplicated.
    Delayed(Box<Delivery>),
    /// The service of the first frame in the node's queue ends.
    Served(NodeId),
    Routing(Box<Change>),
    Transmitted {
        node: NodeId,
        incarnation: u32,
        to: NodeId,
        attempts: u32,
        is_acknowledged: bool,
    },
    /// A channel has something to do.
    Channel(u32),
}

#[derive(Debug)]
pub(super) struct NodeState {
    pub(super) is_captured: bool,
    pub(super) has_radio: bool,
    /// Whether rules or a service time may apply to the frames that the node receives.
    pub(super) intercepts_arrivals: bool,
    /// Whether rules match the frames that the node sends.
    pub(super) intercepts_departures: bool,
    /// The indices of the node's first counter and first histogram in the tally.
    pub(super) counters: u32,
    pub(super) histograms: u32,
    /// This number rises at every crash or restart, so that the timers of an earlier task are
    /// ignored.
    pub(super) incarnation: u32,
    pub(super) source: EventSource,
    /// A hash of every delivery to the node.
    pub(super) digest: u64,
}

/// The part of a node's state that is not needed to send or deliver a frame.
#[derive(Debug)]
pub(super) struct ColdNodeState {
    pub(super) commands: EventSource,
    /// The slots of the events that came due while the node was down.
    pub(super) held: Vec<u32>,
    /// Whether the run was started to capture the node's frames.
    pub(super) is_always_captured: bool,
}

/// One channel in one partition.
#[derive(Debug)]
pub(super) struct ChannelState {
    /// This is `None` if no station of the channel runs here, and while the medium is being called.
    pub(super) medium: Option<Box<dyn MediumState>>,
    pub(super) source: EventSource,
    /// The time of the channel's wake-up event in the queue. Its events at other times are stale,
    /// and are ignored.
    pub(super) wake_time: Time,
}

impl ChannelState {
    fn new(model: &Model, index: usize, is_local: impl Fn(&NodeId) -> bool) -> Self {
        let channel = &model.network.channels[index];
        let mut stations = channel.stations.iter().map(|&node| StationSetup {
            node,
            random: model.station_random(node),
            overhears: model.program(node).overhears,
        });
        let is_needed = channel.stations.iter().any(is_local);
        let medium = is_needed.then(|| channel.medium.clone().start(&mut stations));
        Self { medium, source: EventSource::channel(index), wake_time: Time::NEVER }
    }
}

/// The lists of nodes and directions hold only those of this partition, at the positions that
/// `partitioning` gives.
#[derive(Debug)]
pub(super) struct World {
    pub(super) model: Arc<Model>,
    pub(super) partitioning: Partitioning,
    /// The number of this partition.
    pub(super) index: usize,
    pub(super) now: Time,
    /// The event loop stops before this time.
    pub(super) limit: Time,
    pub(super) queue: Queue<Pending>,
    pub(super) mailbox: Mailbox,
    pub(super) state: NetworkState,
    pub(super) nodes: Vec<NodeState>,
    pub(super) cold_nodes: Vec<ColdNodeState>,
    pub(super) transmitters: Vec<Transmitter>,
    pub(super) channels: Vec<ChannelState>,
    /// The number of frames delivered over each direction.
    pub(super) traffic: Vec<u64>,
    /// The outage processes that run here, by their positions in the model.
    pub(super) outages: BTreeMap<u32, OutageProcess>,
    pub(super) downtime: Downtime,
    pub(super) rules: RuleTable,
    /// The queue of each node that has a service time, or still has frames that wait.
    pub(super) services: FxHashMap<NodeId, ServiceQueue>,
    /// The requests per second that `load` commands have given clients.
    pub(super) loads: FxHashMap<NodeId, f64>,
    pub(super) routes: Option<Routes>,
    pub(super) routing_source: EventSource,
    pub(super) tally: Tally,
    /// A reference count for each `pending` counter, keyed by the counter's index. Each open
    /// request holds a reference.
    pub(super) open_requests: BTreeMap<usize, Rc<()>>,
    pub(super) output: Output,
    /// The frames for other partitions, each with the number of its partition.
    pub(super) departures: Vec<(usize, Arrival)>,
    /// For each other partition, the least time in which an event there can affect this one.
    pub(super) return_delays: Vec<Span>,
    /// The reason that the node being polled gave when it aborted the run.
    pub(super) abort_reason: Option<String>,
    /// The result of a `get` that a node has closed at this time, and has yet to reply about.
    pub(super) held_result: Option<(Time, NodeId, GetResult)>,
    /// How many open requests gateways have made, by their node, content and beginning.
    pub(super) gateway_gets: FxHashMap<(NodeId, u64, Time), u32>,
    /// The outside programs that have sent a malformed frame, each as its node and any face.
    pub(super) malformed_senders: FxHashSet<(NodeId, Option<Face>)>,
    /// Whether tasks are being dropped because the run is over, rather than by a crash.
    pub(super) is_over: bool,
    pub(super) tracer: Option<SharedTracer>,
    /// Whether each request that fails is reported to the controller.
    pub(super) reports_failures: bool,
}

impl World {
    pub(super) fn new(
        model: Arc<Model>,
        state: NetworkState,
        partitioning: Partitioning,
        index: usize,
        captured: &[bool],
    ) -> Self {
        let network = &model.network;
        let local = || partitioning.nodes(network, index);
        let mut tally_size = [0, 0];
        let node = |id: NodeId| {
            let ([counters, histograms], size) = (tally_size, model.schema.size_of(id.index()));
            tally_size = [counters + size[0], histograms + size[1]];
            NodeState {
                is_captured: captured[id.index()],
                has_radio: network.has_radio(id),
                intercepts_arrivals: false,
                intercepts_departures: false,
                counters: counters as u32,
                histograms: histograms as u32,
                incarnation: 0,
                source: EventSource::node(id),
                digest: 0,
            }
        };
        let mut nodes = Vec::with_capacity(local().count());
        nodes.extend(local().map(node));
        let mut cold_nodes = Vec::with_capacity(nodes.len());
        let cold_node = |id| ColdNodeState {
            commands: EventSource::commands(id),
            held: Vec::new(),
            is_always_captured: captured[id.index()],
        };
        cold_nodes.extend(local().map(cold_node));
        let directions = partitioning.directions(network, index).count();
        let is_local = |node: &NodeId| partitioning.owner(*node) == index;
        let mut world = Self {
            index,
            now: Time::ZERO,
            limit: Time::ZERO,
            queue: Queue::new(),
            mailbox: Mailbox::default(),
            state,
            nodes,
            cold_nodes,
            transmitters: (0..directions).map(|_| Transmitter::default()).collect(),
            channels: (0..network.channels.len())
                .map(|channel| ChannelState::new(&model, channel, is_local))
                .collect(),
            traffic: vec![0; directions],
            outages: BTreeMap::new(),
            downtime: Downtime::default(),
            rules: RuleTable::default(),
            services: FxHashMap::default(),
            loads: FxHashMap::default(),
            routes: None,
            routing_source: EventSource::routing(),
            tally: Tally::zeros(tally_size[0], tally_size[1]),
            open_requests: BTreeMap::new(),
            output: Output::default(),
            departures: Vec::new(),
            return_delays: vec![Span::ZERO; partitioning.count()],
            abort_reason: None,
            held_result: None,
            gateway_gets: FxHashMap::default(),
            malformed_senders: FxHashSet::default(),
            is_over: false,
            tracer: None,
            reports_failures: false,
            model: model.clone(),
            partitioning,
        };
        world.begin_outages();
        for node in network.nodes() {
            if world.is_local(node) {
                world.on_health_change(node);
                world.schedule_start(node);
                world.update_interception(node);
                if model.program(node).service_time > Span::ZERO {
                    world.set_service_time(node, None);
                }
            }
        }
        world.routes = Routes::new(&model, &world.state);
        world
    }

    #[inline(always)]
    pub(super) fn is_local(&self, node: NodeId) -> bool {
        self.partitioning.owner(node) == self.index
    }

    /// The state of a node that runs here.
    #[inline(always)]
    pub(super) fn node(&self, node: NodeId) -> &NodeState {
        &self.nodes[self.partitioning.position(node)]
    }

    #[inline(always)]
    pub(super) fn node_mut(&mut self, node: NodeId) -> &mut NodeState {
        &mut self.nodes[self.partitioning.position(node)]
    }

    pub(super) fn cold_node(&mut self, node: NodeId) -> &mut ColdNodeState {
        &mut self.cold_nodes[self.partitioning.position(node)]
    }

    /// The transmitter of a direction whose sender runs here.
    #[inline(always)]
    pub(super) fn transmitter(&self, direction: Direction) -> &Transmitter {
        &self.transmitters[self.partitioning.outgoing(direction)]
    }

    #[inline]
    pub(super) fn counter_index(&self, node: NodeId, counter: Counter) -> usize {
        (self.node(node).counters + counter.0) as usize
    }

    #[inline]
    pub(super) fn add(&mut self, node: NodeId, counter: Counter, amount: u64) {
        let index = self.counter_index(node, counter);
        self.tally.counters[index] += amount;
    }

    #[inline]
    pub(super) fn count_sent(&mut self, node: NodeId, length: usize) {
        self.count_sent_at(self.node(node).counters, length);
    }

    /// Counts a frame as sent by the node whose counters begin at `offset`.
    #[inline(always)]
    fn count_sent_at(&mut self, offset: u32, length: usize) {
        let first = (offset + net::SENT.0) as usize;
        let counters = &mut self.tally.counters[first..first + 2];
        counters[net::SENT.0 as usize] += 1;
        counters[net::BYTES_SENT.0 as usize] += length as u64;
    }

    pub(super) fn count_dropped(&mut self, node: NodeId, reason: Counter) {
        self.add(node, net::DROPPED, 1);
        self.add(node, reason, 1);
    }

    /// Counts a frame on a link or a channel as dropped at `node`, which is one of its ends.
    #[cold]
    pub(super) fn drop_frame(&mut self, node: NodeId, path: Path, frame: Frame, reason: Counter) {
        self.count_dropped(node, reason);
        self.trace_loss((path, false), &frame, reason, None);
    }

    #[inline(always)]
    pub(super) fn capture(&mut self, node: NodeId, path: Path, is_arrival: bool, frame: &Frame) {
        if self.node(node).is_captured {
            self.push_captured(path, is_arrival, frame);
        }
    }

    #[cold]
    fn push_captured(&mut self, path: Path, is_arrival: bool, frame: &Frame) {
        if self.trace_captured(path, is_arrival, frame) {
            return;
        }
        self.output.captured.push(CapturedFrame {
            at: self.now,
            path,
            is_arrival,
            frame: frame.clone(),
        });
    }

    #[inline]
    pub(super) fn send(&mut self, node: NodeId, direction: Direction, frame: Frame) {
        let (length, position) = (frame.len(), self.partitioning.position(node));
        let NodeState { counters, is_captured, intercepts_departures, .. } = self.nodes[position];
        self.count_sent_at(counters, length);
        if length > Frame::MAX_LEN {
            self.trace_captured(Path::Link(direction), false, &frame);
            return self.drop_frame(node, Path::Link(direction), frame, net::BY_SIZE);
        }
        if is_captured {
            self.push_captured(Path::Link(direction), false, &frame);
        }
        let way = self.state.way(direction);
        if way.is_broken() {
            return self.drop_frame(node, Path::Link(direction), frame, net::BY_CUT);
        }
        if !way.is_fast_path || intercepts_departures {
            return self.send_slow_path(node, direction, frame);
        }
        let transmitter = &mut self.transmitters[self.partitioning.outgoing(direction)];
        match transmitter.serialise(&way.settings, self.now, length) {
            Some(sent) => {
                self.schedule_delivery(position, direction, sent + way.settings.delay, frame)
            }
            None => self.drop_frame(node, Path::Link(direction), frame, net::BY_QUEUE),
        }
    }

    #[inline(never)]
    fn send_slow_path(&mut self, node: NodeId, direction: Direction, mut frame: Frame) {
        let Some(later) = self.extra_delay(direction) else {
            return self.drop_frame(node, Path::Link(direction), frame, net::BY_RANGE);
        };
        let link = &self.state.way(direction).settings;
        let outcome = self.transmitters[self.partitioning.outgoing(direction)].send(
            link,
            self.now,
            frame.len(),
            || {
                let (from, to) = self.model.network.end_names(direction);
                Random::new(self.model.seed, &format!("link {from} {to}"))
            },
        );
        let Some((at, again_at)) =
            self.apply_link_outcome(outcome, node, Path::Link(direction), &mut frame)
        else {
            return;
        };
        let sender = self.partitioning.position(node);
        let mut schedule = |at: Time, frame| {
            if !self.nodes[sender].intercepts_departures {
                return self.schedule_delivery(sender, direction, at + later, frame);
            }
            let (stamp, breaks) =
                (self.nodes[sender].source.stamp(), self.state.way(direction).breaks);
            let delivery = Delivery::Wired { direction, breaks, frame };
            self.intercept_departure(node, (at + later, stamp), delivery);
        };
        again_at.inspect(|at| schedule(*at, frame.clone()));
        schedule(at, frame);
    }

    /// Counts and applies the link's outcome for a frame that `node` has sent. Returns the arrival
    /// time of the frame and that of any duplicate, or `None` if it was dropped.
    #[inline]
    pub(super) fn apply_link_outcome(
        &mut self,
        outcome: LinkOutcome,
        node: NodeId,
        path: Path,
        frame: &mut Frame,
    ) -> Option<(Time, Option<Time>)> {
        let LinkOutcome::Arrives { at, flipped_bit, again_at } = outcome else {
            let reason = if outcome == LinkOutcome::Lost { net::BY_LOSS } else { net::BY_QUEUE };
            self.drop_frame(node, path, frame.clone(), reason);
            return None;
        };
        if let Some(bit) = flipped_bit {
            self.add(node, net::CORRUPTED, 1);
            let before = frame.clone();
            frame.flip_bit(bit);
            self.trace_change((path, false), [&before, frame], trace::Change::Damaged, None);
        }
        if again_at.is_some() {
            self.add(node, net::DUPLICATED, 1);
            self.trace_change((path, false), [frame, frame], trace::Change::Duplicated, None);
        }
        Some((at, again_at))
    }

    /// `sender` is the position of the node that sends.
    #[inline(always)]
    fn schedule_delivery(&mut self, sender: usize, direction: Direction, at: Time, frame: Frame) {
        let stamp = self.nodes[sender].source.stamp();
        let breaks = self.state.way(direction).breaks;
        if self.partitioning.count() > 1
            && let (receiver, _) = self.model.network.receiver(direction)
            && !self.is_local(receiver)
        {
            let payload = Payload::Frame { direction, breaks, frame };
            return self.depart(receiver, Arrival { at, stamp, payload });
        }
        self.queue.push_item(at, stamp, Item::Wired { direction, breaks, frame });
    }

    /// Sets a frame aside for the partition of its receiver. That partition may answer, so the
    /// event loop must not pass the earliest time at which an answer could arrive.
    #[inline(never)]
    pub(super) fn depart(&mut self, receiver: NodeId, arrival: Arrival) {
        let owner = self.partitioning.owner(receiver);
        self.limit = self.limit.min(arrival.at + self.return_delays[owner]);
        self.departures.push((owner, arrival));
    }

    pub(super) fn accept(&mut self, Arrival { at, stamp, payload }: Arrival) {
        let event = match payload {
            Payload::Frame { direction, breaks, frame } => {
                return self.queue.push_item(at, stamp, Item::Wired { direction, breaks, frame });
            }
            Payload::Matched(matched) => Pending::Matched(matched),
            Payload::Outside(path, frame) => Pending::Outside(path, frame),
            Payload::Radio(frame) => return self.queue.push_item(at, stamp, Item::Radio(frame)),
            Payload::Route(route) => Pending::Routing(Change::Route(route).into()),
        };
        self.queue.push(at, stamp, event);
    }

    /// Handles a frame from an outside program, and returns the node to poll, if any.
    pub(super) fn deliver_from_outside(&mut self, path: Path, frame: Frame) -> Option<NodeId> {
        let (node, face) = match path {
            Path::Face(node, Face::INTERNAL) => {
                match HttpGet::open(&frame) {
                    Some(HttpGet { content }) => self.get_for_gateway(node, content),
                    None => self.enter_tunnel(node, frame),
                }
                return None;
            }
            Path::Face(node, face) => (node, face),
            Path::Radio(..) => return None,
            Path::Link(direction) => {
                let node = self.model.network.sender(direction);
                if self.state.nodes[node.index()].is_up() {
                    self.trace(|tracer| tracer.on_outside(node));
                    self.send(node, direction, frame);
                }
                return None;
            }
        };
        if !self.state.nodes[node.index()].is_up() {
            return None;
        }
        match frame.is_empty() {
            true => self.admit(Delivery::FromFace(node, face, frame)),
            false => self.intercept_arrival(Delivery::FromFace(node, face, frame), Vec::new()),
        }
    }

    /// Puts a frame from an outside program in the mailbox, and returns the node to poll.
    pub(super) fn hand_over_by_face(&mut self, node: NodeId, face: Face, frame: Frame) -> NodeId {
        self.node_mut(node).digest =
            chain_digest(self.node(node).digest, self.now, NodeId(!face.0), &frame);
        let event = if frame.is_empty() {
            Event::FaceClosed(face)
        } else {
            self.capture(node, Path::Face(node, face), true, &frame);
            Event::FaceFrame { face, frame }
        };
        self.mailbox.put(Mail::Event(event));
        node
    }

    /// Handles a frame that has crossed its link, and returns the node to poll, if any.
    #[inline]
    pub(super) fn deliver(
        &mut self,
        direction: Direction,
        breaks: u32,
        frame: Frame,
    ) -> Option<NodeId> {
        let (node, _) = self.model.network.receiver(direction);
        if self.state.way(direction).breaks != breaks {
            self.drop_frame(node, Path::Link(direction), frame, net::BY_CUT);
            return None;
        }
        if !self.state.nodes[node.index()].is_up() {
            self.drop_frame(node, Path::Link(direction), frame, net::BY_DOWN);
            return None;
        }
        if self.node(node).intercepts_arrivals {
            return self.intercept_wired(direction, breaks, frame);
        }
        Some(self.hand_over_wired(direction, frame))
    }

    #[cold]
    #[inline(never)]
    fn intercept_wired(
        &mut self,
        direction: Direction,
        breaks: u32,
        frame: Frame,
    ) -> Option<NodeId> {
        self.intercept_arrival(Delivery::Wired { direction, breaks, frame }, Vec::new())
    }

    /// Puts a frame from a link in the mailbox, and returns the node to poll.
    #[inline(always)]
    pub(super) fn hand_over_wired(&mut self, direction: Direction, frame: Frame) -> NodeId {
        let (node, port) = self.model.network.receiver(direction);
        let state = &mut self.nodes[self.partitioning.position(node)];
        let sender = self.model.network.sender(direction);
        state.digest = chain_digest(state.digest, self.now, sender, &frame);
        self.tally.counters[(state.counters + net::DELIVERED.0) as usize] += 1;
        self.traffic[self.partitioning.incoming(direction)] += 1;
        if state.is_captured {
            self.push_captured(Path::Link(direction), true, &frame);
        }
        self.mailbox.put_frame(port.0, None, frame);
        node
    }
}

/// Extends a node's digest by one delivery.
#[inline]
pub(super) fn chain_digest(digest: u64, at: Time, sender: NodeId, frame: &Frame) -> u64 {
    let mix = |digest: u64, word: u64| {
        (digest ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
    };
    [at.as_nanos(), sender.0.into(), frame.fingerprint()].into_iter().fold(digest, mix)
}
