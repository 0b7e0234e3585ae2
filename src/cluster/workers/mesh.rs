//! A worker's connections to its controller and its peers.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::{
    runtime::Runtime,
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    task::{JoinSet, yield_now},
};

use super::{admission::WorkerListener, messages::Notice, pipe::Pipe, watchdog::peer_silence};
use crate::{
    cluster::{
        polling::Polling,
        protocol::{Batch, Input, Job, PeerAddress, Report, Transport},
    },
    wire::internal,
};

/// A worker dials this many peers at a time. Otherwise the thousands of handshakes of a large radio
/// channel would share the cores, and all time out together.
const MAX_DIALS: usize = 2;

/// The queue of the messages for one peer, and the task that connects and then carries them.
struct Peer {
    queue: UnboundedSender<Bytes>,
    /// Dropping the set ends the task.
    _task: JoinSet<()>,
}

/// The worker's end of its connection to the controller, which a task of its own carries.
pub(super) struct Uplink {
    pub(super) address: SocketAddr,
    pub(super) queue: UnboundedSender<Bytes>,
    /// The one queue of all orders and batches.
    pub(super) inputs: (UnboundedSender<Input>, UnboundedReceiver<Input>),
}

pub(super) struct Mesh {
    index: usize,
    peers: Vec<Option<Peer>>,
    /// The messages that leave when the runtime next runs, each with its peer, or `None` for the
    /// controller. Waking the runtime's tasks from outside would cost a system call each.
    unsent: Vec<(Option<usize>, Bytes)>,
    uplink: Uplink,
    listener: WorkerListener,
    /// A peer that leaves a message unacknowledged for this long is reported.
    timeout: Duration,
    polling: Polling,
    runtime: Arc<Runtime>,
}

impl Mesh {
    pub(super) fn new(
        (index, count): (usize, usize),
        uplink: Uplink,
        listener: WorkerListener,
        worker_timeout: Duration,
        runtime: Arc<Runtime>,
    ) -> Self {
        Self {
            index,
            peers: (0..count).map(|_| None).collect(),
            unsent: Vec::new(),
            uplink,
            listener,
            // The controller must be the first to notice a dead worker, since it can say more.
            timeout: worker_timeout.saturating_mul(2),
            polling: Polling::default(),
            runtime,
        }
    }

    /// Starts the task for a peer. Messages for the peer wait until its pipe has arrived.
    fn add_peer(
        &mut self,
        peer: usize,
        arrival: impl Future<Output = Option<Pipe>> + Send + 'static,
    ) {
        let (inputs, controller) = (self.uplink.inputs.0.clone(), self.uplink.queue.clone());
        let ((queue, queued), timeout) = (unbounded_channel(), self.timeout);
        let carry = async move {
            let Some(mut pipe) = arrival.await else { return };
            let connection = pipe.connection.clone();
            let deliver = |batch| drop(inputs.send(Input::Batch(peer, batch)));
            let error = tokio::select! {
                biased;
                error = pipe.carry(queued, deliver) => error,
                error = peer_silence(&connection, timeout) => error,
            };
            // A peer that ends, or that forgets this worker, is being dealt with by the controller.
            if connection.close_reason().is_some() {
                tokio::time::sleep(timeout).await;
            }
            let cause = format!("at {}: {error}", connection.remote_address());
            let _ = controller.send(internal::encode(&Notice::PeerLost(peer, cause)));
            // Closing the connection would make the peer report this worker in turn.
            std::future::pending().await
        };
        let mut task = JoinSet::new();
        task.spawn_on(carry, self.runtime.handle());
        self.peers[peer] = Some(Peer { queue, _task: task });
    }

    /// Connects to these peers, and returns when all have answered or failed to.
    fn dial(&mut self, peers: Vec<PeerAddress>) {
        let dial = async |mut peer: PeerAddress| {
            peer.socket.set_ip(reachable_ip(peer.socket.ip(), self.uplink.address.ip()));
            let pipe = self.listener.dial_peer(peer.socket, peer.fingerprint, self.index).await;
            let explain = |cause| {
                format!(
                    "at {}: {cause}. Workers connect to each other over UDP; `cachemu worker \
                     --listen` sets the address and the port",
                    peer.socket
                )
            };
            (peer.index, pipe.map_err(explain))
        };
        let dials = stream::iter(peers).map(dial).buffer_unordered(MAX_DIALS);
        for (peer, pipe) in self.runtime.block_on(dials.collect::<Vec<_>>()) {
            match pipe {
                Ok(pipe) => self.add_peer(peer, async { Some(pipe) }),
                Err(cause) => {
                    self.unsent.push((None, internal::encode(&Notice::PeerLost(peer, cause))))
                }
            }
        }
    }

    /// Hands the unsent messages to their tasks, and then runs `wait`.
    fn drive<T>(&mut self, wait: impl AsyncFnOnce(&mut UnboundedReceiver<Input>) -> T) -> T {
        let Self { peers, unsent, uplink, runtime, .. } = self;
        runtime.block_on(async {
            for (to, bytes) in unsent.drain(..) {
                let queue = to.map_or(Some(&uplink.queue), |to| Some(&peers[to].as_ref()?.queue));
                let _ = queue.map(|queue| queue.send(bytes));
            }
            wait(&mut uplink.inputs.1).await
        })
    }
}

/// A peer that the controller sees on loopback runs on the controller's host, so a worker elsewhere
/// reaches it where it reaches the controller.
fn reachable_ip(peer: IpAddr, controller: IpAddr) -> IpAddr {
    if peer.is_loopback() && !controller.is_loopback() { controller } else { peer }
}

impl Transport for Mesh {
    const EVENTS_PER_POLL: u64 = 2_048;

    fn report(&mut self, report: Report) {
        self.unsent.push((None, internal::encode(&Notice::Report(report.into()))));
        // The next order may be a long piece of work, and this report must not wait for it.
        self.poll();
    }

    fn send(&mut self, to: usize, batch: Batch) {
        self.unsent.push((Some(to), internal::encode(&batch)));
    }

    fn poll(&mut self) {
        self.drive(async |_| yield_now().await);
    }

    fn try_receive(&mut self) -> Option<Input> {
        self.uplink.inputs.1.try_recv().ok()
    }

    fn receive(&mut self) -> Input {
        let (started, limit, has_unsent) =
            (Instant::now(), self.polling.limit(), !self.unsent.is_empty());
        let input = self.drive(async |inputs| {
            if has_unsent && !inputs.is_empty() {
                yield_now().await;
            }
            while inputs.is_empty() && started.elapsed() < limit {
                tokio::select! {
                    biased;
                    input = inputs.recv() => return input,
                    () = yield_now() => {}
                }
                // The process that must send may be waiting for this core.
                std::thread::yield_now();
            }
            inputs.recv().await
        });
        self.polling.on_wait(started.elapsed());
        input.unwrap_or(Input::Closed)
    }

    fn manage_peers(&mut self, job: Job) {
        match job {
            Job::Expect { peers, neighbours } => {
                self.polling = Polling::among(neighbours);
                for peer in peers {
                    let arrival = self.listener.expect(Some(peer));
                    self.add_peer(peer, async { Some(arrival.await.ok()?.0) });
                }
            }
            Job::Connect(peers) => self.dial(peers),
            Job::Forget(peer) => {
                self.peers[peer] = None;
                self.unsent.retain(|(to, _)| *to != Some(peer));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_on_the_controllers_host_is_dialled_where_the_controller_is() {
        let [loopback, controller, other] =
            ["127.0.0.1", "10.0.0.1", "10.0.0.2"].map(|ip| ip.parse().unwrap());
        assert_eq!(reachable_ip(loopback, controller), controller);
        assert_eq!(reachable_ip(other, controller), other);
        assert_eq!(reachable_ip(loopback, "::1".parse().unwrap()), loopback);
    }
}
