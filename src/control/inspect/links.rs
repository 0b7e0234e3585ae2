//! The command `links`.

use std::collections::BTreeSet;

use super::rows::{MAX_ROWS, some_targets};
use crate::{
    cluster::{Coordinator, RunError},
    engine::{Breaks, Direction, Model, Network, NetworkState, NodeId},
    link::LinkSettings,
    report::{clip, table},
};

/// The way from one node to another, or both ways if they are alike.
struct Way<'a> {
    ends: [NodeId; 2],
    is_both_ways: bool,
    breaks: Breaks,
    settings: &'a LinkSettings,
    is_changed: bool,
}

impl Way<'_> {
    fn is_like(&self, other: &Self) -> bool {
        (self.is_both_ways, self.breaks, self.settings, self.is_changed)
            == (other.is_both_ways, other.breaks, other.settings, other.is_changed)
    }

    fn state(&self) -> &'static str {
        match self.breaks {
            Breaks::NONE if self.is_changed => "changed",
            Breaks::NONE => "up",
            breaks if breaks.has(Breaks::CUT) => "cut",
            breaks if breaks.has(Breaks::PARTITION) => "partitioned",
            _ => "outage",
        }
    }
}

/// Lists the links of these nodes, their channels, and the pairs of stations that differ from
/// their channel.
pub(crate) fn links(
    coordinator: &mut Coordinator,
    model: &Model,
    nodes: &[NodeId],
) -> Result<String, RunError> {
    let (network, state) = (&model.network, coordinator.state_with_link_outages()?);
    let asked: BTreeSet<_> = nodes.iter().copied().collect();
    let mut wired = wired(network, &state, nodes);
    // What faults have touched comes first, so that a long list does not hide it.
    wired.sort_by_key(|way| way.state() == "up");
    let untouched = wired.split_off(wired.partition_point(|way| way.state() != "up"));
    // A partition of a large channel has millions of pairs, so they are made one sender at a time.
    let senders = state.impairments.senders();
    let stations = senders.map(|sender| from_station(network, &state, sender, &asked));
    let mut rows = Vec::new();
    for ways in [wired].into_iter().chain(stations).chain([untouched]) {
        for run in runs(&ways) {
            rows.push(if rows.len() <= MAX_ROWS { row(network, run) } else { Vec::new() });
        }
    }
    rows = clip(rows, MAX_ROWS);
    for channel in &network.channels {
        if channel.stations.iter().any(|station| asked.contains(station)) {
            let stations = BTreeSet::from_iter(channel.stations.iter().copied());
            let stations = some_targets(network, &Vec::from_iter(stations));
            rows.push(vec![stations, "channel".into(), channel.name.clone()]);
        }
    }
    Ok(if rows.is_empty() { "There is no link.".into() } else { table(&rows, &[]) })
}

fn row(network: &Network, run: &[Way<'_>]) -> Vec<String> {
    let [from, to] = [0, 1].map(|end| {
        let ends = BTreeSet::from_iter(run.iter().map(|way| way.ends[end]));
        some_targets(network, &Vec::from_iter(ends))
    });
    let arrow = if run[0].is_both_ways { "" } else { "-> " };
    vec![format!("{from} {arrow}{to}"), run[0].state().into(), run[0].settings.to_string()]
}

/// Splits the list into runs of ways that are alike and have one end in common.
fn runs<'a, 'b>(mut ways: &'a [Way<'b>]) -> impl Iterator<Item = &'a [Way<'b>]> {
    std::iter::from_fn(move || {
        let first = ways.first()?;
        let length = |end: usize| {
            let belongs = |way: &&Way<'_>| way.ends[end] == first.ends[end] && way.is_like(first);
            ways.iter().take_while(belongs).count()
        };
        ways.split_off(..length(0).max(length(1)))
    })
}

fn wired<'a>(network: &Network, state: &'a NetworkState, nodes: &[NodeId]) -> Vec<Way<'a>> {
    let way = |direction: Direction| Way {
        ends: [network.sender(direction), network.receiver(direction).0],
        is_both_ways: false,
        breaks: state.way(direction).reasons,
        settings: &state.way(direction).settings,
        is_changed: state.is_changed(network, direction),
    };
    let directions = nodes.iter().flat_map(|node| &network.nodes[node.index()].ports);
    let links: BTreeSet<_> = directions.map(|way| way.reverse().min(*way)).collect();
    let both = |direction: Direction| match [direction, direction.reverse()].map(way) {
        [out, back] if out.is_like(&back) => vec![Way { is_both_ways: true, ..out }],
        differing => differing.into(),
    };
    links.into_iter().flat_map(both).collect()
}

fn from_station<'a>(
    network: &'a Network,
    state: &'a NetworkState,
    from: NodeId,
    asked: &BTreeSet<NodeId>,
) -> Vec<Way<'a>> {
    let (configured, is_asked) = (network.station_link(from), asked.contains(&from));
    let pairs = state.impairments.of_sender(from).filter(|(to, _)| is_asked || asked.contains(to));
    let ways = pairs.map(|(to, pair)| Way {
        ends: [from, *to],
        is_both_ways: false,
        breaks: pair.breaks,
        settings: pair.settings.as_deref().unwrap_or(configured),
        is_changed: pair.settings.is_some(),
    });
    ways.collect()
}
