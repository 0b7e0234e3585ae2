//! Raw recorded values, and the named metrics that are computed from them.

use std::{collections::BTreeMap, fmt};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{
    Distribution, Layout, Schema,
    schema::{Source, Visibility},
};
use crate::units::Span;

const QUANTILES: [(&str, f64); 5] =
    [("min", 0.0), ("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("max", 1.0)];

/// The value of one metric.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Figure {
    /// An exact count.
    Count(u64),
    /// A ratio or a time.
    Real(f64),
    /// No value, as for the mean of nothing. It is `null` in JSON.
    Undefined,
}

impl Figure {
    pub(crate) fn is_count(self) -> bool {
        matches!(self, Self::Count(_))
    }

    /// The value as a number, if it has one.
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Count(count) => Some(count as f64),
            Self::Real(value) => Some(value),
            Self::Undefined => None,
        }
    }
}

impl From<Option<f64>> for Figure {
    fn from(value: Option<f64>) -> Self {
        value.map_or(Self::Undefined, Self::Real)
    }
}

impl fmt::Display for Figure {
    /// Writes the value at full precision, or nothing if it is undefined.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => count.fmt(f),
            Self::Real(value) => value.fmt(f),
            Self::Undefined => Ok(()),
        }
    }
}

/// Metrics by name, in the order in which they were declared.
pub type Figures = IndexMap<String, Figure>;

/// Raw counters and histograms, either of every node side by side or of the totals.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) counters: Vec<u64>,
    pub(crate) histograms: Vec<Distribution>,
    /// The time after the warm-up that the tally covers.
    pub(crate) measured: Span,
    /// What programs have counted by name, keyed by the node's index and the name. In the totals,
    /// the index is 0, and a name that some layout declares has been added to its counter instead.
    pub(crate) named: BTreeMap<(usize, String), u64>,
}

impl Tally {
    pub(crate) fn zeros(counters: usize, histograms: usize) -> Self {
        Self {
            counters: vec![0; counters],
            histograms: vec![Distribution::default(); histograms],
            measured: Span::ZERO,
            named: BTreeMap::new(),
        }
    }

    pub(crate) fn add_named(&mut self, node: usize, name: &str, amount: u64) {
        let count = self.named.entry((node, name.to_owned())).or_default();
        *count = count.saturating_add(amount);
    }

    fn merge_named(&mut self, other: &Self) {
        other.named.iter().for_each(|((node, name), count)| self.add_named(*node, name, *count));
    }

    /// Adds what one node has counted by name to its figures.
    fn add_named_to(&self, figures: &mut Figures, node: usize) {
        let own = self.named.range((node, String::new())..(node + 1, String::new()));
        figures.extend(own.map(|((_, name), count)| (name.clone(), Figure::Count(*count))));
    }

    /// Adds a tally of the same shape.
    pub(crate) fn merge(&mut self, other: &Self) {
        for (mine, theirs) in self.counters.iter_mut().zip(&other.counters) {
            *mine = mine.wrapping_add(*theirs);
        }
        for (mine, theirs) in self.histograms.iter_mut().zip(&other.histograms) {
            mine.merge(theirs);
        }
        self.merge_named(other);
    }
}

impl Layout {
    /// `start` is where this layout's counters and histograms begin in the tally.
    fn figures(&self, tally: &Tally, start: (u32, u32), least: Visibility) -> Figures {
        let (counters, histograms) =
            (&tally.counters[start.0 as usize..], &tally.histograms[start.1 as usize..]);
        let mut figures = Figures::new();
        for (name, (source, _)) in self.metrics.iter().filter(|(_, m)| m.1 >= least) {
            let figure = match *source {
                Source::Count(index) | Source::Level(index) | Source::Persistent(index) => {
                    Figure::Count(counters[index])
                }
                Source::Ratio(part, whole) | Source::Gauge(part, whole) => (counters[whole] > 0)
                    .then(|| counters[part] as f64 / counters[whole] as f64)
                    .into(),
                Source::PerSecond(index) => (tally.measured > Span::ZERO)
                    .then(|| counters[index] as f64 / tally.measured.as_secs_f64())
                    .into(),
                Source::Wait(parts) => {
                    // A request that is still open has waited until now.
                    let [waited, pending, made] = parts.map(|part| counters[part]);
                    let now = tally.measured.as_nanos() / 1_000;
                    let micros = waited.wrapping_add(pending.wrapping_mul(now)) as i64;
                    (made > 0 && micros >= 0).then(|| micros as f64 / 1e3 / made as f64).into()
                }
                Source::Histogram(index) => {
                    let spans = &histograms[index];
                    let quantiles = QUANTILES
                        .map(|(label, share)| (label, spans.quantile(share).map(|n| n as f64)));
                    for (label, nanos) in [("mean", spans.mean())].into_iter().chain(quantiles) {
                        figures.insert(format!("{name}.{label}"), nanos.map(|n| n / 1e6).into());
                    }
                    continue;
                }
            };
            figures.insert(name.clone(), figure);
        }
        figures
    }
}

impl Schema {
    /// Creates a tally of zeros with space for every node's values.
    pub(crate) fn empty_tally(&self) -> Tally {
        Tally::zeros(self.counters, self.histograms)
    }

    pub(crate) fn empty_totals(&self) -> Tally {
        Tally::zeros(self.totals.counters, self.totals.histograms)
    }

    /// Adds up the values of all nodes into the totals.
    pub(crate) fn sum(&self, all: &Tally) -> Tally {
        self.sum_packed(0..self.node_offsets.len(), all)
    }

    /// Adds up a tally that holds the values of just these nodes, one after another.
    pub(crate) fn sum_packed(&self, nodes: impl Iterator<Item = usize>, packed: &Tally) -> Tally {
        let mut totals = Tally { measured: packed.measured, ..self.empty_totals() };
        let (mut counters, mut histograms) = (&packed.counters[..], packed.histograms.iter());
        let mut layouts = nodes.map(|node| self.node_offsets[node]).peekable();
        // Consecutive nodes with one layout are first added up among themselves, which vectorises.
        while let Some(first) = layouts.next() {
            let others = std::iter::from_fn(|| layouts.next_if(|next| next.layout == first.layout));
            let (part, count) = (self.part(first), 1 + others.count());
            let mut sums = vec![0u64; part.counters.len()];
            for _ in 0..count {
                let own;
                (own, counters) = counters.split_at(sums.len());
                sums.iter_mut().zip(own).for_each(|(sum, more)| *sum = sum.wrapping_add(*more));
                for (total, spans) in part.histograms.iter().zip(&mut histograms) {
                    totals.histograms[*total].merge(spans);
                }
            }
            for (total, sum) in part.counters.iter().zip(sums) {
                totals.counters[*total] = totals.counters[*total].wrapping_add(sum);
            }
        }
        for ((_, name), count) in &packed.named {
            match self.totals.metrics.get(name) {
                Some((Source::Count(index), _)) => {
                    totals.counters[*index] = totals.counters[*index].saturating_add(*count);
                }
                _ => totals.add_named(0, name, *count),
            }
        }
        totals
    }

    /// Adds a tally that holds the values of just these nodes to the tally of all nodes.
    pub(crate) fn add_packed(
        &self,
        all: &mut Tally,
        nodes: impl Iterator<Item = usize>,
        packed: &Tally,
    ) {
        let (mut counters, mut histograms) = (packed.counters.iter(), packed.histograms.iter());
        for node in nodes {
            let (offsets, size) = (self.node_offsets[node], self.size_of(node));
            let sums = &mut all.counters[offsets.counters as usize..][..size[0]];
            for (sum, count) in sums.iter_mut().zip(&mut counters) {
                *sum = sum.wrapping_add(*count);
            }
            let sums = &mut all.histograms[offsets.histograms as usize..][..size[1]];
            sums.iter_mut().zip(&mut histograms).for_each(|(sum, spans)| sum.merge(spans));
        }
        all.merge_named(packed);
    }

    pub(crate) fn node_figures(&self, nodes: &Tally, node: usize) -> Figures {
        let offsets = self.node_offsets[node];
        let start = (offsets.counters, offsets.histograms);
        let mut figures = self.part(offsets).layout.figures(nodes, start, Visibility::Main);
        nodes.add_named_to(&mut figures, node);
        figures
    }

    /// The run's total metrics, with or without the detail metrics.
    pub(crate) fn total_figures(&self, totals: &Tally, details: bool) -> Figures {
        let mut figures = Figures::new();
        for visibility in
            [Visibility::Main, Visibility::Detail].into_iter().take(1 + usize::from(details))
        {
            figures.extend((self.totals).figures(totals, (0, 0), visibility));
            let constants = self.totals.constants().filter(|constant| constant.2 == visibility);
            figures.extend(constants.map(|(name, value, _)| (name.into(), Figure::Real(value))));
        }
        totals.add_named_to(&mut figures, 0);
        figures
    }

    /// The metrics of the interval between two snapshots of the totals. A level keeps its later
    /// value.
    pub(crate) fn interval_figures(&self, earlier: &Tally, later: &Tally) -> Figures {
        let mut change = Tally { measured: later.measured - earlier.measured, ..later.clone() };
        for (source, _) in self.totals.metrics.values() {
            match *source {
                Source::Count(i) => {
                    change.counters[i] = later.counters[i].saturating_sub(earlier.counters[i]);
                }
                Source::Histogram(i) => {
                    change.histograms[i] = later.histograms[i].since(&earlier.histograms[i]);
                }
                _ => {}
            }
        }
        (self.totals).figures(&change, (0, 0), Visibility::Main)
    }

    /// Whether the metric only ever grows.
    pub(crate) fn is_count(&self, name: &str) -> bool {
        matches!(self.totals.metrics.get(name), Some((Source::Count(_), _)))
    }
}
