//! The connections that a router makes to outside forwarders.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use tokio::net::{TcpStream, UdpSocket, UnixStream};

use super::{
    connection::{ConnectionTable, STALL_TIMEOUT, Session},
    listeners::bind_udp,
};
use crate::{
    cluster::quic::local_address_for, engine::Face, input::Address, wire::ndn::MAX_PACKET_LEN,
};

const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// Keeps a face connected to a forwarder. While it is not, the face's frames are lost.
pub(super) async fn keep_connected(table: Arc<ConnectionTable>, face: Face, address: Address) {
    let mut has_warned = false;
    loop {
        match serve(table.dialled(face, address.to_string()), &address).await {
            Ok(()) => has_warned = false,
            Err(error) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!(
                    "{}: cannot connect to {address}: {error}; it keeps trying",
                    table.name
                );
            }
            Err(_) => {}
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
}

/// Connects, and serves the connection until it ends.
async fn serve(session: Session, address: &Address) -> io::Result<()> {
    match address {
        Address::Tcp(socket) => {
            let stream = tokio::time::timeout(STALL_TIMEOUT, TcpStream::connect(socket)).await??;
            stream.set_nodelay(true)?;
            let (reader, writer) = stream.into_split();
            session.serve_stream(reader, writer).await;
        }
        Address::Unix(path) => {
            let (reader, writer) = UnixStream::connect(path).await?.into_split();
            session.serve_stream(reader, writer).await;
        }
        Address::Udp(socket) => serve_datagrams(session, connect_udp(*socket).await?.into()).await,
        Address::Quic(_) | Address::Http(_) => return Err(io::ErrorKind::Unsupported.into()),
    }
    Ok(())
}

async fn connect_udp(peer: SocketAddr) -> io::Result<UdpSocket> {
    let socket = bind_udp(local_address_for(peer))?;
    socket.connect(peer).await?;
    Ok(socket)
}

async fn serve_datagrams(session: Session, socket: Arc<UdpSocket>) {
    let receiver = socket.clone();
    let read = async move |session: &Session| {
        let mut buffer = vec![0; MAX_PACKET_LEN + 1];
        loop {
            // An error only says that an earlier datagram has found nobody listening.
            if let Ok(length @ 1..=MAX_PACKET_LEN) = receiver.recv(&mut buffer).await {
                session.deliver(buffer[..length].to_vec().into()).await?;
            }
        }
    };
    let write = async move |bytes: bytes::Bytes| {
        let _ = socket.send(&bytes).await;
        Ok(())
    };
    session.serve(read, write).await;
}
