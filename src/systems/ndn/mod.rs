//! Named Data Networking (NDN), which every system uses to reach an origin. A custom node kind
//! fetches over NDN with an [`Uplink`]. A router can be given a [`Forwarding`] strategy and a
//! [`Placement`] of your own.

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
pub(crate) mod strategy;
mod system;

pub use fetch::{Congestion, FetchConfig, FetchError, Uplink};
pub use hop::Hop;
pub use strategy::{Choice, Delivery, Forwarding, Placement, Upstream};
pub(crate) use system::Ndn;
