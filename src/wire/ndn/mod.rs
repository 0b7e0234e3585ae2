//! Named Data Networking (NDN) packet format 0.3, and the NDN link protocol (NDNLPv2) as the NDN
//! Forwarding Daemon (NFD) implements it.
//!
//! Decoding copies only the name: contents are slices of the packet. Signatures other than
//! DigestSha256 are carried but not verified.

pub(crate) mod control;
mod data;
pub(crate) mod face_fields;
mod fast_decode;
mod fragments;
mod interest;
pub(crate) mod json;
mod link;
mod name;
mod name_bytes;
mod parsed_data;
mod signature;
mod steering;
pub(crate) mod tlv;
mod type_numbers;
mod uri;

pub use data::{Data, MetaInfo};
pub use fragments::{Reassembler, fragment};
pub use interest::Interest;
pub use link::{Body, Headers, Nack, Packet};
pub use name::{Component, Name};
pub(super) use parsed_data::ParsedData;
pub use signature::Signature;
pub(crate) use steering::{Mix, Steering};
pub use uri::UriError;

/// The largest packet that NDN programs accept, outer type and length included.
pub const MAX_PACKET_LEN: usize = 8800;
