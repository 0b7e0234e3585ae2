//! `cachemu d2d`.

mod train;

use std::path::{Path, PathBuf};

use super::{Failure, output};
use crate::{
    input::{DataFile, DateOrder},
    report::{export_json, export_text},
    systems::d2d::trends::{Export, Options},
};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    Train(train::Args),
    /// Show what a Google Trends export holds
    #[command(after_help = "Example: cachemu d2d read multiTimeline.csv")]
    Read {
        /// The export
        export: PathBuf,
        #[command(flatten)]
        reading: Reading,
        /// Print JSON, with every value
        #[arg(long)]
        json: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Reading {
    /// Read 3/4/2020 as 3 April
    #[arg(long, conflicts_with = "month_first")]
    day_first: bool,
    /// Read 3/4/2020 as 4 March
    #[arg(long)]
    month_first: bool,
    /// Take 0 for missing data
    #[arg(long)]
    zero_is_gap: bool,
}

impl Reading {
    fn open(&self, path: &Path) -> Result<Export, Failure> {
        let order = self
            .day_first
            .then_some(DateOrder::DayFirst)
            .or(self.month_first.then_some(DateOrder::MonthFirst));
        Ok(Export::read(
            &DataFile::open(path)?,
            Options { order, zero_is_gap: self.zero_is_gap },
            "--day-first or --month-first",
        )?)
    }
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    match command {
        Command::Train(args) => train::run(args),
        Command::Read { export, reading, json } => {
            let export = reading.open(export)?;
            output::print(&if *json {
                export_json(&export).to_string()
            } else {
                export_text(&export)
            })
        }
    }
}
