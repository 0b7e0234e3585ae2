//! What faults have done to the network so far.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Breaks, Direction, Fault, Impairments, Links, Network, NodeId, impairments::PairState,
};
use crate::{
    link::{LinkChange, LinkSettings},
    units::Span,
};

/// Whether a node is running, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum NodeStatus {
    Up,
    /// A command took the node down.
    Down,
    /// The node is in an outage that `[outages]` declares.
    Outage,
    Crashed,
}

impl fmt::Display for NodeStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Up => "up",
            Self::Down => "down",
            Self::Outage => "outage",
            Self::Crashed => "crashed",
        })
    }
}

/// The reasons for a node not to run. They are independent, so a random outage never undoes a
/// command.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Health {
    pub(super) down: bool,
    pub(super) crashed: bool,
    /// A bit for each outage that the node is in.
    outages: u16,
}

impl Health {
    #[inline]
    pub(crate) fn is_up(self) -> bool {
        self == Self::default()
    }

    pub(crate) fn status(self) -> NodeStatus {
        match self {
            Self { crashed: true, .. } => NodeStatus::Crashed,
            Self { down: true, .. } => NodeStatus::Down,
            Self { outages: 1.., .. } => NodeStatus::Outage,
            _ => NodeStatus::Up,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct DirectionState {
    /// The settings, which all the links of a table share until a command changes them.
    pub(crate) settings: Arc<LinkSettings>,
    /// Whether the link is deterministic and does not move, so that only a frame's arrival time
    /// must be computed.
    pub(super) is_fast_path: bool,
    /// Whether its length changes as its ends move.
    pub(crate) is_moving: bool,
    pub(crate) reasons: Breaks,
    /// How many times the direction has been broken. A frame that was sent under an earlier count
    /// was in flight during a break, and is dropped.
    pub(super) breaks: u32,
}

impl DirectionState {
    #[inline]
    pub(crate) fn is_broken(&self) -> bool {
        self.reasons != Breaks::NONE
    }
}

/// A `link` command would leave one direction with settings that contradict each other.
#[derive(Debug, thiserror::Error)]
#[error("from {from} to {to}, {cause}")]
pub(crate) struct InvalidLink {
    from: String,
    to: String,
    cause: String,
}

/// The health of every node, and the settings of every direction of every link.
#[derive(Debug, Clone)]
pub(crate) struct NetworkState {
    pub(crate) nodes: Vec<Health>,
    /// Copies of the state share this list until a command changes a link.
    directions: Arc<[DirectionState]>,
    /// The cuts and settings that commands have applied between stations.
    pub(crate) impairments: Impairments,
}

impl NetworkState {
    pub(crate) fn new(network: &Network) -> Self {
        let moving = network.channels.iter().map(|channel| channel.medium.moving_links());
        let moving: Vec<_> = moving.filter(|links| !links.is_empty()).collect();
        let is_moving = |way: Direction| moving.iter().any(|links| links.contains(&way.link()));
        let tables: Vec<_> =
            network.link_tables.iter().map(|(_, settings)| Arc::new(settings.clone())).collect();
        let way = |direction: Direction| DirectionState {
            is_moving: is_moving(direction),
            settings: tables[network.links[direction.link()] as usize].clone(),
            is_fast_path: network.link_table(direction.link()).1.is_deterministic()
                && !is_moving(direction),
            reasons: Breaks::NONE,
            breaks: 0,
        };
        let directions = network.directions().map(way).collect();
        Self {
            nodes: vec![Health::default(); network.nodes.len()],
            directions,
            impairments: Impairments::default(),
        }
    }

    pub(crate) fn has_crashed(&self, node: NodeId) -> bool {
        self.nodes[node.index()].crashed
    }

    pub(crate) fn way(&self, direction: Direction) -> &DirectionState {
        &self.directions[direction.index()]
    }

    /// Whether commands have left a direction with other settings than the topology gives it.
    pub(crate) fn is_changed(&self, network: &Network, direction: Direction) -> bool {
        *self.way(direction).settings != network.link_table(direction.link()).1
    }

    /// For each channel, the shortest time in which one of its stations can now affect another.
    pub(crate) fn least_channel_delays(&self, network: &Network) -> Vec<Span> {
        let media = || network.channels.iter().map(|channel| &channel.medium);
        let mut delays = Vec::from_iter(media().map(|medium| medium.least_delay()));
        for ([from, _], link) in self.impairments.changed_settings() {
            if let Some(station) = network.station(from) {
                let least = &mut delays[station.channel as usize];
                *least = link.least_delay().min(*least);
            }
        }
        delays
            .into_iter()
            .zip(media())
            .map(|(delay, medium)| delay.max(medium.least_propagation()))
            .collect()
    }

    /// Checks that `fault`, which has been applied, has left no link with settings that contradict
    /// each other.
    pub(crate) fn check_applied(
        &self,
        fault: &Fault,
        network: &Network,
    ) -> Result<(), InvalidLink> {
        let Some(links) = fault.changed_links() else { return Ok(()) };
        let check = |[from, to]: [NodeId; 2], settings: &LinkSettings| {
            let (from, to) = (network.name(from), network.name(to));
            settings.check().map_err(|(_, cause)| InvalidLink {
                from: from.into(),
                to: to.into(),
                cause,
            })
        };
        for &direction in &links.directions {
            let ends = [network.sender(direction), network.receiver(direction).0];
            check(ends, &self.way(direction).settings)?;
        }
        self.impairments.changed_settings().try_for_each(|(ends, link)| check(ends, link))
    }

    pub(super) fn set_outage(&mut self, node: NodeId, bit: u16, is_down: bool) {
        let outages = &mut self.nodes[node.index()].outages;
        *outages = if is_down { *outages | bit } else { *outages & !bit };
    }

    pub(crate) fn apply(&mut self, network: &Network, fault: &Fault) {
        match fault {
            Fault::Down(nodes) => self.each_node(nodes, |node| node.down = true),
            Fault::EndDown(nodes) => self.each_node(nodes, |node| node.down = false),
            Fault::Up(nodes) => {
                self.each_node(nodes, |node| (node.down, node.outages) = (false, 0))
            }
            Fault::Crash(nodes) => self.each_node(nodes, |node| node.crashed = true),
            Fault::Restart(nodes) => self.each_node(nodes, |node| node.crashed = false),
            Fault::Break(links, reason) => {
                self.each_pair(network, links, |pair, _| pair.breaks.add(*reason));
                self.each_direction(links, |_, way| {
                    way.reasons.add(*reason);
                    way.breaks = way.breaks.wrapping_add(1);
                });
            }
            Fault::Mend(links, reason) => {
                self.each_pair(network, links, |pair, _| pair.breaks.remove(*reason));
                self.each_direction(links, |_, way| way.reasons.remove(*reason));
            }
            Fault::Link(links, change) => self.change_links(network, links, change),
            Fault::Relink(links, changes) => {
                self.each_pair(network, links, |pair, _| pair.settings = None);
                self.each_direction(links, |direction, way| {
                    way.settings = network.link_table(direction.link()).1.clone().into();
                });
                changes
                    .iter()
                    .for_each(|(links, change)| self.change_links(network, links, change));
            }
            _ => {}
        }
    }

    fn change_links(&mut self, network: &Network, links: &Links, change: &LinkChange) {
        self.each_direction(links, |_, way| change.apply(Arc::make_mut(&mut way.settings)));
        self.each_pair(network, links, |pair, configured| {
            let settings = change.applied_to(pair.settings.as_deref().unwrap_or(configured));
            pair.settings = (settings != *configured).then(|| settings.into());
        });
    }

    fn each_node(&mut self, nodes: &[NodeId], change: impl Fn(&mut Health)) {
        nodes.iter().for_each(|node| change(&mut self.nodes[node.index()]));
    }

    fn each_direction(&mut self, links: &Links, change: impl Fn(Direction, &mut DirectionState)) {
        for &direction in &links.directions {
            let way = &mut Arc::make_mut(&mut self.directions)[direction.index()];
            change(direction, way);
            way.is_fast_path = way.settings.is_deterministic() && !way.is_moving;
        }
    }

    /// Calls `change` with each pair's state, and the settings that the topology gives it.
    fn each_pair(
        &mut self,
        network: &Network,
        links: &Links,
        change: impl Fn(&mut PairState, &LinkSettings),
    ) {
        for pairs in &links.pairs {
            let configured = network.station_link(pairs.senders[0]);
            self.impairments.update(pairs, |pair| change(pair, configured));
        }
    }
}
