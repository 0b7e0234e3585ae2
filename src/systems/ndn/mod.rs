//! Named Data Networking (NDN), which every system uses to reach an origin. A custom node kind
//! fetches over NDN with an [`Uplink`].

mod conformance;
pub(crate) mod consumer;
pub(crate) mod fetch;
mod holding;
pub(crate) mod hop;
pub(crate) mod import;
mod kinds;
pub(crate) mod marking;
pub(crate) mod naming;
mod nonce;
pub(crate) mod origin;
pub(crate) mod probes;
mod queued;
pub(crate) mod routed;
pub(crate) mod router;
mod steering;
mod system;

pub use fetch::{Congestion, FetchConfig, FetchError, Uplink};
pub(crate) use system::Ndn;
