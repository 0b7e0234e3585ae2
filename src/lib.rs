//! An emulator of content-caching networks.
//!
//! Every node is an async task that exchanges real encoded messages under a virtual clock. To run a
//! topology, load a [`Topology`] into a [`Scenario`] and drive it with a [`Run`]. To add a node
//! kind, a cache policy or a forwarding strategy, put it in a [`Registry`] and pass that to [`cli::main`].
//!
//! What is public here keeps working in every later release. `docs/library.md` has examples.

mod builtin;
pub mod cache;
pub mod cli;
mod cluster;
mod conformance;
mod control;
pub mod engine;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod hunt;
pub mod input;
pub mod link;
mod medium;
pub mod metrics;
mod process;
pub mod random;
mod report;
mod save;
mod sweep;
mod system;
pub mod systems;
mod topology;
pub mod units;
pub mod wire;
pub mod workload;

pub use cluster::RunError;
pub use control::{CommandError, Run};
pub use report::{Diagnosis, NodeFigures, Outcome, RuleReport, Summary, Verdict};
pub use topology::{Registry, Scenario, Topology};

/// A plainer name for [`Verdict`].
pub type ExpectationResult = Verdict;
/// A plainer name for [`NodeFigures`].
pub type NodeMetrics = NodeFigures;
