//! The command `faults`, and the same list for the API.

use serde::Serialize;

use super::rows::{MAX_ROWS, some_targets};
use crate::{
    cluster::{Coordinator, RunError},
    engine::{ActiveFault, Effect, FaultsInForce, Model, Network, RuleCounts, Snapshot},
    report::{Align, clip, table},
    units::Time,
};

/// One fault that is in force.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct FaultRecord {
    /// The number that `undo` takes.
    number: u32,
    command: String,
    since_s: f64,
    until_s: Option<f64>,
    /// What the fault now acts on, in words. For a rule, it says how many frames have matched.
    acts_on: String,
    #[serde(flatten)]
    counts: Option<RuleCounts>,
}

impl FaultRecord {
    pub(crate) fn new(
        (number, fault): (u32, &ActiveFault),
        network: &Network,
        snapshot: &Snapshot,
    ) -> Self {
        let ActiveFault { line, since, until, effect, scope } = fault;
        let counts = matches!(effect, Effect::Rule(_));
        let counts = counts.then(|| snapshot.rules.get(&number).copied().unwrap_or_default());
        let acts_on = match counts {
            Some(RuleCounts { matched: 0, .. }) => "no frame has matched".into(),
            Some(RuleCounts { matched, applied }) => {
                format!("{applied} of {matched} matching frames")
            }
            None if !scope.nodes.is_empty() => some_targets(network, &scope.nodes()),
            None => format!("{} link direction(s)", scope.direction_count()),
        };
        let (since_s, until_s) = (since.as_secs_f64(), until.map(Time::as_secs_f64));
        Self { number, command: line.clone(), since_s, until_s, acts_on, counts }
    }
}

pub(crate) fn faults(
    coordinator: &mut Coordinator,
    model: &Model,
    in_force: &FaultsInForce,
) -> Result<String, RunError> {
    if in_force.iter().len() == 0 {
        return Ok("No fault is in force.".into());
    }
    let (snapshot, _) = coordinator.snapshot()?;
    let row = |fault| {
        let FaultRecord { number, command, since_s, until_s, acts_on, .. } =
            FaultRecord::new(fault, &model.network, &snapshot);
        let until = until_s.map_or("-".into(), |until| format!("{until:.3}s"));
        vec![number.to_string(), format!("{since_s:.3}s"), until, command, acts_on]
    };
    let header = ["number", "since", "until", "command", "acts on"].map(String::from).to_vec();
    let rows = [vec![header], clip(in_force.iter().map(row).collect(), MAX_ROWS)].concat();
    Ok(table(&rows, &[Align::Right; 3]))
}
