//! `cachemu run`.

use std::{
    net::SocketAddr,
    path::PathBuf,
    time::{Duration, Instant},
};

use tokio::runtime::{Handle, Runtime};
use tokio_util::sync::CancellationToken;

use super::{Failure, Verbosity, output, progress::Progress, topology_args::TopologyArgs};
use crate::{
    cluster::{Faces, PoolOptions, Processes, check_targets_are_local},
    control::{Api, Clock, Console, Gateways, Launch, Live, RunHandle, StatusBoard, on_interrupt},
    engine::{clear_log_time, parse_speed},
    input::parse_socket,
    report::{Folder, Outcome},
    topology::{Registry, Scenario},
    units::{Span, Time},
};

const EXAMPLES: &str = "Examples:
  cachemu run edge --set edge.insertion=adaptive --out results
  cachemu run edge --live
  cachemu run edge --processes 3 --set warmup=0s --set duration=1min --pcap edge.pcapng";

/// Run a topology and report on it
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(clap::ArgGroup::new("controlled").args(["live", "paused"]).multiple(true)))]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,

    /// Print the summary as JSON
    #[arg(long, help_heading = "Results")]
    json: bool,
    /// Save summary.json, timeline.csv, report.html, and a topology.toml that repeats the run
    #[arg(long, value_name = "DIR", help_heading = "Results")]
    out: Option<PathBuf>,
    /// Capture every frame, as it is sent and as it arrives, in pcapng
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pcap: Option<PathBuf>,
    /// Capture only what these nodes send and receive
    #[arg(long, value_name = "NODES", requires = "pcap", help_heading = "Results")]
    pcap_node: Vec<String>,
    /// Overwrite earlier results
    #[arg(long, help_heading = "Results")]
    force: bool,

    /// Follow the real clock, with a console, a dashboard and a control API
    #[arg(long, help_heading = "Live")]
    live: bool,
    /// Pause after the warm-up, for a script to step the run. Without --live it goes at full speed
    #[arg(long, help_heading = "Live")]
    paused: bool,
    /// Virtual seconds per real second [default: 1]
    #[arg(long, value_name = "X", value_parser = parse_speed, requires = "controlled", help_heading = "Live")]
    speed: Option<f64>,
    /// Where the dashboard and the API listen [default: a free port on loopback]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket, requires = "controlled", help_heading = "Live")]
    listen: Option<SocketAddr>,
    /// Let a tunnel's `target` and a router's `connect` be addresses that are not loopback
    #[arg(long, requires = "controlled", help_heading = "Live")]
    allow_remote_targets: bool,

    /// Spread the nodes over N threads, which speeds up a large, busy topology. The result is the same
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=128))]
    #[arg(conflicts_with_all = ["processes", "await_workers"], help_heading = "Processes")]
    threads: u8,
    /// Spread the nodes over N worker processes, or give each its own. The result is the same
    #[arg(long, value_name = "N|each", default_value = "1", help_heading = "Processes")]
    processes: Processes,
    /// Leave the last N workers to be started by hand, with `cachemu worker`
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Processes")]
    await_workers: usize,
    /// Where workers join
    #[arg(long, value_name = "ADDR", value_parser = parse_socket, default_value = "127.0.0.1:0", help_heading = "Processes")]
    worker_listen: SocketAddr,
    /// Take a worker for dead if it is silent for this long, however busy it is; 1s at least
    #[arg(long, value_name = "SPAN", default_value = "5s", value_parser = parse_timeout, help_heading = "Processes")]
    worker_timeout: Duration,
    /// Give up on a worker whose node takes this long over one event [default: 10 worker timeouts]
    #[arg(long, value_name = "SPAN", value_parser = parse_timeout, help_heading = "Processes")]
    node_timeout: Option<Duration>,
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    match text.parse::<Span>().map_err(|error| error.to_string())? {
        span if span < Span::from_secs(1) => Err("it must be 1s at least".into()),
        span => Ok(span.into()),
    }
}

pub(super) fn run(args: &Args, registry: &Registry, verbosity: Verbosity) -> Result<(), Failure> {
    let started = Instant::now();
    let scenario = args.topology.load(registry)?;
    let folder =
        args.out.as_ref().map(|path| Folder::prepare(path, &scenario, args.force)).transpose()?;
    let (runtime, interrupt) = interruptible()?;
    let permission = args.topology.overrides.permission.argument();
    let launch = Launch {
        logs_faults: true,
        processes: args.processes,
        threads: args.threads.into(),
        pool: PoolOptions {
            listen: args.worker_listen,
            awaited: args.await_workers,
            timeout: args.worker_timeout,
            node_timeout: args.node_timeout.unwrap_or(args.worker_timeout * 10),
            arguments: Vec::from_iter(verbosity.arguments().into_iter().chain(permission)),
            log: output::note,
            interrupt: interrupt.clone(),
        },
        pcap: args.pcap.as_deref(),
        pcap_nodes: &args.pcap_node,
        folder: folder.as_ref(),
        force: args.force,
        is_live: args.live || args.paused,
    };
    // With --json, standard output holds nothing but the summary.
    let print = if args.json { output::note } else { output::print_line };
    let outcome = match launch.is_live {
        true => run_live(args, launch, scenario, runtime.handle(), print),
        false => run_fast(launch, scenario, verbosity.quiet, print),
    };
    clear_log_time();
    report(args, &outcome?, folder.as_ref(), started)
}

/// Makes a runtime for real I/O, and a token that Ctrl-C cancels for as long as the runtime exists.
pub(super) fn interruptible() -> Result<(Runtime, CancellationToken), Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .map_err(Failure::system)?;
    let interrupt = CancellationToken::new();
    on_interrupt(runtime.handle(), interrupt.clone()).map_err(Failure::system)?;
    Ok((runtime, interrupt))
}

fn run_fast(
    launch: Launch<'_>,
    scenario: Scenario,
    quiet: bool,
    print: fn(&str),
) -> Result<Outcome, Failure> {
    let (interrupt, duration) = (launch.pool.interrupt.clone(), scenario.duration());
    let mut run = launch.start(scenario)?;
    let progress = Progress::of_time(duration, quiet);
    loop {
        run.take_replies().iter().for_each(|reply| print(reply));
        if run.is_over() || interrupt.is_cancelled() {
            return Ok(run.finish());
        }
        run.step(Time::NEVER);
        progress.show(run.now().as_secs_f64() / duration.as_secs_f64());
    }
}

fn run_live(
    args: &Args,
    launch: Launch<'_>,
    scenario: Scenario,
    runtime: &Handle,
    print: fn(&str),
) -> Result<Outcome, Failure> {
    let ((run_handle, inbox), board, interrupt) =
        (RunHandle::new(), StatusBoard::new(), launch.pool.interrupt.clone());
    let address = args.listen.unwrap_or(([127, 0, 0, 1], 0).into());
    let mut api = Api::start(address, &scenario, run_handle.clone(), board.clone(), runtime)?;
    let to_run = run_handle.clone();
    if !args.allow_remote_targets {
        check_targets_are_local(&scenario)?;
    }
    let mut faces = Faces::open(&scenario, runtime, move |frame| to_run.deliver(frame))?;
    let gateways = Gateways::open(&scenario, &run_handle, runtime)?;
    faces.addresses.extend(gateways.addresses());
    api.announce(args.out.as_deref(), &faces.addresses)?;
    let run = launch.clone().start(scenario)?;
    output::note(&format!("dashboard: {}", api.dashboard_url()));

    let console = Console::start(run.scenario(), run_handle, interrupt, print, output::note);
    let redirection =
        console.printer().map(|printer| output::redirect(move |text| printer.print(text)));
    let is_real_time = args.live || args.speed.is_some() || !faces.addresses.is_empty();
    let speed = args.speed.unwrap_or(1.0);
    let clock = Clock { speed, is_real_time, is_scripted: args.paused };
    let (run, lateness) = Live::new(run, clock, faces, board, launch).run(inbox, print);
    drop((console, redirection, gateways, api));
    if is_real_time {
        tracing::info!("{lateness}");
    }
    Ok(run.finish())
}

fn report(
    args: &Args,
    outcome: &Outcome,
    folder: Option<&Folder>,
    started: Instant,
) -> Result<(), Failure> {
    let (saved, summary) = (
        folder.map(|folder| folder.save(outcome).map(|()| folder.path())).transpose(),
        outcome.summary(),
    );
    let printed = match args.json {
        true => output::written(summary.write_json(std::io::stdout().lock())),
        false => output::print(&outcome.to_string()),
    };
    // A full disk can cause all three errors at once, so all of them are reported.
    let errors = [
        outcome.failure().map(ToString::to_string),
        saved.as_ref().err().map(ToString::to_string),
        printed.err().map(|error| error.to_string()),
    ];
    let errors: Vec<_> = errors.into_iter().flatten().collect();
    let place = saved
        .ok()
        .flatten()
        .map_or_else(String::new, |path| format!("; saved in {}", path.display()));
    tracing::info!("took {:.2} s{place}", started.elapsed().as_secs_f64());

    match summary.missed() {
        _ if !errors.is_empty() => Err(Failure::Failed(errors.join("\nerror: "))),
        _ if summary.partial => Err(Failure::Interrupted),
        missed => missed.map_or(Ok(()), |missed| Err(Failure::Failed(missed))),
    }
}
