//! What commands and random outages do to a partition.
//!
//! Every partition applies every fault. It also runs the outage processes of all nodes that its
//! routes and media depend on, wherever those nodes run. So the partitions agree on the network's
//! state without exchanging messages.

use super::{
    Fault, NodeId, Outage,
    outage::OutageProcess,
    queue::EventSource,
    routing::Change,
    world::{Pending, World},
};
use crate::{random::Random, units::Span};

impl World {
    /// Starts a node's outages in their steady state, so that they need no warm-up.
    pub(super) fn begin_outages(&mut self, node: NodeId) {
        let network = &self.model.network;
        let Some(outage) = network.nodes[node.index()].outage else { return };
        let mut random = Random::new(self.model.seed, &format!("outage {}", network.name(node)));
        let is_down = !random.chance(outage.availability);
        self.state.nodes[node.index()].outage = is_down;
        let matters_here = self.is_local(node)
            || self.model.program(node).affects_routes()
            || network.station(node).is_some();
        if matters_here && 0.0 < outage.availability && outage.availability < 1.0 {
            let source = EventSource::outages(node);
            self.outages.insert(node, OutageProcess { outage, is_down, random, source });
            self.schedule_outage_toggle(node);
        }
    }

    fn schedule_outage_toggle(&mut self, node: NodeId) {
        let process = self.outages.get_mut(&node).expect("the node has outages");
        let Outage { availability, mean_down } = process.outage;
        let odds = if process.is_down { 1.0 } else { availability / (1.0 - availability) };
        let mean = Span::from_secs_f64(mean_down.as_secs_f64() * odds);
        let period = process.random.exponential(mean).max(Span::from_nanos(1));
        self.queue.push(self.now + period, process.source.stamp(), Pending::Outage(node));
    }

    /// Ends one period of a node's outage process, and begins the other.
    pub(super) fn toggle_outage(&mut self, node: NodeId) {
        let process = self.outages.get_mut(&node).expect("the node has outages");
        process.is_down ^= true;
        let is_down = process.is_down;
        self.state.nodes[node.index()].outage = is_down;
        self.schedule_outage_toggle(node);
        self.match_radio_to_health(node);
        self.release_held_events(node);
        if self.model.program(node).affects_routes() {
            self.notify_routing(Change::Outage(node, is_down));
        }
    }

    fn notify_routing(&mut self, change: Change) {
        if self.routes.is_some() {
            let (at, stamp) = (self.now + self.model.convergence, self.routing_source.stamp());
            self.queue.push(at, stamp, Pending::Routing(change.into()));
        }
    }

    /// If the node is up, schedules the events that were held for it now, in their original order.
    fn release_held_events(&mut self, node: NodeId) {
        if self.is_local(node) && self.state.nodes[node.index()].is_up() {
            let state = &mut self.cold_nodes[self.partitioning.position(node)];
            for slot in state.held.drain(..) {
                self.queue.schedule(self.now, state.commands.stamp(), slot);
            }
        }
    }

    fn schedule_command(&mut self, node: NodeId, event: Pending) {
        let stamp = self.cold_node(node).commands.stamp();
        self.queue.push(self.now, stamp, event);
    }

    pub(super) fn schedule_start(&mut self, node: NodeId) {
        let incarnation = self.node(node).incarnation;
        self.schedule_command(node, Pending::Start { node, incarnation });
    }

    /// Keeps the nodes that run here.
    pub(super) fn local_among(&self, nodes: &[NodeId]) -> Vec<NodeId> {
        nodes.iter().copied().filter(|node| self.is_local(*node)).collect()
    }

    /// Cleans up after a task that has been dropped. Its levels become zero, its radio is switched
    /// off, and its pending events will be ignored.
    fn end_incarnation(&mut self, node: NodeId) {
        for level in self.model.schema.levels(node.index()) {
            let index = self.counter_index(node, level);
            self.tally.counters[index] = 0;
        }
        self.switch_radio(node, false);
        self.node_mut(node).incarnation += 1;
        for slot in std::mem::take(&mut self.cold_node(node).held) {
            self.queue.take(slot);
        }
    }

    /// Applies a fault. The caller has already dropped the tasks of nodes that crash or restart.
    pub(super) fn apply(&mut self, fault: &Fault) {
        self.state.apply(fault);
        match fault {
            Fault::Up(nodes) => nodes.iter().for_each(|node| self.release_held_events(*node)),
            Fault::Crash(nodes) | Fault::Restart(nodes) => {
                for node in self.local_among(nodes) {
                    self.end_incarnation(node);
                    if matches!(fault, Fault::Restart(_)) {
                        self.schedule_start(node);
                    }
                }
            }
            Fault::Cut(links) | Fault::Partition(links) => {
                for &direction in &links.directions {
                    if self.is_local(self.model.network.sender(direction)) {
                        self.transmitters[self.partitioning.outgoing(direction)].clear();
                    }
                }
            }
            &Fault::Get(ref nodes, content) => {
                for node in self.local_among(nodes) {
                    let incarnation = self.node(node).incarnation;
                    self.schedule_command(node, Pending::Get { node, incarnation, content });
                }
                return;
            }
            Fault::Down(_) | Fault::Mend(_) | Fault::Heal | Fault::Link(..) => {}
        }
        if let Fault::Down(nodes) | Fault::Up(nodes) | Fault::Restart(nodes) = fault {
            nodes.iter().for_each(|node| self.match_radio_to_health(*node));
        }
        self.notify_routing(Change::Fault(fault.clone()));
    }
}
