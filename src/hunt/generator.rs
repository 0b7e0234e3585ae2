//! Drawing a random schedule of faults.
//!
//! Each schedule uses only some of the fair kinds of fault, because one kind often hides the bugs
//! that another would show (Groce and others, "Swarm Testing", 2012). A target's group is drawn
//! before the target, so that a lone origin is hit as often as a thousand satellites.

use std::collections::{BTreeMap, BTreeSet};

use super::schedule::{NODES, PlannedFault, Schedule};
use crate::{
    engine::{Command, Model, NodeId},
    random::Random,
    topology::HuntRules,
    units::{Span, Time},
};

/// A larger set of targets is drawn as a range, which keeps its command short.
const MAX_SCATTERED: usize = 64;
/// A higher load over a long run would make the hunt slow.
const MAX_LOAD_TIME: Span = Span::from_secs(30);
const LINK_CHANGES: [&str; 7] = [
    "loss=40%",
    "burst_loss=30%",
    "duplicate=30%",
    "corrupt=30%",
    "delay=30ms jitter=25ms",
    "delay=2s jitter=0s",
    "rate=200kbit/s queue=3",
];

/// The frames that a run without faults has been seen to deliver, from which rules are drawn.
#[derive(Debug, Default)]
pub(super) struct Traffic {
    /// The types that each group sends or receives, by the group's number and `from` or `to`.
    pub(super) types: BTreeMap<(u32, &'static str), BTreeSet<&'static str>>,
    /// The nodes that each node has heard from or been heard by.
    pub(super) partners: BTreeMap<NodeId, BTreeSet<NodeId>>,
}

pub(super) struct Generator<'a> {
    pub(super) model: &'a Model,
    pub(super) rules: &'a HuntRules,
    pub(super) traffic: &'a Traffic,
    pub(super) random: Random,
}

/// The power of ten to which times are rounded, so that a person can read them.
pub(super) fn quantum(window: Span) -> u64 {
    10_u64.pow((window.as_nanos() / 1_000).max(1).ilog10())
}

impl Generator<'_> {
    fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.random.below(items.len() as u64) as usize])
    }

    fn group_of(&self, node: NodeId) -> u32 {
        self.model.network.nodes[node.index()].group
    }

    /// Draws one node or several from a group.
    fn nodes(&mut self, group: &[NodeId], at_most: usize) -> Vec<NodeId> {
        let several = 1 + self.random.below(group.len().min(at_most) as u64) as usize;
        let count = if self.random.chance(0.5) { 1 } else { several };
        if count > MAX_SCATTERED {
            return group[self.random.below((group.len() - count + 1) as u64) as usize..][..count]
                .to_vec();
        }
        let mut drawn = BTreeSet::new();
        while drawn.len() < count {
            drawn.extend(self.pick(group));
        }
        Vec::from_iter(drawn)
    }

    /// Draws the name of a node that `node` talks to, or may.
    fn partner(&mut self, node: NodeId) -> Option<String> {
        let network = &self.model.network;
        let heard = self.traffic.partners.get(&node).into_iter().flatten().copied();
        let mut partners = Vec::from_iter(network.peers(node).chain(heard));
        if let Some(channel) = network.channel_of(node).filter(|_| partners.is_empty()) {
            partners.clone_from(&channel.stations);
        }
        self.pick(&partners).map(|partner| network.name(partner).to_owned())
    }

    /// Draws the rest of a rule on messages, after its verb, and whether it needs a single node.
    fn rule(&mut self, verb: &str, node: NodeId) -> Option<(String, bool)> {
        let end = self.pick(&["from", "to"])?;
        let seen = self.traffic.types.get(&(self.group_of(node), end)).into_iter().flatten();
        let kind = self.pick(&Vec::from_iter(seen.copied().chain(["any"])))?;
        // Without a limit, frames that go round a ring would double at every lap.
        let count = match verb {
            "duplicate" => self.pick(&[" first 1", " first 20", " after 2 first 20 each"])?,
            _ => self.pick(&["", "", " chance 20%", " first 3", " after 2 first 5 each"])?,
        };
        let span =
            if verb == "delay" { self.pick(&[" 1ms", " 30ms", " 200ms", " 2s"])? } else { "" };
        // The nodes that share a count must run in one process, which a single node always does.
        Some((format!("{span} {kind} {end} {NODES}{count}"), count.starts_with(" first")))
    }

    /// Draws a fault without its times. Returns `None` if the verb does not suit the targets drawn.
    fn fault(&mut self, verb: &'static str, groups: &[&[NodeId]]) -> Option<PlannedFault> {
        let at_most =
            if ["down", "crash"].contains(&verb) { self.rules.max_down } else { usize::MAX };
        let group = self.pick(groups).filter(|_| at_most > 0)?;
        let mut nodes = self.nodes(group, at_most);
        let (node, arrow) = (self.pick(&nodes)?, self.pick(&["", "", " ->"])?);
        let content = 1 + self.random.below(self.model.catalog.contents().clamp(1, 3));
        let (rest, repair, is_single) = match verb {
            "down" => (format!(" {NODES}"), Some(format!("up {NODES}")), false),
            "crash" => (format!(" {NODES}"), Some(format!("restart {NODES}")), false),
            "restart" => (format!(" {NODES}"), None, false),
            "slow" => {
                (format!(" {NODES} {}", self.pick(&["100us", "5ms", "100ms", "1s"])?), None, false)
            }
            "corrupt" if self.random.chance(0.3) => (format!(" {NODES} {content}"), None, false),
            "corrupt" => (format!(" {NODES}"), None, false),
            "load" => (format!(" {NODES} {}", self.pick(&["0/s", "50/s"])?), None, true),
            "get" => (format!(" {NODES} {content}"), None, true),
            "cut" => {
                let partner = self.partner(node)?;
                (
                    format!(" {NODES}{arrow} {partner}"),
                    Some(format!("mend {NODES} {partner}")),
                    false,
                )
            }
            "partition" => {
                (format!(" {NODES} / {}", self.partner(node)?), Some("heal".into()), false)
            }
            "link" => (
                format!(" {NODES}{arrow} {} {}", self.partner(node)?, self.pick(&LINK_CHANGES)?),
                None,
                false,
            ),
            "reset" => (String::new(), None, true),
            _ => {
                let (rest, is_single) = self.rule(verb, node)?;
                (rest, (verb == "hold").then(|| "release".into()), is_single)
            }
        };
        nodes.retain(|other| !is_single || *other == node);
        let (command, repair) =
            (format!("{verb}{rest}"), repair.filter(|_| self.random.chance(0.3)));
        let line = command.replace(NODES, &self.model.network.format_targets(&nodes));
        Command::parse(&line, self.model).ok()?;
        Some(PlannedFault { at: Time::ZERO, command, nodes, duration: None, repair })
    }

    /// Gives a fault its times. It may come right after the one before, since many bugs need that.
    fn place(&mut self, fault: &mut PlannedFault, previous: Option<Time>) {
        let HuntRules { start_at, heal_at, .. } = *self.rules;
        let end = heal_at.unwrap_or(Time::NEVER).min(self.model.end);
        let unit = quantum(end - start_at);
        let slots = (end - start_at).as_nanos() / unit;
        // Every order of magnitude is as likely as any other.
        let some_slots = |random: &mut Random| libm::pow(slots as f64, random.unit()) as u64;
        let slot = match previous.filter(|_| self.random.chance(0.3)) {
            Some(previous) => {
                (previous - start_at).as_nanos() / unit + some_slots(&mut self.random) - 1
            }
            None => self.random.below(slots),
        };
        fault.at = start_at + Span::from_nanos(unit * slot.min(slots - 1));
        let duration = Span::from_nanos(unit * some_slots(&mut self.random)).min(end - fault.at);
        fault.duration = match fault.verb() {
            "restart" | "get" | "reset" => None,
            "load" => Some(duration.min(MAX_LOAD_TIME)),
            _ => Some(duration).filter(|_| heal_at.is_some() || self.random.chance(0.85)),
        };
    }

    pub(super) fn schedule(&mut self) -> Schedule {
        let (rules, mut schedule) = (self.rules, Schedule::default());
        let groups =
            Vec::from_iter(rules.targets.chunk_by(|a, b| self.group_of(*a) == self.group_of(*b)));
        let count = 1 + self.random.below(rules.max_commands) as usize;
        let share = self.pick(&[0.0, 0.25, 0.5, 1.0]).unwrap_or_default();
        let mut verbs =
            Vec::from_iter(rules.faults.iter().copied().filter(|_| self.random.chance(share)));
        for attempt in 0..20 * count + 100 {
            // The kinds so far may suit no target at all.
            if schedule.0.is_empty() && attempt % 5 == 0 {
                verbs.extend(self.pick(&rules.faults));
            }
            let Some(mut fault) = self.pick(&verbs).and_then(|verb| self.fault(verb, &groups))
            else {
                continue;
            };
            self.place(&mut fault, schedule.0.last().map(|last| last.at));
            schedule.0.push(fault);
            if rules.max_down < rules.targets.len() && schedule.most_down() > rules.max_down {
                schedule.0.pop();
            } else if schedule.0.len() == count {
                break;
            }
        }
        schedule.0.sort_by_key(|fault| fault.at);
        schedule
    }
}
