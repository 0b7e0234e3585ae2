//! The fixed description of a tunnel, which carries the datagrams of ordinary programs.

use super::{MediumState, Network, NetworkState, NodeId, Port};
use crate::units::Time;

/// The counts that the nodes on a tunnel's path keep.
pub(crate) const TUNNEL_METRICS: [&str; 4] = [SENT, DELIVERED, NO_ROUTE, DAMAGED];
pub(super) const SENT: &str = "tunnel.sent";
pub(super) const DELIVERED: &str = "tunnel.delivered";
pub(super) const NO_ROUTE: &str = "tunnel.no_route";
pub(super) const DAMAGED: &str = "tunnel.damaged";

/// The next hop of a datagram.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Relay {
    Link(Port),
    Station(NodeId),
}

/// Finds the first hop from one station towards another, in a medium whose stations relay frames. It
/// gets the medium's state, the time, the routing view and the two stations.
pub(crate) type RelayRouting =
    fn(&mut dyn MediumState, Time, (&Network, &NetworkState), [NodeId; 2]) -> Option<Relay>;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Tunnel {
    /// The nodes `from` and `to`.
    pub(crate) ends: [NodeId; 2],
    /// If links do not join the ends, these are the stations on the side of each, between which
    /// datagrams cross a channel.
    pub(crate) stations: Option<[NodeId; 2]>,
    /// How datagrams get from one of those stations to the other, unless that is one hop.
    pub(crate) routing: Option<RelayRouting>,
    /// Whether `to` sends each datagram back, in place of a program.
    pub(crate) echoes: bool,
}
