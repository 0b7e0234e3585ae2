//! A stream of messages between two processes of a run.

use std::{convert::Infallible, io, sync::Arc, thread, time::Duration};

use bytes::Bytes;
use futures_util::StreamExt;
use quinn::{Connection, ConnectionError, RecvStream, SendStream};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{runtime::Runtime, sync::mpsc::UnboundedReceiver};
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};

use crate::wire::internal;

/// The limit on a message's length until the peer has presented the token.
const MAX_GREETING: usize = 4_096;

/// A runtime that the engine's own thread drives while it waits for a message.
///
/// Handing each message to another thread would double its cost. A second thread drives the runtime
/// briefly every 100 ms, so that a process is seen to be alive however long the engine's thread
/// computes or sleeps.
pub(super) fn runtime() -> io::Result<Arc<Runtime>> {
    let runtime = Arc::new(tokio::runtime::Builder::new_current_thread().enable_all().build()?);
    let weak = Arc::downgrade(&runtime);
    thread::Builder::new().name("keep-alive".into()).spawn(move || {
        while let Some(runtime) = weak.upgrade() {
            runtime.block_on(async { tokio::time::sleep(Duration::from_millis(1)).await });
            drop(runtime);
            thread::sleep(Duration::from_millis(100));
        }
    })?;
    Ok(runtime)
}

/// Why a message could not be sent or received. In the texts, "it" is the peer.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum PipeError {
    /// The peer closed the connection and gave this reason.
    #[error("{0}")]
    ClosedByPeer(String),
    #[error("it has fallen silent, and did not answer within {0:?}")]
    Silent(Duration),
    #[error("its connection is closed")]
    ConnectionClosed,
    #[error("it has closed its stream")]
    EndOfStream,
    #[error("a message is longer than the limit of 4 GiB")]
    TooLong,
    /// The stream failed while the connection was still open.
    #[error("{0}")]
    Stream(String),
    /// A message could not be decoded.
    #[error("{0}")]
    Malformed(String),
}

/// A QUIC stream of length-prefixed messages.
pub(super) struct Pipe {
    pub(super) connection: Connection,
    writer: SendStream,
    reader: Reader,
}

type Reader = FramedRead<RecvStream, LengthDelimitedCodec>;

impl Pipe {
    pub(super) fn new(connection: Connection, (writer, reader): (SendStream, RecvStream)) -> Self {
        let codec = LengthDelimitedCodec::builder().max_frame_length(MAX_GREETING).new_codec();
        Self { connection, writer, reader: FramedRead::new(reader, codec) }
    }

    /// Lifts the limit on a message's length once the peer is authenticated, since messages can
    /// carry data files.
    pub(super) fn lift_size_limit(&mut self) {
        self.reader.decoder_mut().set_max_frame_length(u32::MAX as usize);
    }

    /// Sends the bytes without copying them.
    pub(super) async fn send_bytes(&mut self, bytes: Bytes) -> Result<(), PipeError> {
        write(&mut self.writer, bytes).await.map_err(|error| explain(&self.connection, error))
    }

    pub(super) async fn receive_bytes(&mut self) -> Result<Bytes, PipeError> {
        read(&mut self.reader).await.map_err(|error| explain(&self.connection, error))
    }

    pub(super) async fn send(&mut self, message: &impl Serialize) -> Result<(), PipeError> {
        self.send_bytes(internal::encode(message)).await
    }

    pub(super) async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, PipeError> {
        internal::decode(&self.receive_bytes().await?).map_err(PipeError::Malformed)
    }

    /// Sends what is queued and delivers what comes, until either fails. Neither direction waits for
    /// the other, so two peers can send each other large messages at the same time.
    pub(super) async fn carry<T: DeserializeOwned>(
        &mut self,
        mut queue: UnboundedReceiver<Bytes>,
        mut deliver: impl FnMut(T),
    ) -> PipeError {
        let sending = async {
            while let Some(bytes) = queue.recv().await {
                write(&mut self.writer, bytes).await?;
            }
            std::future::pending().await
        };
        let receiving = async {
            loop {
                deliver(
                    internal::decode(&read(&mut self.reader).await?)
                        .map_err(PipeError::Malformed)?,
                );
            }
        };
        let Err(error): Result<Infallible, _> = tokio::select! {
            biased;
            failed = sending => failed,
            failed = receiving => failed,
        };
        explain(&self.connection, error)
    }
}

async fn write(writer: &mut SendStream, bytes: Bytes) -> Result<(), PipeError> {
    let length = u32::try_from(bytes.len()).map_err(|_| PipeError::TooLong)?;
    let mut chunks = [Bytes::copy_from_slice(&length.to_be_bytes()), bytes];
    writer.write_all_chunks(&mut chunks).await.map_err(|error| PipeError::Stream(error.to_string()))
}

async fn read(reader: &mut Reader) -> Result<Bytes, PipeError> {
    match reader.next().await {
        Some(Ok(bytes)) => Ok(bytes.freeze()),
        Some(Err(error)) => Err(PipeError::Stream(error.to_string())),
        None => Err(PipeError::EndOfStream),
    }
}

/// Prefers the reason for which the connection has closed, since that says more than `error`.
fn explain(connection: &Connection, error: PipeError) -> PipeError {
    match connection.close_reason() {
        None => error,
        Some(ConnectionError::ApplicationClosed(close)) if !close.reason.is_empty() => {
            PipeError::ClosedByPeer(String::from_utf8_lossy(&close.reason).into_owned())
        }
        Some(_) => PipeError::ConnectionClosed,
    }
}
