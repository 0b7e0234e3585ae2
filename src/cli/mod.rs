//! The command line: one file for each command.

mod check;
mod completions;
mod ctl;
mod d2d;
mod edge;
mod import;
mod init;
mod leo;
mod list;
mod logging;
mod output;
mod progress;
mod report;
mod run;
mod sweep;
mod topology_args;
mod video;
mod wire;
mod worker;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use self::logging::Verbosity;
use crate::{
    RunError,
    control::{LaunchError, survive_file_size_limit},
    input::InputError,
    save::SaveError,
    topology::Registry,
};

/// Emulates content-caching networks: repeatably, across processes, or live.
#[derive(Debug, Parser)]
#[command(
    name = "cachemu",
    version,
    after_help = "Start with: cachemu run edge\n\n\
                  Exit status: 0 success, 1 a run that failed or missed an expectation, 2 bad input, \
                  75 a quota is spent, 130 interrupted."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Debug, Subcommand)]
enum Command {
    Run(run::Args),
    Sweep(sweep::Args),
    Report(report::Args),
    Check(check::Args),
    List(list::Args),
    Init(init::Args),
    Import(import::Args),
    Ctl(ctl::Args),
    Worker(worker::Args),
    /// Decode, encode, read and send frames
    #[command(subcommand)]
    Wire(wire::Command),
    /// Tools for erasure-coded edge caching
    #[command(subcommand)]
    Edge(edge::Command),
    /// Tools for caching on satellites
    #[command(subcommand)]
    Leo(leo::Command),
    /// Tools for the video proxy
    #[command(subcommand)]
    Video(video::Command),
    /// Tools for device-to-device caching
    #[command(subcommand)]
    D2d(d2d::Command),
    Completions(completions::Args),
}

/// Why a command did not succeed.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    BadInput(String),
    #[error("{0}")]
    Failed(String),
    #[error("interrupted; the results are partial")]
    Interrupted,
    /// Nothing is wrong, but the work must be taken up again.
    #[error("{0}")]
    Later(String),
}

impl Failure {
    /// The system would not give a thread, a timer or the like.
    fn system(error: std::io::Error) -> Self {
        Self::Failed(format!("cannot start: {error}"))
    }
}

impl From<LaunchError> for Failure {
    fn from(error: LaunchError) -> Self {
        match error {
            LaunchError::Input(error) => error.into(),
            LaunchError::Save(error) => error.into(),
            LaunchError::Run(error) => error.into(),
        }
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<SaveError> for Failure {
    fn from(error: SaveError) -> Self {
        match error {
            SaveError::Refused(error) => error.into(),
            SaveError::Failed(cause) => Self::Failed(cause),
        }
    }
}

impl From<RunError> for Failure {
    fn from(error: RunError) -> Self {
        Self::Failed(error.to_string())
    }
}

/// The whole `cachemu` program, with the node kinds and policies of `registry`.
///
/// ```no_run
/// fn main() -> std::process::ExitCode {
///     cachemu::cli::main(&cachemu::Registry::default())
/// }
/// ```
pub fn main(registry: &Registry) -> ExitCode {
    survive_file_size_limit();
    let result = match Cli::try_parse() {
        Ok(cli) => dispatch(cli, registry),
        Err(mistake) if mistake.use_stderr() => mistake.exit(),
        // Clap itself would ignore a failure to print the help or the version.
        Err(answer) => output::written(answer.print()),
    };
    let Err(failure) = result else { return ExitCode::SUCCESS };
    output::note(&if let Failure::Later(news) = &failure {
        news.clone()
    } else {
        format!("error: {failure}")
    });
    ExitCode::from(match failure {
        Failure::Failed(_) => 1,
        Failure::BadInput(_) => 2,
        Failure::Later(_) => 75,
        Failure::Interrupted => 130,
    })
}

fn dispatch(cli: Cli, registry: &Registry) -> Result<(), Failure> {
    logging::start(cli.verbosity)?;
    match cli.command {
        Command::Run(args) => run::run(&args, registry, cli.verbosity),
        Command::Sweep(args) => sweep::run(&args, registry, cli.verbosity),
        Command::Report(args) => report::run(&args),
        Command::Check(args) => check::run(&args, registry),
        Command::List(args) => list::run(&args),
        Command::Init(args) => init::run(&args),
        Command::Import(args) => import::run(&args, registry),
        Command::Ctl(args) => ctl::run(&args),
        Command::Worker(args) => worker::run(&args, registry),
        Command::Wire(command) => wire::run(&command),
        Command::Edge(command) => edge::run(&command, registry),
        Command::Leo(command) => leo::run(&command, registry),
        Command::Video(command) => video::run(&command),
        Command::D2d(command) => d2d::run(&command),
        Command::Completions(args) => completions::run(&args),
    }
}
