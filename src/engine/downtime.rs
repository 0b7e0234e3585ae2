//! How long nodes have not been up.

use rustc_hash::FxHashMap;

use super::NodeId;
use crate::units::{Span, Time};

/// For each node that has ever been down, the length of its past outages and the start of its
/// present one.
#[derive(Debug, Default)]
pub(super) struct Downtime(FxHashMap<NodeId, (Span, Option<Time>)>);

impl Downtime {
    pub(super) fn record(&mut self, node: NodeId, is_up: bool, now: Time) {
        if !is_up {
            self.0.entry(node).or_default().1.get_or_insert(now);
        } else if let Some((past, since)) = self.0.get_mut(&node) {
            *past = *past + (now - since.take().unwrap_or(now));
        }
    }

    /// Each node's time down until `now`, in no particular order.
    pub(super) fn totals(&self, now: Time) -> Vec<(NodeId, Span)> {
        let total = |(node, (past, since)): (&NodeId, &(Span, Option<Time>))| {
            (*node, *past + (now - since.unwrap_or(now).min(now)))
        };
        self.0.iter().map(total).collect()
    }
}
