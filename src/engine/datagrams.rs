//! Forwarding the datagrams of tunnels.
//!
//! The engine does this, as a host's kernel would, so a tunnel can end at any kind of node and no
//! node's task ever sees a datagram. Datagrams share the links, queues and faults of all other frames.

use super::{
    CapturedFrame, Face, NodeId, Path, Relay, Tunnel, net_metrics as net,
    tunnel::{DAMAGED, DELIVERED, NO_ROUTE, SENT},
    world::World,
};
use crate::wire::{Envelope, Frame, Message, outside::Datagram};

impl World {
    pub(super) fn is_datagram(&self, frame: &Frame) -> bool {
        !self.model.tunnels.is_empty() && Envelope::kind_of(frame) == Some(Datagram::KIND)
    }

    fn count_datagram(&mut self, node: NodeId, metric: &str) {
        self.tally.add_named(node.index(), metric, 1);
    }

    /// Takes a datagram from a program at an end of its tunnel.
    pub(super) fn enter_tunnel(&mut self, node: NodeId, frame: Frame) {
        self.count_datagram(node, SENT);
        // The digest depends on how a frame is split, and a recording does not keep that.
        let frame =
            Datagram::open(&frame).map_or(frame, |(header, body)| header.with_payload(body));
        match self.state.nodes[node.index()].is_up() {
            true => self.forward_datagram(node, frame),
            false => self.count_datagram(node, NO_ROUTE),
        }
    }

    /// Sends a datagram that is at `node` one hop on, or hands it to the program at its end.
    pub(super) fn forward_datagram(&mut self, node: NodeId, frame: Frame) {
        let tunnel_of = |header: &Datagram| self.model.tunnels.get(usize::from(header.tunnel));
        let opened = Datagram::open(&frame).and_then(|it| Some((*tunnel_of(&it.0)?, it)));
        let Some((tunnel, (header, payload))) = opened else {
            self.add(node, net::MALFORMED, 1);
            return self.count_datagram(node, DAMAGED);
        };
        if node != tunnel.ends[usize::from(!header.reply)] {
            return match self.next_relay(node, &tunnel, header.reply) {
                Some(Relay::Link(port)) => {
                    self.send(node, self.model.network.direction(node, port), frame);
                }
                Some(Relay::Station(station)) => self.transmit(node, Some(station), frame),
                None => self.count_datagram(node, NO_ROUTE),
            };
        } else if crc32fast::hash(&payload) != header.checksum {
            return self.count_datagram(node, DAMAGED);
        }
        self.count_datagram(node, DELIVERED);
        if tunnel.echoes && !header.reply {
            self.enter_tunnel(node, Datagram { reply: true, ..header }.with_payload(payload));
        } else {
            let (at, path) = (self.now, Path::Face(node, Face::INTERNAL));
            self.output.outside.push(CapturedFrame { at, path, is_arrival: false, frame });
        }
    }

    /// The next hop of a datagram, as the routing view has it.
    fn next_relay(&mut self, node: NodeId, tunnel: &Tunnel, is_reply: bool) -> Option<Relay> {
        let Self { routes, channels, model, now, .. } = self;
        let (routes, network) = (routes.as_mut()?, &model.network);
        let (near, far) = (usize::from(is_reply), usize::from(!is_reply));
        if let Some(stations) = tunnel.stations
            && let Some(station) = network.station(node)
            && (node == stations[near] || network.channel_of(node)?.medium.relays(node))
        {
            let Some(route) = tunnel.routing else { return Some(Relay::Station(stations[far])) };
            let medium = channels[station.channel as usize].medium.as_mut()?;
            return route(&mut **medium, *now, (network, &routes.view), [node, stations[far]]);
        }
        // No link joins the two sides of a channel, so at most one of these can be reached.
        let goals = [Some(tunnel.ends[far]), tunnel.stations.map(|stations| stations[near])];
        goals
            .into_iter()
            .flatten()
            .find_map(|to| routes.port_towards(model, node, to))
            .map(Relay::Link)
    }
}
