//! The settings of external nodes: where their programs connect, or what they once sent.

use crate::{
    engine::{Cohort, Network, NodeId, Sighting},
    input::{Address, DataFile, InputError, Place},
    systems::external::KIND,
    wire::pcapng,
};

/// The names of its peers must fit in the fields of one envelope.
const MAX_LINKS: usize = 800;

/// A node whose place an outside program takes.
#[derive(Debug, Clone)]
pub(crate) struct External {
    pub(crate) node: NodeId,
    /// The name of its table under `[nodes]`.
    pub(crate) table: String,
    pub(crate) feed: Feed,
}

#[derive(Debug, Clone)]
pub(crate) enum Feed {
    /// Addresses to listen on, and where they were written.
    Live(Vec<Address>, Place),
    /// The frames that it sent, in order.
    Recorded(Vec<Sighting>),
}

pub(super) fn read(cohorts: &[Cohort<'_>], network: &Network) -> Result<Vec<External>, InputError> {
    let mut externals = Vec::new();
    for cohort in cohorts.iter().filter(|cohort| cohort.kind == KIND) {
        let settings = &cohort.settings;
        // A recording needs no socket, and so no name service to find one.
        let (recording, _) = (settings.file("replay")?, settings.has("listen"));
        let addresses = match recording {
            Some(_) => Vec::new(),
            None => settings.list::<Address>("listen")?.unwrap_or_default(),
        };
        if recording.is_none() && addresses.is_empty() {
            let cause = "an external node needs listen = \"tcp://127.0.0.1:7000\" (or quic://), or a recording in `replay`";
            return Err(settings.table_error(cause));
        }
        if let Some(address) =
            addresses.iter().find(|a| !matches!(a, Address::Tcp(_) | Address::Quic(_)))
        {
            return Err(settings.error(
                "listen",
                format!("an external node takes tcp:// or quic://, not {address}"),
            ));
        }
        for &node in &cohort.nodes {
            if network.ports(node).len() > MAX_LINKS {
                return Err(
                    settings.table_error(format!("an external node has at most {MAX_LINKS} links"))
                );
            }
            let feed = match &recording {
                Some(file) => Feed::Recorded(frames_sent_by(node, file, network)?),
                None => Feed::Live(addresses.clone(), settings.place_of("listen")),
            };
            externals.push(External { node, table: cohort.name.clone(), feed });
        }
    }
    Ok(externals)
}

fn frames_sent_by(
    node: NodeId,
    file: &DataFile,
    network: &Network,
) -> Result<Vec<Sighting>, InputError> {
    let (mut reader, mut frames) = (pcapng::Reader::new(&file.bytes[..]), Vec::new());
    while let Some(record) = reader.next_record().map_err(|error| file.place.error(error))? {
        let pcapng::Record { at, from, to, is_arrival, frame, length, .. } = record;
        if from.is_empty() {
            return Err(file
                .place
                .error(format!("the frame at {at} lacks the comment that names its sender")));
        }
        if is_arrival || from != network.name(node) {
            continue;
        }
        let fail = |cause: &str| {
            file.place.error(format!("the frame from {from} to {to} at {at} {cause}"))
        };
        let port = network.ports(node).find(|port| network.name(network.peer(node, *port)) == to);
        let port = port.ok_or_else(|| fail("has no link in this topology"))?;
        if frame.len() < length {
            return Err(fail("was not captured whole"));
        }
        frames.push(Sighting { at, direction: network.direction(node, port), is_arrival, frame });
    }
    Ok(frames)
}
