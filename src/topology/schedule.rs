//! `[[faults]]`: commands at set times.

use crate::{
    engine::{Action, Command, Effect, Fault, FaultsInForce, Model, NetworkState},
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
    pub(crate) fn action(&self) -> Option<&Action> {
        if let Command::Action(action) = &self.command { Some(action) } else { None }
    }

    fn count_targets(&self) -> usize {
        match &self.command {
            Command::Action(action) => action.size(),
            Command::Nodes(nodes) | Command::Links(nodes) => nodes.len(),
            _ => 0,
        }
    }
}

/// A command, or the end of a fault, that would leave a link with settings that cannot be.
#[derive(Debug, thiserror::Error)]
#[error("{} `{line}` at {at}: {cause}", if *.is_end { "at the end of" } else { "after" })]
pub(crate) struct InvalidChange {
    line: String,
    at: Time,
    is_end: bool,
    pub(crate) cause: String,
}

/// Plays commands through without a network, from these faults in force until `end`. It calls
/// `check` with each change that this makes to the settings of links.
pub(crate) fn preview_link_changes<'a>(
    in_force: &FaultsInForce,
    commands: impl Iterator<Item = &'a Scheduled> + Clone,
    end: Time,
    mut check: impl FnMut(&Fault) -> Result<(), String>,
) -> Result<(), InvalidChange> {
    let begun = commands.clone().filter_map(|entry| entry.action()?.effect());
    let mut effects = begun.chain(in_force.iter().map(|(_, fault)| &fault.effect));
    if !effects.any(|effect| matches!(effect, Effect::Link(_))) {
        return Ok(());
    }
    let mut in_force = in_force.clone();
    let mut play = |in_force: &mut FaultsInForce, at, line: &str, action: &Action, is_end| {
        let faults = in_force.execute(at, line, action);
        let mut changes = faults.iter().filter(|fault| fault.changed_links().is_some());
        let invalid = |cause| InvalidChange { line: line.to_owned(), at, is_end, cause };
        changes.try_for_each(&mut check).map_err(invalid)
    };
    for entry in commands.map(Some).chain([None]) {
        let until = entry.map_or(end, |entry| entry.at);
        while let Some((at, number, line)) = in_force.expired_by(until) {
            play(&mut in_force, at, &line, &Action::Undo(number), true)?;
        }
        if let Some(Scheduled { at, line, command: Command::Action(action) }) = entry {
            play(&mut in_force, *at, line, action, false)?;
        }
    }
    Ok(())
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
            if matches!(command, Command::Rewind(_)) {
                return Err(settings.error("do", "a scheduled `rewind` would go round for ever"));
            }
            let entry = Scheduled { at, line: line.trim().to_owned(), command };
            targets += entry.count_targets();
            if targets > MAX_TARGETS {
                let cause = format!(
                    "the commands act on more than the limit of {MAX_TARGETS} nodes and link directions in all"
                );
                return Err(settings.error("do", cause));
            }
            entries.push((entry, settings.clone()));
        }
    }
    entries.sort_by_key(|(entry, _)| entry.at);

    let (mut state, network) = (None, &model.network);
    let check = |fault: &Fault| {
        let state = state.get_or_insert_with(|| NetworkState::new(network));
        state.apply(network, fault);
        state.check_applied(fault, network).map_err(|cause| cause.to_string())
    };
    let commands = entries.iter().map(|(entry, _)| entry);
    if let Err(invalid) =
        preview_link_changes(&FaultsInForce::default(), commands, model.end, check)
    {
        let is_meant = |entry: &Scheduled| {
            entry.line == invalid.line && (invalid.is_end || entry.at == invalid.at)
        };
        let settings = entries.iter().find(|(entry, _)| is_meant(entry)).map_or(root, |it| &it.1);
        let cause = if invalid.is_end { invalid.to_string() } else { invalid.cause };
        return Err(settings.error("do", cause));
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
