//! Named Data Networking: routers, consumers, an origin that serves segmented content, and the
//! fetcher through which every system reaches that origin.

pub(crate) mod consumer;
mod fetcher;
pub(crate) mod hop;
pub mod naming;
pub(crate) mod origin;
pub(crate) mod probes;
pub(crate) mod routed;
pub(crate) mod router;
mod steering;
mod uplink;

pub use fetcher::{Action, FetchConfig, FetchError, Fetcher};
pub use uplink::Uplink;
