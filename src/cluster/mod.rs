//! Running a scenario as one partition, or as several in threads or processes, and the sockets of
//! outside programs.

mod coordinator;
mod counts;
mod delays;
mod face;
mod host;
mod huge_pages;
mod participant;
mod partitions;
mod placement;
mod polling;
mod probe;
mod protocol;
mod quic;
pub(crate) mod sockets;
mod sync;
mod threads;
mod workers;

pub(crate) use coordinator::Coordinator;
pub(crate) use face::{Faces, Inbound, check_targets_are_local};
pub(crate) use placement::{Placement, Processes};
pub(crate) use probe::{Answer, NoSuchPeer, Probe};
pub(crate) use quic::Fingerprint;
pub(crate) use threads::STACK;
pub(crate) use workers::{PoolOptions, RunToken, WorkerOptions, WorkerPool, secret, work};

use crate::engine::NodeError;

/// Why a run cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RunError(pub(crate) String);

impl RunError {
    pub(crate) fn of(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

impl From<NodeError> for RunError {
    fn from(error: NodeError) -> Self {
        Self::of(error)
    }
}
