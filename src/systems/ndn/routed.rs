//! Routing non-NDN messages through NDN routers, whose links and queues they share.
//!
//! These messages have no hop limit. All routers have the same routing view at any time, so no loop
//! can last.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{hop::Hop, kinds, marking::Marker};
use crate::{
    engine::{Context, Network, NodeId, Port, Setup},
    wire::{Envelope, Frame, Message, routed::Routed},
};

/// How a node reaches another: over a direct link, or through routers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Way {
    Link(Port),
    Routed(NodeId),
}

impl Way {
    /// Unwraps a received frame. Returns the return path to its sender, and the message in it.
    pub(crate) fn receive(context: &Context, port: Port, frame: Frame) -> Option<(Self, Frame)> {
        let Some((Routed { source, destination }, envelope)) = open(&frame) else {
            return Some((Self::Link(port), frame));
        };
        match node_at(context, source) {
            Some(source) if destination as usize == context.id().index() => {
                Some((Self::Routed(source), envelope.payload().clone().into()))
            }
            _ => {
                context.malformed(port, "a routed message from nobody, or for another node");
                None
            }
        }
    }

    /// The node at the far end of the path.
    pub(crate) fn peer(self, context: &Context) -> NodeId {
        match self {
            Self::Link(port) => context.peer(port),
            Self::Routed(node) => node,
        }
    }

    /// Sends a frame along the path. If there is no route, the frame is silently dropped.
    pub(crate) fn send(self, context: &Context, frame: Frame) {
        match self {
            Self::Link(port) => context.send(port, frame),
            Self::Routed(node) => {
                let Some(port) = context.port_towards(node) else { return };
                let [source, destination] = [context.id(), node].map(|node| node.index() as u32);
                context.send(port, Routed { source, destination }.with_payload(frame.to_bytes()));
            }
        }
    }

    /// Counts a malformed frame that came by this path.
    pub(crate) fn reject(self, context: &Context, cause: impl std::fmt::Display) {
        context.malformed_from(self.peer(context), None, cause);
    }
}

/// Parses a routed message. Returns `None` for any other frame, valid or not.
fn open(frame: &Frame) -> Option<(Routed, Envelope)> {
    let envelope = Envelope::kind_of(frame).filter(|kind| *kind == Routed::KIND);
    let envelope = envelope.and_then(|_| Envelope::parse(frame).ok())?;
    Some((envelope.read().ok()?, envelope))
}

fn node_at(context: &Context, position: u32) -> Option<NodeId> {
    context.network().node_at(position as usize)
}

/// Forwards a routed message, and returns whether it had a route. Returns `None` if the frame is
/// not a routed message.
pub(super) fn relay(context: &Context, frame: &Frame, marker: &mut Marker) -> Option<bool> {
    let destination = node_at(context, open(frame)?.0.destination);
    let port = destination.filter(|node| *node != context.id());
    let port = port.and_then(|node| context.port_towards(node));
    if let Some(port) = port {
        let (now, start) = (context.now(), context.idle_at(port));
        context.send(port, frame.clone());
        if now < start && start < context.idle_at(port) {
            marker.on_other_traffic(now, Hop::Link(port), start, frame.len());
        }
    }
    Some(port.is_some())
}

/// Finds which target nodes a node can reach. It is used while the topology is being read.
pub(crate) struct Reachability<'a> {
    /// The target nodes, sorted by id.
    targets: &'a [NodeId],
    routers: FxHashSet<NodeId>,
    network: &'a Network,
}

impl<'a> Reachability<'a> {
    pub(crate) fn new<'b: 'a>(setup: &Setup<'b>, targets: &'a [NodeId]) -> Self {
        let routers = kinds::ROUTERS.into_iter().flat_map(|kind| setup.nodes_in_role(kind));
        Self { targets, routers: routers.collect(), network: setup.network() }
    }

    /// Returns the paths to the targets that `node` is linked to. If there are none, returns the
    /// paths to the targets that it can reach through routers, nearest first.
    pub(crate) fn ways_from(&self, node: NodeId) -> Vec<Way> {
        let (network, is_target) = (self.network, |node| self.targets.binary_search(&node).is_ok());
        let linked = network.ports(node).filter(|port| is_target(network.peer(node, *port)));
        let mut ways: Vec<_> = linked.map(Way::Link).collect();
        if !ways.is_empty() {
            return ways;
        }
        let (mut seen, mut open) = (FxHashSet::from_iter([node]), VecDeque::from([node]));
        while let Some(here) = open.pop_front() {
            for peer in network.ports(here).map(|port| network.peer(here, port)) {
                if is_target(peer) && seen.insert(peer) {
                    ways.push(Way::Routed(peer));
                } else if self.routers.contains(&peer) && seen.insert(peer) {
                    open.push_back(peer);
                }
            }
        }
        ways
    }
}
