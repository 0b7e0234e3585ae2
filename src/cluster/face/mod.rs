//! The sockets through which outside programs take the place of a node, or connect to a router.

mod connection;
mod datagrams;
mod listeners;

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering},
};

pub(crate) use connection::Inbound;
use connection::{ConnectionTable, ExternalNode, MAX_BACKLOG};
use listeners::Listeners;
use tokio::{runtime::Handle, sync::Semaphore};

use super::{quic::Fingerprint, sockets::reached_locally};
use crate::{
    engine::{CapturedFrame, Model, NodeId, Path},
    input::{Address, InputError},
    topology::{FrameSource, Scenario},
    wire::face::{self, Welcome},
};

/// The listeners of every node that has `listen` and no recording.
pub(crate) struct Faces {
    listeners: Listeners,
    model: Arc<Model>,
    tables: BTreeMap<NodeId, Arc<ConnectionTable>>,
    /// The first address of each node, with its certificate if it is one of QUIC.
    contacts: BTreeMap<NodeId, (Address, Option<Fingerprint>)>,
    /// Every bound address, with the name of the node that listens on it.
    pub(crate) addresses: Vec<(String, Address)>,
}

impl Faces {
    pub(crate) fn open(
        scenario: &Scenario,
        runtime: &Handle,
        deliver: impl Fn(Inbound) + Send + Sync + 'static,
    ) -> Result<Self, InputError> {
        let (model, _context) = (scenario.model.clone(), runtime.enter());
        let (deliver, credit) = (Arc::new(deliver), Arc::new(Semaphore::new(MAX_BACKLOG)));
        let listeners = Listeners::new(runtime.clone());
        let (tables, contacts, addresses) = Default::default();
        let mut all = Self { listeners, model, tables, contacts, addresses };
        for external in &scenario.externals {
            let FrameSource::Live(addresses, place) = &external.feed else { continue };
            let (node, network) = (external.node, scenario.network());
            let external_node = (!external.is_router).then(|| ExternalNode {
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
                credit.clone(),
                deliver.clone(),
            ));
            for address in addresses {
                let bound = all
                    .listeners
                    .listen(address, &table)
                    .map_err(|error| place.error(format!("cannot listen on {address}: {error}")))?;
                all.addresses.push((table.name.clone(), bound.0.clone()));
                all.contacts.entry(node).or_insert(bound);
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
    /// is lost if no program is connected.
    pub(crate) fn send(&self, captured: &CapturedFrame) {
        let Some(table) = self.tables.get(&captured.node(&self.model)) else { return };
        match captured.path {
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
