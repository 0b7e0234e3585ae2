//! Finding the likely cause of a run's trouble in its counts of dropped and refused frames.

use super::{Cause, FinalState, Trouble};
use crate::{builtin::SYSTEMS, engine::NodeId};

/// Only a few delayed packets get a congestion mark, so each mark counts as this many packets.
const PACKETS_PER_MARK: f64 = 10.0;
const MARKS: &str = "congestion.marks_set";

/// Counts that point to one cause of trouble.
#[derive(Debug)]
pub(crate) struct Evidence {
    pub(crate) metrics: &'static [&'static str],
    /// Describes the cause, given the node with the highest of these counts. If it returns `None`,
    /// other evidence is tried.
    pub(crate) cause: fn(&FinalState<'_>, NodeId) -> Option<Cause>,
}

/// The evidence that the engine counts.
const NETWORK: &[Evidence] = &[
    Evidence {
        metrics: &["net.dropped.queue", MARKS],
        cause: |run, node| Some(run.overload(node)),
    },
    Evidence {
        metrics: &["net.dropped.loss", "net.frames_corrupted"],
        cause: |run, node| Some(run.rules_that_flip().unwrap_or_else(|| run.loss(node))),
    },
    Evidence {
        metrics: &["net.dropped.cut", "net.dropped.down"],
        cause: |run, _| Some(run.faults()),
    },
    Evidence { metrics: &["net.dropped.rule"], cause: |run, _| run.rules() },
    Evidence { metrics: &["net.dropped.busy"], cause: |run, node| Some(run.busy(node)) },
    Evidence { metrics: &["net.dropped.range"], cause: |run, node| run.out_of_range(node) },
    Evidence { metrics: &["net.dropped.oversize"], cause: |run, node| Some(run.oversize(node)) },
];

impl FinalState<'_> {
    /// Blames a long queue, or else the cause that the most frames point to. In a tie, a system's
    /// evidence wins over the engine's, and a later system's over an earlier one's.
    pub(crate) fn cause_in_counts(&self, trouble: Trouble) -> Option<Cause> {
        if let Some(cause) = self.long_queue().filter(|_| trouble != Trouble::Failed) {
            return Some(cause);
        }
        // Congestion control provokes marks on any link that it fills. They explain a wait, but
        // hardly a timeout.
        let per_mark = if trouble == Trouble::TimedOut { 0.1 } else { PACKETS_PER_MARK };
        let weight = |evidence: &Evidence| {
            let factor = |metric| if metric == MARKS { per_mark } else { 1.0 };
            evidence.metrics.iter().map(|metric| factor(*metric) * self.total(metric)).sum::<f64>()
        };
        let mut all: Vec<_> =
            NETWORK.iter().chain(SYSTEMS.iter().flat_map(|system| system.evidence())).collect();
        all.sort_by(|a, b| weight(a).total_cmp(&weight(b)));
        all.iter()
            .rev()
            .find_map(|evidence| (evidence.cause)(self, self.node_with_most(evidence.metrics)?))
    }

    /// Blames the fault commands or the topology's random outages.
    pub(crate) fn faults(&self) -> Cause {
        let (cause, key) = match self.injected.breaks || !self.has_outages() {
            true => ("Commands took nodes down or broke links", "faults"),
            false => ("Nodes or links were down in outages", "outages"),
        };
        Cause { is_injected: true, ..Cause::new(cause, "See", key.into()) }
    }

    /// Blames the rules on messages, if any has acted on a frame.
    pub(super) fn rules(&self) -> Option<Cause> {
        let rule = self.summary.rules.iter().max_by_key(|rule| rule.applied)?;
        let cause = format!("The rule `{}` acted on {} frames", rule.command, rule.applied);
        (rule.applied > 0)
            .then(|| Cause { is_injected: true, ..Cause::new(&cause, "See", "faults".into()) })
    }

    fn rules_that_flip(&self) -> Option<Cause> {
        let flips =
            self.summary.rules.iter().filter(|it| it.command.to_lowercase().starts_with("flip"));
        let flipped: u64 = flips.map(|rule| rule.applied).sum();
        let all = self.total("net.dropped.loss") + self.total("net.frames_corrupted");
        self.rules().filter(|_| 2.0 * flipped as f64 > all)
    }

    /// Blames a node's service time.
    pub(super) fn busy(&self, node: NodeId) -> Cause {
        let cause =
            format!("Frames had to wait for {}, which was busy", self.model.network.name(node));
        match self.injected.slowness {
            true => Cause::new(&format!("{cause} after a `slow` command"), "See", "faults".into()),
            false => {
                Cause::new(&cause, "Ask for less, or lower", self.node_key(node, "service_time"))
            }
        }
    }

    /// Explains why Interests found no route from `node`.
    pub(crate) fn no_route(&self, node: NodeId) -> Cause {
        let (network, name) = (&self.model.network, self.model.network.name(node));
        match network.channel_of(node) {
            _ if self.injected.breaks || self.has_outages() => self.faults(),
            Some(channel) if network.ports(node).len() == 0 => Cause::new(
                &format!("No chain of stations leads from {name} to an origin"),
                "Raise",
                format!("channels.{}.range", channel.name),
            ),
            _ => Cause::new(
                &format!("No route leads from {name} to an origin"),
                "Check",
                "links".into(),
            ),
        }
    }

    /// Blames the radio range. Returns `None` if the node's channel has no `range` key.
    fn out_of_range(&self, node: NodeId) -> Option<Cause> {
        let network = &self.model.network;
        let key = match network.channel_of(node) {
            Some(channel) if network.has_radio(node) => format!("channels.{}.range", channel.name),
            Some(_) => return None,
            None => "channels".into(),
        };
        let cause =
            format!("Frames from {} went to stations that were out of range", network.name(node));
        Some(Cause::new(&cause, "Raise", key))
    }

    fn oversize(&self, node: NodeId) -> Cause {
        let name = self.model.network.name(node);
        let cause = format!("{name} sent frames that are longer than any link carries");
        Cause::new(&cause, "Check", self.node_key(node, "size"))
    }
}
