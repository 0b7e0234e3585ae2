//! Builds the topology that repeats a run: the original one, plus the commands and the recorded
//! input of that run.

use toml::{Table, Value};

use super::Run;
use crate::{
    engine::Command,
    topology::{Attachment, Bundle, FORMAT, FrameSource},
};

pub(super) fn bundle(run: &Run) -> Bundle {
    let (scenario, now) = (&run.scenario, run.now());
    let model = &scenario.model;
    let mut table = Table::new();
    table.insert("format".into(), (FORMAT as i64).into());
    // TOML's integers are signed.
    let seed =
        i64::try_from(model.seed).map_or_else(|_| model.seed.to_string().into(), Value::from);
    table.extend(scenario.resolved.clone());
    table.insert("seed".into(), seed);

    for external in
        scenario.externals.iter().filter(|external| matches!(external.feed, FrameSource::Live(..)))
    {
        let is_tunnel = matches!(external.attachment, Attachment::Tunnel { .. });
        if let (Some((path, _)), Value::Table(node)) = (
            &run.recording,
            &mut table[if is_tunnel { "tunnels" } else { "nodes" }][&external.table],
        ) {
            node.insert("replay".into(), path.clone().into());
        }
    }

    for name in scenario.programs.started_tables() {
        if let (Some(file), Value::Table(node)) = (&run.answer_file, &mut table["nodes"][name]) {
            node.insert("replay".into(), file.name.clone().into());
        }
    }

    // A run keeps its length if its replay will come to the same failure.
    let fails_again = run.failure.is_some() && !run.has_failed_outside;
    let is_cut_short = now < model.end && !fails_again;
    if is_cut_short {
        table.insert("duration".into(), now.to_string().into());
        table.insert("interval".into(), scenario.interval.to_string().into());
        if model.warmup_end > now {
            table.insert("warmup".into(), now.to_string().into());
        }
    }
    if is_cut_short || !run.typed_commands.is_empty() {
        let kept = if fails_again { scenario.schedule.len() } else { run.scheduled_done };
        let scheduled =
            scenario.schedule[..kept].iter().filter(|entry| entry.command != Command::Quit);
        let mut commands: Vec<_> = scheduled.map(|entry| (entry.at, &entry.line)).collect();
        // The sort is stable, so that at one instant scheduled commands stay ahead of typed ones.
        commands.extend(run.typed_commands.iter().map(|(at, line)| (*at, line)));
        commands.sort_by_key(|(at, _)| *at);
        let entry = |(at, line): (_, &String)| {
            Value::Table(Table::from_iter([
                ("at".into(), format!("{at}").into()),
                ("do".into(), line.clone().into()),
            ]))
        };
        table.remove("faults");
        if !commands.is_empty() {
            table.insert("faults".into(), Value::Array(commands.into_iter().map(entry).collect()));
        }
    }
    let version = env!("CARGO_PKG_VERSION");
    let promise = match run.coordinator.has_lost_counts() {
        true => "The run lost a worker, so running this file comes only close to it",
        false => "Running this file repeats the run",
    };
    let text = format!("# Saved by cachemu {version}. {promise}.\n{table}");
    Bundle { text, files: scenario.files.clone() }
}
