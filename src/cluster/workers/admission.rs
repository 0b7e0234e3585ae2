//! Mutual authentication between a worker and its controller, and between two workers.
//!
//! The side that dials presents the run's secret, and checks the other side's certificate against
//! a hash. The controller's hash is part of the token, and a peer's comes from the controller.

use std::{
    fmt, io,
    net::SocketAddr,
    str::FromStr,
    sync::{Arc, Mutex},
    time::Duration,
};

use quinn::{Endpoint, Incoming};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::sync::{Semaphore, oneshot};

use super::pipe::{Pipe, PipeError};
use crate::cluster::quic::{self, ConnectError, Fingerprint, Traffic};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const GREETING_TIMEOUT: Duration = Duration::from_secs(20);
/// The limit on connections that have not authenticated yet. It exceeds the largest number of
/// workers in a run, because they all connect at once.
const MAX_HANDSHAKES: usize = 192;
/// The QUIC error code with which a connection is closed when the run ends normally.
pub(super) const CLOSE_NORMAL: u8 = 0;
/// The QUIC error code for any other close, which comes with a reason.
pub(super) const CLOSE_ERROR: u8 = 1;

/// Who listens.
#[derive(Debug, Clone, Copy)]
pub(super) enum Service {
    Controller,
    Peer,
}

impl Service {
    fn alpn(self) -> &'static [u8] {
        match self {
            Self::Controller => b"cachemu-worker",
            Self::Peer => b"cachemu-peer",
        }
    }

    fn traffic(self, address: SocketAddr) -> Traffic {
        match self {
            Self::Controller => Traffic::Control,
            Self::Peer => Traffic::Batches { is_on_loopback: address.ip().is_loopback() },
        }
    }
}

/// Returns 128 random bits in hex, from a generator that the operating system seeds.
pub(crate) fn secret() -> String {
    hex::encode(rand::random::<[u8; 16]>())
}

/// The run's token: a secret that the worker presents, and the hash of the certificate that the
/// worker expects from the controller.
#[derive(Debug, Clone)]
pub(crate) struct RunToken {
    pub(super) secret: String,
    pub(super) fingerprint: Fingerprint,
}

impl fmt::Display for RunToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.secret, self.fingerprint)
    }
}

impl FromStr for RunToken {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let wrong =
            "this is not a run's token; copy the one that `cachemu run --await-workers` prints";
        let (secret, fingerprint) = text.trim().split_once('.').ok_or(wrong)?;
        Ok(Self { secret: secret.to_owned(), fingerprint: fingerprint.parse().map_err(|_| wrong)? })
    }
}

/// A worker's first message. It is JSON, so that any two versions can tell that they differ.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Hello {
    version: String,
    secret: String,
    /// The index with which the controller started the worker, or `None` if it was started by hand.
    #[serde(rename = "seat")]
    worker_index: Option<usize>,
    pub(super) process: u32,
}

/// Why a worker is refused.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("its greeting makes no sense")]
    MalformedHello,
    #[error("its token is wrong")]
    WrongToken,
    #[error("it is version {0:.40}, and the controller is {VERSION}")]
    WrongVersion(String),
    #[error("the run has all its workers")]
    NotExpected,
}

/// Why a worker could not send its [`Hello`].
#[derive(Debug, thiserror::Error)]
pub(super) enum JoinError {
    #[error("{0}")]
    Connect(ConnectError),
    #[error(transparent)]
    OpenStream(#[from] quinn::ConnectionError),
    #[error(transparent)]
    Send(#[from] PipeError),
}

/// A worker that the listener is waiting for.
struct ExpectedWorker {
    worker_index: Option<usize>,
    on_arrival: oneshot::Sender<(Pipe, Hello)>,
}

/// The QUIC listener of a controller or a worker, which authenticates workers as they connect.
pub(super) struct WorkerListener {
    pub(super) endpoint: Endpoint,
    pub(super) address: SocketAddr,
    pub(super) token: RunToken,
    expected: Arc<Mutex<Vec<ExpectedWorker>>>,
}

impl WorkerListener {
    /// Binds the listener and starts to accept workers. This must be called within a Tokio runtime.
    pub(super) fn open(address: SocketAddr, service: Service, secret: String) -> io::Result<Self> {
        let (endpoint, fingerprint) =
            quic::listen(address, service.alpn(), service.traffic(address))?;
        let listener = Self {
            address: endpoint.local_addr()?,
            endpoint,
            token: RunToken { secret, fingerprint },
            expected: Arc::default(),
        };
        let (endpoint, secret, expected) =
            (listener.endpoint.clone(), listener.token.secret.clone(), listener.expected.clone());
        tokio::spawn(async move {
            let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
            while let Some(incoming) = endpoint.accept().await {
                let Ok(permit) = handshakes.clone().try_acquire_owned() else { continue };
                let (secret, expected) = (secret.clone(), expected.clone());
                tokio::spawn(async move {
                    let _permit = permit;
                    let _ =
                        tokio::time::timeout(GREETING_TIMEOUT, admit(incoming, &secret, &expected))
                            .await;
                });
            }
        });
        Ok(listener)
    }

    /// Returns a future for the arrival of the worker with this index. `None` stands for any worker
    /// that was started by hand.
    pub(super) fn expect(&self, worker_index: Option<usize>) -> oneshot::Receiver<(Pipe, Hello)> {
        let (on_arrival, arrival) = oneshot::channel();
        let mut expected = self.expected.lock().expect("no holder panics");
        expected.retain(|worker| !worker.on_arrival.is_closed());
        expected.push(ExpectedWorker { worker_index, on_arrival });
        arrival
    }

    /// Connects from this listener's own socket to that of a peer, as the worker with this index.
    pub(super) async fn dial_peer(
        &self,
        address: SocketAddr,
        fingerprint: Fingerprint,
        index: usize,
    ) -> Result<Pipe, JoinError> {
        let greeting = greeting(&self.token.secret, Some(index));
        dial(&self.endpoint, address, Service::Peer, fingerprint, greeting).await
    }
}

async fn admit(
    incoming: Incoming,
    secret: &str,
    expected: &Mutex<Vec<ExpectedWorker>>,
) -> Option<()> {
    let connection = incoming.await.ok()?;
    let mut pipe = Pipe::new(connection.clone(), connection.accept_bi().await.ok()?);
    let hello = pipe
        .receive_bytes()
        .await
        .ok()
        .and_then(|bytes| serde_json::from_slice::<Hello>(&bytes).ok());
    let refusal = match hello {
        None => Refusal::MalformedHello,
        Some(hello) if !bool::from(hello.secret.as_bytes().ct_eq(secret.as_bytes())) => {
            Refusal::WrongToken
        }
        Some(hello) if hello.version != VERSION => Refusal::WrongVersion(hello.version),
        Some(hello) => {
            let mut expected = expected.lock().ok()?;
            match expected.iter().position(|worker| worker.worker_index == hello.worker_index) {
                Some(index) => {
                    pipe.lift_size_limit();
                    return expected.remove(index).on_arrival.send((pipe, hello)).ok();
                }
                None => Refusal::NotExpected,
            }
        }
    };
    tracing::warn!("refused a worker from {}: {refusal}", connection.remote_address());
    connection.close(CLOSE_ERROR.into(), format!("this worker was refused: {refusal}").as_bytes());
    None
}

/// Connects a worker to its controller. If the worker is refused, its first receive fails.
pub(super) async fn join(
    address: SocketAddr,
    token: &RunToken,
    worker_index: Option<usize>,
) -> Result<(Endpoint, Pipe), JoinError> {
    let endpoint = quic::client_for(address).map_err(|error| JoinError::Connect(error.into()))?;
    let greeting = greeting(&token.secret, worker_index);
    let pipe = dial(&endpoint, address, Service::Controller, token.fingerprint, greeting).await?;
    Ok((endpoint, pipe))
}

fn greeting(secret: &str, worker_index: Option<usize>) -> Vec<u8> {
    let (version, process) = (VERSION.into(), std::process::id());
    let hello = Hello { version, secret: secret.into(), worker_index, process };
    serde_json::to_vec(&hello).expect("it encodes")
}

async fn dial(
    endpoint: &Endpoint,
    address: SocketAddr,
    service: Service,
    pin: Fingerprint,
    greeting: Vec<u8>,
) -> Result<Pipe, JoinError> {
    let connecting =
        quic::connect(endpoint, address, service.alpn(), Some(pin), service.traffic(address));
    let connection = connecting.await.map_err(JoinError::Connect)?;
    let streams = connection.open_bi().await?;
    let mut pipe = Pipe::new(connection, streams);
    pipe.lift_size_limit();
    pipe.send_bytes(greeting.into()).await?;
    Ok(pipe)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn open(service: Service, secret: &str) -> WorkerListener {
        WorkerListener::open(([127, 0, 0, 1], 0).into(), service, secret.into()).unwrap()
    }

    #[tokio::test]
    async fn only_an_announced_worker_of_the_run_joins_as_a_peer() {
        let [peer, member, stranger] =
            ["ours", "ours", "theirs"].map(|secret| open(Service::Peer, secret));
        let (address, pin, arrival) = (peer.address, peer.token.fingerprint, peer.expect(Some(3)));
        for (dialler, index, reason) in
            [(&stranger, 3, "its token is wrong"), (&member, 4, "has all its workers")]
        {
            let mut pipe = dialler.dial_peer(address, pin, index).await.unwrap();
            let refusal = pipe.receive_bytes().await.unwrap_err().to_string();
            assert!(refusal.contains(reason), "{refusal}");
        }
        // The secret is not given away to a listener with another certificate.
        let refusal = member.dial_peer(stranger.address, pin, 3).await.err().unwrap().to_string();
        assert!(refusal.contains("not the pinned one"), "{refusal}");

        let mut pipe = member.dial_peer(address, pin, 3).await.unwrap();
        pipe.send(&7u8).await.unwrap();
        assert_eq!(arrival.await.unwrap().0.receive::<u8>().await.unwrap(), 7);
    }

    #[tokio::test]
    async fn a_refused_worker_is_told_why_and_a_valid_one_can_still_join() {
        let listener = open(Service::Controller, &secret());
        let (address, token, arrival) = (listener.address, &listener.token, listener.expect(None));
        let client = quic::client_for(address).unwrap();
        let hello = |version, secret, worker_index: Option<u8>| {
            json!({"version": version, "secret": secret, "seat": worker_index, "process": 1})
                .to_string()
        };
        for (greeting, reason) in [
            (hello(VERSION, "guess", None), "its token is wrong"),
            (hello("0.0.1", &token.secret, None), "it is version 0.0.1, and the controller is"),
            (hello(VERSION, &token.secret, Some(7)), "the run has all its workers"),
            ("garbage".into(), "makes no sense"),
            (hello(VERSION, &token.secret, None) + &" ".repeat(5_000), "makes no sense"),
        ] {
            let mut pipe =
                dial(&client, address, Service::Controller, token.fingerprint, greeting.into())
                    .await
                    .unwrap();
            let refusal = pipe.receive_bytes().await.unwrap_err().to_string();
            assert!(refusal.contains(reason), "{refusal}");
        }
        let _worker = join(address, token, None).await.unwrap();
        assert_eq!(arrival.await.unwrap().1.process, std::process::id());
    }
}
