//! The rules that are in force in one partition, with their counts and the frames that they hold.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{MatchCounter, Model, NodeId, Rule, RuleCounts, Treatment, delivery::Delivery};
use crate::{random::Random, units::Span};

/// The most frames that one rule holds for one node. It drops any more.
const MAX_HELD: usize = 100_000;

/// What one rule has decided for one frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Verdict {
    Drop,
    Delay(Span),
    Duplicate,
    /// Inverts the bit at this position.
    Flip(usize),
    /// Holds the frame for as long as the rule is in force.
    Hold,
}

/// The end of a hop at which frames are being matched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Sender,
    Receiver,
}

#[derive(Debug)]
struct ActiveRule {
    rule: Arc<Rule>,
    end: End,
    counter: MatchCounter,
    /// A random stream for each node at which the rule matches, so that partitions share none.
    streams: FxHashMap<NodeId, Random>,
    held: BTreeMap<NodeId, Vec<Delivery>>,
}

impl ActiveRule {
    /// Counts a frame that matches at `node`, and decides whether to act on it.
    fn decide(
        &mut self,
        (number, model): (u32, &Model),
        node: NodeId,
        delivery: &Delivery,
    ) -> Option<Verdict> {
        let Rule { treatment, chance, .. } = *self.rule;
        if !self.counter.count(&self.rule, delivery.ends(&model.network)) {
            return None;
        }
        let random = self.streams.entry(node).or_insert_with(|| {
            Random::new(model.seed, &format!("rule {number} {}", model.network.name(node)))
        });
        if chance.is_some_and(|chance| !random.chance(chance)) {
            return None;
        }
        let bits = 8 * delivery.frame().len() as u64;
        let verdict = match treatment {
            Treatment::Drop => Verdict::Drop,
            Treatment::Delay(span) => Verdict::Delay(span),
            Treatment::Duplicate => Verdict::Duplicate,
            Treatment::Flip if bits == 0 => return None,
            Treatment::Flip => Verdict::Flip(random.below(bits) as usize),
            Treatment::Hold => Verdict::Hold,
        };
        self.counter.counts.applied += 1;
        Some(verdict)
    }
}

#[derive(Debug, Default)]
pub(super) struct RuleTable {
    /// The rules by their numbers, which is the order in which they were given.
    active: BTreeMap<u32, ActiveRule>,
    /// The counts of the rules that have ended.
    ended: Vec<(u32, RuleCounts)>,
}

impl RuleTable {
    pub(super) fn is_empty(&self) -> bool {
        self.active.is_empty()
    }

    pub(super) fn has_had_rules(&self) -> bool {
        !self.is_empty() || !self.ended.is_empty()
    }

    pub(super) fn add(&mut self, number: u32, rule: Arc<Rule>) {
        let end = if rule.matches_at_sender() { End::Sender } else { End::Receiver };
        let (counter, streams, held) = Default::default();
        self.active.insert(number, ActiveRule { rule, end, counter, streams, held });
    }

    /// Ends a rule, and returns it with the frames that it held. Each node's are in order.
    pub(super) fn remove(&mut self, number: u32) -> Option<(Arc<Rule>, Vec<Delivery>)> {
        let ActiveRule { rule, counter, held, .. } = self.active.remove(&number)?;
        self.ended.push((number, counter.counts));
        Some((rule, held.into_values().flatten().collect()))
    }

    /// Whether any rule matches frames at this node and this end of their hop.
    pub(super) fn matches_at(&self, node: NodeId, end: End) -> bool {
        self.active.values().any(|active| {
            let nodes = active.rule.matching_nodes();
            active.end == end && nodes.is_none_or(|nodes| nodes.binary_search(&node).is_ok())
        })
    }

    /// Adds the numbers and verdicts of the rules that match at `node`, which is this end of the
    /// frame's hop. No rule sees a frame that an earlier one has dropped.
    pub(super) fn judge(
        &mut self,
        model: &Model,
        (node, end): (NodeId, End),
        delivery: &Delivery,
        verdicts: &mut Vec<(u32, Verdict)>,
    ) {
        let ends = delivery.ends(&model.network);
        for (number, active) in &mut self.active {
            if active.end == end
                && verdicts.iter().all(|(_, verdict)| *verdict != Verdict::Drop)
                && active.rule.matches(ends, delivery.frame())
            {
                let verdict = active.decide((*number, model), node, delivery);
                verdicts.extend(verdict.map(|verdict| (*number, verdict)));
            }
        }
    }

    pub(super) fn is_active(&self, number: u32) -> bool {
        self.active.contains_key(&number)
    }

    /// Keeps a frame for `node` until the rule ends. Returns the frame if there is no room.
    pub(super) fn hold(&mut self, number: u32, node: NodeId, frame: Delivery) -> Option<Delivery> {
        match self.active.get_mut(&number).map(|active| active.held.entry(node).or_default()) {
            Some(held) if held.len() < MAX_HELD => held.push(frame),
            _ => return Some(frame),
        }
        None
    }

    pub(super) fn held(&self) -> impl Iterator<Item = &Delivery> {
        self.active.values().flat_map(|active| active.held.values().flatten())
    }

    /// The counts of every rule so far, by its number.
    pub(super) fn counts(&self) -> BTreeMap<u32, RuleCounts> {
        let active = self.active.iter().map(|(number, active)| (*number, active.counter.counts));
        active.chain(self.ended.iter().copied()).collect()
    }
}
