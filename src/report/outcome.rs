//! The result of a run, and its text report.

use std::fmt;

use super::{
    Align, SavedRun, Summary, Timeline, clip, headlines::headlines, metrics_table, number, table,
};
use crate::{
    builtin::SYSTEMS,
    cluster::RunError,
    input::{DataFile, InputError, Place, printable},
    metrics::Figures,
    topology::Bundle,
    units::Span,
};

/// The most rules on messages that the text report lists.
const MAX_RULES: usize = 20;

/// The result of a run. It prints as the report that `cachemu run` shows.
#[derive(Debug, Clone)]
pub struct Outcome {
    pub(crate) name: String,
    pub(crate) elapsed: Span,
    pub(crate) warmup: Span,
    pub(crate) summary: Summary,
    /// The totals that the text report shows, which omit the detailed metrics.
    pub(crate) main_figures: Figures,
    pub(crate) timeline: Timeline,
    pub(crate) replay: Bundle,
    pub(crate) failure: Option<RunError>,
}

impl Outcome {
    /// Returns the run's figures, as summary.json holds them.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Returns the error that ended the run early, if there was one.
    pub fn failure(&self) -> Option<&RunError> {
        self.failure.as_ref()
    }

    /// The text of a topology that repeats the run, with every command that was given to it.
    pub fn replay_topology(&self) -> &str {
        &self.replay.text
    }

    /// Returns the run as it would be read back from its folder.
    pub(super) fn to_saved_run(&self) -> Result<SavedRun, InputError> {
        let file = |name: &str, bytes: Vec<u8>| DataFile {
            place: Place::named(name),
            bytes: bytes.into(),
        };
        SavedRun::read(
            self.summary.clone(),
            &file("topology.toml", self.replay.text.clone().into()),
            &file("timeline.csv", self.timeline.to_csv()),
        )
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, elapsed, warmup, summary, .. } = self;
        let (name, nodes, seed) = (printable(name), summary.nodes.len(), summary.seed);
        write!(f, "{name}: {nodes} nodes, seed {seed}, {elapsed} of virtual time")?;
        if *warmup > Span::ZERO {
            write!(f, ", of which {warmup} warm-up")?;
        }
        summary.caveats().try_for_each(|caveat| write!(f, "\n{caveat}"))?;
        for headline in headlines(summary) {
            write!(f, "\n\n{headline}")?;
        }
        for diagnosis in &summary.diagnoses {
            write!(
                f,
                "\n\nTROUBLE: {}\n{}",
                printable(&diagnosis.symptom),
                printable(&diagnosis.cause)
            )?;
        }
        for system in
            SYSTEMS.iter().filter(|system| system.summarises_others(&|metric| summary.has(metric)))
        {
            if let Ok(run) = self.to_saved_run() {
                f.write_str(&system.report_text(&run))?;
            }
        }
        write!(f, "\n\n{}", metrics_table(&self.main_figures))?;
        if !summary.rules.is_empty() {
            let aligns = [Align::Left, Align::Right, Align::Right];
            write!(f, "\n\n{}", table(&clip(summary.rule_rows(), MAX_RULES), &aligns))?;
        }
        let row = |verdict: &super::Verdict| {
            let mark = if verdict.met { "  met" } else { "  MISSED" };
            vec![
                mark.into(),
                verdict.metric.clone(),
                number(verdict.value),
                format!("expected {}", verdict.expected),
            ]
        };
        if !summary.expectations.is_empty() {
            write!(
                f,
                "\n\n{}",
                table(&summary.expectations.iter().map(row).collect::<Vec<_>>(), &[])
            )?;
        }
        write!(f, "\n\ndigest {}", summary.digest)
    }
}
