//! The listeners for outside programs, over QUIC, TCP, UDP and Unix sockets.

use std::{
    io,
    net::SocketAddr,
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tokio::{
    net::{TcpListener, UdpSocket, UnixListener},
    runtime::Handle,
    task::JoinSet,
};

use super::{
    connection::{ConnectionTable, STALL_TIMEOUT, is_local},
    datagrams,
};
use crate::{
    cluster::{
        quic,
        sockets::{bind_tcp, next_connection},
    },
    input::Address,
    wire::face::ALPN,
};

/// The bound sockets that must be cleaned up when the run ends.
pub(super) struct Listeners {
    endpoints: Vec<quinn::Endpoint>,
    socket_files: Vec<PathBuf>,
    /// The tasks that dial, which end when this is dropped.
    tasks: JoinSet<()>,
    runtime: Handle,
}

impl Listeners {
    pub(super) fn new(runtime: Handle) -> Self {
        Self { endpoints: Vec::new(), socket_files: Vec::new(), tasks: JoinSet::new(), runtime }
    }

    pub(super) fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn_on(task, &self.runtime);
    }

    /// Starts to accept a node's connections on `address`, and returns the address that was bound. For
    /// QUIC it also returns the fingerprint of the certificate.
    pub(super) fn listen(
        &mut self,
        address: &Address,
        table: &Arc<ConnectionTable>,
    ) -> io::Result<(Address, Option<quic::Fingerprint>)> {
        let mut certificate = None;
        let bound = match *address {
            Address::Quic(socket) => {
                let (endpoint, fingerprint) =
                    quic::listen(socket, ALPN, quic::Traffic::Face(Some(2 * STALL_TIMEOUT)))?;
                certificate = Some(fingerprint);
                self.endpoints.push(endpoint.clone());
                tokio::spawn(accept_quic(endpoint.clone(), table.clone()));
                Address::Quic(endpoint.local_addr()?)
            }
            Address::Http(_) => return Err(io::ErrorKind::Unsupported.into()),
            Address::Tcp(socket) => {
                let (listener, socket) = bind_tcp(socket)?;
                tokio::spawn(accept_tcp(listener, table.clone()));
                Address::Tcp(socket)
            }
            Address::Udp(socket) => {
                let socket = bind_udp(socket)?;
                let bound = socket.local_addr()?;
                tokio::spawn(datagrams::serve(socket, table.clone()));
                Address::Udp(bound)
            }
            Address::Unix(ref path) => {
                let path = std::path::absolute(path)?;
                tokio::spawn(accept_unix(bind_unix(&path)?, table.clone()));
                self.socket_files.push(path.clone());
                Address::Unix(path)
            }
        };
        announce(&table.name, &bound, certificate.as_ref());
        Ok((bound, certificate))
    }
}

impl Drop for Listeners {
    /// Removes the socket files, and tells QUIC clients that the run is over. TCP clients learn
    /// that when their sockets close.
    fn drop(&mut self) {
        self.socket_files.iter().for_each(|path| drop(std::fs::remove_file(path)));
        for endpoint in &self.endpoints {
            endpoint.close(0u8.into(), b"the run has ended");
            self.runtime.block_on(async {
                drop(tokio::time::timeout(Duration::from_millis(100), endpoint.wait_idle()).await)
            });
        }
    }
}

/// Logs that a node or a tunnel listens.
pub(super) fn announce(name: &str, bound: &Address, certificate: Option<&quic::Fingerprint>) {
    let detail = certificate.map(|hash| format!(" with certificate SHA-256 {hash}"));
    tracing::info!("{name} listens on {bound}{}", detail.unwrap_or_default());
    if matches!(*bound, Address::Tcp(socket) | Address::Udp(socket) | Address::Quic(socket) if !is_local(socket))
    {
        tracing::warn!("anyone who can reach {bound} can send frames into the run at {name}");
    }
}

pub(super) fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind(address)?;
    socket.set_nonblocking(true)?;
    // Ask for room for a window of full packets. The system may grant less, which only makes a loss
    // more likely.
    let _ = rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4 << 20);
    UdpSocket::from_std(socket)
}

/// Binds a Unix socket. A stale socket that a killed run left is replaced, but no other file is.
fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_refused) {
        std::fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}

async fn accept_tcp(listener: TcpListener, table: Arc<ConnectionTable>) {
    loop {
        let (stream, peer) = next_connection(|| listener.accept()).await;
        let Some(session) = table.admit(format!("tcp://{peer}"), is_local(peer)) else { continue };
        let _ = stream.set_nodelay(true);
        let (reader, writer) = stream.into_split();
        tokio::spawn(session.serve_stream(reader, writer));
    }
}

async fn accept_unix(listener: UnixListener, table: Arc<ConnectionTable>) {
    loop {
        let (stream, _) = next_connection(|| listener.accept()).await;
        let Some(session) = table.admit("a Unix socket".into(), true) else { continue };
        let (reader, writer) = stream.into_split();
        tokio::spawn(session.serve_stream(reader, writer));
    }
}

async fn accept_quic(endpoint: quinn::Endpoint, table: Arc<ConnectionTable>) {
    while let Some(incoming) = endpoint.accept().await {
        let (peer, name) = (incoming.remote_address(), table.name.clone());
        let Some(session) = table.admit(format!("quic://{peer}"), is_local(peer)) else { continue };
        tokio::spawn(async move {
            let opened = tokio::time::timeout(STALL_TIMEOUT, async {
                let connection = incoming.await?;
                connection.open_bi().await.map(|streams| (connection, streams))
            });
            match opened.await.unwrap_or(Err(quinn::ConnectionError::TimedOut)) {
                Ok((connection, (writer, reader))) => {
                    let cause = session.serve_stream(reader, writer).await;
                    let cause = cause.as_ref().map_or_else(String::new, ToString::to_string);
                    connection.close(1u8.into(), cause.as_bytes());
                }
                Err(error) => tracing::warn!("{name}: no connection with {peer}: {error}"),
            }
        });
    }
}
