//! `cachemu hunt`.

use std::{
    num::NonZero,
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread::available_parallelism,
    time::{Duration, Instant},
};

use super::{
    Failure, Verbosity, output, progress::Progress, run::interruptible, topology_args::TopologyArgs,
};
use crate::{
    hunt::{Finding, Hunt, Trial},
    input::Place,
    report::{Align, Folder, table},
    sweep::Shard,
    topology::Registry,
    units::Span,
};

const DEFAULT_RUNS: usize = 200;

/// Search seeds and random faults for a run that goes wrong, and shrink it
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu hunt ndn-merge-2 --runs 20 --out found")]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,
    /// Where a find is saved, as a run whose topology.toml repeats it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How many runs to try [default: 200, or no limit with --time]
    #[arg(long, value_name = "N")]
    runs: Option<NonZero<usize>>,
    /// Begin no run after this much real time
    #[arg(long, value_name = "SPAN")]
    time: Option<Span>,
    /// Runs at a time [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    jobs: Option<u16>,
    /// Make only the Ith of N parts of the runs, from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// If nothing is found, save the last run, to show what has been tried
    #[arg(long)]
    keep: bool,
    /// Overwrite an earlier find
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: &Args, registry: &Registry, verbosity: Verbosity) -> Result<(), Failure> {
    let (started, overrides) = (Instant::now(), &args.topology.overrides);
    let (topology, scenario) =
        (overrides.apply(args.topology.open()?), args.topology.load(registry)?);
    let folder = Folder::prepare(&args.out, &scenario, args.force)?;
    if scenario.expectations.is_empty() {
        tracing::info!(
            "the topology has no [expect], so only a failure or a wrong content is a find"
        );
    }
    let (registry, (_runtime, interrupt)) =
        (overrides.permission.grant(registry), interruptible()?);
    let jobs =
        args.jobs.map_or_else(|| available_parallelism().map_or(1, NonZero::get), usize::from);
    let mut hunt = Hunt::new((topology, scenario), &registry, jobs, &interrupt)?;

    let runs = args
        .runs
        .map_or(if args.time.is_some() { u32::MAX as usize } else { DEFAULT_RUNS }, NonZero::get);
    let shard = args.shard.unwrap_or(Shard::WHOLE);
    let count = runs.saturating_sub(shard.number - 1).div_ceil(shard.count);
    if count == 0 {
        let cause = format!("with {runs} run(s), part {} has none; raise --runs", shard.number);
        return Err(Place::named("--shard").error(cause).into());
    }
    let number_of = |position: usize| shard.number - 1 + position * shard.count;
    let (limit, made) = (args.time.map(Duration::from), AtomicUsize::new(0));
    let progress = match args.time.filter(|_| args.runs.is_none()) {
        Some(time) => Progress::of_time(time, verbosity.quiet),
        None => Progress::of_runs(0, count, verbosity.quiet),
    };
    let on_run = || {
        made.fetch_add(1, Relaxed);
        match limit.filter(|_| args.runs.is_none()) {
            Some(limit) => progress.show(started.elapsed().div_duration_f64(limit)),
            None => progress.count(),
        }
    };
    let found =
        hunt.search((count, limit.and_then(|limit| started.checked_add(limit))), number_of, on_run);
    drop(progress);
    let Some((number, finding)) = found? else {
        let made = made.into_inner();
        if args.keep && made > 0 && !interrupt.is_cancelled() {
            folder.save(&hunt.outcome(&hunt.trial(number_of(made - 1)))?)?;
        }
        output::print(&format!("Nothing was found in {made} runs."))?;
        tracing::info!("took {:.1} s", started.elapsed().as_secs_f64());
        return if interrupt.is_cancelled() { Err(Failure::Interrupted) } else { Ok(()) };
    };
    let trial = hunt.trial(number);
    let size =
        |trial: &Trial| format!("{} command(s) in {}", hunt.commands(trial).len(), trial.duration);
    let (before, seed) = (size(&trial), trial.seed);
    tracing::info!("run {} goes wrong; shrinking it, which Ctrl-C cuts short", number + 1);
    let trial = hunt.shrink(trial, &finding);
    if interrupt.is_cancelled() {
        tracing::warn!("the shrinking was cut short, so a smaller run may go wrong too");
    }
    let rows = Vec::from_iter(
        hunt.commands(&trial).into_iter().map(|(at, line)| vec![format!("  at {at}"), line]),
    );
    let heading = format!(
        "Run {}, with seed {seed}, went wrong. It has shrunk from {before} to {}.",
        number + 1,
        size(&trial)
    );
    output::print(&format!("{heading}\n{}", table(&rows, &[Align::Left])))?;
    hunt.add_expectation(&finding);
    let outcome = hunt.outcome(&trial)?;
    folder.save(&outcome)?;
    let mut findings = Finding::all_in(&outcome);
    if findings.is_empty() {
        tracing::warn!(
            "the run did not go wrong again, so a program of yours must depend on more than its events"
        );
        findings.push(finding);
    }
    findings.iter().try_for_each(|finding| output::print(&finding.to_string()))?;
    tracing::info!("took {:.1} s", started.elapsed().as_secs_f64());
    Err(Failure::Failed(format!(
        "the hunt has a find, which {} repeats",
        args.out.join("topology.toml").display()
    )))
}
