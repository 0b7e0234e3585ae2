//! The facts that a diagnosis is made from.

use crate::{
    engine::{Effect, Model, NetworkState, NodeId, Snapshot, Subject},
    metrics::Figure,
    report::{Summary, number},
    units::Time,
};

/// A problem is reported once it affects more than this fraction of the requests.
pub(super) const THRESHOLD: f64 = 0.1;

/// The kinds of fault that commands have begun during a run.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Injected {
    /// Whether a node was taken down or a link was broken.
    pub(crate) breaks: bool,
    pub(super) slowness: bool,
    pub(crate) corruption: bool,
}

impl Injected {
    pub(crate) fn add(&mut self, effect: &Effect) {
        match effect {
            Effect::Down | Effect::Crash | Effect::Cut | Effect::Partition => self.breaks = true,
            Effect::Slow(_) => self.slowness = true,
            Effect::Corrupt(_) => self.corruption = true,
            Effect::Link(_) | Effect::Load(_) | Effect::Rule(_) => {}
        }
    }
}

/// The state at the end of a run, as far as a diagnosis needs it.
pub(crate) struct FinalState<'a> {
    pub(crate) model: &'a Model,
    pub(crate) summary: &'a Summary,
    /// The state of the links, including the settings that commands have changed.
    pub(crate) state: &'a NetworkState,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) now: Time,
    pub(crate) injected: Injected,
}

impl FinalState<'_> {
    /// A metric's total, or zero if the run does not have it.
    pub(crate) fn total(&self, metric: &str) -> f64 {
        self.summary.value(metric).unwrap_or(0.0)
    }

    /// A metric of one node, or zero if the node does not have it.
    pub(crate) fn node_metric(&self, node: NodeId, metric: &str) -> f64 {
        self.summary.node_value(self.model.network.name(node), metric).unwrap_or(0.0)
    }

    /// Describes `part` as a percentage of the metric `whole`, if it exceeds the threshold.
    pub(crate) fn share_over_threshold(
        &self,
        part: f64,
        whole: &str,
        what: &str,
    ) -> Option<String> {
        let whole = self.total(whole);
        let count = number(Figure::Count(whole as u64));
        (whole > 0.0 && part > THRESHOLD * whole)
            .then(|| format!("{:.0}% of {count} {what}", (100.0 * part / whole).min(100.0)))
    }

    /// Returns the first node with the highest sum of these metrics, or `None` if every sum is
    /// zero.
    pub(crate) fn node_with_most(&self, metrics: &[&str]) -> Option<NodeId> {
        let sums = self.summary.nodes.values().map(|figures| {
            metrics.iter().filter_map(|metric| figures.get(metric)?.value()).sum::<f64>()
        });
        let nodes = self.model.network.nodes().zip(sums).filter(|(_, sum)| *sum > 0.0);
        nodes.min_by(|a, b| b.1.total_cmp(&a.1)).map(|(node, _)| node)
    }

    /// Returns the full path of `key` in the topology table of the node's group.
    pub(crate) fn node_key(&self, node: NodeId, key: &str) -> String {
        let network = &self.model.network;
        let group = network.groups.get_index(network.nodes[node.index()].group as usize);
        format!("nodes.{}.{key}", group.map_or("", |(name, _)| name))
    }

    pub(super) fn has_outages(&self) -> bool {
        let network = &self.model.network;
        network.nodes().any(|node| network.availability(node) < 1.0)
            || self.model.outages.iter().any(|outage| matches!(outage.subject, Subject::Links(_)))
    }
}
