//! The answers to commands as data, for programs. `docs/api.md` describes them.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{reporter::describe, waiter::pending_request};
use crate::{
    cluster::RunError,
    control::{Run, inspect::FaultRecord},
    engine::{Action, Command, Direction, NodeId},
};

/// Describes the result of a command that has just been carried out.
pub(super) fn command_data(run: &mut Run, command: &Command) -> Result<Value, RunError> {
    let model = run.scenario.model.clone();
    let network = &model.network;
    Ok(match command {
        Command::Metrics => json!({"metrics": run.metrics()?}),
        Command::Why(_) => {
            let story = run.last_story.take();
            json!({"story": story, "svg": story.as_ref().map(|story| story.to_svg(network))})
        }
        Command::Show(node) => describe(run, &[*node])?.swap_remove(0),
        Command::Nodes(nodes) => {
            let (_, statuses) = run.coordinator.snapshot()?;
            let entry = |node: &NodeId| {
                json!({
                    "name": network.name(*node),
                    "kind": model.program(*node).kind,
                    "status": statuses[node.index()].to_string(),
                    "process": run.coordinator.process_of(*node),
                })
            };
            json!({"nodes": Value::from_iter(nodes.iter().map(entry))})
        }
        Command::Links(nodes) => {
            let state = run.coordinator.state_with_link_outages()?;
            let ports = nodes.iter().flat_map(|node| &network.nodes[node.index()].ports);
            let directions = BTreeSet::from_iter(ports.flat_map(|way| [*way, way.reverse()]));
            let entry = |direction: Direction| {
                let ((from, to), way) = (network.end_names(direction), state.way(direction));
                let settings = way.settings.to_string();
                json!({"from": from, "to": to, "cut": way.is_broken(), "settings": settings})
            };
            json!({"links": Value::from_iter(directions.into_iter().map(entry))})
        }
        Command::Faults => {
            let (snapshot, _) = run.coordinator.snapshot()?;
            let record = |fault| FaultRecord::new(fault, network, &snapshot);
            json!({"faults": Vec::from_iter(run.in_force.iter().map(record))})
        }
        Command::Action(Action::Get(clients, content)) => {
            let request = |client: &NodeId| pending_request(network.name(*client), *content);
            json!({"requests": Value::from_iter(clients.iter().map(request))})
        }
        Command::Action(Action::Begin { nodes, .. }) => json!({
            "fault": run.in_force.last_number(),
            "nodes": Value::from_iter(nodes.iter().map(|node| network.name(*node))),
        }),
        _ => json!({}),
    })
}
