//! The faults that are in force, which turns commands into changes to the network.
//!
//! Faults may overlap. When one ends, its nodes and links are left as the remaining faults have
//! them. Only the controller keeps this list. The partitions get the resulting changes.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{
    Action, Breaks, Effect, Fault, Links, NodeId, Treatment,
    scope::{Key, Scope},
};
use crate::units::Time;

#[derive(Debug, Clone)]
pub(crate) struct ActiveFault {
    /// The command as it was written.
    pub(crate) line: String,
    pub(crate) since: Time,
    pub(crate) until: Option<Time>,
    pub(crate) effect: Effect,
    /// What is left of its targets, after later commands have undone or replaced it on some.
    pub(crate) scope: Scope,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct FaultsInForce {
    /// The faults by their numbers, which count from 1 in the order in which they began.
    faults: BTreeMap<u32, ActiveFault>,
    last_number: u32,
    expiries: BTreeSet<(Time, u32)>,
    /// The faults that act on each node and link. It may still list some that have ended.
    index: FxHashMap<Key, SmallVec<[u32; 4]>>,
}

/// Whether `newer` leaves nothing of `older` on a target that they share.
fn replaces(newer: &Effect, older: &Effect) -> bool {
    match (newer, older) {
        (Effect::Link(newer), Effect::Link(older)) => newer.sets_all_keys_of(older),
        (Effect::Corrupt(newer), Effect::Corrupt(older)) => newer.is_none() || newer == older,
        _ => std::mem::discriminant(newer) == std::mem::discriminant(older),
    }
}

/// The change that begins the fault with this number.
fn beginning(number: u32, effect: &Effect, nodes: Vec<NodeId>, links: Links) -> Fault {
    match *effect {
        Effect::Down => Fault::Down(nodes),
        Effect::Crash => Fault::Crash(nodes),
        Effect::Slow(time) => Fault::Slow(nodes, Some(time)),
        Effect::Load(rate) => Fault::Load(nodes, Some(rate)),
        Effect::Corrupt(content) => Fault::Corrupt(nodes, content),
        Effect::Cut => Fault::Break(links, Breaks::CUT),
        Effect::Partition => Fault::Break(links, Breaks::PARTITION),
        Effect::Link(ref change) => Fault::Link(links, change.clone()),
        Effect::Rule(ref rule) => Fault::AddRule(number, rule.clone()),
    }
}

impl FaultsInForce {
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (u32, &ActiveFault)> {
        self.faults.iter().map(|(number, fault)| (*number, fault))
    }

    pub(crate) fn get(&self, number: u32) -> Option<&ActiveFault> {
        self.faults.get(&number)
    }

    /// The number of the fault that began last.
    pub(crate) fn last_number(&self) -> u32 {
        self.last_number
    }

    /// The time at which a fault next ends by itself.
    pub(crate) fn next_expiry(&self) -> Time {
        self.expiries.first().map_or(Time::NEVER, |(at, _)| *at)
    }

    /// The end, the number and the command of the first fault whose time is up by `now`. The caller
    /// must then undo it.
    pub(crate) fn expired_by(&self, now: Time) -> Option<(Time, u32, String)> {
        let &(at, number) = self.expiries.first().filter(|(at, _)| *at <= now)?;
        Some((at, number, self.faults[&number].line.clone()))
    }

    /// Notes a command, and returns the changes that carry it out.
    pub(crate) fn execute(&mut self, now: Time, line: &str, action: &Action) -> Vec<Fault> {
        let on_nodes = |nodes| Scope::new(nodes, &Links::default());
        match action {
            Action::Begin { effect, nodes, links, duration } => {
                let (scope, until) = (Scope::new(nodes, links), duration.map(|span| now + span));
                if until.is_none() {
                    self.lift(&scope, |older| replaces(effect, older));
                }
                let (line, effect) = (line.to_owned(), effect.clone());
                let change = beginning(self.last_number + 1, &effect, nodes.clone(), links.clone());
                self.insert(ActiveFault { line, since: now, until, effect, scope });
                vec![change]
            }
            Action::Up(nodes) => {
                self.lift(&on_nodes(nodes), |effect| *effect == Effect::Down);
                vec![Fault::Up(nodes.clone())]
            }
            Action::Restart(nodes) => {
                self.lift(&on_nodes(nodes), |it| matches!(it, Effect::Crash | Effect::Corrupt(_)));
                vec![Fault::Restart(nodes.clone())]
            }
            Action::Mend(links) => {
                let is_break = |effect: &Effect| matches!(effect, Effect::Cut | Effect::Partition);
                self.lift(&Scope::new(&[], links), is_break);
                vec![Fault::Mend(links.clone(), Breaks::ALL)]
            }
            Action::Heal => self.end_all(|effect| *effect == Effect::Partition),
            Action::Release => self.end_all(
                |effect| matches!(effect, Effect::Rule(rule) if rule.treatment == Treatment::Hold),
            ),
            Action::Reset => self.end_all(|_| true),
            Action::Undo(number) => {
                self.remove(*number).map_or_else(Vec::new, |fault| self.ending(*number, fault))
            }
            Action::Get(nodes, content) => vec![Fault::Get(nodes.clone(), *content)],
        }
    }

    fn insert(&mut self, fault: ActiveFault) {
        self.last_number += 1;
        for key in fault.scope.keys() {
            let numbers = self.index.entry(key).or_default();
            numbers.retain(|number| self.faults.contains_key(number));
            numbers.push(self.last_number);
        }
        self.expiries.extend(fault.until.map(|until| (until, self.last_number)));
        self.faults.insert(self.last_number, fault);
    }

    fn remove(&mut self, number: u32) -> Option<ActiveFault> {
        let fault = self.faults.remove(&number)?;
        fault.until.map(|until| self.expiries.remove(&(until, number)));
        Some(fault)
    }

    /// The numbers of the faults that may overlap with `scope`, oldest first.
    fn near(&self, scope: &Scope) -> BTreeSet<u32> {
        let numbers = scope.keys().filter_map(|key| self.index.get(&key)).flatten();
        numbers.copied().filter(|number| self.faults.contains_key(number)).collect()
    }

    /// Takes `scope` out of the faults that `is_meant` accepts, without changing the network.
    fn lift(&mut self, scope: &Scope, is_meant: impl Fn(&Effect) -> bool) {
        for number in self.near(scope) {
            let fault = self.faults.get_mut(&number).expect("the fault is in force");
            if is_meant(&fault.effect) {
                fault.scope.remove(scope);
                if fault.scope.is_empty() {
                    self.remove(number);
                }
            }
        }
    }

    fn end_all(&mut self, is_meant: impl Fn(&Effect) -> bool) -> Vec<Fault> {
        let numbers = self.iter().filter(|(_, it)| is_meant(&it.effect)).map(|(number, _)| number);
        let numbers = Vec::from_iter(numbers);
        let ended = Vec::from_iter(numbers.into_iter().filter_map(|n| Some((n, self.remove(n)?))));
        ended.into_iter().flat_map(|(number, fault)| self.ending(number, fault)).collect()
    }

    /// The changes that undo a fault which has been removed from the list.
    fn ending(&self, number: u32, fault: ActiveFault) -> Vec<Fault> {
        let ActiveFault { effect, mut scope, .. } = fault;
        let is_alike = |it: &&ActiveFault| {
            std::mem::discriminant(&it.effect) == std::mem::discriminant(&effect)
        };
        let alike =
            self.near(&scope).into_iter().map(|other| &self.faults[&other]).filter(is_alike);
        // A fault that sets a value is undone everywhere, and the remaining ones set theirs again.
        // Any other is undone only where none remains.
        let mut again = Vec::new();
        for other in alike {
            if matches!(effect, Effect::Slow(_) | Effect::Load(_) | Effect::Link(_)) {
                again.push((&other.effect, scope.intersection(&other.scope)));
            } else if replaces(&other.effect, &effect) {
                scope.remove(&other.scope);
            }
        }
        let again = again.into_iter().filter(|(_, shared)| !shared.is_empty());
        let (nodes, links) = (scope.nodes(), scope.links());
        let undone = match effect {
            Effect::Rule(_) => Fault::RemoveRule(number),
            _ if scope.is_empty() => return Vec::new(),
            Effect::Down => Fault::EndDown(nodes),
            Effect::Crash => Fault::Restart(nodes),
            Effect::Slow(_) => Fault::Slow(nodes, None),
            Effect::Load(_) => Fault::Load(nodes, None),
            Effect::Corrupt(content) => Fault::Repair(nodes, content),
            Effect::Cut => Fault::Mend(links, Breaks::CUT),
            Effect::Partition => Fault::Mend(links, Breaks::PARTITION),
            // This is one change, because a link's settings need not be valid between its steps.
            Effect::Link(_) => {
                let changes = again.filter_map(|(effect, shared)| match effect {
                    Effect::Link(change) => Some((shared.links(), change.clone())),
                    _ => None,
                });
                return vec![Fault::Relink(links, changes.collect())];
            }
        };
        let again =
            again.map(|(effect, shared)| beginning(0, effect, shared.nodes(), shared.links()));
        [undone].into_iter().chain(again).collect()
    }
}
