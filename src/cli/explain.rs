//! `cachemu explain`.

use std::{io::Write, path::PathBuf};

use super::{Failure, output, run::interruptible, topology_args::TopologyArgs};
use crate::{
    control::explain,
    engine::{
        clear_log_time,
        trace::{Search, Sought},
    },
    input::Place,
    save::Destination,
    topology::Registry,
    units::{Span, Time},
};

/// Run a topology or a saved run again, and tell the story of one request
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu explain edge --slowest --svg slowest.svg")]
#[command(group(clap::ArgGroup::new("request").args(["failed", "slowest", "open"]).required(true)))]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,
    /// The first request that failed
    #[arg(long)]
    failed: bool,
    /// The completed request that took longest
    #[arg(long)]
    slowest: bool,
    /// The request that has been open for longest when the run ends
    #[arg(long)]
    open: bool,
    /// Consider only the requests of these clients
    #[arg(long, value_name = "NODES")]
    client: Option<String>,
    /// Consider only the requests that began at this time or later [default: the end of the warm-up]
    #[arg(long, value_name = "TIME")]
    after: Option<Span>,
    /// Print the story as JSON
    #[arg(long)]
    json: bool,
    /// Also save the story as a sequence diagram
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Overwrite an earlier diagram
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let scenario = args.topology.load(registry)?;
    let network = scenario.network();
    let clients = args.client.as_deref().map(|targets| network.select(targets)).transpose();
    let clients = clients.map_err(|cause| Place::named("--client").error(cause))?;
    let diagram =
        args.svg.as_deref().map(|path| Destination::claim(path, args.force)).transpose()?;
    let sought = match (args.failed, args.slowest) {
        (true, _) => Sought::FirstFailure,
        (_, true) => Sought::Slowest,
        _ => Sought::OldestOpen,
    };
    let since = args.after.map_or(scenario.model.warmup_end, |span| Time::ZERO + span);
    if since >= scenario.model.end {
        let cause = format!("the run ends at {}, so no request begins later", scenario.model.end);
        return Err(Place::named("--after").error(cause).into());
    }
    let (_runtime, interrupt) = interruptible()?;
    let story = explain(&scenario, Search::new(sought, since, clients), &interrupt);
    clear_log_time();
    if interrupt.is_cancelled() {
        return Err(Failure::Interrupted);
    }
    let story = story?;
    output::print(&match args.json {
        true => format!("{:#}", serde_json::json!(story)),
        false => story.to_text(network),
    })?;
    let save =
        |file: &Destination| file.write(|file| file.write_all(story.to_svg(network).as_bytes()));
    Ok(diagram.iter().try_for_each(save)?)
}
