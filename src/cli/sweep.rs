//! `cachemu sweep`.

use std::{num::NonZero, path::PathBuf, thread::available_parallelism, time::Instant};

use super::{
    Failure, Verbosity, output, permission::Permission, progress::Progress, run::interruptible,
};
use crate::{
    input::printable,
    sweep::{Request, Results, Shard, Study, SweepFolder, overview, probe},
    topology::Registry,
};

const EXAMPLES: &str = "Examples:
  cachemu sweep paper-edge --out edge
  cachemu sweep edge --vary edge.k=3,5 --vary catalog.zipf=0.4,0.8,1.2 --seeds 5 --out zipf

Give the same command again to resume a sweep that was stopped.";

/// Run every combination of some values with several seeds, or a study
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// A study or a topology: a file, or the name of a built-in (see `cachemu list`)
    #[arg(value_name = "STUDY|TOPOLOGY")]
    study: PathBuf,
    /// Where results.csv, means.csv and report.html go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Give a key each of these values in turn
    #[arg(long, value_name = "KEY=A,B,C")]
    vary: Vec<String>,
    /// Override a key in every run
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Runs for each combination [default: the study's, or 1]
    #[arg(long, value_name = "N")]
    seeds: Option<NonZero<usize>>,
    /// The first seed [default: the topology's]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Run a study at its full size
    #[arg(long)]
    full: bool,
    /// Plot this metric, or NODE/METRIC [default: each system's main ones]
    #[arg(long, value_name = "METRIC")]
    plot: Vec<String>,
    /// Runs at a time [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    jobs: Option<u16>,
    /// Make only the Ith of N parts, from 1. `cachemu report` merges them
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Discard the runs that the folder holds
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    permission: Permission,
}

pub(super) fn run(args: &Args, registry: &Registry, verbosity: Verbosity) -> Result<(), Failure> {
    let (started, registry) = (Instant::now(), &args.permission.grant(registry));
    let request = Request {
        set: args.set.clone(),
        vary: args.vary.clone(),
        seeds: args.seeds.map(NonZero::get),
        first_seed: args.seed,
        full: args.full,
        plot: args.plot.clone(),
    };
    let mut study = Study::open(&args.study, &request)?;
    let (probed, shard) = (probe(&mut study, registry)?, args.shard.unwrap_or(Shard::WHOLE));
    let mut folder = SweepFolder::open(&args.out, &study, &probed, shard, args.force)?;
    let (_runtime, interrupt) = interruptible()?;

    let (to_do, planned) = (folder.results.pending_runs(), folder.results.planned());
    let jobs =
        args.jobs.map_or_else(|| available_parallelism().map_or(1, NonZero::get), usize::from);
    match planned - to_do.len() {
        0 => tracing::info!("making {planned} runs, {} at a time", jobs.min(planned)),
        done => tracing::info!("resuming: {done} of {planned} runs are done"),
    }
    let progress = Progress::of_runs(planned - to_do.len(), planned, verbosity.quiet);
    let completed = folder.complete(&study, jobs, registry, &interrupt, || progress.count());
    drop(progress);
    completed.map_err(Failure::Failed)?;
    if let left @ 1.. = folder.results.missing().len() {
        output::note(&format!(
            "{left} of {planned} runs are left; the same command resumes the sweep"
        ));
        return Err(Failure::Interrupted);
    }
    output::print(&overview(&folder.results))?;
    tracing::info!(
        "took {:.1} s; open {}",
        started.elapsed().as_secs_f64(),
        args.out.join("report.html").display()
    );
    check_runs(&folder.results)
}

/// Fails if any run of the sweep failed or missed an expectation.
pub(super) fn check_runs(results: &Results) -> Result<(), Failure> {
    match &results.failures()[..] {
        [] => Ok(()),
        all @ [(run, error), ..] => Err(Failure::Failed(format!(
            "{} of {} runs failed or missed an expectation. The first has {}:\n{error}",
            all.len(),
            results.planned(),
            printable(run),
        ))),
    }
}
