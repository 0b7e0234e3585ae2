//! `[tunnels.NAME]`: paths for the UDP datagrams of ordinary programs.

use std::net::SocketAddr;

use indexmap::IndexSet;

use super::external::{Attachment, External, FrameSource, recorded_frames};
use crate::{
    engine::{Model, NodeId, RelayRouting, Shared, TUNNEL_METRICS, Tunnel},
    input::{Address, InputError, Settings},
    units::Time,
};

const MAX_TUNNELS: usize = 1_000;
/// The value of `target` that sends each datagram back.
const ECHO: &str = "echo";

/// The nodes that links lead to from `end`, nearest first and starting with itself.
fn reach(end: NodeId, model: &Model) -> IndexSet<NodeId> {
    let (mut reached, mut position) = (IndexSet::from([end]), 0);
    while let Some(&node) = reached.get_index(position) {
        if node == end || model.program(node).forwards {
            reached.extend(model.network.peers(node));
        }
        position += 1;
    }
    reached
}

/// Finds two stations of one channel that links lead to from the two ends. It prefers a pair that is
/// in range at the start, and says whether it has found one.
fn find_stations(reached: &[IndexSet<NodeId>; 2], model: &Model) -> Option<([NodeId; 2], bool)> {
    let network = &model.network;
    let [near, far] = reached.each_ref().map(|nodes| {
        let may_pass_on = |node: &&NodeId| {
            let is_on_ground = network.channel_of(**node).and_then(|it| it.medium.side(**node));
            **node == nodes[0] || model.program(**node).forwards || is_on_ground.is_some()
        };
        Vec::from_iter(nodes.iter().filter(may_pass_on).filter_map(|node| network.station(*node)))
    });
    let pairs = near.iter().flat_map(|a| far.iter().map(move |b| (a, b)));
    let mut pairs = pairs.filter(|(a, b)| a.channel == b.channel && a != b).map(|(a, b)| {
        let coverage = network.channels[a.channel as usize].medium.coverage();
        ([a.node, b.node], coverage.is_none_or(|it| it.reaches(a.index, b.index, Time::ZERO)))
    });
    pairs.clone().find(|(_, is_in_range)| *is_in_range).or_else(|| pairs.next())
}

fn read_end(settings: &Settings<'_>, key: &str, model: &Model) -> Result<NodeId, InputError> {
    let (name, network) = (settings.require::<String>(key, "\"user\"")?, &model.network);
    let cause = match network.select(&name).map_err(|cause| settings.error(key, cause))?[..] {
        [node] if network.channel_of(node).is_some_and(|it| it.medium.relays(node)) => {
            format!("{name} only relays; a tunnel must end at a node on the ground")
        }
        [node] => return Ok(node),
        ref nodes => format!("`{name}` is {} nodes; name one", nodes.len()),
    };
    Err(settings.error(key, cause))
}

fn read_socket(settings: &Settings<'_>, key: &str) -> Result<SocketAddr, InputError> {
    let cause = match settings.require(key, "\"udp://127.0.0.1:9000\"")? {
        Address::Udp(socket) => return Ok(socket),
        Address::Tcp(_) | Address::Http(_) => "a tunnel carries only UDP. A TCP connection would \
            end at the tunnel's socket, so its congestion control would never meet the emulated \
            path. For HTTP, give a client listen = \"http://…\""
            .into(),
        other => format!("a tunnel takes udp://, which carries QUIC too, and not {other}"),
    };
    Err(settings.error(key, cause))
}

fn read_target(
    settings: &Settings<'_>,
    listen: SocketAddr,
) -> Result<Option<SocketAddr>, InputError> {
    if settings.get::<String>("target")?.is_some_and(|it| it.trim().eq_ignore_ascii_case(ECHO)) {
        return Ok(None);
    }
    let target = read_socket(settings, "target")?;
    let is_own_host =
        target.ip() == listen.ip() || listen.ip().is_unspecified() && target.ip().is_loopback();
    match target.port() {
        0 => Err(settings.error("target", "needs the port on which your server listens")),
        port if port == listen.port() && is_own_host => {
            Err(settings.error("target", "this is the tunnel's own `listen`, so it would loop"))
        }
        _ => Ok(Some(target)),
    }
}

/// Adds the tunnels to the model, and returns the two ends of each.
pub(super) fn read(
    root: &Settings<'_>,
    model: &mut Model,
    shared: &Shared,
    warnings: &mut Vec<String>,
) -> Result<Vec<External>, InputError> {
    let (tables, mut externals) = (root.table("tunnels")?, Vec::new());
    if tables.keys().len() > MAX_TUNNELS {
        return Err(tables.table_error(format!("the limit is {MAX_TUNNELS} tunnels")));
    }
    for (index, name) in (0..).zip(tables.keys()) {
        let settings = tables.table(name)?;
        let ends = [read_end(&settings, "from", model)?, read_end(&settings, "to", model)?];
        let [from, to] = ends.map(|end| model.network.name(end));
        if from == to {
            return Err(settings.error("to", "a tunnel needs two different nodes"));
        }
        let (reached, mut stations) = (ends.map(|end| reach(end, model)), None);
        if !reached[0].contains(&ends[1]) {
            let (pair, is_in_range) = find_stations(&reached, model).ok_or_else(|| {
                settings.table_error(format!(
                    "no path leads from {from} to {to}. A path may go through routers, and once \
                     over a radio hop or a constellation"
                ))
            })?;
            let [a, b] = pair.map(|station| model.network.name(station));
            warnings.extend((!is_in_range).then(|| {
                format!("tunnel {name} takes one radio hop, but {a} and {b} begin out of range")
            }));
            stations = Some(pair);
        }
        let (listen, recording) = (read_socket(&settings, "listen")?, settings.file("replay")?);
        let target = read_target(&settings, listen)?;
        let channel = stations.and_then(|[near, _]| model.network.channel_of(near));
        let has_relays =
            channel.is_some_and(|it| it.stations.iter().any(|node| it.medium.relays(*node)));
        let routing = shared.get::<RelayRouting>().filter(|_| has_relays).map(|routing| *routing);
        model.tunnels.push(Tunnel { ends, stations, routing, echoes: target.is_none() });
        let attachment = Attachment::Tunnel { index, target };
        for (node, key, addresses) in
            [(ends[0], "listen", vec![Address::Udp(listen)]), (ends[1], "target", Vec::new())]
        {
            let feed = match &recording {
                Some(file) => {
                    FrameSource::Recorded(recorded_frames(node, attachment, file, &model.network)?)
                }
                None => FrameSource::Live(addresses, settings.place_of(key)),
            };
            let (table, startup) = (name.to_owned(), Default::default());
            externals.push(External { node, attachment, table, feed, startup });
        }
    }
    for metric in TUNNEL_METRICS.into_iter().filter(|_| !externals.is_empty()) {
        model.schema.declare_named(metric).map_err(|cause| tables.table_error(cause))?;
    }
    Ok(externals)
}
