//! The sockets through which outside programs take the place of nodes.
//!
//! A node takes several connections at once. Each gets every frame, and any may send; so one that
//! misbehaves can be dropped without the others noticing, and a restarted program need not wait for
//! its old connection to time out.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
};
use tokio_util::{
    codec::{FramedRead, FramedWrite},
    sync::{CancellationToken, DropGuard},
};

use super::quic;
use crate::{
    engine::{Direction, Model, NodeId, Sighting},
    input::{Address, InputError},
    topology::{Feed, Scenario},
    wire::{
        Frame, Message,
        face::{self, ALPN, CONTROL_PORT, Welcome},
    },
};

const MAX_CONNECTIONS: usize = 8;
/// What may wait for one program to read it, and what all programs may have waiting for the engine.
const MAX_BACKLOG: usize = 2 * Frame::MAX_LEN;
/// What a queued frame is taken to cost beside its bytes.
const OVERHEAD: usize = 256;
/// A program that takes no byte for so long has stopped reading.
const STALL: Duration = Duration::from_secs(5);

/// A frame that a program sent.
#[derive(Debug)]
pub(crate) struct Inbound {
    pub(crate) direction: Direction,
    pub(crate) frame: Frame,
    /// Keep it until the engine has dealt with the frame. While too many are kept, sockets are not read.
    pub(crate) credit: OwnedSemaphorePermit,
}

/// One connection's queue. Dropping it ends the connection.
struct Outlet {
    queue: mpsc::UnboundedSender<(Bytes, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
    _open: DropGuard,
}

struct Face {
    welcome: Welcome,
    ways_out: Vec<Direction>,
    outlets: Mutex<Vec<Outlet>>,
    seats: Arc<Semaphore>,
    credit: Arc<Semaphore>,
    deliver: Arc<dyn Fn(Inbound) + Send + Sync>,
}

/// The listeners of every external node that has no recording.
pub(crate) struct Faces {
    model: Arc<Model>,
    faces: BTreeMap<NodeId, Arc<Face>>,
    /// Each node's name, and an address on which it listens.
    pub(crate) addresses: Vec<(String, Address)>,
    endpoints: Vec<quinn::Endpoint>,
    runtime: Handle,
}

impl Faces {
    pub(crate) fn open(
        scenario: &Scenario,
        runtime: &Handle,
        deliver: impl Fn(Inbound) + Send + Sync + 'static,
    ) -> Result<Self, InputError> {
        let (model, _context) = (scenario.model.clone(), runtime.enter());
        let (deliver, credit) = (Arc::new(deliver), Arc::new(Semaphore::new(MAX_BACKLOG)));
        let (faces, addresses, endpoints) = Default::default();
        let mut all = Self { model, faces, addresses, endpoints, runtime: runtime.clone() };
        for external in &scenario.externals {
            let Feed::Live(addresses, place) = &external.feed else { continue };
            let (node, network) = (external.node, scenario.network());
            let face = Arc::new(Face {
                welcome: Welcome {
                    node: network.name(node).to_owned(),
                    role: scenario.model.program(node).role.clone(),
                    peers: network
                        .ports(node)
                        .map(|port| network.name(network.peer(node, port)).to_owned())
                        .collect(),
                },
                ways_out: network.nodes[node.index()].ports.clone(),
                outlets: Mutex::default(),
                seats: Semaphore::new(MAX_CONNECTIONS).into(),
                credit: credit.clone(),
                deliver: deliver.clone(),
            });
            for address in addresses {
                all.listen(address, &face)
                    .map_err(|error| place.error(format!("cannot listen on {address}: {error}")))?;
            }
            all.faces.insert(node, face);
        }
        Ok(all)
    }

    fn listen(&mut self, address: &Address, face: &Arc<Face>) -> io::Result<()> {
        let (bound, socket, detail) = match *address {
            Address::Quic(socket) => {
                let (endpoint, fingerprint) = quic::listen(socket, ALPN, 2 * STALL, 0)?;
                let socket = endpoint.local_addr()?;
                self.endpoints.push(endpoint.clone());
                tokio::spawn(accept_quic(endpoint, face.clone()));
                (Address::Quic(socket), socket, format!(" with certificate SHA-256 {fingerprint}"))
            }
            Address::Tcp(socket) => {
                let listener = std::net::TcpListener::bind(socket)?;
                listener.set_nonblocking(true)?;
                let socket = listener.local_addr()?;
                tokio::spawn(accept_tcp(TcpListener::from_std(listener)?, face.clone()));
                (Address::Tcp(socket), socket, String::new())
            }
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        let name = &face.welcome.node;
        tracing::info!("{name} listens on {bound}{detail}");
        if !socket.ip().is_loopback() {
            tracing::warn!("anyone who can reach {bound} can act as {name}");
        }
        self.addresses.push((name.clone(), bound));
        Ok(())
    }

    /// How many programs are connected to a node, if it listens for any.
    pub(crate) fn connections(&self, node: NodeId) -> Option<usize> {
        Some(self.faces.get(&node)?.outlets.lock().expect("no holder panics").len())
    }

    /// Hands a frame that reached an external node to its programs. With none connected it is lost.
    pub(crate) fn send(&self, sighting: &Sighting) {
        let (node, port) = self.model.network.receiver(sighting.direction);
        let Some(face) = self.faces.get(&node) else { return };
        let record = face::pack(port.index() as u16, &sighting.frame);
        face.outlets.lock().expect("no holder panics").retain(|outlet| {
            let room = outlet.room.clone().try_acquire_many_owned((record.len() + OVERHEAD) as u32);
            room.is_ok_and(|room| outlet.queue.send((record.clone(), room)).is_ok())
        });
    }
}

impl Drop for Faces {
    /// Tells QUIC clients that the run is over. TCP does that by itself.
    fn drop(&mut self) {
        for endpoint in &self.endpoints {
            endpoint.close(0u8.into(), b"the run has ended");
            self.runtime.block_on(async {
                drop(tokio::time::timeout(Duration::from_millis(100), endpoint.wait_idle()).await)
            });
        }
    }
}

async fn accept_tcp(listener: TcpListener, face: Arc<Face>) {
    loop {
        // Such as too many open files, which may pass.
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (Some(seat), face) = (face.take_seat(peer), face.clone()) else { continue };
        tokio::spawn(async move {
            let _ = stream.set_nodelay(true);
            let (reader, writer) = stream.into_split();
            face.serve(reader, writer, peer, seat).await
        });
    }
}

async fn accept_quic(endpoint: quinn::Endpoint, face: Arc<Face>) {
    while let Some(incoming) = endpoint.accept().await {
        let peer = incoming.remote_address();
        let (Some(seat), face) = (face.take_seat(peer), face.clone()) else { continue };
        tokio::spawn(async move {
            let opened = tokio::time::timeout(STALL, async {
                let connection = incoming.await?;
                connection.open_bi().await.map(|streams| (connection, streams))
            });
            match opened.await.unwrap_or(Err(quinn::ConnectionError::TimedOut)) {
                Ok((connection, (writer, reader))) => {
                    let cause = face.serve(reader, writer, peer, seat).await;
                    connection.close(1u8.into(), cause.as_bytes());
                }
                Err(error) => {
                    tracing::warn!("{}: no connection with {peer}: {error}", face.welcome.node)
                }
            }
        });
    }
}

impl Face {
    fn take_seat(&self, peer: SocketAddr) -> Option<OwnedSemaphorePermit> {
        let seat = self.seats.clone().try_acquire_owned().ok();
        if seat.is_none() {
            tracing::warn!(
                "{}: refused {peer}: it has {MAX_CONNECTIONS} connections already",
                self.welcome.node
            );
        }
        seat
    }

    /// Serves one connection, and returns why it ended.
    async fn serve(
        &self,
        reader: impl AsyncRead + Unpin,
        writer: impl AsyncWrite + Unpin,
        peer: SocketAddr,
        seat: OwnedSemaphorePermit,
    ) -> String {
        let ((queue, queued), open) = (mpsc::unbounded_channel(), CancellationToken::new());
        let outlet = Outlet {
            queue,
            room: Semaphore::new(MAX_BACKLOG).into(),
            _open: open.clone().drop_guard(),
        };
        self.outlets.lock().expect("no holder panics").push(outlet);
        let name = &self.welcome.node;
        tracing::info!("{name}: {peer} connected");
        let result = tokio::select! {
            result = self.read(reader) => result,
            result = self.write(writer, queued) => result,
            () = open.cancelled() => Err(format!("it is not reading: {MAX_BACKLOG} bytes wait for it")),
        };
        self.outlets.lock().expect("no holder panics").retain(|outlet| !outlet.queue.is_closed());
        drop(seat);
        match &result {
            Ok(()) => tracing::info!("{name}: {peer} disconnected"),
            Err(cause) => tracing::warn!("{name}: dropped {peer}: {cause}"),
        }
        result.err().unwrap_or_default()
    }

    async fn read(&self, reader: impl AsyncRead + Unpin) -> Result<(), String> {
        let mut records = FramedRead::new(reader, face::codec());
        while let Some(record) = records.next().await {
            let record = match record {
                // A copy, so that a small frame in a cache does not keep the whole read buffer alive.
                Ok(record) => Bytes::copy_from_slice(&record),
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    return Err(format!(
                        "it announced a record longer than {} bytes",
                        Frame::MAX_LEN + 2
                    ));
                }
                Err(_) if records.read_buffer().is_empty() => break,
                Err(_) => return Err("its stream ends inside a record".into()),
            };
            let (port, frame) =
                face::unpack(record).ok_or("it sent a record too short to name a port")?;
            let ports = self.ways_out.len();
            let direction = *self
                .ways_out
                .get(usize::from(port))
                .ok_or_else(|| format!("it sent on port {port}, but there are {ports}"))?;
            let credit =
                self.credit.clone().acquire_many_owned((frame.len() + OVERHEAD) as u32).await;
            (self.deliver)(Inbound {
                direction,
                frame,
                credit: credit.map_err(|error| error.to_string())?,
            });
        }
        Ok(())
    }

    async fn write(
        &self,
        writer: impl AsyncWrite + Unpin,
        mut queued: mpsc::UnboundedReceiver<(Bytes, OwnedSemaphorePermit)>,
    ) -> Result<(), String> {
        let mut records = FramedWrite::new(writer, face::codec());
        let mut next = Some((face::pack(CONTROL_PORT, &self.welcome.to_frame()), None));
        while let Some((record, _room)) = next {
            // A long record gets longer, at a megabyte a second.
            let patience = STALL + Duration::from_micros(record.len() as u64);
            let sent = tokio::time::timeout(patience, records.send(record)).await;
            if sent.map_err(|_| format!("it has not been reading for {STALL:?}"))?.is_err() {
                // It has gone. What it sent before that is still to be read.
                break;
            }
            next = queued.recv().await.map(|(record, room)| (record, Some(room)));
        }
        std::future::pending().await
    }
}
