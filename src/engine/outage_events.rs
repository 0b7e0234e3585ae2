//! The beginnings and ends of outages in one partition.
//!
//! A partition runs the outage processes of everything that its routes and media depend on,
//! wherever that runs. So the partitions agree on the network's state without exchanging messages.

use super::{
    Breaks, Fault, Links, NodeId, Outage, Subject,
    outage::OutageProcess,
    queue::EventSource,
    routing::Change,
    world::{Pending, World},
};
use crate::random::Random;

impl World {
    /// Sets the state in which the outages find the network, and schedules their first changes.
    pub(super) fn begin_outages(&mut self) {
        let model = self.model.clone();
        for (index, outage) in (0..).zip(&model.outages) {
            let matters_here = |node: &NodeId| {
                self.is_local(*node)
                    || model.program(*node).affects_routes()
                    || model.network.station(*node).is_some()
            };
            let ends = match &outage.subject {
                Subject::Nodes(nodes) if !nodes.iter().any(matters_here) => continue,
                Subject::Nodes(nodes) => vec![nodes[0]],
                Subject::Links(links) => {
                    links.first_ends(&model.network).into_iter().flatten().collect()
                }
            };
            let names = ends.iter().map(|node| model.network.name(*node));
            let name = Vec::from_iter(names.chain(outage.table.as_deref())).join(" ");
            let random = Random::new(model.seed, &format!("outage {name}"));
            let process = OutageProcess::new(&outage.timing, random);
            match &outage.subject {
                _ if !process.is_down => {}
                Subject::Links(links) => {
                    self.state.apply(&model.network, &link_change(outage, links, true));
                }
                Subject::Nodes(nodes) => {
                    nodes.iter().for_each(|node| self.state.set_outage(*node, outage.bit, true));
                    for node in self.local_among(nodes).into_iter().filter(|_| outage.crashes) {
                        self.node_mut(node).incarnation = 1;
                    }
                }
            }
            self.outages.insert(index, process);
            self.schedule_outage_toggle(index);
        }
    }

    fn schedule_outage_toggle(&mut self, index: u32) {
        let process = self.outages.get_mut(&index).expect("the outage runs here");
        let timing = &self.model.outages[index as usize].timing;
        if let Some(at) = process.end_of_period(timing, self.now) {
            self.queue.push(at, EventSource::outages().nth(index.into()), Pending::Outage(index));
        }
    }

    /// Ends one period of an outage process, and begins the other.
    pub(super) fn toggle_outage(&mut self, index: u32) {
        let process = self.outages.get_mut(&index).expect("the outage runs here");
        process.toggle();
        let (is_down, model) = (process.is_down, self.model.clone());
        self.schedule_outage_toggle(index);
        let outage = &model.outages[index as usize];
        let nodes = match &outage.subject {
            Subject::Links(links) => return self.apply(&link_change(outage, links, is_down)),
            Subject::Nodes(nodes) => nodes,
        };
        let crashes = outage.crashes && is_down;
        for &node in nodes {
            self.state.set_outage(node, outage.bit, is_down);
            self.on_health_change(node);
            if crashes && self.is_local(node) {
                self.schedule_command(node, Pending::Wipe(node));
            }
            if model.program(node).affects_routes() {
                self.notify_routing(Change::Outage { node, bit: outage.bit, is_down, crashes });
            }
        }
    }

    /// The changes that would put the present outages of links into a copy of the network's state.
    pub(super) fn link_outages(&self) -> Vec<Fault> {
        let down = self.outages.iter().filter(|(_, process)| process.is_down);
        let outages = down.map(|(index, _)| &self.model.outages[*index as usize]);
        let change = |outage: &Outage| {
            let Subject::Links(links) = &outage.subject else { return None };
            // The command `mend` can end an outage early.
            let mut links = Links::clone(links);
            links.directions.retain(|way| self.state.way(*way).reasons.has(Breaks(outage.bit)));
            Some(link_change(outage, &links, true))
        };
        outages.filter_map(change).collect()
    }
}

fn link_change(outage: &Outage, links: &Links, is_down: bool) -> Fault {
    let change = if is_down { Fault::Break } else { Fault::Mend };
    change(links.clone(), Breaks(outage.bit))
}
