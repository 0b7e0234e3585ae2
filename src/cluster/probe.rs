//! A client that sends one frame to a socket and collects what comes back: `cachemu wire send`.

use std::{io, time::Duration};

use bytes::{Bytes, BytesMut};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpStream, UdpSocket, UnixStream},
    time::{Instant, timeout, timeout_at},
};
use tokio_util::codec::{Decoder, Encoder};

use super::quic::{self, Fingerprint};
use crate::{
    input::{Address, unknown},
    wire::{
        Envelope, Frame,
        face::{self, ALPN, Welcome},
        split_stream,
    },
};

/// An external node sends its `Welcome` at once. A socket that stays silent for this long is
/// assumed to take bare frames.
const WELCOME_TIMEOUT: Duration = Duration::from_millis(500);

type Error = Box<dyn std::error::Error + Send + Sync>;

/// The external node has no neighbour with the name that the user gave.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NoSuchPeer(String);

#[derive(Debug)]
pub(crate) struct Probe {
    pub(crate) address: Address,
    pub(crate) pin: Option<Fingerprint>,
    /// The neighbour of an external node to send to. `None` means its first neighbour.
    pub(crate) peer: Option<String>,
    pub(crate) frame: Frame,
    pub(crate) wait: Duration,
}

/// A frame that came back.
#[derive(Debug)]
pub(crate) struct Answer {
    /// The neighbour that sent it, if it came through an external node.
    pub(crate) from: Option<String>,
    pub(crate) frame: Frame,
}

impl Probe {
    /// Calls `more` with each answer, until it returns false or the time is up.
    pub(crate) async fn run(&self, more: impl FnMut(Answer) -> bool) -> Result<(), Error> {
        match &self.address {
            Address::Tcp(socket) | Address::Http(socket) => {
                let stream = timeout(Duration::from_secs(10), TcpStream::connect(socket)).await??;
                self.exchange_on_stream(stream, WELCOME_TIMEOUT, more).await
            }
            Address::Unix(path) => {
                self.exchange_on_stream(UnixStream::connect(path).await?, WELCOME_TIMEOUT, more)
                    .await
            }
            Address::Udp(socket) => self.exchange_datagrams(*socket, more).await,
            Address::Quic(socket) if self.pin.is_none() && !socket.ip().is_loopback() => {
                Err("beyond loopback, QUIC needs the --fingerprint that the run printed".into())
            }
            Address::Quic(socket) => {
                let (endpoint, traffic) = (quic::client_for(*socket)?, quic::Traffic::Face(None));
                let connection = quic::connect(&endpoint, *socket, ALPN, self.pin, traffic).await?;
                let (mut writer, mut reader) =
                    timeout(10 * WELCOME_TIMEOUT, connection.accept_bi()).await??;
                self.exchange_on_stream(
                    tokio::io::join(&mut reader, &mut writer),
                    10 * WELCOME_TIMEOUT,
                    more,
                )
                .await?;
                // Closing at once could lose a frame that has not been acknowledged.
                let _ = writer.finish();
                let _ = timeout(WELCOME_TIMEOUT, writer.stopped()).await;
                connection.close(0u8.into(), b"");
                let _ = timeout(WELCOME_TIMEOUT, endpoint.wait_idle()).await;
                Ok(())
            }
        }
    }

    async fn exchange_datagrams(
        &self,
        peer: std::net::SocketAddr,
        mut more: impl FnMut(Answer) -> bool,
    ) -> Result<(), Error> {
        let socket = UdpSocket::bind(quic::local_address_for(peer)).await?;
        socket.connect(peer).await?;
        socket.send(&self.frame.to_bytes()).await?;
        let (deadline, mut buffer) = (Instant::now() + self.wait, vec![0; 1 << 16]);
        while let Ok(length) = timeout_at(deadline, socket.recv(&mut buffer)).await
            && more(Answer { from: None, frame: buffer[..length?].to_vec().into() })
        {}
        Ok(())
    }

    async fn exchange_on_stream(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        greeting: Duration,
        mut more: impl FnMut(Answer) -> bool,
    ) -> Result<(), Error> {
        let (mut buffer, mut codec) = (BytesMut::new(), face::codec());
        let mut record = |buffer: &mut BytesMut| {
            Ok(codec.decode(buffer)?.and_then(|record| face::unpack(record.freeze())))
        };
        let welcome = match timeout(greeting, next(&mut stream, &mut buffer, &mut record)).await {
            Ok(Ok(Some((_, frame)))) => Some(Envelope::parse(&frame)?.read::<Welcome>()?),
            Ok(Ok(None)) => return Err("it closed the connection".into()),
            _ if buffer.is_empty() => None,
            _ => return Err("it began with something other than a Welcome".into()),
        };
        timeout(20 * WELCOME_TIMEOUT, stream.write_all(&self.request(welcome.as_ref())?)).await??;
        let deadline = Instant::now() + self.wait;
        let mut answer = |buffer: &mut BytesMut| match &welcome {
            Some(welcome) => Ok(record(buffer)?.map(|(port, frame)| Answer {
                from: welcome.peers.get(usize::from(port)).cloned(),
                frame,
            })),
            None => Ok(split_stream(buffer, Frame::MAX_LEN)
                .map_err(io::Error::other)?
                .map(|frame| Answer { from: None, frame })),
        };
        while let Ok(found) =
            timeout_at(deadline, next(&mut stream, &mut buffer, &mut answer)).await
            && found?.is_some_and(&mut more)
        {}
        Ok(())
    }

    fn request(&self, welcome: Option<&Welcome>) -> Result<Bytes, Error> {
        let (peers, port) = match (welcome, &self.peer) {
            (None, None) => return Ok(self.frame.to_bytes()),
            (None, Some(_)) => {
                return Err("--to needs an external node, and this socket sent no Welcome".into());
            }
            (Some(welcome), None) => (&welcome.peers, Some(0)),
            (Some(welcome), Some(peer)) => {
                (&welcome.peers, welcome.peers.iter().position(|name| name == peer))
            }
        };
        let port = port.ok_or_else(|| {
            NoSuchPeer(unknown(
                "neighbour",
                self.peer.as_deref().unwrap_or_default(),
                peers.iter().map(String::as_str),
            ))
        })?;
        let mut bytes = BytesMut::new();
        face::codec().encode(face::pack(port as u16, &self.frame), &mut bytes)?;
        Ok(bytes.freeze())
    }
}

/// Reads until `split` finds an item in the buffer. Returns `None` at the end of the stream.
async fn next<T>(
    stream: &mut (impl AsyncRead + Unpin),
    buffer: &mut BytesMut,
    split: &mut impl FnMut(&mut BytesMut) -> io::Result<Option<T>>,
) -> io::Result<Option<T>> {
    loop {
        if let Some(item) = split(buffer)? {
            return Ok(Some(item));
        }
        buffer.reserve(1 << 14);
        if stream.read_buf(buffer).await? == 0 {
            return Ok(None);
        }
    }
}
