//! The satellite medium: links whose delay follows the orbits, links to the ground, and routes.
//!
//! Time is divided into epochs of one routing interval. Everything that belongs to an epoch is
//! computed on first use, from the orbits and the routing view alone, so every partition gets the
//! same result.

mod epoch;
pub(crate) mod orbit;
mod routes;
mod search;
mod segment;
mod state;
mod view;

pub(crate) use epoch::VisibleSatellite;
pub(crate) use segment::SpaceSegment;
pub(crate) use view::{ConstellationView, next_relay};
