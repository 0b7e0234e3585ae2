//! Finding the command to which each frame of a story was lost.

use super::Run;
use crate::engine::{
    ActiveFault, Effect, FaultsInForce, Network,
    net_metrics::drop_reason,
    trace::{Fate, Message},
};

#[derive(Debug, Clone, Default)]
struct Entry {
    command: Option<String>,
    /// Whether the frame is known to be lost. Until then, `command` is a cut that it has met.
    is_final: bool,
}

/// An entry for each message of a trace.
#[derive(Debug, Default)]
pub(super) struct Blame(Vec<Entry>);

/// The command of the latest fault that can have caused a loss for this reason.
fn suspect(
    message: &Message,
    reason: &str,
    in_force: &FaultsInForce,
    network: &Network,
) -> Option<String> {
    let (from, to) = (message.from.0, message.to.map(|to| to.0));
    let is_cause = |ActiveFault { effect, scope, .. }: &&ActiveFault| {
        let has_receiver = to.is_some_and(|to| scope.nodes.contains(&to));
        match (reason, effect) {
            // A radio that is switched off loses what it has yet to send.
            ("down", Effect::Down | Effect::Crash) => {
                has_receiver || message.is_by_radio && scope.nodes.contains(&from)
            }
            // A radio knows only that no acknowledgement has come.
            ("loss", Effect::Down | Effect::Crash) => message.is_by_radio && has_receiver,
            ("busy", Effect::Slow(_)) => has_receiver,
            ("cut", Effect::Cut | Effect::Partition) | ("loss" | "queue", Effect::Link(_)) => {
                to.is_some_and(|to| scope.has_hop(network, from, to))
            }
            _ => false,
        }
    };
    in_force.iter().map(|(_, fault)| fault).filter(is_cause).last().map(|fault| fault.line.clone())
}

impl Blame {
    /// Looks at the messages after a step of `run`, during which the faults `during` were in force.
    pub(super) fn update(&mut self, messages: &[Message], during: &FaultsInForce, run: &Run) {
        let network = run.scenario.network();
        self.0.resize(messages.len(), Entry::default());
        for (message, entry) in messages.iter().zip(&mut self.0).filter(|it| !it.1.is_final) {
            let find = |reason, in_force| suspect(message, reason, in_force, network);
            match message.fate {
                // A cut takes the frames in flight, even if it is mended before they would arrive.
                Fate::OnItsWay => entry.command = entry.command.take().or(find("cut", during)),
                Fate::Arrived(_) => entry.command = None,
                Fate::Lost(at, counter, rule) => {
                    let reason = drop_reason(counter);
                    let met_cut = entry.command.take().filter(|_| reason == "cut");
                    // A command at the end of the step may have lost the frame as it took effect.
                    let at_end = || find(reason, &run.in_force).filter(|_| at == run.now());
                    let by_rule = rule.map(|rule| run.rules[&rule].1.clone());
                    let command = by_rule.or(met_cut).or(find(reason, during)).or_else(at_end);
                    *entry = Entry { command, is_final: true };
                }
            }
        }
    }

    /// The command that caused the loss of each message, if one did.
    pub(super) fn into_commands(self) -> Vec<Option<String>> {
        self.0.into_iter().map(|entry| entry.command.filter(|_| entry.is_final)).collect()
    }
}
