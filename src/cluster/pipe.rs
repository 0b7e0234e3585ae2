//! The stream of messages between a controller and one worker.

use std::{io, sync::Arc, thread, time::Duration};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use quinn::{Connection, ConnectionError, RecvStream, SendStream};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{io::Join, runtime::Runtime};
use tokio_util::codec::{Framed, LengthDelimitedCodec};

use crate::wire::internal;

/// Until the peer has shown the token.
const MAX_GREETING: usize = 4_096;

/// A runtime that the engine's own thread drives while it waits for a message.
///
/// Handing each message to another thread would double the cost of a window. So that connections stay
/// alive while that thread computes or sleeps, a second one takes a short turn now and then.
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

pub(super) struct Pipe {
    pub(super) connection: Connection,
    stream: Framed<Join<RecvStream, SendStream>, LengthDelimitedCodec>,
}

impl Pipe {
    pub(super) fn new(connection: Connection, (send, receive): (SendStream, RecvStream)) -> Self {
        let codec = LengthDelimitedCodec::builder().max_frame_length(MAX_GREETING).new_codec();
        Self { connection, stream: Framed::new(tokio::io::join(receive, send), codec) }
    }

    /// Lifts the limit on a message's length, since data files come this way.
    pub(super) fn trust(&mut self) {
        self.stream.codec_mut().set_max_frame_length(u32::MAX as usize);
    }

    /// Why the stream failed, in the peer's words if it gave any.
    pub(super) fn explain(&self, error: &dyn std::fmt::Display) -> String {
        match self.connection.close_reason() {
            Some(ConnectionError::ApplicationClosed(close)) if !close.reason.is_empty() => {
                String::from_utf8_lossy(&close.reason).into_owned()
            }
            Some(ConnectionError::TimedOut) => "it has fallen silent".into(),
            Some(_) => "its connection is closed".into(),
            None => error.to_string(),
        }
    }

    pub(super) async fn send_bytes(&mut self, bytes: Bytes) -> Result<(), String> {
        self.stream.send(bytes).await.map_err(|error| self.explain(&error))
    }

    pub(super) async fn receive_bytes(&mut self) -> Result<Bytes, String> {
        match self.stream.next().await {
            Some(Ok(bytes)) => Ok(bytes.freeze()),
            Some(Err(error)) => Err(self.explain(&error)),
            None => Err(self.explain(&"it has closed its stream")),
        }
    }

    pub(super) async fn send(&mut self, message: &impl Serialize) -> Result<(), String> {
        self.send_bytes(internal::encode(message)).await
    }

    pub(super) async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, String> {
        internal::decode(&self.receive_bytes().await?)
    }
}
