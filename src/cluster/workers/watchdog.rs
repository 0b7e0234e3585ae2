//! Tells a dead process from a suspended one, and a node that hangs from one that is busy.
//!
//! Time counts here only while this process runs. So after Ctrl-Z and `fg`, a process does not
//! blame others for the time in which it was not listening.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use quinn::Connection;
use tokio::time::{Instant, sleep};

use super::{
    messages::{Notice, Timeouts},
    pipe::PipeError,
};
use crate::{
    cluster::quic,
    engine::{Activity, Model},
};

const TICK: Duration = Duration::from_millis(200);
/// How long a worker that was started by hand waits for a controller that may only be suspended.
const LONGEST_SUSPENSION: Duration = Duration::from_secs(3_600);

/// Waits one tick, and returns the time that counts as having passed.
async fn tick() -> Duration {
    let started = Instant::now();
    sleep(TICK).await;
    started.elapsed().min(2 * TICK)
}

/// Returns once no packet has come for `timeout`, on a connection whose ends send keep-alive
/// packets whatever their nodes are doing.
pub(super) async fn silence(connection: &Connection, timeout: Duration) -> PipeError {
    let (mut packets, mut silent) = (0, Duration::ZERO);
    while silent < timeout {
        silent += tick().await;
        let received = connection.stats().udp_rx.datagrams;
        if std::mem::replace(&mut packets, received) != received {
            silent = Duration::ZERO;
        }
    }
    PipeError::Silent(timeout)
}

/// Returns once a peer has left data unacknowledged for `timeout`. QUIC keeps sending probes for
/// such data, so an answer is due whenever a tick has seen data or a probe leave and nothing come.
pub(super) async fn peer_silence(connection: &Connection, timeout: Duration) -> PipeError {
    let count = || {
        let stats = connection.stats();
        let sent = stats.frame_tx;
        (stats.udp_rx.datagrams, sent.stream + sent.ping + sent.immediate_ack)
    };
    let (mut before, mut silent) = (count(), Duration::ZERO);
    while silent < timeout {
        let (passed, now) = (tick().await, count());
        if now.0 != before.0 {
            silent = Duration::ZERO;
        } else if now.1 != before.1 || !silent.is_zero() {
            silent += passed;
        }
        before = now;
    }
    PipeError::Silent(timeout)
}

/// Returns once the controller has fallen silent and is not merely suspended. A suspended process
/// keeps its socket, whereas the host of a dead one refuses packets for that port.
pub(super) async fn controller_loss(connection: &Connection, timeout: Duration) -> PipeError {
    let (address, mut packets, mut silent) = (connection.remote_address(), 0, Duration::ZERO);
    loop {
        let error = silence(connection, timeout).await;
        let received = connection.stats().udp_rx.datagrams;
        let has_just_begun = std::mem::replace(&mut packets, received) != received;
        silent = timeout + if has_just_begun { Duration::ZERO } else { silent };
        if silent >= LONGEST_SUSPENSION || probe(address).await.is_err() {
            return error;
        }
        if has_just_begun {
            tracing::warn!(
                "the controller at {address} is silent. It may be suspended, so this worker waits \
                 for up to an hour"
            );
        }
    }
}

/// Sends a byte that QUIC ignores, and fails if the network or the host reports it undeliverable.
async fn probe(address: SocketAddr) -> std::io::Result<()> {
    let socket = std::net::UdpSocket::bind(quic::local_address_for(address))?;
    socket.connect(address)?;
    socket.send(&[0])?;
    // Linux needs three seconds to find that a host on its own network has gone.
    for _ in 0..20 {
        sleep(TICK).await;
        socket.take_error()?.map_or(Ok(()), Err)?;
    }
    Ok(())
}

/// Watches how long a node takes over one event, and gives notice when that is too long.
pub(super) async fn watch_nodes(
    activity: Arc<Activity>,
    model: Arc<Model>,
    timeouts: Timeouts,
    notify: impl Fn(Notice),
) {
    let (mut last, mut taken, mut has_warned) = (None, Duration::ZERO, false);
    loop {
        taken += tick().await;
        let current = activity.step();
        let Some(step) = current.filter(|_| std::mem::replace(&mut last, current) == current)
        else {
            taken = Duration::ZERO;
            continue;
        };
        let (name, at) = (model.network.name(step.node), step.at);
        if taken >= timeouts.node {
            return notify(Notice::Hung(format!(
                "node {name} hangs: it has been handling one event, at {at}, for {:?}. If it is \
                 only slow, raise --node-timeout",
                timeouts.node
            )));
        } else if taken >= timeouts.worker && !std::mem::replace(&mut has_warned, true) {
            notify(Notice::Busy(format!(
                "waiting for node {name}, which has been handling one event, at {at}, for {:?}",
                timeouts.worker
            )));
        }
    }
}
