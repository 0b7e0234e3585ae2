//! `[[faults]]`: commands at set times.

use crate::{
    engine::{Command, Fault, Model, NetworkState},
    input::{InputError, Settings},
    units::{Span, Time},
};

/// The maximum number of nodes and link directions that all commands together act on. It bounds
/// memory, because each command stores a list of its targets.
const MAX_TARGETS: usize = 10_000_000;

/// A command with its time.
#[derive(Debug, Clone)]
pub(crate) struct Scheduled {
    pub(crate) at: Time,
    /// The command as it was written.
    pub(crate) line: String,
    pub(crate) command: Command,
}

impl Scheduled {
    pub(crate) fn fault(&self) -> Option<&Fault> {
        match &self.command {
            Command::Fault(fault) => Some(fault),
            _ => None,
        }
    }
}

fn count_targets(command: &Command) -> usize {
    use Fault::*;
    match command {
        Command::Fault(Down(nodes) | Up(nodes) | Crash(nodes) | Restart(nodes) | Get(nodes, _))
        | Command::Nodes(nodes) => nodes.len(),
        Command::Fault(
            Cut(directions) | Mend(directions) | Partition(directions) | Link(directions, _),
        ) => directions.size(),
        _ => 0,
    }
}

/// Reads the commands and sorts them by time. Commands with the same time keep the order of the
/// file.
pub(super) fn read(
    root: &Settings<'_>,
    model: &Model,
    warnings: &mut Vec<String>,
) -> Result<Vec<Scheduled>, InputError> {
    let (mut entries, mut targets) = (Vec::new(), 0);
    for settings in root.tables("faults")? {
        let at = Time::ZERO + settings.require::<Span>("at", "\"30s\"")?;
        settings.has("do").then_some(()).ok_or_else(|| {
            settings.table_error("`do` is missing; add a line such as do = \"crash es3\"")
        })?;
        for line in settings.list::<String>("do")?.unwrap_or_default() {
            let command =
                Command::parse(&line, model).map_err(|cause| settings.error("do", cause))?;
            targets += count_targets(&command);
            if targets > MAX_TARGETS {
                let cause = format!(
                    "the commands act on more than the limit of {MAX_TARGETS} nodes and link directions in all"
                );
                return Err(settings.error("do", cause));
            }
            entries
                .push((Scheduled { at, line: line.trim().to_owned(), command }, settings.clone()));
        }
    }
    entries.sort_by_key(|(entry, _)| entry.at);

    let mut state = None;
    for (entry, settings) in &entries {
        if let Some(fault @ Fault::Link(..)) = entry.fault() {
            let state = state.get_or_insert_with(|| NetworkState::new(&model.network));
            state.apply(fault);
            state
                .check_applied(fault, &model.network)
                .map_err(|cause| settings.error("do", cause))?;
        }
    }
    let (due, late) = entries.split_at(entries.partition_point(|(entry, _)| entry.at <= model.end));
    if let Some((first, _)) = late.first() {
        let (count, end) = (late.len(), model.end);
        warnings.push(format!(
            "{count} fault(s) come after the run's end at {end} and never happen, first `{}` at {}",
            first.line, first.at
        ));
    }
    Ok(due.iter().map(|(entry, _)| entry.clone()).collect())
}
