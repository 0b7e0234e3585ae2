//! A schedule of faults, in a form that can be made smaller.

use rustc_hash::FxHashSet;

use crate::{
    engine::{Network, NodeId},
    units::{Span, Time},
};

/// The place of a fault's nodes in its commands. No name can hold it.
pub(super) const NODES: &str = "{}";

#[derive(Debug, Clone, PartialEq)]
pub(super) struct PlannedFault {
    pub(super) at: Time,
    /// The command, with [`NODES`] in place of its targets.
    pub(super) command: String,
    /// The targets, sorted.
    pub(super) nodes: Vec<NodeId>,
    pub(super) duration: Option<Span>,
    /// The command that ends the fault after its duration. Without one, it ends by `for`.
    pub(super) repair: Option<String>,
}

impl PlannedFault {
    pub(super) fn verb(&self) -> &str {
        self.command.split(' ').next().unwrap_or_default()
    }

    fn is_down_at(&self, time: Time) -> bool {
        let end = self.duration.map_or(Time::NEVER, |duration| self.at + duration);
        ["down", "crash"].contains(&self.verb()) && (self.at..end).contains(&time)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Schedule(pub(super) Vec<PlannedFault>);

impl Schedule {
    /// The commands, in order of time. At one instant, repairs come first.
    pub(super) fn commands(&self, network: &Network) -> Vec<(Time, String)> {
        let (mut repairs, mut faults) = (Vec::new(), Vec::new());
        for PlannedFault { at, command, nodes, duration, repair } in &self.0 {
            let fill = |command: &str| command.replace(NODES, &network.format_targets(nodes));
            let ending = duration.filter(|_| repair.is_none()).map(|span| format!(" for {span}"));
            faults.push((*at, fill(command) + &ending.unwrap_or_default()));
            repairs.extend(
                duration.zip(repair.as_deref()).map(|(span, repair)| (*at + span, fill(repair))),
            );
        }
        repairs.append(&mut faults);
        repairs.sort_by_key(|(at, _)| *at);
        repairs
    }

    /// The most nodes that the schedule has down or crashed at one time.
    pub(super) fn most_down(&self) -> usize {
        let down_at = |time| {
            let faults = self.0.iter().filter(|fault| fault.is_down_at(time));
            FxHashSet::from_iter(faults.flat_map(|fault| &fault.nodes)).len()
        };
        self.0.iter().map(|fault| down_at(fault.at)).max().unwrap_or(0)
    }
}
