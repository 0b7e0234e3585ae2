//! The sockets through which outside programs take the place of a node, connect to a router, or
//! use a tunnel.

mod connection;
mod datagrams;
mod dial;
mod listeners;
mod tunnel;

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering},
};

pub(crate) use connection::Inbound;
use connection::{ConnectionTable, ExternalNode, Intake, is_local};
use listeners::Listeners;
use tokio::runtime::Handle;
use tunnel::{OpenTunnel, TunnelSockets};

use super::{quic::Fingerprint, sockets::reached_locally};
use crate::{
    engine::{CapturedFrame, Face, Model, NodeId, Path},
    input::{Address, InputError},
    topology::{Attachment, Dial, FrameSource, Scenario},
    wire::{
        face::{self, Welcome},
        outside::Datagram,
    },
};

/// The listeners of every node that has `listen` and no recording.
pub(crate) struct Faces {
    listeners: Listeners,
    model: Arc<Model>,
    tables: BTreeMap<NodeId, Arc<ConnectionTable>>,
    tunnels: BTreeMap<u16, Arc<OpenTunnel>>,
    /// The first address of each node, with its certificate if it is one of QUIC.
    contacts: BTreeMap<NodeId, (Address, Option<Fingerprint>)>,
    /// Every bound address, with the name of the node or the tunnel that listens on it.
    pub(crate) addresses: Vec<(String, Address)>,
}

/// Refuses a tunnel that would send to another host, and a router that would dial one. People pass
/// topologies around, so that needs the user's permission.
pub(crate) fn check_targets_are_local(scenario: &Scenario) -> Result<(), InputError> {
    for external in &scenario.externals {
        for Dial { address, place, .. } in &external.startup.dials {
            if matches!(address, Address::Tcp(socket) | Address::Udp(socket) if !is_local(*socket))
            {
                return Err(place.error(format!(
                    "{} would connect to {address}, which is not loopback; add \
                     --allow-remote-targets if you mean that",
                    external.table
                )));
            }
        }
        if let Attachment::Tunnel { target: Some(target), .. } = external.attachment
            && let FrameSource::Live(addresses, place) = &external.feed
            && addresses.is_empty()
            && !is_local(target)
        {
            return Err(place.error(format!(
                "tunnel {} would send to {target}, which is not loopback; add \
                 --allow-remote-targets if you mean that",
                external.table
            )));
        }
    }
    Ok(())
}

impl Faces {
    pub(crate) fn open(
        scenario: &Scenario,
        runtime: &Handle,
        deliver: impl Fn(Inbound) + Send + Sync + 'static,
    ) -> Result<Self, InputError> {
        let (model, _context) = (scenario.model.clone(), runtime.enter());
        let (intake, listeners) = (Intake::new(deliver), Listeners::new(runtime.clone()));
        let (tables, tunnels, contacts, addresses) = Default::default();
        let mut all = Self { listeners, model, tables, tunnels, contacts, addresses };
        for external in &scenario.externals {
            let FrameSource::Live(addresses, place) = &external.feed else { continue };
            let cannot_listen = |address: &Address, error| {
                place.error(format!("cannot listen on {address}: {error}"))
            };
            if let (Attachment::Tunnel { index, target }, &[Address::Udp(socket)]) =
                (external.attachment, &addresses[..])
            {
                let (name, ends) =
                    (external.table.clone(), all.model.tunnels[usize::from(index)].ends);
                let sockets = TunnelSockets {
                    name: name.clone(),
                    index,
                    ends,
                    target,
                    intake: intake.clone(),
                };
                let (tunnel, bound) =
                    sockets.open(socket).map_err(|it| cannot_listen(&addresses[0], it))?;
                listeners::announce(&format!("tunnel {name}"), &Address::Udp(bound), None);
                all.addresses.push((name, Address::Udp(bound)));
                all.tunnels.insert(index, tunnel);
            }
            if external.attachment.is_internal() {
                continue;
            }
            let (node, network) = (external.node, scenario.network());
            let external_node = (external.attachment == Attachment::Node).then(|| ExternalNode {
                welcome: Welcome {
                    node: network.name(node).to_owned(),
                    role: scenario.model.program(node).role.clone(),
                    peers: network
                        .ports(node)
                        .map(|port| network.name(network.peer(node, port)).to_owned())
                        .collect(),
                },
                ports: network.nodes[node.index()].ports.clone(),
            });
            let table = Arc::new(ConnectionTable::new(
                node,
                network.name(node),
                external_node,
                intake.clone(),
            ));
            for address in addresses {
                let bound = all
                    .listeners
                    .listen(address, &table)
                    .map_err(|error| cannot_listen(address, error))?;
                all.addresses.push((table.name.clone(), bound.0.clone()));
                all.contacts.entry(node).or_insert(bound);
            }
            for (index, Dial { address, .. }) in external.startup.dials.iter().enumerate() {
                let face = Face::dialled(index);
                all.listeners.spawn(dial::keep_connected(table.clone(), face, address.clone()));
            }
            all.tables.insert(node, table);
        }
        Ok(all)
    }

    /// How many programs are connected to a node, if it listens for any.
    pub(crate) fn connections(&self, node: NodeId) -> Option<usize> {
        Some(self.tables.get(&node)?.connections())
    }

    /// How many connections have been made to a node so far.
    pub(crate) fn connections_made(&self, node: NodeId) -> u32 {
        self.tables.get(&node).map_or(0, |table| table.connections_made.load(Ordering::Relaxed))
    }

    /// The environment variables that tell a program on this machine how to connect to a node.
    pub(crate) fn environment(&self, node: NodeId) -> Vec<(&'static str, String)> {
        let Some((mut address, certificate)) = self.contacts.get(&node).cloned() else {
            return Vec::new();
        };
        if let Address::Tcp(socket) | Address::Udp(socket) | Address::Quic(socket) = &mut address {
            *socket = reached_locally(*socket);
        }
        let mut variables = vec![
            ("CACHEMU_NODE", self.model.network.name(node).to_owned()),
            ("CACHEMU_ADDRESS", address.to_string()),
            // The usual NDN libraries read this one.
            ("NDN_CLIENT_TRANSPORT", address.to_string()),
        ];
        variables.extend(certificate.map(|hash| ("CACHEMU_FINGERPRINT", hash.to_string())));
        variables
    }

    /// Sends a frame to the program on its face, or to all programs that act as its node. The frame
    /// is lost if no program is connected. An empty frame closes its face.
    pub(crate) fn send(&self, captured: &CapturedFrame) {
        if let Path::Face(_, Face::INTERNAL) = captured.path {
            let Some((header, payload)) = Datagram::open(&captured.frame) else { return };
            return self
                .tunnels
                .get(&header.tunnel)
                .into_iter()
                .for_each(|it| it.exit(header, &payload));
        }
        let Some(table) = self.tables.get(&captured.node(&self.model)) else { return };
        match captured.path {
            Path::Face(_, face) if captured.frame.is_empty() => table.close(face),
            Path::Face(_, face) => table.send(Some(face), &captured.frame.to_bytes()),
            Path::Radio(..) => {}
            Path::Link(direction) => table.send(
                None,
                &face::pack(
                    self.model.network.receiver(direction).1.index() as u16,
                    &captured.frame,
                ),
            ),
        }
    }

    /// Closes the connections of a router that has crashed, as a real forwarder would lose them.
    pub(crate) fn close_faces(&self, node: NodeId) {
        self.tables.get(&node).into_iter().for_each(|table| table.close_faces());
    }

    /// Ends the connections to a node whose program has been killed. Over QUIC or UDP they would
    /// otherwise linger.
    pub(crate) fn disconnect(&self, node: NodeId) {
        self.tables.get(&node).into_iter().for_each(|table| table.disconnect());
    }

    /// Stops listening, and ends every connection.
    pub(crate) fn close(self) {
        drop(self.listeners);
        self.tables.values().for_each(|table| table.disconnect());
    }
}
