//! `cachemu check`.

use super::{Failure, output, topology_args::TopologyArgs};
use crate::{input::printable, topology::Registry};

/// Check a topology and its data files without running it
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu check my.toml --set edge.k=8")]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let scenario = args.topology.load(registry)?;
    output::print(&format!(
        "{} is valid: {} nodes, {} links, {} scheduled commands, {} expectations, {} of virtual time",
        printable(&scenario.name),
        scenario.network().nodes().len(),
        scenario.network().link_count(),
        scenario.schedule.len(),
        scenario.expectations.len(),
        scenario.duration(),
    ))
}
