//! The worker process: it joins a controller, and runs the nodes that it is given.

use std::{
    fs::File,
    io::{self, Read, Write},
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::Arc,
    thread,
    time::Duration,
};

use quinn::{Connection, ConnectionError};
use tokio::{runtime::Runtime, sync::mpsc::unbounded_channel, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    RunToken,
    admission::{CLOSE_ERROR, CLOSE_NORMAL, Service, WorkerListener, join},
    mesh::{Mesh, Uplink},
    messages::{Assignment, Readiness},
    pipe::{self, Pipe, PipeError},
    watchdog::{controller_loss, watch_nodes},
};
use crate::{
    cluster::{RunError, host::PartitionHost, participant::Participant, protocol::Input, quic},
    engine::{PartitionSetup, Partitioning},
    topology::{Bundle, Registry},
    wire::internal,
};

/// How long the controller may be silent before the worker has learnt the run's own timeout.
const FIRST_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a worker that is told to end waits for its main thread, or for its last packet to leave.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct WorkerOptions<'a> {
    pub(crate) controller: SocketAddr,
    pub(crate) token: &'a RunToken,
    /// This is set if the controller started the process.
    pub(crate) index: Option<usize>,
    /// Where to listen for peers, if the user has said so.
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) registry: &'a Registry,
}

/// Runs a worker until the run is over, the controller has gone, or `stop` is cancelled.
pub(crate) fn work(options: &WorkerOptions<'_>, stop: &CancellationToken) -> Result<(), RunError> {
    let address = options.controller;
    if options.index.is_some() {
        // The controller holds the other end of standard input, so its death closes it.
        thread::spawn(|| {
            let _ = io::stdin().read(&mut [0]);
            std::process::exit(0);
        });
    }
    let runtime = pipe::runtime().map_err(|error| RunError(format!("cannot start: {error}")))?;
    let joining = stop.run_until_cancelled(join(address, options.token, options.index));
    let Some(joined) = runtime.block_on(joining) else { return Ok(()) };
    let (endpoint, pipe) =
        joined.map_err(|cause| RunError(format!("cannot join {address}: {cause}")))?;
    let (connection, stopped) = (pipe.connection.clone(), stop.clone());
    let closing = connection.clone();
    runtime.spawn(async move {
        stopped.cancelled().await;
        closing.close(CLOSE_ERROR.into(), b"it was stopped by a signal");
    });
    let outcome = serve(options, &runtime, pipe);
    let has_ended_well = stop.is_cancelled() || is_closed_normally(&connection);
    connection.close(CLOSE_NORMAL.into(), b"");
    // The close must leave before the exit, or the controller would wait for its timeout.
    let _ = runtime.block_on(async { timeout(GRACE, endpoint.wait_idle()).await });
    match outcome {
        Err(cause) if !has_ended_well => {
            Err(RunError(format!("the controller at {address}: {cause}")))
        }
        _ => Ok(()),
    }
}

fn is_closed_normally(connection: &Connection) -> bool {
    matches!(connection.close_reason(), Some(ConnectionError::ApplicationClosed(close)) if close.error_code == CLOSE_NORMAL.into())
}

/// Waits for the loss of the controller. A worker that it has started needs no timeout, because the
/// controller's death closes its standard input.
async fn loss(connection: Connection, timeout: Option<Duration>) -> PipeError {
    match timeout {
        Some(timeout) => controller_loss(&connection, timeout).await,
        None => std::future::pending().await,
    }
}

/// Stores the blocks of the catalog's files in a temporary file that has no name.
async fn receive_blocks(pipe: &mut Pipe, count: u64) -> Result<File, PipeError> {
    let cannot = |error: io::Error| {
        let folder = std::env::temp_dir();
        PipeError::Stream(format!("cannot store its files in {}: {error}", folder.display()))
    };
    let mut copy = tempfile::tempfile().map_err(cannot)?;
    for _ in 0..count {
        copy.write_all(&pipe.receive_bytes().await?).map_err(cannot)?;
    }
    Ok(copy)
}

async fn receive_assignment(
    pipe: &mut Pipe,
) -> Result<(Assignment, Bundle, Option<File>), PipeError> {
    let mut assignment: Assignment = pipe.receive().await?;
    let mut bundle = Bundle { text: std::mem::take(&mut assignment.topology), files: [].into() };
    for name in std::mem::take(&mut assignment.file_names) {
        bundle.files.insert(name, pipe.receive_bytes().await?);
    }
    let blocks = match assignment.block_count {
        0 => None,
        count => Some(receive_blocks(pipe, count).await?),
    };
    Ok((assignment, bundle, blocks))
}

fn serve(
    options: &WorkerOptions<'_>,
    runtime: &Arc<Runtime>,
    mut pipe: Pipe,
) -> Result<(), PipeError> {
    let (connection, is_by_hand) = (pipe.connection.clone(), options.index.is_none());
    let (assignment, bundle, blocks) = runtime.block_on(async {
        tokio::select! {
            received = receive_assignment(&mut pipe) => received,
            error = loss(connection.clone(), is_by_hand.then_some(FIRST_TIMEOUT)) => Err(error),
        }
    })?;
    let Assignment { index, count, timeouts, .. } = assignment;
    if is_by_hand {
        tracing::info!("joined as {}", assignment.name);
    }
    let ((queue, queued), inputs) = (unbounded_channel(), unbounded_channel());
    let (orders, (failed, failure)) = (inputs.0.clone(), tokio::sync::oneshot::channel());
    let address = options.controller;
    runtime.spawn(async move {
        let error = tokio::select! {
            biased;
            error = pipe.carry(queued, |order| drop(orders.send(Input::Order(order)))) => error,
            error = loss(connection, is_by_hand.then_some(timeouts.worker)) => error,
        };
        let _ = (failed.send(error.clone()), orders.send(Input::Closed));
        // Exit even if a node is stuck in a loop, which keeps the main thread from its inputs.
        if timeout(3 * GRACE, orders.closed()).await.is_err() {
            tracing::error!("the controller at {address}: {error}");
            std::process::exit(1);
        }
    });

    let prepared = prepare(options, runtime, &assignment, &bundle);
    drop((assignment, bundle));
    let listening =
        |(listener, _): &(WorkerListener, _)| (listener.address, listener.token.fingerprint);
    let readiness: Readiness = prepared.as_ref().map(listening).map_err(String::clone);
    let _ = queue.send(internal::encode(&readiness));
    if let Ok((listener, setup)) = prepared {
        let (model, notices) = (setup.executable.model.clone(), queue.clone());
        model
            .catalog
            .files()
            .zip(blocks)
            .into_iter()
            .for_each(|(files, copy)| files.use_copy(copy));
        let host = PartitionHost::new(setup, index);
        let notify = move |notice| drop(notices.send(internal::encode(&notice)));
        runtime.spawn(watch_nodes(host.partition.activity(), model, timeouts, notify));
        let uplink = Uplink { address, queue, inputs };
        let mut mesh =
            Mesh::new((index, count), uplink, listener, timeouts.worker, runtime.clone());
        if Participant::new(host, index, count, &mut mesh).serve() {
            return Ok(());
        }
    }
    // A controller that is told of a failure closes the connection, and gives that as the reason.
    Err(runtime.block_on(failure).unwrap_or(PipeError::ConnectionClosed))
}

/// Loads the topology, and opens the listener for peers.
fn prepare(
    options: &WorkerOptions<'_>,
    runtime: &Runtime,
    assignment: &Assignment,
    bundle: &Bundle,
) -> Result<(WorkerListener, PartitionSetup), String> {
    let scenario = bundle.load(options.registry);
    let scenario =
        scenario.map_err(|error| format!("it cannot load the topology: {}", error.cause()))?;
    let partitioning = Partitioning::new(scenario.network(), &assignment.owners, assignment.count);
    let setup = PartitionSetup::new(scenario.executable(), partitioning, &assignment.captured);
    let open = async {
        let default = || {
            Ok::<_, io::Error>((own_ip(options.controller, assignment.controller_ip)?, 0).into())
        };
        let address = options.listen.map_or_else(default, Ok)?;
        WorkerListener::open(address, Service::Peer, options.token.secret.clone())
    };
    let listener = runtime.block_on(open).map_err(|error| {
        let place = options.listen.map_or_else(String::new, |address| format!(" on {address}"));
        format!("it cannot listen for its peers{place}: {error}")
    })?;
    Ok((listener, setup))
}

/// The address on which a worker listens for its peers. On the controller's host that is the one
/// that the user gave the controller, and elsewhere it is the one that leads to the controller.
fn own_ip(controller: SocketAddr, controller_bound_to: IpAddr) -> io::Result<IpAddr> {
    if controller.ip().is_loopback() {
        return Ok(controller_bound_to);
    }
    let socket = UdpSocket::bind(quic::local_address_for(controller))?;
    socket.connect(controller)?;
    Ok(socket.local_addr()?.ip())
}
