//! Named Data Networking, which is every system's way to an origin. A node of your own takes it with an [`Uplink`].

pub(crate) mod consumer;
mod fetcher;
pub(crate) mod hop;
pub(crate) mod naming;
pub(crate) mod origin;
pub(crate) mod probes;
pub(crate) mod routed;
pub(crate) mod router;
mod steering;
mod uplink;

use fetcher::{Action, Fetcher};
pub use fetcher::{FetchConfig, FetchError};
pub use uplink::Uplink;
