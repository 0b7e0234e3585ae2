//! What is measured of the requests to edge servers.

use super::Plan;
use crate::metrics::{Counter, Layout, Requests};

/// So many of the most popular contents have metrics of their own.
const DETAILED_CONTENTS: usize = 100;

#[derive(Debug)]
pub(super) struct Metrics {
    pub(super) requests: Requests,
    pub(super) successes: Counter,
    pub(super) from_origin: Counter,
    pub(super) origin_bytes: Counter,
    pub(super) damaged: Counter,
    pub(super) corrupt: Counter,
    /// By rank: the answers that brought a chunk, and all answers.
    pub(super) contents: Vec<(Counter, Counter)>,
}

impl Metrics {
    pub(super) fn declare(layout: &mut Layout) -> Self {
        let (made, successes) = (layout.counter("edge.requests"), layout.counter("edge.successes"));
        layout.ratio("edge.success_ratio", successes, made);
        Self {
            successes,
            from_origin: layout.counter("edge.from_origin"),
            requests: layout.requests("edge", "latency_ms"),
            corrupt: layout.counter("edge.corrupt"),
            origin_bytes: layout.counter("edge.origin_bytes"),
            damaged: layout.counter("edge.damaged_chunks"),
            contents: Vec::new(),
        }
    }

    pub(super) fn declare_plan(&mut self, layout: &mut Layout, plan: &Plan) {
        layout.constant("edge.static_optimum", plan.static_optimum);
        if let Some(loss) = plan.loss {
            layout.constant("edge.loss", loss);
        }
        for row in plan.rows.iter().take(DETAILED_CONTENTS) {
            let name = |what| format!("edge.content.{}.{what}", row.content);
            let [hits, answers] =
                ["hits", "answers"].map(|what| layout.hidden_counter(&name(what)));
            layout.detail_ratio(&name("hit_ratio"), hits, answers);
            layout.detail_constant(&name("target_hit_ratio"), row.target_hit_ratio);
            if let Some(modelled) = row.modelled_hit_ratio {
                layout.detail_constant(&name("modelled_hit_ratio"), modelled);
            }
            self.contents.push((hits, answers));
        }
    }
}
