//! What faults do to a partition. Every partition applies every fault.

use super::{
    Corruption, Event, Fault, NodeId, net_metrics as net,
    routing::Change,
    world::{Pending, World},
};
use crate::units::Time;

impl World {
    /// Applies a fault. The caller has already dropped the tasks of nodes that crash or restart.
    pub(super) fn apply(&mut self, fault: &Fault) {
        self.state.apply(&self.model.network, fault);
        match *fault {
            Fault::Crash(ref nodes) => {
                self.local_among(nodes).into_iter().for_each(|node| self.end_incarnation(node));
            }
            Fault::Restart(ref nodes) => {
                self.local_among(nodes).into_iter().for_each(|node| self.start_anew(node));
            }
            Fault::Break(ref links, _) => {
                for &direction in &links.directions {
                    if self.is_local(self.model.network.sender(direction)) {
                        self.transmitters[self.partitioning.outgoing(direction)].clear();
                    }
                }
            }
            Fault::Slow(ref nodes, time) => {
                self.local_among(nodes).into_iter().for_each(|n| self.set_service_time(n, time));
            }
            Fault::Load(ref nodes, rate) => {
                for node in self.local_among(nodes) {
                    let _ = match rate {
                        Some(rate) => self.loads.insert(node, rate),
                        None => self.loads.remove(&node),
                    };
                    self.notify(node, Event::Load);
                }
            }
            Fault::Corrupt(ref nodes, content) | Fault::Repair(ref nodes, content) => {
                let corruption = Corruption::new(content, matches!(fault, Fault::Repair(..)));
                for node in self.local_among(nodes) {
                    self.notify(node, Event::Corrupt(corruption.clone()));
                }
            }
            Fault::AddRule(number, ref rule) => self.add_rule(number, rule),
            Fault::RemoveRule(number) => self.remove_rule(number),
            Fault::Get(ref nodes, content) => {
                self.local_among(nodes)
                    .into_iter()
                    .for_each(|node| self.schedule_get(node, content));
            }
            Fault::Observe { frames, failures } => {
                self.capture_all(frames);
                self.reports_failures = failures;
            }
            Fault::Down(_) | Fault::EndDown(_) | Fault::Up(_) => {}
            Fault::Mend(..) | Fault::Link(..) | Fault::Relink(..) => {}
        }
        fault.health_changes().iter().for_each(|node| self.on_health_change(*node));
        if !fault.health_changes().is_empty() || fault.links().is_some() {
            self.notify_routing(Change::Fault(fault.clone()));
        }
    }

    pub(super) fn notify_routing(&mut self, change: Change) {
        if self.routes.is_some() {
            let (at, stamp) = (self.now + self.model.convergence, self.routing_source.stamp());
            self.queue.push(at, stamp, Pending::Routing(change.into()));
        }
    }

    /// Brings a node's radio, service queue, held events and downtime in line with its health.
    pub(super) fn on_health_change(&mut self, node: NodeId) {
        if !self.is_local(node) {
            return;
        }
        let is_up = self.state.nodes[node.index()].is_up();
        self.switch_radio(node, is_up);
        self.downtime.record(node, is_up, self.now);
        if !is_up {
            return self.clear_service_queue(node);
        }
        // The events that came due while the node was down happen now, in their original order.
        let state = &mut self.cold_nodes[self.partitioning.position(node)];
        for slot in state.held.drain(..) {
            self.queue.schedule(self.now, state.commands.stamp(), slot);
        }
    }

    /// Sets each node's `net.down_ms` to its value at `now`.
    pub(super) fn count_downtime(&mut self, now: Time) {
        for (node, total) in self.downtime.totals(now) {
            let index = self.counter_index(node, net::DOWN_MS);
            self.tally.counters[index] = total.as_nanos() / 1_000_000;
        }
    }

    pub(super) fn schedule_command(&mut self, node: NodeId, event: Pending) {
        let stamp = self.cold_node(node).commands.stamp();
        self.queue.push(self.now, stamp, event);
    }

    fn schedule_get(&mut self, node: NodeId, content: u64) {
        let incarnation = self.node(node).incarnation;
        self.schedule_command(node, Pending::Get { node, incarnation, content });
    }

    /// Makes a client ask as `get` does, but the reply goes to its gateway, and has the bytes.
    pub(super) fn get_for_gateway(&mut self, node: NodeId, content: u64) {
        *self.gateway_gets.entry((node, content, self.now)).or_default() += 1;
        self.schedule_get(node, content);
    }

    /// Gives an event to the node's present task, as soon as the node is up.
    fn notify(&mut self, node: NodeId, event: Event) {
        let incarnation = self.node(node).incarnation;
        self.schedule_command(node, Pending::Notice { node, incarnation, event: event.into() });
    }

    pub(super) fn schedule_start(&mut self, node: NodeId) {
        let incarnation = self.node(node).incarnation;
        self.schedule_command(node, Pending::Start { node, incarnation });
    }

    /// Keeps the nodes that run here.
    pub(super) fn local_among(&self, nodes: &[NodeId]) -> Vec<NodeId> {
        nodes.iter().copied().filter(|node| self.is_local(*node)).collect()
    }

    /// Cleans up after a task that has been dropped, and starts another as soon as the node is up.
    pub(super) fn start_anew(&mut self, node: NodeId) {
        self.end_incarnation(node);
        self.schedule_start(node);
    }

    /// Cleans up after a task that has been dropped. Its levels become zero, its radio is switched
    /// off, and its pending events will be ignored.
    fn end_incarnation(&mut self, node: NodeId) {
        for level in self.model.schema.levels(node.index()) {
            let index = self.counter_index(node, level);
            self.tally.counters[index] = 0;
        }
        self.switch_radio(node, false);
        self.clear_service_queue(node);
        self.node_mut(node).incarnation += 1;
        for slot in std::mem::take(&mut self.cold_node(node).held) {
            self.queue.take(slot);
        }
    }
}
