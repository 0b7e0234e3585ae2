//! The end of a run: the conservation check, the summary and the expectations.

use super::{Run, replay};
use crate::{
    cluster::RunError,
    engine::{Snapshot, check_conservation},
    report::{FinalState, Outcome, Summary},
    units::Time,
};

impl Run {
    /// Runs to the end and reports. A missed expectation is not an error; the outcome records it.
    pub fn complete(mut self) -> Result<Outcome, RunError> {
        self.advance(Time::NEVER - self.now())?;
        let outcome = self.finish();
        outcome.failure().cloned().map_or(Ok(outcome), Err)
    }

    /// Reports on the run so far. If it has not reached its end, the report is marked as partial.
    pub fn finish(mut self) -> Outcome {
        let (model, now) = (self.scenario.model.clone(), self.now());
        let mut snapshot = None;
        self.attempt(|run| run.coordinator.snapshot().map(|(counts, _)| snapshot = Some(counts)));
        let snapshot = snapshot.unwrap_or_else(|| Snapshot::empty(&model));
        self.attempt(Self::flush);
        let incomplete = self.coordinator.has_lost_counts();
        let totals = model.schema.sum(&snapshot.tally);
        if self.failure.is_none() && !incomplete {
            let not_conserved = |cause| RunError(format!("the conservation check failed: {cause}"));
            self.failure = check_conservation(&model.schema, &totals).map_err(not_conserved).err();
        }
        let replay = replay::bundle(&self);
        let (state, injected) = (self.coordinator.state().clone(), self.injected);
        // Free the nodes' memory before the summary allocates their figures.
        drop(self.coordinator);
        let mut summary = Summary::new(&model, now, &snapshot, &totals);
        (summary.partial, summary.incomplete) = (now < self.end, incomplete);
        let (model, snapshot) = (&*model, &snapshot);
        summary.add_rules(self.rules, snapshot);
        // The error of a run that has failed explains more than its counts could.
        if self.failure.is_none() {
            summary.diagnoses =
                FinalState { model, summary: &summary, state: &state, snapshot, now, injected }
                    .diagnose();
        }
        summary.check_expectations(&self.scenario.expectations, &model.network);
        let main_figures = model.schema.total_figures(&totals, false);
        self.timeline.add_row(now, &model.schema, totals);
        Outcome {
            name: self.scenario.name.clone(),
            warmup: model.warmup_end.min(now) - Time::ZERO,
            elapsed: now - Time::ZERO,
            replay,
            timeline: self.timeline,
            failure: self.failure,
            summary,
            main_figures,
        }
    }
}
