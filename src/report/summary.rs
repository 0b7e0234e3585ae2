//! The contents of summary.json. It holds no wall-clock figure, so equal runs give equal bytes.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Diagnosis, NodeFigures, number};
use crate::{
    engine::{Model, Network, NodeId, RuleCounts, Snapshot},
    metrics::{Figure, Figures, Tally},
    topology::Expectation,
    units::Time,
};

/// The version of this format.
pub(super) const FORMAT: u64 = 1;

/// The figures of a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of this format.
    pub format: u64,
    /// A hash of every delivery and the final metrics. Equal digests mean equal runs.
    pub digest: String,
    /// The seed of the run's random streams.
    pub seed: u64,
    /// The virtual time that the run reached, including the warm-up.
    pub virtual_seconds: f64,
    /// Whether the run was stopped before its end.
    pub partial: bool,
    /// Whether a worker process was lost, and its latest counts with it.
    pub incomplete: bool,
    /// The totals over all nodes.
    pub metrics: Figures,
    /// The verdict on each entry of `[expect]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expectations: Vec<Verdict>,
    /// The problems that affected many requests, each with its likely cause.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub diagnoses: Vec<Diagnosis>,
    /// Every rule on messages that was given, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<RuleReport>,
    /// Each node's own figures.
    pub nodes: IndexMap<String, NodeFigures>,
}

/// The result of checking one entry of `[expect]`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The metric's name, prefixed with `NODE/` if it belongs to one node.
    pub metric: String,
    /// The bounds, in words.
    pub expected: String,
    /// The measured value.
    pub value: Figure,
    /// Whether the value is within the bounds.
    pub met: bool,
}

/// What one rule on messages has done.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RuleReport {
    /// The rule as it was written.
    pub command: String,
    /// The virtual time at which it was given, in seconds.
    pub time_s: f64,
    /// The number of frames of its type, nodes and fields.
    pub matched: u64,
    /// The number of those on which it acted.
    pub applied: u64,
}

impl Summary {
    pub(crate) fn new(model: &Model, now: Time, snapshot: &Snapshot, totals: &Tally) -> Self {
        let (schema, network) = (&model.schema, &model.network);
        let metrics = schema.total_figures(totals, true);
        let mut hash = Sha256::new();
        snapshot.digests.iter().for_each(|digest| hash.update(digest.to_le_bytes()));
        metrics.iter().for_each(|(name, figure)| hash.update(format!("{name}={figure}\n")));
        let mut names = FxHashSet::default();
        let figures = |node: NodeId| {
            let own = schema.node_figures(&snapshot.tally, node.index());
            (network.name(node).to_owned(), NodeFigures::new(own, &mut names))
        };
        Self {
            format: FORMAT,
            digest: hex::encode(&hash.finalize()[..16]),
            seed: model.seed,
            virtual_seconds: now.as_secs_f64(),
            partial: false,
            incomplete: false,
            metrics,
            expectations: Vec::new(),
            diagnoses: Vec::new(),
            rules: Vec::new(),
            nodes: network.nodes().map(figures).collect(),
        }
    }

    /// `rules` has the time and the text of each rule, by its number.
    pub(crate) fn add_rules(&mut self, rules: BTreeMap<u32, (Time, String)>, snapshot: &Snapshot) {
        for (number, (at, command)) in rules {
            let RuleCounts { matched, applied } =
                snapshot.rules.get(&number).copied().unwrap_or_default();
            self.rules.push(RuleReport { command, time_s: at.as_secs_f64(), matched, applied });
        }
    }

    /// A header, and a row for each rule on messages. It is empty if there was no rule.
    pub(super) fn rule_rows(&self) -> Vec<Vec<String>> {
        let header = ["Rule", "Matched", "Acted on"].map(String::from).to_vec();
        let row = |rule: &RuleReport| {
            let counts = [rule.matched, rule.applied].map(|count| number(Figure::Count(count)));
            [rule.command.clone()].into_iter().chain(counts).collect()
        };
        let header = (!self.rules.is_empty()).then_some(header);
        header.into_iter().chain(self.rules.iter().map(row)).collect()
    }

    pub(crate) fn check_expectations(&mut self, expectations: &[Expectation], network: &Network) {
        for expectation in expectations {
            let value = match expectation.node {
                Some(node) => self.nodes[network.name(node)]
                    .get(&expectation.metric)
                    .unwrap_or(Figure::Undefined),
                None => self.metrics[&expectation.metric],
            };
            self.expectations.push(Verdict {
                metric: expectation.name.clone(),
                expected: expectation.to_string(),
                value,
                met: expectation.is_met_by(value),
            });
        }
    }

    /// Returns the warnings that a reader must see before trusting the figures.
    pub(super) fn caveats(&self) -> impl Iterator<Item = &'static str> {
        let partial = "PARTIAL: the run was stopped before its end.";
        let incomplete = "INCOMPLETE: a worker process was lost, and its latest counts with it.";
        self.partial.then_some(partial).into_iter().chain(self.incomplete.then_some(incomplete))
    }

    /// Describes the expectations that were missed, if there are any.
    pub(crate) fn missed(&self) -> Option<String> {
        let missed = self.expectations.iter().filter(|verdict| !verdict.met);
        let missed: Vec<_> = missed
            .map(|v| format!("{} is {}, but should be {}", v.metric, number(v.value), v.expected))
            .collect();
        (!missed.is_empty()).then(|| format!("missed an expectation: {}", missed.join("; ")))
    }

    /// A total, if there is such a metric and it has a value.
    pub fn value(&self, metric: &str) -> Option<f64> {
        self.metrics.get(metric)?.value()
    }

    /// One node's figure, if there is such a node and metric and it has a value.
    pub fn node_value(&self, node: &str, metric: &str) -> Option<f64> {
        self.nodes.get(node)?.get(metric)?.value()
    }

    /// The bytes of summary.json.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only strings as keys") + "\n"
    }

    /// Writes the same bytes as [`Self::to_json`], without building them all in memory.
    pub(crate) fn write_json(&self, to: impl Write) -> io::Result<()> {
        let mut to = io::BufWriter::new(to);
        serde_json::to_writer_pretty(&mut to, self)?;
        writeln!(to)?;
        to.flush()
    }
}
