//! Reading the nodes that talk to outside programs: their listening addresses, or the recordings
//! that replace those programs.

use std::{net::SocketAddr, time::Duration};

use super::{
    Capability, Programs, Registry,
    dials::{Dial, read_dials},
    programs::{PATIENCE, read_patience},
};
use crate::{
    engine::{CapturedFrame, Cohort, EXTERNAL, Face, Network, NodeId, Path},
    input::{Address, DataFile, InputError, Place, Settings},
    process::CommandLine,
    units::{ByteSize, Span},
    wire::{
        Frame, answers,
        outside::{Datagram, HttpGet},
        pcapng,
    },
};

/// The maximum number of links of an external node, whose peers' names must fit in one envelope.
const MAX_LINKS: usize = 800;

/// How outside programs take part at a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attachment {
    /// A program is the node.
    Node,
    /// Programs connect to the node, which is a router.
    Router,
    /// The node makes the requests of HTTP clients.
    Http(HttpSettings),
    /// The node is an end of the tunnel with this number. Without a target, the tunnel echoes.
    Tunnel { index: u16, target: Option<SocketAddr> },
}

impl Attachment {
    /// Whether the programs are ordinary ones, for which the emulator speaks on [`Face::INTERNAL`].
    pub(crate) fn is_internal(self) -> bool {
        matches!(self, Self::Http(_) | Self::Tunnel { .. })
    }

    /// Whether a frame on a face of the node has come by this attachment.
    fn owns(self, face: Face, frame: &Frame) -> bool {
        match self {
            Self::Node => false,
            _ if self.is_internal() != (face == Face::INTERNAL) => false,
            Self::Router => true,
            Self::Http(_) => HttpGet::open(frame).is_some(),
            Self::Tunnel { index, .. } => {
                Datagram::open(frame).is_some_and(|it| it.0.tunnel == index)
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct HttpSettings {
    /// A request fails when its node has had no content for this long.
    pub(crate) timeout: Span,
    /// The most bytes that are asked for ahead of what one HTTP client has taken.
    pub(crate) read_ahead: u64,
}

impl HttpSettings {
    fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        let timeout = settings.within("http_timeout", Span::from_millis(1)..=Span::MAX_INPUT)?;
        let read_ahead = settings.within("read_ahead", ByteSize(0)..=ByteSize(256 << 20))?;
        Ok(Self {
            timeout: timeout.unwrap_or(Span::from_secs(15)),
            read_ahead: read_ahead.map_or(4_000_000, |size| size.0),
        })
    }
}

/// A node at which outside programs take part.
#[derive(Debug, Clone)]
pub(crate) struct External {
    pub(crate) node: NodeId,
    pub(crate) attachment: Attachment,
    /// The name of its table under `[nodes]` or `[tunnels]`.
    pub(crate) table: String,
    pub(crate) feed: FrameSource,
    pub(crate) startup: Startup,
}

/// How a node and its outside programs come to be connected.
#[derive(Debug, Clone, Default)]
pub(crate) struct Startup {
    /// The program that the run starts, unless the user starts it.
    pub(crate) command: Option<CommandLine>,
    /// How long the run waits for the connection before it goes on, if it waits.
    pub(crate) wait: Option<Duration>,
    /// The forwarders to which the node itself connects.
    pub(crate) dials: Vec<Dial>,
}

#[derive(Debug, Clone)]
pub(crate) enum FrameSource {
    /// The addresses to listen on, and the place in the topology where they were written.
    Live(Vec<Address>, Place),
    /// The frames that the node's programs sent, each with its position in the recording.
    Recorded(Vec<(u64, CapturedFrame)>),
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
        let (settings, can) = (&cohort.settings, |what| registry.can(&cohort.kind, what));
        if can(Capability::ServesHttp) {
            let (attachment, recording) =
                (Attachment::Http(HttpSettings::read(settings)?), settings.file("replay")?);
            let addresses = read_addresses(settings, attachment)?;
            let sources = (&addresses[..], recording.as_ref());
            externals.extend(attach(cohort, attachment, sources, &Startup::default(), network)?);
            continue;
        }
        let is_router = can(Capability::AcceptsFaces);
        if !is_router && cohort.kind != EXTERNAL {
            continue;
        }
        let attachment = if is_router { Attachment::Router } else { Attachment::Node };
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
            addresses = read_addresses(settings, attachment)?;
            let patience = read_patience(settings)?;
            let patience = patience.unwrap_or(if has_command { PATIENCE } else { Duration::MAX });
            let wait = settings.get_or("await_connection", has_command)?.then_some(patience);
            let dials = if is_router { read_dials(settings)? } else { Vec::new() };
            startup = Startup { command, wait, dials };
        }
        externals.extend(attach(
            cohort,
            attachment,
            (&addresses, recording.as_ref()),
            &startup,
            network,
        )?);
    }
    Ok((externals, programs))
}

/// Makes an entry for each node of a group that has addresses or a recording.
fn attach(
    cohort: &Cohort<'_>,
    attachment: Attachment,
    (addresses, recording): (&[Address], Option<&DataFile>),
    startup: &Startup,
    network: &Network,
) -> Result<Vec<External>, InputError> {
    let Cohort { settings, nodes, name, .. } = cohort;
    if let Some(address) = addresses.iter().find(|it| nodes.len() > 1 && !it.is_any_port()) {
        let cause = format!(
            "{} nodes cannot share {address}; use port 0, or give each a table of its own",
            nodes.len()
        );
        return Err(settings.error("listen", cause));
    }
    let entry = |&node: &NodeId| {
        if attachment == Attachment::Node && network.ports(node).len() > MAX_LINKS {
            return Err(
                settings.table_error(format!("an external node has at most {MAX_LINKS} links"))
            );
        }
        let feed = match recording {
            Some(file) => FrameSource::Recorded(recorded_frames(node, attachment, file, network)?),
            None => FrameSource::Live(addresses.into(), settings.place_of("listen")),
        };
        Ok(External { node, attachment, table: name.clone(), feed, startup: startup.clone() })
    };
    let is_attached = recording.is_some() || !addresses.is_empty() || !startup.dials.is_empty();
    nodes.iter().filter(|_| is_attached).map(entry).collect()
}

fn read_addresses(
    settings: &Settings<'_>,
    attachment: Attachment,
) -> Result<Vec<Address>, InputError> {
    let addresses = settings.list::<Address>("listen")?.unwrap_or_default();
    if addresses.is_empty() && attachment == Attachment::Node {
        let cause = "an external node needs listen = \"tcp://127.0.0.1:7000\" (or quic://), a program in `command`, or a recording in `replay`";
        return Err(settings.table_error(cause));
    }
    for address in &addresses {
        let takes = match (attachment, address) {
            (Attachment::Router, Address::Quic(_) | Address::Http(_)) => {
                "a router takes tcp://, udp:// or unix://"
            }
            (Attachment::Node, Address::Udp(_) | Address::Unix(_) | Address::Http(_)) => {
                "an external node takes tcp:// or quic://"
            }
            (Attachment::Http(_), Address::Http(_))
            | (Attachment::Router | Attachment::Node, _) => continue,
            _ => "a client takes http://",
        };
        return Err(settings.error("listen", format!("{takes}, not {address}")));
    }
    Ok(addresses)
}

/// Reads from a capture the frames that a node received on its faces, or that an external node
/// sent on its links.
pub(super) fn recorded_frames(
    node: NodeId,
    attachment: Attachment,
    file: &DataFile,
    network: &Network,
) -> Result<Vec<(u64, CapturedFrame)>, InputError> {
    let (mut reader, mut frames, name) =
        (pcapng::Reader::new(&file.bytes[..]), Vec::new(), network.name(node));
    for position in 0.. {
        let Some(record) = reader.next_record().map_err(|error| file.place.error(error))? else {
            break;
        };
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
            Some(face) if to == name && attachment.owns(face, &frame) => Path::Face(node, face),
            None if attachment == Attachment::Node && !is_arrival && from == name => {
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
        frames.push((position, CapturedFrame { at, path, is_arrival, frame }));
    }
    match reader.has_node(name) {
        true => Ok(frames),
        false => {
            Err(file.place.error(format!("this capture was not made at a node called {name}")))
        }
    }
}
