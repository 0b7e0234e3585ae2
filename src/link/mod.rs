//! What happens to a frame between two nodes.

mod addressed;
mod grid;
mod mobility;
pub(crate) mod movements;
mod random_waypoint;
mod settings;
mod trace;
mod wired;

pub use addressed::Addressed;
pub(crate) use grid::Grid;
pub(crate) use mobility::{Coverage, Point, Track};
pub(crate) use random_waypoint::RandomWaypoint;
pub use settings::LinkSettings;
pub(crate) use settings::{LINK_KEYS, LinkChange};
pub(crate) use trace::RateTrace;
pub(crate) use wired::{LinkOutcome, SendQueue, Transmitter};
