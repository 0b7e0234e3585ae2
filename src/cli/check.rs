//! `cachemu check`.

use super::{Failure, output, topology_args::TopologyArgs};
use crate::{
    input::printable,
    sweep::{Request, Study, check_values, probe},
    topology::Registry,
};

/// Check a topology and its data files, or a study, without running it
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu check my.toml --set edge.k=8")]
pub(super) struct Args {
    #[command(flatten)]
    topology: TopologyArgs,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let TopologyArgs { topology: path, overrides } = &args.topology;
    if Study::is_at(path) {
        let registry = &overrides.permission.grant(registry);
        let mut study = Study::open(path, &overrides.request())?;
        probe(&mut study, registry)?;
        check_values(&study, registry)?;
        if study.has_full {
            check_values(
                &Study::open(path, &Request { full: true, ..overrides.request() })?,
                registry,
            )?;
        }
        let (name, [runs, plots, claims]) =
            (printable(&path.to_string_lossy()).into_owned(), study.size());
        return output::print(&format!(
            "{name} is valid: {runs} runs, {plots} plots, {claims} claims"
        ));
    }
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
