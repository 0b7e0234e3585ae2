//! QUIC endpoints with a certificate that is made for the run, and pinned by its hash.

use std::{
    fmt, io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use quinn::{
    AckFrequencyConfig, ClientConfig, Connection, Endpoint, EndpointConfig, ServerConfig,
    TokioRuntime, TransportConfig,
    congestion::CubicConfig,
    crypto::rustls::{QuicClientConfig, QuicServerConfig},
};
use rustls::{
    DigitallySignedStruct, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{CryptoProvider, ring, verify_tls13_signature},
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const SERVER_NAME: &str = "cachemu";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The size of packets between workers on loopback. It fits the loopback of Linux and of macOS.
const LOOPBACK_PACKET: u16 = 9_000;
const SOCKET_BUFFER: usize = 4 << 20;

/// The SHA-256 hash of a certificate's DER encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint([u8; 32]);

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for Fingerprint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut hash = [0; 32];
        hex::decode_to_slice(text, &mut hash)
            .map(|()| Self(hash))
            .map_err(|_| "expected 64 hex digits")
    }
}

/// The crypto provider. rustls prefers aws-lc-rs for its post-quantum key exchange, but these
/// connections carry synthetic traffic under keys that last one run, and ring builds in a fraction
/// of the time.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

/// What a connection is used for.
#[derive(Debug, Clone, Copy)]
pub(super) enum Traffic {
    /// An outside program's frames. The server opens the stream, and ends a connection that is idle
    /// for this long.
    Face(Option<Duration>),
    /// Messages between a controller and a worker. No idle time ends the connection, because a
    /// suspended process is silent too; the two ends watch each other instead.
    Control,
    /// Batches between workers. An idle connection sends nothing, since there can be thousands.
    Batches { is_on_loopback: bool },
}

/// Transport settings that bound a connection's memory: the peer may open one stream at most, and
/// may send no datagrams.
fn transport(traffic: Traffic, is_server: bool) -> Arc<TransportConfig> {
    let mut transport = TransportConfig::default();
    let (idle_timeout, accepts_stream) = match traffic {
        Traffic::Face(idle_timeout) => (idle_timeout, !is_server),
        _ => (None, is_server),
    };
    transport
        .max_idle_timeout(idle_timeout.and_then(|timeout| timeout.try_into().ok()))
        .keep_alive_interval(Some(Duration::from_millis(500)))
        .initial_rtt(Duration::from_millis(50))
        .max_concurrent_bidi_streams(u8::from(accepts_stream).into())
        .max_concurrent_uni_streams(0u8.into())
        .datagram_receive_buffer_size(None);
    if let Traffic::Batches { is_on_loopback } = traffic {
        // An answer usually follows at once, and carries the acknowledgement.
        let mut acknowledgements = AckFrequencyConfig::default();
        acknowledgements.ack_eliciting_threshold(8u8.into());
        transport.ack_frequency_config(Some(acknowledgements)).keep_alive_interval(None);
        if is_on_loopback {
            // Loopback has no congestion. Segmentation offload would exceed the size of a datagram.
            let mut congestion = CubicConfig::default();
            congestion.initial_window(SOCKET_BUFFER as u64 / 2);
            transport
                .congestion_controller_factory(Arc::new(congestion))
                .initial_mtu(LOOPBACK_PACKET)
                .mtu_discovery_config(None)
                .enable_segmentation_offload(false);
        }
    }
    Arc::new(transport)
}

/// Binds a server with a new self-signed certificate. This must be called within a Tokio runtime.
pub(super) fn listen(
    address: SocketAddr,
    alpn: &[u8],
    traffic: Traffic,
) -> io::Result<(Endpoint, Fingerprint)> {
    let identity =
        rcgen::generate_simple_self_signed([SERVER_NAME.to_owned()]).map_err(io::Error::other)?;
    let (certificate, key) = (
        identity.cert.der().clone(),
        PrivatePkcs8KeyDer::from(identity.signing_key.serialize_der()),
    );
    let fingerprint = Fingerprint(Sha256::digest(&certificate).into());
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .and_then(|builder| {
            builder.with_no_client_auth().with_single_cert(vec![certificate], key.into())
        })
        .map_err(io::Error::other)?;
    tls.alpn_protocols = vec![alpn.to_vec()];
    let mut config = ServerConfig::with_crypto(Arc::new(
        QuicServerConfig::try_from(tls).map_err(io::Error::other)?,
    ));
    config
        .transport_config(transport(traffic, true))
        .max_incoming(256)
        .incoming_buffer_size(1 << 16);
    let (socket, mut settings) = (std::net::UdpSocket::bind(address)?, EndpointConfig::default());
    if let Traffic::Batches { is_on_loopback } = traffic {
        // Packets wait here while the worker computes. The system may grant less.
        let _ = rustix::net::sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER);
        if is_on_loopback {
            settings.max_udp_payload_size(LOOPBACK_PACKET).map_err(io::Error::other)?;
        }
    }
    Ok((Endpoint::new(settings, Some(config), socket, Arc::new(TokioRuntime))?, fingerprint))
}

pub(super) type ConnectError = Box<dyn std::error::Error + Send + Sync>;

/// Makes an endpoint from which `server` can be reached.
pub(super) fn client_for(server: SocketAddr) -> io::Result<Endpoint> {
    Endpoint::client(local_address_for(server))
}

/// Connects to a server. Without a `pin`, any certificate is accepted. The server's idle timeout
/// applies to both ends.
pub(super) async fn connect(
    endpoint: &Endpoint,
    address: SocketAddr,
    alpn: &[u8],
    pin: Option<Fingerprint>,
    traffic: Traffic,
) -> Result<Connection, ConnectError> {
    let provider = provider();
    let mut tls = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned { pin, provider }))
        .with_no_client_auth();
    tls.alpn_protocols = vec![alpn.to_vec()];
    let mut config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
    config.transport_config(transport(traffic, false));
    let connecting =
        tokio::time::timeout(CONNECT_TIMEOUT, endpoint.connect_with(config, address, SERVER_NAME)?);
    Ok(connecting.await.map_err(|_| "nothing answers there")??)
}

/// The local address to which a client of `peer` binds. It is on loopback if `peer` is.
pub(super) fn local_address_for(peer: SocketAddr) -> SocketAddr {
    match peer {
        _ if peer.ip().is_loopback() => (peer.ip(), 0).into(),
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

#[derive(Debug)]
struct Pinned {
    pin: Option<Fingerprint>,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.pin {
            Some(pin) if pin.0 != Sha256::digest(certificate)[..] => Err(rustls::Error::General(
                "its certificate is not the pinned one, so this is another run".into(),
            )),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(
            message,
            certificate,
            signature,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
