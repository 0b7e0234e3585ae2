//! Reading and checking topology files, and the registry of what they can name.

mod builtin;
mod channels;
mod doubts;
mod expect;
mod external;
pub(crate) mod import;
mod links;
mod load;
mod nodes;
mod registry;
mod scenario;
mod schedule;
mod sky;

pub(crate) use builtin::{BUILT_INS, built_in};
pub(crate) use expect::Expectation;
pub(crate) use external::{External, Feed};
pub(crate) use import::import;
pub use registry::Registry;
pub(crate) use scenario::{Bundle, FORMAT, MAX_FILE};
pub use scenario::{Scenario, Topology};
pub(crate) use schedule::Scheduled;
