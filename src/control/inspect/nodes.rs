//! The commands `nodes` and `show`.

use std::collections::BTreeSet;

use serde_json::Value;

use super::rows::MAX_ROWS;
use crate::{
    cluster::{Coordinator, RunError},
    engine::{Direction, Model, NetworkState, NodeId},
    report::{Align, clip, metrics_table, number, table},
};

/// Lists the status of these nodes, and the cuts that affect them. Consecutive nodes of a group
/// share a line if they have the same kind, status and process.
pub(crate) fn nodes(
    coordinator: &mut Coordinator,
    model: &Model,
    nodes: &[NodeId],
) -> Result<String, RunError> {
    let (network, (_, statuses)) = (&model.network, coordinator.snapshot()?);
    let state = coordinator.state_with_link_outages()?;
    let facts = |node: &NodeId| {
        (
            network.nodes[node.index()].group,
            &model.program(*node).kind,
            statuses[node.index()],
            coordinator.process_of(*node),
        )
    };
    let alike = |a: &NodeId, b: &NodeId| a.index() + 1 == b.index() && facts(a) == facts(b);
    let line = |run: &[NodeId]| {
        let (first, (_, kind, status, place)) = (network.name(run[0]), facts(&run[0]));
        let names = match run {
            [_, .., last] => format!("{first}..{}", network.name(*last)),
            _ => first.to_owned(),
        };
        vec![names, kind.clone(), status.to_string(), place.unwrap_or_default().to_owned()]
    };
    let mut text = table(&clip(nodes.chunk_by(alike).map(line).collect(), MAX_ROWS), &[]);

    let is_broken = |direction: Direction| state.way(direction).is_broken();
    let directions = nodes.iter().flat_map(|node| &network.nodes[node.index()].ports);
    let links: BTreeSet<_> =
        directions.flat_map(|direction| [*direction, direction.reverse()]).collect();
    let cut = |direction: Direction| {
        let (from, to) = network.end_names(direction);
        match (is_broken(direction), is_broken(direction.reverse())) {
            (true, false) => Some(vec![format!("cut {from} -> {to}")]),
            (true, true) if direction < direction.reverse() => {
                Some(vec![format!("cut {from} {to}")])
            }
            _ => None,
        }
    };
    let cuts: Vec<_> = links.into_iter().filter_map(cut).collect();
    for row in clip([cuts, cut_stations(&state, model, nodes)].concat(), MAX_ROWS) {
        text += &format!("\n{}", row[0]);
    }
    Ok(text)
}

/// A row for each station that is cut off from others, if it or they are among `nodes`.
fn cut_stations(state: &NetworkState, model: &Model, nodes: &[NodeId]) -> Vec<Vec<String>> {
    let (network, table) = (&model.network, &state.impairments);
    let asked: BTreeSet<_> = nodes.iter().copied().collect();
    let rows = table.senders().flat_map(|from| {
        let cut = table.of_sender(from).filter(|(_, pair)| pair.is_broken()).map(|(to, _)| *to);
        let cut = cut.filter(|to| asked.contains(&from) || asked.contains(to));
        let (mut both_ways, one_way): (Vec<_>, _) = cut.partition(|to| table.is_broken(*to, from));
        both_ways.retain(|to| from < *to);
        let row = move |(arrow, others): (&str, Vec<NodeId>)| {
            let line =
                || format!("cut {} {arrow}{}", network.name(from), network.format_targets(&others));
            (!others.is_empty()).then(|| vec![line()])
        };
        [("", both_ways), ("-> ", one_way)].into_iter().filter_map(row)
    });
    rows.collect()
}

pub(crate) fn show(
    coordinator: &mut Coordinator,
    model: &Model,
    node: NodeId,
) -> Result<String, RunError> {
    let (snapshot, statuses) = coordinator.snapshot()?;
    let (name, program) = (model.network.name(node), model.program(node));
    let label = program.label.as_ref().map_or_else(String::new, |label| format!(" ({label})"));
    let title = vec![format!("{name}{label}: {}, {}", program.kind, statuses[node.index()])];
    let mut parts = vec![table(&[title], &[])];
    parts.extend(describe(&coordinator.show(&[node])?[0]));
    parts.push(metrics_table(&model.schema.node_figures(&snapshot.tally, node.index())));
    Ok(parts.join("\n"))
}

fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(real) if real.is_f64() => number(real.as_f64().into()),
        other => other.to_string(),
    }
}

/// Formats an object's plain members as one table, and each of its lists of objects as another.
/// Members whose names begin with `_` are only for the dashboard.
fn describe(shown: &Value) -> Vec<String> {
    let Value::Object(members) = shown else {
        return Vec::from_iter((!shown.is_null()).then(|| table(&[vec![cell(shown)]], &[])));
    };
    let (mut facts, mut lists) = (Vec::new(), Vec::new());
    for (key, value) in members.iter().filter(|(key, _)| !key.starts_with('_')) {
        match value.as_array().map(|items| (items, items.first())) {
            Some((items, Some(Value::Object(first)))) => {
                let row = |item: &Value| first.keys().map(|column| cell(&item[column])).collect();
                let rows =
                    [first.keys().cloned().collect()].into_iter().chain(items.iter().map(row));
                let body = table(&clip(rows.collect(), MAX_ROWS), &[Align::Right; 16])
                    .replace('\n', "\n    ");
                lists.push(format!("  {key}:\n    {body}"));
            }
            Some((_, None)) => facts.push(vec![format!("  {key}"), "none".into()]),
            _ => facts.push(vec![format!("  {key}"), cell(value)]),
        }
    }
    lists.insert(0, table(&facts, &[]));
    lists
}
