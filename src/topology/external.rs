//! Reading the nodes that talk to outside programs: their listening addresses, or the recordings
//! that replace those programs.

use std::time::Duration;

use super::{
    Capability, Programs, Registry,
    programs::{PATIENCE, read_patience},
};
use crate::{
    engine::{CapturedFrame, Cohort, EXTERNAL, Face, Network, NodeId, Path},
    input::{Address, DataFile, InputError, Place, Settings},
    process::CommandLine,
    wire::{answers, pcapng},
};

/// The maximum number of links of an external node, whose peers' names must fit in one envelope.
const MAX_LINKS: usize = 800;

/// A node that an outside program implements, or a router that outside programs connect to.
#[derive(Debug, Clone)]
pub(crate) struct External {
    pub(crate) node: NodeId,
    pub(crate) is_router: bool,
    /// The name of its table under `[nodes]`.
    pub(crate) table: String,
    pub(crate) feed: FrameSource,
    pub(crate) startup: Startup,
}

/// How the program that connects to a node comes to run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Startup {
    /// The program that the run starts, unless the user starts it.
    pub(crate) command: Option<CommandLine>,
    /// How long the run waits for the connection before it goes on, if it waits.
    pub(crate) wait: Option<Duration>,
}

#[derive(Debug, Clone)]
pub(crate) enum FrameSource {
    /// The addresses to listen on, and the place in the topology where they were written.
    Live(Vec<Address>, Place),
    /// The frames that the node's programs sent, in order.
    Recorded(Vec<CapturedFrame>),
}

/// Returns the nodes that have sockets, and the programs that run on the virtual clock.
pub(super) fn read(
    cohorts: &[Cohort<'_>],
    network: &Network,
    registry: &Registry,
    warnings: &mut Vec<String>,
) -> Result<(Vec<External>, Programs), InputError> {
    let (mut externals, mut programs) = (Vec::new(), Programs::default());
    for cohort in cohorts {
        let (settings, is_router) =
            (&cohort.settings, registry.can(&cohort.kind, Capability::AcceptsFaces));
        if !is_router && cohort.kind != EXTERNAL {
            continue;
        }
        // A recording needs no socket and no program, so these keys are valid but are not used.
        let [listens, has_command, ..] =
            ["listen", "command", "folder", "patience", "await_connection"]
                .map(|it| settings.has(it));
        let mut recording = settings.file("replay")?;
        if recording.is_some() && has_command && registry.allows_commands() {
            let cause = format!(
                "`replay` takes the program's place. To start it, add: --set nodes.{}.replay=",
                cohort.name
            );
            warnings.extend(settings.unused(&["command"], &cause));
        }
        if let Some(file) = recording.take_if(|file| answers::is_recording(&file.bytes)) {
            if !is_router {
                programs.add_recording(cohort, &file, network)?;
            }
            continue;
        }
        let (mut addresses, mut startup) = (Vec::new(), Startup::default());
        if recording.is_none() && has_command && !listens && is_router {
            let cause = "a router starts a program only to let it connect, so it needs `listen`; \
                         to put the program in the router's place, set kind = \"external\"";
            return Err(settings.error("command", cause));
        } else if recording.is_none() {
            let command = programs.read_command(cohort, registry)?;
            if let Some(command) = command.clone().filter(|_| !listens) {
                programs.add_command(cohort, command)?;
                continue;
            }
            addresses = read_addresses(settings, is_router)?;
            let patience = read_patience(settings)?;
            let patience = patience.unwrap_or(if has_command { PATIENCE } else { Duration::MAX });
            let wait = settings.get_or("await_connection", has_command)?.then_some(patience);
            startup = Startup { command, wait };
        }
        if let Some(address) =
            addresses.iter().find(|address| cohort.nodes.len() > 1 && !address.is_any_port())
        {
            let cause = format!(
                "{} nodes cannot share {address}; use port 0, or give each a table of its own",
                cohort.nodes.len()
            );
            return Err(settings.error("listen", cause));
        }
        for &node in cohort.nodes.iter().filter(|_| recording.is_some() || !addresses.is_empty()) {
            if !is_router && network.ports(node).len() > MAX_LINKS {
                return Err(
                    settings.table_error(format!("an external node has at most {MAX_LINKS} links"))
                );
            }
            let feed = match &recording {
                Some(file) => {
                    FrameSource::Recorded(recorded_frames(node, is_router, file, network)?)
                }
                None => FrameSource::Live(addresses.clone(), settings.place_of("listen")),
            };
            externals.push(External {
                node,
                is_router,
                table: cohort.name.clone(),
                feed,
                startup: startup.clone(),
            });
        }
    }
    Ok((externals, programs))
}

fn read_addresses(settings: &Settings<'_>, is_router: bool) -> Result<Vec<Address>, InputError> {
    let addresses = settings.list::<Address>("listen")?.unwrap_or_default();
    if addresses.is_empty() && !is_router {
        let cause = "an external node needs listen = \"tcp://127.0.0.1:7000\" (or quic://), a program in `command`, or a recording in `replay`";
        return Err(settings.table_error(cause));
    }
    for address in &addresses {
        let takes = match (address, is_router) {
            (Address::Quic(_), true) => "a router takes tcp://, udp:// or unix://",
            (Address::Udp(_) | Address::Unix(_), false) => {
                "an external node takes tcp:// or quic://"
            }
            _ => continue,
        };
        return Err(settings.error("listen", format!("{takes}, not {address}")));
    }
    Ok(addresses)
}

/// Reads from a capture the frames that a router received on its faces, or that an external node
/// sent on its links.
fn recorded_frames(
    node: NodeId,
    is_router: bool,
    file: &DataFile,
    network: &Network,
) -> Result<Vec<CapturedFrame>, InputError> {
    let (mut reader, mut frames, name) =
        (pcapng::Reader::new(&file.bytes[..]), Vec::new(), network.name(node));
    while let Some(record) = reader.next_record().map_err(|error| file.place.error(error))? {
        let pcapng::Record { at, from, to, is_arrival, frame, length, .. } = record;
        if from.is_empty() {
            return Err(file
                .place
                .error(format!("the frame at {at} lacks the comment that names its sender")));
        }
        let fail = |cause: &str| {
            file.place.error(format!("the frame from {from} to {to} at {at} {cause}"))
        };
        let path = match Face::parse(&from) {
            Some(face) if is_router && to == name => Path::Face(node, face),
            None if !is_router && !is_arrival && from == name => {
                let port =
                    network.ports(node).find(|port| network.name(network.peer(node, *port)) == to);
                Path::Link(
                    network
                        .direction(node, port.ok_or_else(|| fail("has no link in this topology"))?),
                )
            }
            _ => continue,
        };
        if frame.len() < length {
            return Err(fail("was not captured whole"));
        }
        frames.push(CapturedFrame { at, path, is_arrival, frame });
    }
    match reader.has_node(name) {
        true => Ok(frames),
        false => {
            Err(file.place.error(format!("this capture was not made at a node called {name}")))
        }
    }
}
