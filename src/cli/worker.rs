//! `cachemu worker`.

use std::net::SocketAddr;

use tokio_util::sync::CancellationToken;

use super::{Failure, permission::Permission, run::interruptible};
use crate::{
    cluster::{RunToken, WorkerOptions, work},
    input::parse_socket,
    process::TOKEN_VARIABLE,
    topology::Registry,
};

/// Join a run as one of its processes, here or on another host
#[derive(Debug, clap::Args)]
#[command(after_help = "Example: CACHEMU_TOKEN=… cachemu worker --join 127.0.0.1:7400\n\n\
                  `cachemu run edge --processes 3 --await-workers 1` prints the token and the address.")]
pub(super) struct Args {
    /// The controller's address
    #[arg(long, value_name = "ADDR", value_parser = parse_socket)]
    join: SocketAddr,
    /// The run's token. The variable keeps it from other users of the machine
    #[arg(long, env = TOKEN_VARIABLE, hide_env_values = true)]
    token: RunToken,
    /// Where other workers connect to this one [default: a free port, on the address that leads to the controller]
    #[arg(long, value_name = "ADDR", value_parser = parse_socket)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    permission: Permission,
    /// Set by a controller that starts the worker itself.
    #[arg(long = "seat", value_name = "SEAT", hide = true)]
    worker_index: Option<usize>,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    // Only a worker that was started by hand handles signals, so that it can tell the controller.
    // The controller notices by itself when one of its child processes ends.
    let signals = args.worker_index.is_none().then(interruptible).transpose()?;
    let stop = signals.as_ref().map_or_else(CancellationToken::new, |(_, stop)| stop.clone());
    let Args { join: controller, ref token, listen, worker_index: index, permission } = *args;
    let registry = &permission.grant(registry);
    work(&WorkerOptions { controller, token, index, listen, registry }, &stop)?;
    if stop.is_cancelled() { Err(Failure::Interrupted) } else { Ok(()) }
}
