//! Socket addresses as people type them.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    path::PathBuf,
    str::FromStr,
};

use super::{FromSetting, Scalar, unknown};

/// A socket with its transport, such as `tcp://127.0.0.1:7000`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Udp(SocketAddr),
    Quic(SocketAddr),
    Http(SocketAddr),
    Unix(PathBuf),
}

/// Reads `HOST:PORT`. A port alone, or after a colon, means loopback.
pub(crate) fn parse_socket(text: &str) -> Result<SocketAddr, String> {
    let port_alone = ["localhost:", ":"].iter().find_map(|host| text.strip_prefix(host));
    if let Ok(port) = port_alone.unwrap_or(text).parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let fail =
        |why: &dyn fmt::Display| format!("`{text}` is not an address like 127.0.0.1:7000: {why}");
    // Without brackets, the last group of an IPv6 address cannot be told from a port.
    if text.matches(':').count() > 1 && !text.contains("]:") {
        return Err(fail(&"an IPv6 address needs brackets and a port, as in [::1]:7000"));
    }
    let found = text.to_socket_addrs().map_err(|error| fail(&error))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| fail(&"the name has no address"))
}

impl Address {
    /// Whether the port is 0, which lets the operating system choose one.
    pub(crate) fn is_any_port(&self) -> bool {
        matches!(self, Self::Tcp(socket) | Self::Udp(socket) | Self::Quic(socket) | Self::Http(socket) if socket.port() == 0)
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let no_scheme = || {
            format!(
                "`{text}` needs a transport before it: tcp://, quic://, udp://, unix:// or http://"
            )
        };
        let (scheme, rest) = text.trim().split_once("://").ok_or_else(no_scheme)?;
        let socket = || parse_socket(rest.trim_end_matches('/'));
        match scheme.to_lowercase().as_str() {
            "tcp" => socket().map(Self::Tcp),
            "udp" => socket().map(Self::Udp),
            "quic" => socket().map(Self::Quic),
            "http" => socket().map(Self::Http),
            "unix" => Ok(Self::Unix(rest.into())),
            _ => Err(unknown("transport", scheme, ["tcp", "quic", "udp", "unix", "http"])),
        }
    }
}

impl FromSetting for Address {
    fn from_setting(value: &Scalar) -> Result<Self, String> {
        value.to_string().parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(socket) => write!(f, "tcp://{socket}"),
            Self::Udp(socket) => write!(f, "udp://{socket}"),
            Self::Quic(socket) => write!(f, "quic://{socket}"),
            Self::Http(socket) => write!(f, "http://{socket}"),
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_alone_is_on_loopback_and_ipv6_needs_its_brackets() {
        let read = |text| parse_socket(text).map(|socket| socket.to_string());
        for text in ["7000", ":7000", "localhost:7000", "127.0.0.1:7000"] {
            assert_eq!(read(text).unwrap(), "127.0.0.1:7000");
        }
        assert_eq!(read("[::1]:7000").unwrap(), "[::1]:7000");
        for text in ["::1", "::", "[::1]", "::1:7000", "fe80::1"] {
            assert!(read(text).unwrap_err().contains("needs brackets and a port"), "{text}");
        }
        assert!(read("127.0.0.1").is_err() && read(":70000").is_err());
    }
}
