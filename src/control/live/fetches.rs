//! The requests that HTTP gateways have passed to their nodes, until they end or time out.

use std::collections::BTreeMap;

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::{
    engine::{GetOutcome, GetResult, NodeId, Served},
    units::{Span, Time},
};

/// Why a gateway has not got a content.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum FetchFailure {
    #[error("{0}")]
    Failed(String),
    #[error(
        "no whole block has come for {0}; `why open` tells the story. On a slow path, raise \
         `http_timeout` or lower `catalog.block`"
    )]
    TimedOut(Span),
    #[error("the run has ended, or has been rewound")]
    Abandoned,
}

/// A gateway's request for one content.
#[derive(Debug)]
pub(crate) struct Fetch {
    pub(crate) node: NodeId,
    pub(crate) content: u64,
    pub(crate) timeout: Span,
    pub(crate) responder: oneshot::Sender<Result<Served, FetchFailure>>,
    /// This permit limits the requests that are open, even those of clients that have hung up.
    pub(crate) _permit: OwnedSemaphorePermit,
}

#[derive(Debug, Default)]
pub(super) struct Fetches {
    /// Each request, with the time at which it began.
    open: Vec<(Time, Fetch)>,
    /// The time at which a content last came to each node. While contents keep coming, the requests
    /// that wait behind them do not time out.
    progress: BTreeMap<NodeId, Time>,
}

impl Fetches {
    pub(super) fn add(&mut self, now: Time, fetch: Fetch) {
        self.open.push((now, fetch));
    }

    pub(super) fn on_result(&mut self, at: Time, node: NodeId, result: GetResult) {
        let is_meant = |(began, fetch): &(Time, Fetch)| {
            (fetch.node, fetch.content, *began + result.latency) == (node, result.content, at)
        };
        let Some(position) = self.open.iter().position(is_meant) else { return };
        let answer = match result.outcome {
            GetOutcome::Completed(Some(served)) if served.is_intact => {
                self.progress.insert(node, at);
                Ok(served)
            }
            GetOutcome::Completed(_) => Err(FetchFailure::Failed("its bytes were wrong".into())),
            GetOutcome::Failed(cause) => Err(FetchFailure::Failed(cause)),
        };
        let _ = self.open.remove(position).1.responder.send(answer);
    }

    pub(super) fn expire(&mut self, now: Time) {
        let is_overdue = |(began, fetch): &mut (Time, Fetch)| {
            let progress = self.progress.get(&fetch.node).copied().unwrap_or_default();
            progress.max(*began) + fetch.timeout <= now
        };
        for (_, fetch) in self.open.extract_if(.., is_overdue) {
            let _ = fetch.responder.send(Err(FetchFailure::TimedOut(fetch.timeout)));
        }
    }
}
