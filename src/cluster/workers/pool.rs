//! The controller's side of its workers: it admits them, exchanges messages with them, introduces
//! them to each other, and makes sure that they end.

use std::{
    collections::BTreeSet,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use quinn::Connection;
use tokio::{
    runtime::Runtime,
    sync::{
        mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
        oneshot,
    },
    task::{self, JoinSet},
    time::{Instant, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use super::{
    admission::{CLOSE_ERROR, CLOSE_NORMAL, Hello, Service, WorkerListener, secret},
    messages::{Assignment, Notice, Readiness, Timeouts},
    pipe::{self, Pipe, PipeError},
    process::{Process, Spawner, reserve_files},
    watchdog::silence,
};
use crate::{
    cluster::{
        Placement,
        protocol::{Backend, Job, Loss, Order, PeerAddress, Report},
        sockets::reached_locally,
        sync::Lookahead,
    },
    engine::Model,
    process::TOKEN_VARIABLE,
    topology::{Bundle, Scenario},
    wire::internal,
    workload::FileSet,
};

#[derive(Debug, Clone)]
pub(crate) struct PoolOptions {
    pub(crate) listen: SocketAddr,
    /// How many of the workers are started by hand. They take the last partitions.
    pub(crate) awaited: usize,
    /// A worker that is silent for this long is taken for dead.
    pub(crate) timeout: Duration,
    /// A node that takes this long over one event is taken to hang.
    pub(crate) node_timeout: Duration,
    /// Extra command-line arguments for each worker.
    pub(crate) arguments: Vec<String>,
    /// This function is called with each line that a worker writes to standard error.
    pub(crate) log: fn(&str),
    /// Cancelling this token ends the wait for workers.
    pub(crate) interrupt: CancellationToken,
}

/// Why a worker could not be started. `worker` is its name.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    #[error("{0}")]
    TooFewFiles(String),
    #[error("cannot start {worker}: {cause}")]
    Spawn { worker: String, cause: io::Error },
    #[error("{worker} did not start: {cause}")]
    Assign { worker: String, cause: String },
}

/// A worker that has not connected yet.
struct PendingWorker {
    arrival: oneshot::Receiver<(Pipe, Hello)>,
    process: Option<Process>,
}

/// A worker that has joined.
struct Worker {
    connection: Connection,
    orders: UnboundedSender<Bytes>,
    /// The task that carries its messages, and the set that ends that task when it is dropped.
    task: (task::Id, JoinSet<()>),
    process: Option<Process>,
    location: String,
    address: PeerAddress,
    /// The peers with a lower number that it has been told to connect to.
    dialled: BTreeSet<usize>,
}

/// What the task of a worker passes on.
enum Event {
    Notice(Notice),
    PipeFailed(PipeError),
    ProcessEnded,
}

/// An event with the number of its worker, and the task that tells it from an earlier worker's.
type Envelope = (usize, task::Id, Event);

pub(crate) struct WorkerPool {
    /// An entry is `None` while its worker is lost.
    workers: Vec<Option<Worker>>,
    /// The orders that leave when the runtime next runs. Waking its tasks from outside would cost a
    /// system call each.
    unsent: Vec<(usize, Bytes)>,
    events: (UnboundedSender<Envelope>, UnboundedReceiver<Envelope>),
    listener: WorkerListener,
    spawner: Spawner,
    options: PoolOptions,
    is_live: bool,
    starts_programs: bool,
    topology: Bundle,
    model: Arc<Model>,
    pub(in crate::cluster) placement: Placement,
    captured: Vec<bool>,
    runtime: Arc<Runtime>,
}

impl WorkerPool {
    pub(crate) fn new(
        scenario: &Scenario,
        placement: Placement,
        captured: &[bool],
        options: PoolOptions,
        is_live: bool,
    ) -> io::Result<Self> {
        let runtime = pipe::runtime()?;
        let listen = async { WorkerListener::open(options.listen, Service::Controller, secret()) };
        Ok(Self {
            workers: Vec::new(),
            unsent: Vec::new(),
            events: unbounded_channel(),
            listener: runtime.block_on(listen)?,
            spawner: Spawner::new(options.arguments.clone(), options.log)?,
            topology: scenario.bundle(),
            model: scenario.model.clone(),
            captured: captured.to_vec(),
            options,
            is_live,
            starts_programs: scenario.programs.starts_any(),
            placement,
            runtime,
        })
    }

    fn name(&self, index: usize) -> String {
        self.placement.name(index, &self.model.network)
    }

    /// Starts, or waits for, every worker.
    pub(in crate::cluster) fn start_all(&mut self) -> Result<(), StartError> {
        let (all, awaited) = (self.placement.count(), self.options.awaited);
        reserve_files(all - awaited).map_err(StartError::TooFewFiles)?;
        let pending = |index| match index < all - awaited {
            true => self.spawn(index),
            false => Ok(PendingWorker { arrival: self.listener.expect(None), process: None }),
        };
        let pending: Vec<_> = (0..all).map(pending).collect::<Result<_, _>>()?;
        if awaited > 0 {
            let (address, token) = (self.listener.address, &self.listener.token);
            let host = match address.ip().is_unspecified() {
                true => format!("THIS-HOST:{}", address.port()),
                false => address.to_string(),
            };
            // This bypasses the log, which may be silenced, because nobody can join without it.
            (self.options.log)(&format!(
                "waiting for {awaited} worker(s); start each with: {TOKEN_VARIABLE}={token} cachemu worker --join {host}"
            ));
        }
        let admitted =
            pending.into_iter().enumerate().map(|(index, worker)| self.admit(index, worker));
        let workers = self.runtime.block_on(futures_util::future::try_join_all(admitted))?;
        self.workers = workers.into_iter().map(Some).collect();
        Ok(())
    }

    fn spawn(&self, index: usize) -> Result<PendingWorker, StartError> {
        let arrival = self.listener.expect(Some(index));
        let process = (self.spawner)
            .spawn(reached_locally(self.listener.address), &self.listener.token, index)
            .map_err(|cause| StartError::Spawn { worker: self.name(index), cause })?;
        Ok(PendingWorker { arrival, process: Some(process) })
    }

    /// Waits for a worker to connect, gives it its partition, and starts to carry its messages.
    async fn admit(&self, index: usize, pending: PendingWorker) -> Result<Worker, StartError> {
        let (name, PendingWorker { arrival, mut process }) = (self.name(index), pending);
        let is_by_hand = process.is_none();
        let assign = async {
            let (mut pipe, hello) = arrival.await.map_err(|_| "the listener has closed")?;
            let connection = pipe.connection.clone();
            let readiness = tokio::select! {
                readiness = self.assign(index, &mut pipe, is_by_hand) => readiness,
                error = silence(&connection, self.options.timeout) => Err(error),
            };
            let endpoint = readiness.map_err(|error| error.to_string())?;
            let endpoint = endpoint
                .inspect_err(|cause| connection.close(CLOSE_ERROR.into(), cause.as_bytes()))?;
            Ok::<_, String>((pipe, hello.process, endpoint))
        };
        let assigned = tokio::select! {
            assigned = assign => assigned,
            () = Process::end(process.as_ref()) => Err(process.as_mut().map(Process::describe_end).unwrap_or_default()),
            () = self.options.interrupt.cancelled() => Err("the wait was interrupted".into()),
        };
        let (pipe, id, (mut socket, fingerprint)) =
            assigned.map_err(|cause| StartError::Assign { worker: name.clone(), cause })?;
        let (connection, host) = (pipe.connection.clone(), host_of(&pipe.connection));
        if socket.ip().is_unspecified() {
            socket.set_ip(host);
        }
        let location = match process {
            Some(_) => format!("process {id}"),
            None => format!("process {id} at {host}"),
        };
        tracing::info!("{name} is {location}");
        tracing::debug!("{name} listens for its peers on {socket}");
        let (orders, queue) = unbounded_channel();
        let (events, timeout) = (self.events.0.clone(), self.options.timeout);
        let pass_on = move |event| drop(events.send((index, task::id(), event)));
        let (mut tasks, end) = (JoinSet::new(), Process::end(process.as_ref()));
        let task = (tasks.spawn(carry(pipe, queue, end, timeout, pass_on)).id(), tasks);
        let address = PeerAddress { index, socket, fingerprint };
        Ok(Worker {
            connection,
            orders,
            task,
            process,
            location,
            address,
            dialled: BTreeSet::new(),
        })
    }

    async fn assign(
        &self,
        index: usize,
        pipe: &mut Pipe,
        is_by_hand: bool,
    ) -> Result<Readiness, PipeError> {
        // A worker that was started by hand may be on a host that lacks the catalog's folder.
        let files = self.model.catalog.files().filter(|files| is_by_hand && files.is_on_disk());
        let assignment = Assignment {
            name: self.name(index),
            index,
            topology: self.topology.text.clone(),
            file_names: self.topology.files.keys().cloned().collect(),
            block_count: files.map_or(0, FileSet::block_count),
            count: self.placement.count(),
            owners: self.placement.partitioning.owners().to_vec(),
            captured: self.captured.clone(),
            controller_ip: self.listener.address.ip(),
            timeouts: Timeouts { worker: self.options.timeout, node: self.options.node_timeout },
        };
        pipe.send(&assignment).await?;
        for bytes in self.topology.files.values() {
            pipe.send_bytes(bytes.clone()).await?;
        }
        for (files, id) in
            files.iter().flat_map(|files| (1..=files.block_count()).map(move |id| (files, id)))
        {
            let block =
                files.block(id).map_err(|it| PipeError::Stream(format!("the controller {it}")))?;
            pipe.send_bytes(block).await?;
        }
        pipe.receive().await
    }

    /// Sends the orders that wait, and then waits for an event until the deadline, if there is one.
    fn next_event(&mut self, deadline: Option<Instant>) -> Option<Envelope> {
        let Self { workers, unsent, events: (_, events), runtime, .. } = self;
        runtime.block_on(async {
            for (index, bytes) in unsent.drain(..) {
                let _ = workers[index].as_ref().map(|worker| worker.orders.send(bytes));
            }
            match deadline {
                None => events.recv().await,
                // A timer would round a wait of nothing up to a millisecond.
                Some(deadline) if deadline <= Instant::now() => {
                    task::yield_now().await;
                    events.try_recv().ok()
                }
                Some(deadline) => timeout_at(deadline, events.recv()).await.ok()?,
            }
        })
    }

    /// Ends a worker, and tells it why in case it is still alive.
    fn give_up(&mut self, index: usize, cause: String) -> Option<(usize, Result<Report, Loss>)> {
        let reason = format!("it gave this worker up: {cause}");
        self.workers[index].take()?.connection.close(CLOSE_ERROR.into(), reason.as_bytes());
        self.workers.iter_mut().flatten().for_each(|worker| _ = worker.dialled.remove(&index));
        self.unsent.retain(|(to, _)| *to != index);
        Some((index, Err(Loss(cause))))
    }

    /// The number of the run's processes that want a core on a worker's host.
    fn neighbours(&self, worker: &Worker) -> usize {
        let host = |worker: &Worker| {
            Some(host_of(&worker.connection))
                .filter(|ip| worker.process.is_none() && !ip.is_loopback())
        };
        let same_host = self.workers.iter().flatten().filter(|other| host(other) == host(worker));
        same_host.count() + usize::from(self.is_live && host(worker).is_none())
    }
}

fn host_of(connection: &Connection) -> IpAddr {
    connection.remote_address().ip().to_canonical()
}

/// Carries one worker's messages until it is lost.
async fn carry(
    mut pipe: Pipe,
    queue: UnboundedReceiver<Bytes>,
    process_end: impl Future<Output = ()>,
    timeout: Duration,
    pass_on: impl Fn(Event),
) {
    let connection = pipe.connection.clone();
    pass_on(tokio::select! {
        biased;
        error = pipe.carry(queue, |notice| pass_on(Event::Notice(notice))) => Event::PipeFailed(error),
        () = process_end => Event::ProcessEnded,
        error = silence(&connection, timeout) => Event::PipeFailed(error),
    });
}

impl Backend for WorkerPool {
    fn send(&mut self, partition: usize, order: Order) {
        self.unsent.push((partition, internal::encode(&order)));
    }

    fn receive(&mut self, timeout: Option<Duration>) -> Option<(usize, Result<Report, Loss>)> {
        let deadline = timeout.map(|timeout| Instant::now() + timeout);
        loop {
            let (index, task, event) = self.next_event(deadline)?;
            let Some(worker) = self.workers[index].as_mut().filter(|it| it.task.0 == task) else {
                continue;
            };
            let (lost, cause) = match event {
                Event::Notice(Notice::Report(report)) => return Some((index, Ok(*report))),
                Event::Notice(Notice::Busy(warning)) => {
                    tracing::warn!("{warning}");
                    continue;
                }
                Event::Notice(Notice::Hung(cause)) => (index, cause),
                Event::Notice(Notice::PeerLost(peer, cause)) => {
                    (peer, format!("{} cannot reach it {cause}", self.name(index)))
                }
                Event::PipeFailed(error) => (index, error.to_string()),
                Event::ProcessEnded => {
                    (index, worker.process.as_mut().map(Process::describe_end).unwrap_or_default())
                }
            };
            if let Some(loss) = self.give_up(lost, cause) {
                return Some(loss);
            }
        }
    }

    /// Each worker dials those with a lower number. Workers that were started by hand come last, so
    /// they dial the controller's host, as they have done once already.
    fn introductions(&mut self, lookahead: &Lookahead) -> Vec<Vec<(usize, Job)>> {
        let addresses = Vec::from_iter(self.workers.iter().flatten().map(|worker| worker.address));
        let (mut expected, mut connects) = (vec![Vec::new(); self.workers.len()], Vec::new());
        for Worker { address: PeerAddress { index, .. }, dialled, .. } in
            self.workers.iter_mut().flatten()
        {
            let is_new = |peer: &&PeerAddress| {
                peer.index < *index
                    && lookahead.are_peers(*index, peer.index)
                    && dialled.insert(peer.index)
            };
            let peers = Vec::from_iter(addresses.iter().filter(is_new).copied());
            for peer in &peers {
                tracing::debug!("worker {} connects to worker {}", *index + 1, peer.index + 1);
                expected[peer.index].push(*index);
            }
            connects.push((*index, Job::Connect(peers)));
        }
        let expects = self.workers.iter().zip(expected).filter_map(|(worker, peers)| {
            let (worker, neighbours) = (worker.as_ref()?, self.neighbours(worker.as_ref()?));
            Some((worker.address.index, Job::Expect { peers, neighbours }))
        });
        vec![expects.collect(), connects]
    }

    /// The replacement runs on this machine.
    fn restart(&mut self, partition: usize) -> Result<(), String> {
        let pending = self.spawn(partition).map_err(|error| error.to_string())?;
        let worker = self.runtime.block_on(self.admit(partition, pending));
        self.workers[partition] = Some(worker.map_err(|error| error.to_string())?);
        Ok(())
    }

    fn location(&self, partition: usize) -> Option<&str> {
        self.workers[partition].as_ref().map(|worker| worker.location.as_str())
    }
}

/// A worker that was started by hand, or that may have programs to end, is told that the run is
/// over. It answers by closing its connection. The order is repeated if it is lost, which a close
/// from this end would not be.
impl Drop for WorkerPool {
    fn drop(&mut self) {
        let workers = || self.workers.iter().flatten();
        let must_be_told = |worker: &&Worker| worker.process.is_none() || self.starts_programs;
        let told = Vec::from_iter(workers().filter(must_be_told));
        self.runtime.block_on(async {
            let finish = internal::encode(&Order { arrivals: Vec::new(), job: Job::Finish });
            told.iter().for_each(|worker| drop(worker.orders.send(finish.clone())));
            let closes = told.iter().map(|worker| worker.connection.closed());
            let patience = self.options.timeout.min(Duration::from_secs(5));
            let _ = timeout(patience, futures_util::future::join_all(closes)).await;
        });
        let processes = self.workers.iter_mut().flatten().filter_map(|it| it.process.as_mut());
        processes.for_each(Process::kill);
        self.listener.endpoint.close(CLOSE_NORMAL.into(), b"");
        // Workers that have been given up, or that joined a run that never started, need this close.
        if self.options.awaited > 0 {
            let sent = async {
                timeout(Duration::from_millis(20), self.listener.endpoint.wait_idle()).await
            };
            let _ = self.runtime.block_on(sent);
        }
    }
}
