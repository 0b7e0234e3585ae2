//! What nodes tell the user, as text and as data.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::NodeId;
use crate::units::{Span, Time};

/// A node's answer to a command.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub(crate) at: Time,
    pub(crate) node: NodeId,
    pub(crate) text: String,
    /// The result of the `get` that it answers, if the node used a [`Request`](super::Request).
    pub(crate) result: Option<GetResult>,
    /// Whether an HTTP gateway has made the request, and not a user.
    pub(crate) is_for_gateway: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct GetResult {
    pub(crate) content: u64,
    /// The time from the command until the request was completed or failed.
    pub(crate) latency: Span,
    pub(crate) outcome: GetOutcome,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum GetOutcome {
    /// The request was completed. A user's own client need not say by whom.
    Completed(Option<Served>),
    /// The request failed for this reason.
    Failed(String),
}

impl GetOutcome {
    /// The word for the outcome in JSON.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Completed(Some(Served { is_intact: false, .. })) => "corrupt",
            Self::Completed(_) => "completed",
            Self::Failed(_) => "failed",
        }
    }
}

/// Where a content came from.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Served {
    /// The kind of cache, or the origin.
    pub(crate) source: String,
    /// The nodes that supplied it, as far as the client knows them.
    pub(crate) nodes: Vec<NodeId>,
    pub(crate) is_intact: bool,
    /// The content as the client has received it. Only a reply to a gateway keeps this.
    pub(crate) bytes: Option<Bytes>,
}

/// A request that has failed while the controller watches for that.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FailedRequest {
    pub(crate) at: Time,
    pub(crate) client: NodeId,
    pub(crate) began: Time,
    pub(crate) content: Option<u64>,
    pub(crate) cause: String,
}
