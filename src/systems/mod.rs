//! The emulated systems, each in a folder of its own, and the helpers that several of them use.

mod alarm;
pub(crate) mod d2d;
mod demand;
pub(crate) mod edge;
#[cfg(test)]
pub(crate) mod example;
pub(crate) mod external;
pub(crate) mod leo;
pub mod ndn;
mod recent_peak;
mod rtt;
pub(crate) mod synthetic;
pub(crate) mod video;
pub(crate) mod village;
