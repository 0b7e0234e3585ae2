//! The command line: one file for each command.

mod check;
mod completions;
mod ctl;
mod explain;
mod failure;
mod hunt;
mod init;
mod list;
mod logging;
pub(crate) mod output;
mod permission;
mod progress;
mod report;
mod run;
mod subcommand;
mod sweep;
mod topology_args;
mod wire;
mod wire_check;
mod worker;

use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};
pub(crate) use failure::Failure;
pub(crate) use subcommand::{Execute, Subcommand};
pub(crate) use topology_args::Overrides;

use self::logging::Verbosity;
use crate::{builtin::SYSTEMS, control::survive_file_size_limit, topology::Registry};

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

#[derive(Debug, clap::Subcommand)]
enum Command {
    Run(run::Args),
    Sweep(sweep::Args),
    Hunt(hunt::Args),
    Explain(explain::Args),
    Report(report::Args),
    Check(check::Args),
    List(list::Args),
    Init(init::Args),
    Ctl(ctl::Args),
    Worker(worker::Args),
    /// Decode, encode, read and send frames, or check an implementation
    #[command(subcommand)]
    Wire(wire::Command),
    Completions(completions::Args),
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
    let result = match definition().try_get_matches() {
        Ok(matches) => dispatch(&matches, registry),
        Err(error) if error.use_stderr() => error.exit(),
        // Clap itself would ignore a failure to print the help or the version.
        Err(answer) => output::written(answer.print()),
    };
    let Err(failure) = result else { return ExitCode::SUCCESS };
    output::note(&if let Failure::Later(message) = &failure {
        message.clone()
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

fn subcommands_of_systems() -> impl Iterator<Item = &'static Subcommand> {
    SYSTEMS.iter().flat_map(|system| system.subcommands())
}

/// The whole command line: the commands of the core, and then those of the systems.
fn definition() -> clap::Command {
    Cli::command().subcommands(subcommands_of_systems().map(|command| (command.define)()))
}

fn dispatch(matches: &ArgMatches, registry: &Registry) -> Result<(), Failure> {
    logging::start(Verbosity::from_arg_matches(matches)?)?;
    for command in subcommands_of_systems() {
        if let Some(own) = matches.subcommand_matches((command.define)().get_name()) {
            return (command.execute)(own, registry);
        }
    }
    let cli = Cli::from_arg_matches(matches)?;
    match cli.command {
        Command::Run(args) => run::run(&args, registry, cli.verbosity),
        Command::Sweep(args) => sweep::run(&args, registry, cli.verbosity),
        Command::Hunt(args) => hunt::run(&args, registry, cli.verbosity),
        Command::Explain(args) => explain::run(&args, registry),
        Command::Report(args) => report::run(&args),
        Command::Check(args) => check::run(&args, registry),
        Command::List(args) => list::run(&args),
        Command::Init(args) => init::run(&args),
        Command::Ctl(args) => ctl::run(&args),
        Command::Worker(args) => worker::run(&args, registry),
        Command::Wire(command) => wire::run(&command, registry),
        Command::Completions(args) => completions::run(&args, definition()),
    }
}
