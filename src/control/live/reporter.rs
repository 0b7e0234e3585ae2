//! Samples a live run a few times a second, and posts the results on the status board.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use super::board::{CommandRecord, Sample, State, StatusBoard, StatusUpdate};
use crate::{
    cluster::RunError,
    control::{Run, inspect::FaultRecord},
    engine::{Effect, NodeId, NodeStatus, Snapshot},
    metrics::Tally,
    units::{Span, Time},
};

const PERIOD: Duration = Duration::from_millis(250);
/// The pause between reports is at least this many times as long as a report takes. On a large
/// topology, that keeps reporting under 5% of the time.
const IDLE_TO_WORK_RATIO: u32 = 20;
const MAX_FAULTS: usize = 200;

pub(super) struct Reporter {
    board: Arc<StatusBoard>,
    pub(super) due: Instant,
    /// The time and the totals of the last sample.
    sampled: Option<(Time, Tally)>,
    commands: u64,
}

impl Reporter {
    pub(super) fn new(board: Arc<StatusBoard>) -> Self {
        Self { board, due: Instant::now(), sampled: None, commands: 0 }
    }

    pub(super) fn on_command(&mut self, at: Time, command: String) {
        self.board.post(StatusUpdate::Command(
            CommandRecord { number: self.commands, time_s: at.as_secs_f64(), command }.into(),
        ));
        self.commands += 1;
    }

    pub(super) fn on_rewind(&mut self, to: Time) {
        self.sampled = None;
        self.board.post(StatusUpdate::Rewound { time_s: to.as_secs_f64() });
    }

    pub(super) fn on_reply(&self, text: &str) {
        self.board.post(StatusUpdate::Reply { text: text.into() });
    }

    /// Completes and posts `state`, in which the caller has set the clock, the speed and the
    /// lateness.
    pub(super) fn report(&mut self, run: &mut Run, mut state: State) -> Result<(), RunError> {
        let (started, now, model) = (Instant::now(), run.now(), run.scenario.model.clone());
        let (snapshot, statuses) = run.coordinator.snapshot()?;
        let totals = model.schema.sum(&snapshot.tally);
        let links = run.coordinator.state_with_link_outages()?;
        let is_broken = |direction| u8::from(links.way(direction).is_broken());
        let link = |direction| {
            char::from(b'0' + is_broken(direction) + 2 * is_broken(direction.reverse()))
        };
        state.time_s = now.as_secs_f64();
        state.incomplete = run.coordinator.has_lost_counts();
        state.nodes = statuses.into_iter().map(letter).collect();
        state.links = model.network.directions().step_by(2).map(link).collect();
        state.traffic =
            snapshot.traffic.chunks(2).map(|directions| directions.iter().sum()).collect();
        if run.coordinator.process_of(NodeId(0)).is_some() {
            let process = |node| run.coordinator.partition_of(node) + 1;
            state.processes = model.network.nodes().map(process).collect();
        }
        add_faults(&mut state, run, &snapshot);
        state.metrics = model.schema.total_figures(&totals, false);

        if let Some((then, earlier)) = self.sampled.as_ref().filter(|(then, _)| *then < now) {
            let (span_s, metrics) =
                ((now - *then).as_secs_f64(), model.schema.interval_figures(earlier, &totals));
            let nodes_up = state.nodes.matches(letter(NodeStatus::Up)).count();
            self.board.post(StatusUpdate::Sample(
                Sample { time_s: state.time_s, span_s, nodes_up, metrics }.into(),
            ));
        }
        if now >= model.warmup_end && self.sampled.as_ref().is_none_or(|(then, _)| *then < now) {
            self.sampled = Some((now, totals));
        }
        self.board.post(StatusUpdate::State(state.into()));
        self.due = Instant::now() + PERIOD.max(started.elapsed() * IDLE_TO_WORK_RATIO);
        Ok(())
    }
}

fn add_faults(state: &mut State, run: &Run, snapshot: &Snapshot) {
    let (network, faults) = (run.scenario.network(), || run.in_force.iter());
    state.fault_count = faults().len();
    let latest = faults().skip(state.fault_count.saturating_sub(MAX_FAULTS));
    state.faults = latest.map(|fault| FaultRecord::new(fault, network, snapshot)).collect();
    let (mut service_times, mut directions) = (BTreeMap::new(), BTreeSet::new());
    for (_, fault) in faults() {
        match fault.effect {
            Effect::Slow(time) => {
                service_times.extend(fault.scope.nodes.iter().map(|n| (*n, time)))
            }
            Effect::Link(_) => directions.extend(fault.scope.directions.iter().copied()),
            _ => {}
        }
    }
    service_times.retain(|_, time| *time > Span::ZERO);
    state.slow_nodes = service_times.into_keys().collect();
    directions.retain(|way| run.coordinator.state().is_changed(network, *way));
    state.changed_links = directions.into_iter().map(|way| way.link()).collect();
    state.changed_links.dedup();
}

fn letter(status: NodeStatus) -> char {
    match status {
        NodeStatus::Up => 'u',
        NodeStatus::Down => 'd',
        NodeStatus::Outage => 'o',
        NodeStatus::Crashed => 'c',
    }
}

/// What `show` prints, as JSON, with the present settings of the node's links.
pub(super) fn describe(run: &mut Run, nodes: &[NodeId]) -> Result<Vec<Value>, RunError> {
    let ((snapshot, statuses), details) =
        (run.coordinator.snapshot()?, run.coordinator.show(nodes)?);
    let state = run.coordinator.state_with_link_outages()?;
    let (model, coordinator) = (&run.scenario.model, &run.coordinator);
    let describe = |(node, detail): (&NodeId, Value)| {
        json!({
            "name": model.network.name(*node),
            "status": statuses[node.index()].to_string(),
            "process": coordinator.process_of(*node),
            "detail": detail,
            "metrics": model.schema.node_figures(&snapshot.tally, node.index()),
            "links": model.network.nodes[node.index()].ports.iter().map(|direction| {
                let state = state.way(*direction);
                json!({"to": model.network.end_names(*direction).1, "cut": state.is_broken(), "settings": state.settings.to_string()})
            }).collect::<Vec<_>>(),
            "impaired_stations": state.impairments.of_sender(*node).map(|(to, pair)| {
                let settings = pair.settings.as_ref().map(|settings| settings.to_string());
                json!({"to": model.network.name(*to), "cut": pair.is_broken(), "settings": settings})
            }).collect::<Vec<_>>(),
        })
    };
    Ok(nodes.iter().zip(details).map(describe).collect())
}
