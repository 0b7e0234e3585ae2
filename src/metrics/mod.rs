//! Counters and histograms that merge exactly, however a run is split.
//!
//! A node kind declares its metrics while the topology is read, and gets handles to record with.
//! So names can be checked before the run, and recording is an addition in a flat array.

mod histogram;
mod named;
mod schema;
mod tally;

pub(crate) use histogram::Distribution;
pub use schema::{Counter, Histogram, Layout, Level, Requests};
pub(crate) use schema::{Gauge, Mean, Peak, Schema};
pub(crate) use tally::Tally;
pub use tally::{Figure, Figures};

/// A plainer name for [`Figure`].
pub type MetricValue = Figure;
/// A plainer name for [`Figures`].
pub type MetricValues = Figures;
/// A plainer name for [`Requests`].
pub type RequestMetrics = Requests;

/// Whether a metric counts contents with wrong bytes. Those count in the warm-up too.
pub(crate) fn counts_wrong_contents(metric: &str) -> bool {
    metric.ends_with(".corrupt")
}
