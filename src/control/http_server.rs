//! An HTTP/1.1 server with a limit on its connections, for the control API and the gateways.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use axum::{
    extract::Request,
    http::{header, uri::Authority},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, runtime::Handle, sync::Semaphore};
use tokio_util::sync::CancellationToken;

use crate::cluster::sockets::{bind_tcp, next_connection};

const MAX_CONNECTIONS: u32 = 256;

/// The local address on which a request's connection arrived.
#[derive(Debug, Clone, Copy)]
struct LocalAddress(IpAddr);

/// Checks that a request's `Host` names this machine. Any other name means that a web page has
/// reached loopback through a visitor's browser, by DNS rebinding.
pub(super) fn check_host(request: &Request) -> Result<&str, &'static str> {
    let host = request.headers().get(header::HOST).and_then(|it| it.to_str().ok()).unwrap_or("");
    let local = request.extensions().get().map(|LocalAddress(local)| local.to_canonical());
    // Any port is accepted, so that an SSH tunnel can use a different one.
    let is_ours = |authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        let is_local = |address: IpAddr| address.is_loopback() || Some(address) == local;
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(is_local)
    };
    match !host.contains('@') && host.parse().is_ok_and(is_ours) {
        true => Ok(host),
        false => Err("the Host must be localhost or this machine's IP address"),
    }
}

/// When a server is dropped, it waits briefly for the responses in progress.
#[derive(Debug)]
pub(super) struct HttpServer {
    pub(super) address: SocketAddr,
    closing: CancellationToken,
    free_slots: Arc<Semaphore>,
    runtime: Handle,
}

impl HttpServer {
    pub(super) fn start(
        address: SocketAddr,
        router: axum::Router,
        runtime: &Handle,
    ) -> io::Result<Self> {
        let _context = runtime.enter();
        let (listener, address) = bind_tcp(address)?;
        let (closing, free_slots) =
            (CancellationToken::new(), Arc::new(Semaphore::new(MAX_CONNECTIONS as usize)));
        tokio::spawn(serve(listener, router, free_slots.clone(), closing.clone()));
        Ok(Self { address, closing, free_slots, runtime: runtime.clone() })
    }
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        self.closing.cancel();
        let idle = async {
            tokio::time::timeout(
                Duration::from_millis(500),
                self.free_slots.acquire_many(MAX_CONNECTIONS),
            )
            .await
            .map(drop)
        };
        let _ = self.runtime.block_on(idle);
    }
}

async fn serve(
    listener: TcpListener,
    router: axum::Router,
    free_slots: Arc<Semaphore>,
    closing: CancellationToken,
) {
    let mut has_warned = false;
    while let Some((stream, _)) =
        closing.run_until_cancelled(next_connection(|| listener.accept())).await
    {
        let (Ok(permit), Ok(local)) = (free_slots.clone().try_acquire_owned(), stream.local_addr())
        else {
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!(
                    "an HTTP server has {MAX_CONNECTIONS} connections, and refuses more"
                );
            }
            continue;
        };
        let _ = stream.set_nodelay(true);
        let service = TowerToHyperService::new(
            router.clone().layer(axum::Extension(LocalAddress(local.ip()))),
        );
        let closing = closing.clone();
        tokio::spawn(async move {
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new())
                .header_read_timeout(Duration::from_secs(10))
                .max_buf_size(1 << 16);
            let mut connection =
                std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
            if closing.run_until_cancelled(connection.as_mut()).await.is_none() {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
            drop(permit);
        });
    }
}
