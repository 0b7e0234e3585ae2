//! What faults have done to the network so far.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Direction, Fault, Impairments, Links, Network, NodeId, impairments::PairState};
use crate::{link::LinkSettings, units::Span};

/// Whether a node is running, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum NodeStatus {
    Up,
    /// A command took the node down.
    Down,
    /// The node is in a random outage.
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
    pub(super) outage: bool,
    pub(super) crashed: bool,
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
            Self { outage: true, .. } => NodeStatus::Outage,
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
    cut: bool,
    partitioned: bool,
    /// How many times the direction has been broken. A frame that was sent under an earlier count
    /// was in flight during a break, and is dropped.
    pub(super) breaks: u32,
}

impl DirectionState {
    #[inline]
    pub(crate) fn is_broken(&self) -> bool {
        self.cut || self.partitioned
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
            cut: false,
            partitioned: false,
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
        let Fault::Link(links, _) = fault else { return Ok(()) };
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

    pub(crate) fn apply(&mut self, fault: &Fault) {
        apply_to_stations(&mut self.impairments, fault);
        match fault {
            Fault::Down(nodes) => self.each_node(nodes, |node| node.down = true),
            Fault::Up(nodes) => {
                self.each_node(nodes, |node| (node.down, node.outage) = (false, false))
            }
            Fault::Crash(nodes) => self.each_node(nodes, |node| node.crashed = true),
            Fault::Restart(nodes) => self.each_node(nodes, |node| node.crashed = false),
            Fault::Cut(links) => self.each_direction(links, |way| {
                (way.cut, way.breaks) = (true, way.breaks.wrapping_add(1));
            }),
            Fault::Partition(links) => self.each_direction(links, |way| {
                (way.partitioned, way.breaks) = (true, way.breaks.wrapping_add(1));
            }),
            Fault::Mend(links) => {
                self.each_direction(links, |way| (way.cut, way.partitioned) = (false, false));
            }
            Fault::Heal => Arc::make_mut(&mut self.directions)
                .iter_mut()
                .for_each(|way| way.partitioned = false),
            Fault::Link(links, change) => {
                self.each_direction(links, |way| {
                    change.apply(Arc::make_mut(&mut way.settings));
                    way.is_fast_path = way.settings.is_deterministic() && !way.is_moving;
                });
            }
            Fault::Get(..) => {}
        }
    }

    fn each_node(&mut self, nodes: &[NodeId], change: impl Fn(&mut Health)) {
        nodes.iter().for_each(|node| change(&mut self.nodes[node.index()]));
    }

    fn each_direction(&mut self, links: &Links, change: impl Fn(&mut DirectionState)) {
        let directions = Arc::make_mut(&mut self.directions);
        links.directions.iter().for_each(|direction| change(&mut directions[direction.index()]));
    }
}

fn apply_to_stations(impairments: &mut Impairments, fault: &Fault) {
    let mut update = |links: &Links, change: &dyn Fn(&mut PairState, &LinkSettings)| {
        for pairs in &links.pairs {
            impairments.update(pairs, |pair| change(pair, &pairs.configured));
        }
    };
    match fault {
        Fault::Cut(links) => update(links, &|pair, _| pair.cut = true),
        Fault::Partition(links) => update(links, &|pair, _| pair.partitioned = true),
        Fault::Mend(links) => {
            update(links, &|pair, _| (pair.cut, pair.partitioned) = (false, false))
        }
        Fault::Link(links, change) => update(links, &|pair, configured| {
            let settings = change.applied_to(pair.settings.as_deref().unwrap_or(configured));
            pair.settings = (settings != *configured).then(|| settings.into());
        }),
        Fault::Heal => impairments.heal(),
        Fault::Down(_) | Fault::Up(_) | Fault::Crash(_) | Fault::Restart(_) | Fault::Get(..) => {}
    }
}
