//! Erasure-coded caching on unreliable edge servers.
//!
//! A content is cut into k chunks and extended with Reed-Solomon to one chunk per server. A client
//! asks every server, restores the content from any k chunks or else fetches it from the origin,
//! and sends chunks to the servers that wanted one. `docs/edge.md` has the rules and the formulas.

pub(crate) mod chunk_client;
pub(crate) mod client;
mod client_metrics;
mod cluster;
mod code;
mod command;
mod conformance;
mod field;
mod fragmenter;
mod hashes;
mod lookup;
mod membership;
pub mod messages;
mod plan;
mod plan_report;
mod pricing;
pub(crate) mod server;
mod shared;
mod system;
mod timeout;
mod valuation;

pub(crate) use cluster::Cluster;
pub(crate) use plan::{Insertion, Plan};
pub(crate) use shared::SharedConfig;
pub(crate) use system::Edge;

pub(crate) const SERVER: &str = "edge-server";
pub(crate) const CLIENT: &str = "edge-client";
