//! `cachemu ctl`.

use std::path::PathBuf;

use super::{Failure, output};
use crate::control::{Ctl, CtlError};

/// How many seconds `--check` waits for the outcome of a `get`.
const CHECK_WAIT_S: f64 = 300.0;

/// Give a command to a live run
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cachemu ctl down es3\n  cachemu ctl --run results 'cut user -> es1'\n  cachemu ctl help"
)]
pub(super) struct Args {
    /// The run's --out folder [default: this user's only live run]
    #[arg(long, value_name = "DIR")]
    run: Option<PathBuf>,
    /// Print the API's answer as JSON
    #[arg(long)]
    json: bool,
    /// With `get`, wait for the outcome, and exit 1 unless every client got the content intact
    #[arg(long)]
    check: bool,
    /// A command, as typed at the console. Quote one that has `->`
    #[arg(required = true)]
    command: Vec<String>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let line = args.command.join(" ");
    let wait_s = args.check.then_some(CHECK_WAIT_S);
    let answer = Ctl::find(args.run.as_deref()).and_then(|run| run.command(&line, wait_s));
    let answer = answer.map_err(|error| match error {
        CtlError::Refused(cause) => Failure::BadInput(cause),
        CtlError::Unreachable(cause) => Failure::Failed(cause),
    })?;
    output::print(&match answer["output"].as_str().unwrap_or_default() {
        _ if args.json => answer.to_string(),
        "" => format!("[{:.3}s] {line}", answer["time_s"].as_f64().unwrap_or_default()),
        text => text.to_owned(),
    })?;
    let requests = answer["data"]["requests"].as_array().map_or(&[][..], Vec::as_slice);
    match requests.iter().filter(|request| request["outcome"] != "completed").count() {
        count @ 1.. if args.check => Err(Failure::Failed(format!(
            "{count} of {} request(s) did not complete with the content intact",
            requests.len()
        ))),
        _ => Ok(()),
    }
}
