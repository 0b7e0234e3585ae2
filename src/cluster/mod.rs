//! Running a scenario as one partition or as several that advance together.

mod coordinator;
mod host;
mod protocol;

pub(crate) use coordinator::Coordinator;

use crate::engine::NodeError;

/// Why a run cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RunError(pub(crate) String);

impl From<NodeError> for RunError {
    fn from(error: NodeError) -> Self {
        Self(error.to_string())
    }
}
