//! The type numbers that several decoders share.

use super::signature::SIGNATURE_TYPE;

// An element of a link packet.
pub(super) const FRAGMENT: u64 = 80;

// An element of an Interest.
pub(super) const NONCE: u64 = 10;

// The elements of a Data packet.
pub(super) const META_INFO: u64 = 20;
pub(super) const CONTENT: u64 = 21;
pub(super) const SIGNATURE_INFO: u64 = 22;
pub(super) const SIGNATURE_VALUE: u64 = 23;
pub(super) const CONTENT_TYPE: u64 = 24;
pub(super) const FRESHNESS_PERIOD: u64 = 25;
pub(super) const FINAL_BLOCK_ID: u64 = 26;
/// The value of SignatureInfo for DigestSha256.
pub(super) const DIGEST_INFO: [u8; 3] = [SIGNATURE_TYPE as u8, 1, 0];
