//! `cachemu leo`.

mod collect;
mod demand;
mod sky;

use super::Failure;
use crate::topology::Registry;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    Demand(demand::Args),
    Collect(collect::Args),
    Sky(sky::Args),
}

pub(super) fn run(command: &Command, registry: &Registry) -> Result<(), Failure> {
    match command {
        Command::Demand(args) => demand::run(args),
        Command::Collect(args) => collect::run(args),
        Command::Sky(args) => sky::run(args, registry),
    }
}
