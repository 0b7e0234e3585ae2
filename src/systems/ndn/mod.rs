//! The way to an origin, which is NDN in every system: an origin that serves segmented content,
//! and a fetcher for the nodes that want it.

mod fetcher;
pub mod naming;
pub(crate) mod origin;
mod rtt;
mod uplink;

pub use fetcher::{Action, FetchConfig, FetchError, Fetcher};
pub use uplink::Uplink;
