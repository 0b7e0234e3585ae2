//! The two decisions of a router that a user can replace: where an Interest goes, and which Data is
//! cached.

mod betweenness;
mod forwarding;
mod placement;
mod registry;

pub use forwarding::{Choice, Forwarding, Upstream};
pub(crate) use forwarding::{ForwardingKind, StrategyTable, Upstreams};
pub use placement::{Delivery, Placement};
pub(crate) use placement::{Labels, MakePlacement};
pub(crate) use registry::{ForwardingConfig, read_placement};
