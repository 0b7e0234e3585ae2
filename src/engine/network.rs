//! The graph as the topology declares it. It never changes during a run.

use std::{any::Any, ops::Range};

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::{Channel, Direction, Medium, NodeId, Port, Station};
use crate::{
    link::{LinkSettings, Track},
    units::Span,
};

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) group: u32,
    /// The outgoing direction of each port.
    pub(crate) ports: Vec<Direction>,
    /// The share of the time that `[outages]` leaves the node up.
    pub(crate) availability: f64,
    station: Option<Station>,
}

/// The nodes of one `[nodes.NAME]` table.
#[derive(Debug, Clone)]
pub(crate) struct Group {
    pub(crate) members: Range<u32>,
}

/// The nodes and links of a topology.
#[derive(Debug, Default)]
pub struct Network {
    pub(crate) nodes: Vec<Node>,
    pub(crate) groups: IndexMap<String, Group>,
    by_name: FxHashMap<String, NodeId>,
    /// The node and the port at which each direction starts.
    starts: Vec<(NodeId, Port)>,
    /// Each link's entry in `link_tables`.
    pub(super) links: Vec<u32>,
    pub(crate) link_tables: Vec<(String, LinkSettings)>,
    pub(crate) channels: Vec<Channel>,
    /// The run's seed, from which targets such as `3 of es` are drawn.
    pub(crate) seed: u64,
}

impl Network {
    /// Adds a group and its members. If a name is already taken, the error is that name.
    pub(crate) fn add_group(&mut self, group: &str, count: Option<u32>) -> Result<(), String> {
        let first = self.nodes.len() as u32;
        if self.by_name.contains_key(group) {
            return Err(group.to_owned());
        }
        let members = count.unwrap_or(1);
        self.nodes.reserve(members as usize);
        self.by_name.reserve(members as usize);
        for number in 1..=members {
            let name = count.map_or_else(|| group.to_owned(), |_| format!("{group}{number}"));
            let id = NodeId(self.nodes.len() as u32);
            if self.groups.contains_key(&name) || self.by_name.insert(name.clone(), id).is_some() {
                return Err(name);
            }
            let group = self.groups.len() as u32;
            self.nodes.push(Node {
                name,
                group,
                ports: Vec::new(),
                availability: 1.0,
                station: None,
            });
        }
        self.groups.insert(group.to_owned(), Group { members: first..self.nodes.len() as u32 });
        Ok(())
    }

    /// Adds a link with the settings of the last entry in `link_tables`.
    pub(crate) fn add_link(&mut self, ends: [NodeId; 2]) {
        self.links.push(self.link_tables.len() as u32 - 1);
        for end in ends {
            let ports = &mut self.nodes[end.index()].ports;
            let direction = Direction(self.starts.len() as u32);
            self.starts.push((end, Port(ports.len() as u32)));
            ports.push(direction);
        }
    }

    pub(crate) fn add_channel(&mut self, channel: Channel) {
        for (index, node) in (0..).zip(&channel.stations) {
            self.nodes[node.index()].station =
                Some(Station { node: *node, channel: self.channels.len() as u32, index });
        }
        self.channels.push(channel);
    }

    #[inline]
    pub(crate) fn station(&self, node: NodeId) -> Option<Station> {
        self.nodes[node.index()].station
    }

    /// The channel that a node is a station of.
    #[inline]
    pub(crate) fn channel_of(&self, node: NodeId) -> Option<&Channel> {
        Some(&self.channels[self.station(node)?.channel as usize])
    }

    /// The medium of the first channel whose medium has this type.
    #[inline]
    pub(crate) fn medium<M: Medium>(&self) -> Option<&M> {
        self.channels.iter().find_map(|channel| (&*channel.medium as &dyn Any).downcast_ref())
    }

    /// The settings with which the topology lets a station send.
    pub(crate) fn station_link(&self, station: NodeId) -> &LinkSettings {
        self.channel_of(station).expect("the node is a station").medium.link(station)
    }

    /// Whether a node is a station of one of `[channels]`.
    pub fn has_radio(&self, node: NodeId) -> bool {
        self.channel_of(node).is_some_and(|channel| channel.medium.coverage().is_some())
    }

    /// About how long a station's frame of `length` bytes takes to arrive on an idle channel.
    pub(crate) fn radio_crossing_time(&self, node: NodeId, length: u64) -> Span {
        self.channel_of(node)
            .map_or(Span::ZERO, |channel| channel.medium.crossing_time(node, length))
    }

    /// A station's position over time.
    pub(crate) fn track(&self, node: NodeId) -> Option<&Track> {
        self.channel_of(node)?.medium.coverage()?.tracks.get(self.station(node)?.index as usize)
    }

    /// Every node, in order.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// The node at this position, which is its [`NodeId::index`], if there are that many.
    pub fn node_at(&self, position: usize) -> Option<NodeId> {
        (position < self.nodes.len()).then_some(NodeId(position as u32))
    }

    /// A node's name.
    pub fn name(&self, node: NodeId) -> &str {
        &self.nodes[node.index()].name
    }

    /// The node of that name.
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).copied()
    }

    /// A node's position in its group, from 0.
    pub fn index_in_group(&self, node: NodeId) -> usize {
        let group = &self.groups[self.nodes[node.index()].group as usize];
        (node.0 - group.members.start) as usize
    }

    /// How many nodes a node's group has.
    pub fn group_size(&self, node: NodeId) -> usize {
        self.groups[self.nodes[node.index()].group as usize].members.len()
    }

    /// A node's ports, in order.
    pub fn ports(&self, node: NodeId) -> impl ExactSizeIterator<Item = Port> + Clone + use<> {
        (0..self.nodes[node.index()].ports.len() as u32).map(Port)
    }

    /// The node at the other end of a port.
    pub fn peer(&self, node: NodeId, port: Port) -> NodeId {
        self.receiver(self.direction(node, port)).0
    }

    /// The nodes at the other ends of a node's ports, in order.
    pub(crate) fn peers(&self, node: NodeId) -> impl ExactSizeIterator<Item = NodeId> {
        self.ports(node).map(move |port| self.peer(node, port))
    }

    /// The settings that the link on a port starts with.
    pub fn link(&self, node: NodeId, port: Port) -> &LinkSettings {
        &self.link_table(self.direction(node, port).link()).1
    }

    /// The share of the time that `[outages]` leaves a node up.
    pub(crate) fn availability(&self, node: NodeId) -> f64 {
        self.nodes[node.index()].availability
    }

    pub(crate) fn link_count(&self) -> usize {
        self.links.len()
    }

    /// The name and the settings of the table that made a link.
    pub(crate) fn link_table(&self, link: usize) -> &(String, LinkSettings) {
        &self.link_tables[self.links[link] as usize]
    }

    pub(crate) fn directions(&self) -> impl Iterator<Item = Direction> + use<> {
        (0..self.starts.len() as u32).map(Direction)
    }

    pub(crate) fn direction(&self, node: NodeId, port: Port) -> Direction {
        self.nodes[node.index()].ports[port.index()]
    }

    pub(crate) fn sender(&self, direction: Direction) -> NodeId {
        self.starts[direction.index()].0
    }

    pub(crate) fn receiver(&self, direction: Direction) -> (NodeId, Port) {
        self.starts[direction.reverse().index()]
    }

    /// The names of a direction's sender and receiver.
    pub(crate) fn end_names(&self, direction: Direction) -> (&str, &str) {
        (self.name(self.sender(direction)), self.name(self.receiver(direction).0))
    }
}
