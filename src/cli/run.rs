//! `cachemu run`.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use super::{Failure, output, progress::Progress, topology_args::TopologyArgs};
use crate::{
    control::{Run, on_interrupt},
    report::{Folder, Outcome, number},
    topology::Registry,
    units::Time,
};

/// Run a topology and report on it
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu run edge --set edge.insertion=adaptive --out results")]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    /// Save summary.json, timeline.csv, and a topology.toml that repeats the run
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Overwrite earlier results
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: &Args, registry: &Registry, quiet: bool) -> Result<(), Failure> {
    let started = Instant::now();
    let scenario = args.topology.load(registry)?;
    let folder =
        args.out.as_ref().map(|path| Folder::prepare(path, &scenario, args.force)).transpose()?;
    let system = |error: std::io::Error| Failure::Failed(format!("cannot start: {error}"));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .map_err(system)?;
    let interrupted = Arc::new(AtomicBool::new(false));
    let flag = interrupted.clone();
    on_interrupt(runtime.handle(), move || flag.store(true, Ordering::Relaxed)).map_err(system)?;

    let progress = Progress::new(scenario.duration(), quiet);
    let mut run = Run::new(scenario);
    loop {
        for reply in run.take_replies() {
            match args.json {
                true => output::note(&reply),
                false => progress.above(|| output::print(&reply))?,
            }
        }
        if run.is_over() || interrupted.load(Ordering::Relaxed) {
            break;
        }
        run.step(Time::NEVER);
        progress.show(run.now());
    }
    drop(progress);
    report(args, &run.finish(), folder.as_ref(), started)
}

fn report(
    args: &Args,
    outcome: &Outcome,
    folder: Option<&Folder>,
    started: Instant,
) -> Result<(), Failure> {
    let saved = folder.map(|folder| folder.save(outcome)).transpose();
    let summary = outcome.summary();
    output::print(&if args.json { summary.to_json() } else { outcome.to_string() })?;
    saved.map_err(|error| Failure::Failed(error.to_string()))?;
    let place =
        folder.map_or_else(String::new, |folder| format!("; saved in {}", folder.path().display()));
    tracing::info!("took {:.2} s{place}", started.elapsed().as_secs_f64());

    let missed = summary.expectations.iter().filter(|verdict| !verdict.met);
    let missed: Vec<_> = missed
        .map(|v| format!("{} is {}, but should be {}", v.metric, number(v.value), v.expected))
        .collect();
    match outcome.failure() {
        Some(failure) => Err(failure.clone().into()),
        None if summary.partial => Err(Failure::Interrupted),
        None if !missed.is_empty() => {
            Err(Failure::Failed(format!("missed an expectation: {}", missed.join("; "))))
        }
        None => Ok(()),
    }
}
