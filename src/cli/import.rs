//! `cachemu import`.

use std::path::PathBuf;

use super::{Failure, output};
use crate::topology::{Registry, import};

/// Print a Topology Zoo, ndnSIM or Mini-NDN topology as one of ours, with an origin and consumers
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: cachemu import Abilene.graphml > abilene.toml")]
pub(super) struct Args {
    /// GraphML, an annotated ndnSIM topology, or a Mini-NDN .conf. Its content tells which
    file: PathBuf,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let (text, warnings) = import(&args.file, registry)?;
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    output::print(&text)
}
