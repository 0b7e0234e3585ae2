//! One node's connections, with the limits that keep each from harming the run or the others.
//!
//! Every connection to an external node receives every frame, and any of them may send. So a
//! connection that misbehaves can be dropped without the others noticing, and a restarted program
//! need not wait for its old connection to time out. Each connection to a router is a separate
//! face, which is the term of Named Data Networking (NDN) for an interface.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
};
use tokio_util::{
    codec::Decoder,
    sync::{CancellationToken, DropGuard},
};

use crate::{
    engine::{Direction, Face, NodeId, Path},
    wire::{
        Frame, Message,
        face::{self, CONTROL_PORT, Welcome},
        ndn::MAX_PACKET_LEN,
        split_stream, with_shortest_header,
    },
};

const MAX_EXTERNAL_CONNECTIONS: usize = 8;
const MAX_FACES: usize = 256;
/// The most bytes that may be queued for one connection to an external node. It also limits the
/// bytes that all programs together may have queued for the engine.
const MAX_BACKLOG: usize = 2 * Frame::MAX_LEN;
/// The most bytes that may be queued for one face: a thousand packets of the maximum size.
const MAX_FACE_BACKLOG: usize = 1_000 * MAX_PACKET_LEN;
/// The bytes that are charged for each queued frame, in addition to its length.
const FRAME_OVERHEAD: usize = 256;
/// A program that accepts no data for this long is considered to have stopped reading.
pub(super) const STALL_TIMEOUT: Duration = Duration::from_secs(5);

/// A frame that an outside program sent. On a face, an empty frame means that the face has closed.
#[derive(Debug)]
pub(crate) struct Inbound {
    pub(crate) path: Path,
    pub(crate) frame: Frame,
    /// The flow-control credit, which must be held until the engine has handled the frame. While
    /// too much credit is held, no socket is read.
    pub(crate) credit: Option<OwnedSemaphorePermit>,
}

/// The way from all sockets into the run.
#[derive(Clone)]
pub(super) struct Intake {
    credit: Arc<Semaphore>,
    deliver: Arc<dyn Fn(Inbound) + Send + Sync>,
}

impl Intake {
    pub(super) fn new(deliver: impl Fn(Inbound) + Send + Sync + 'static) -> Self {
        Self { credit: Semaphore::new(MAX_BACKLOG).into(), deliver: Arc::new(deliver) }
    }

    /// Passes a frame to the engine. This waits while the engine is behind.
    pub(super) async fn deliver(&self, path: Path, frame: Frame) {
        let credit = self.credit.clone().acquire_many_owned((frame.len() + FRAME_OVERHEAD) as u32);
        let credit = credit.await.ok();
        (self.deliver)(Inbound { path, frame, credit });
    }
}

pub(super) fn is_local(peer: SocketAddr) -> bool {
    peer.ip().to_canonical().is_loopback()
}

/// Why the run dropped a connection. In the texts, "it" is the outside program.
#[derive(Debug, thiserror::Error)]
pub(super) enum DropReason {
    #[error("it is not reading what waits for it, or its router has crashed")]
    QueueClosed,
    #[error("it has not been reading for {STALL_TIMEOUT:?}")]
    Stalled,
    #[error("it announced a record longer than {} bytes", Frame::MAX_LEN + 2)]
    RecordTooLong,
    #[error("it sent a record too short to name a port")]
    RecordTooShort,
    #[error("it sent on port {port}, but there are {count}")]
    NoSuchPort { port: u16, count: usize },
    /// The stream could not be split into frames.
    #[error("{0}")]
    Malformed(String),
    #[error("its stream ends inside a frame")]
    Truncated,
}

/// What an outside program needs in order to act as a node.
pub(super) struct ExternalNode {
    pub(super) welcome: Welcome,
    pub(super) ports: Vec<Direction>,
}

/// The send queue of one connection. Dropping it ends the connection.
struct OutboundQueue {
    queue: mpsc::UnboundedSender<(Bytes, OwnedSemaphorePermit)>,
    capacity: Arc<Semaphore>,
    _open: DropGuard,
    /// Cancelling this token ends the connection without a warning.
    dismissed: CancellationToken,
}

/// The connections of outside programs to one node.
pub(super) struct ConnectionTable {
    node: NodeId,
    pub(super) name: String,
    /// This is `None` if the node is a router.
    external_node: Option<ExternalNode>,
    queues: Mutex<BTreeMap<Face, OutboundQueue>>,
    free_slots: Arc<Semaphore>,
    serial: AtomicU32,
    /// The number of programs whose connections have been ready for frames, whether or not they still are.
    pub(super) connections_made: AtomicU32,
    intake: Intake,
}

/// One admitted connection. It holds one of the node's connection slots until it is dropped.
pub(super) struct Session {
    table: Arc<ConnectionTable>,
    face: Face,
    peer: String,
    _permit: Option<OwnedSemaphorePermit>,
}

impl ConnectionTable {
    pub(super) fn new(
        node: NodeId,
        name: &str,
        external_node: Option<ExternalNode>,
        intake: Intake,
    ) -> Self {
        let free_slots = Semaphore::new(if external_node.is_some() {
            MAX_EXTERNAL_CONNECTIONS
        } else {
            MAX_FACES
        })
        .into();
        Self {
            node,
            name: name.to_owned(),
            external_node,
            queues: Mutex::default(),
            free_slots,
            serial: 0.into(),
            connections_made: 0.into(),
            intake,
        }
    }

    fn queues(&self) -> MutexGuard<'_, BTreeMap<Face, OutboundQueue>> {
        self.queues.lock().expect("no holder panics")
    }

    pub(super) fn connections(&self) -> usize {
        self.queues().len()
    }

    pub(super) fn close_faces(&self) {
        self.queues().retain(|face, outbound| {
            // A dialled forwarder is not at fault, so its connection ends without a warning.
            face.dialled_index().inspect(|_| outbound.dismissed.cancel());
            self.external_node.is_some()
        });
    }

    /// Ends every connection, as there is no more use for it.
    pub(super) fn disconnect(&self) {
        self.queues().values().for_each(|outbound| outbound.dismissed.cancel());
    }

    /// Ends one connection, because its router has destroyed the face.
    pub(super) fn close(&self, face: Face) {
        self.queues().get(&face).into_iter().for_each(|outbound| outbound.dismissed.cancel());
    }

    /// Sends to the face `only`, or with `None` to every connection. A connection whose queue is
    /// full is dropped.
    pub(super) fn send(&self, only: Option<Face>, bytes: &Bytes) {
        let is_overrun = |_: &Face, outbound: &mut OutboundQueue| {
            let capacity = outbound
                .capacity
                .clone()
                .try_acquire_many_owned((bytes.len() + FRAME_OVERHEAD) as u32);
            !capacity.is_ok_and(|capacity| outbound.queue.send((bytes.clone(), capacity)).is_ok())
        };
        let faces = only.unwrap_or(Face(0))..=only.unwrap_or(Face(u32::MAX));
        self.queues().extract_if(faces, is_overrun).for_each(drop);
    }

    pub(super) fn admit(self: &Arc<Self>, peer: String, is_local: bool) -> Option<Session> {
        let Ok(permit) = self.free_slots.clone().try_acquire_owned() else {
            tracing::warn!(
                "{}: refused {peer}: it has all the connections that it takes",
                self.name
            );
            return None;
        };
        let face = Face::new(self.serial.fetch_add(1, Ordering::Relaxed), is_local);
        Some(Session { table: self.clone(), face, peer, _permit: Some(permit) })
    }

    /// A connection that the router makes itself. Its face outlives it.
    pub(super) fn dialled(self: &Arc<Self>, face: Face, peer: String) -> Session {
        Session { table: self.clone(), face, peer, _permit: None }
    }
}

impl Session {
    /// Serves the connection until `read` returns, `write` fails or its queue is dropped. Returns
    /// the reason, unless the connection ended normally.
    pub(super) async fn serve(
        self,
        read: impl AsyncFnOnce(&Self) -> Result<(), DropReason>,
        mut write: impl AsyncFnMut(Bytes) -> Result<(), DropReason>,
    ) -> Option<DropReason> {
        let (Self { table, face, peer, .. }, name) = (&self, &self.table.name);
        let ((queue, mut queued), open) = (mpsc::unbounded_channel(), CancellationToken::new());
        let capacity = Arc::new(Semaphore::new(if table.external_node.is_some() {
            MAX_BACKLOG
        } else {
            MAX_FACE_BACKLOG
        }));
        let (_open, dismissed) = (open.clone().drop_guard(), CancellationToken::new());
        let outbound = OutboundQueue { queue, capacity, _open, dismissed: dismissed.clone() };
        table.queues().insert(*face, outbound);
        table.connections_made.fetch_add(face.dialled_index().is_none().into(), Ordering::Relaxed);
        let role =
            if table.external_node.is_some() { String::new() } else { format!(" as {face}") };
        tracing::info!("{name}: {peer} connected{role}");
        let writing = async {
            if let Some(external_node) = &table.external_node {
                write(face::pack(CONTROL_PORT, &external_node.welcome.to_frame())).await?;
            }
            while let Some((bytes, _capacity)) = queued.recv().await {
                write(bytes).await?;
            }
            std::future::pending().await
        };
        let result = tokio::select! {
            result = read(&self) => result,
            result = writing => result,
            () = open.cancelled() => Err(DropReason::QueueClosed),
            () = dismissed.cancelled() => Ok(()),
        };
        table.queues().remove(face);
        if table.external_node.is_none() && face.dialled_index().is_none() {
            (table.intake.deliver)(Inbound {
                path: Path::Face(table.node, *face),
                frame: Frame::default(),
                credit: None,
            });
        }
        match &result {
            _ if dismissed.is_cancelled() => tracing::debug!("{name}: disconnected {peer}"),
            Ok(()) => tracing::info!("{name}: {peer} disconnected"),
            Err(cause) => tracing::warn!("{name}: dropped {peer}: {cause}"),
        }
        result.err()
    }

    pub(super) async fn serve_stream(
        self,
        reader: impl AsyncRead + Unpin,
        mut writer: impl AsyncWrite + Unpin,
    ) -> Option<DropReason> {
        let is_framed = self.table.external_node.is_some();
        let write = async move |bytes: Bytes| {
            let length = (bytes.len() as u32).to_be_bytes();
            let mut all = bytes::Buf::chain(&length[..if is_framed { 4 } else { 0 }], &bytes[..]);
            // The timeout grows with the frame, by one second for each megabyte.
            let sent = tokio::time::timeout(
                STALL_TIMEOUT + Duration::from_micros(bytes.len() as u64),
                writer.write_all_buf(&mut all),
            )
            .await;
            // A write error is ignored. If the peer has gone, the reader ends the connection after
            // it has delivered all that the peer sent.
            sent.map(drop).map_err(|_| DropReason::Stalled)
        };
        self.serve(async move |session: &Self| session.read_stream(reader).await, write).await
    }

    async fn read_stream(&self, mut reader: impl AsyncRead + Unpin) -> Result<(), DropReason> {
        let (mut buffer, mut records) = (BytesMut::new(), face::codec());
        loop {
            let frame = match self.table.external_node {
                // The record is copied, so that a small frame in a cache does not keep the whole
                // read buffer alive.
                Some(_) => records
                    .decode(&mut buffer)
                    .map_err(|_| DropReason::RecordTooLong)?
                    .map(|record| record.to_vec().into()),
                None => split_stream(&mut buffer, MAX_PACKET_LEN)
                    .map_err(|error| DropReason::Malformed(error.cause))?,
            };
            if let Some(frame) = frame {
                self.deliver(frame).await?;
                continue;
            }
            buffer.reserve(1 << 14);
            match reader.read_buf(&mut buffer).await {
                Ok(1..) => {}
                _ if buffer.is_empty() => return Ok(()),
                _ => return Err(DropReason::Truncated),
            }
        }
    }

    /// Passes a face's frame, or an external node's record, to the engine.
    pub(super) async fn deliver(&self, frame: Frame) -> Result<(), DropReason> {
        let table = &self.table;
        let (path, frame) = match &table.external_node {
            None => (Path::Face(table.node, self.face), with_shortest_header(frame)),
            Some(ExternalNode { ports, .. }) => {
                let (port, frame) =
                    face::unpack(frame.to_bytes()).ok_or(DropReason::RecordTooShort)?;
                let no_port = DropReason::NoSuchPort { port, count: ports.len() };
                (Path::Link(*ports.get(usize::from(port)).ok_or(no_port)?), frame)
            }
        };
        table.intake.deliver(path, frame).await;
        Ok(())
    }
}
