//! Ways of joining systems that load, but cannot do what they seem meant for.

use crate::{
    engine::{Model, NodeId},
    systems::{
        d2d, edge, leo,
        ndn::{consumer, router},
    },
};

/// `has_programs` says that outside programs take part, which may be anything.
pub(super) fn doubts(model: &Model, has_programs: bool) -> Vec<String> {
    let (network, kind) = (&model.network, |node| model.program(node).kind.as_str());
    let peers = |node| network.ports(node).map(move |port| network.peer(node, port));
    let is_router = |node| router::KINDS.contains(&kind(node));
    let about = |is_meant: &dyn Fn(NodeId) -> bool, cause: &str| {
        let mut nodes = network.nodes().filter(|node| is_meant(*node));
        let name = network.name(nodes.next()?);
        Some(match nodes.count() {
            0 => format!("{name}: {cause}"),
            others => format!("{name} and {others} other node(s): {cause}"),
        })
    };
    // Without any origin, the warning is another.
    let is_served = served_nodes(model).filter(|_| !has_programs);
    let is_stranded = |node: NodeId| {
        let fetches = match kind(node) {
            d2d::TERMINAL | edge::CLIENT => true,
            consumer::KIND => !network.has_radio(node),
            _ => false,
        };
        fetches
            && is_served
                .as_ref()
                .is_some_and(|served| !peers(node).any(|peer| served[peer.index()]))
    };
    let is_behind_routers =
        |node| kind(node) == edge::SERVER && peers(node).len() > 0 && peers(node).all(is_router);
    let is_wired_up = |node| {
        let is_satellite = |peer| kind(peer) == leo::SATELLITE;
        (is_router(node) || kind(node) == leo::GATEWAY) && peers(node).any(is_satellite)
    };
    [
        about(&is_stranded, "no links lead to an origin or a gateway, so a request that no cache can serve waits and then fails"),
        about(&is_behind_routers, "an edge server hears only from the clients and terminals that are linked to it, not through routers"),
        about(&is_wired_up, "a link to a satellite carries nothing; the way to the sky is a leo-gateway's own radio"),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// By node: whether it is an origin, or forwards and may have a way to one. `None` if there is no origin.
fn served_nodes(model: &Model) -> Option<Vec<bool>> {
    let (network, is_origin) = (&model.network, |node| !model.program(node).prefixes.is_empty());
    network.nodes().find(|node| is_origin(*node))?;
    // Who is in range of whom is not known yet, so a router with a radio is trusted.
    let is_start = |node: &NodeId| {
        is_origin(*node) || model.program(*node).forwards && network.has_radio(*node)
    };
    let (mut served, mut open) =
        (vec![false; network.nodes().len()], Vec::from_iter(network.nodes().filter(is_start)));
    while let Some(node) = open.pop() {
        if !std::mem::replace(&mut served[node.index()], true) {
            let peers = network.ports(node).map(|port| network.peer(node, port));
            open.extend(peers.filter(|peer| model.program(*peer).forwards));
        }
    }
    Some(served)
}
