//! The catalog of contents, and the requests that clients make for them.

mod arrivals;
mod catalog;
pub mod content;
mod files;
mod trace;
mod zipf;

pub(crate) use arrivals::Clients;
pub use arrivals::{Arrivals, Workload};
pub use catalog::Catalog;
pub(crate) use files::FileSet;
