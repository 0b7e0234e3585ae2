//! The SHA-256 hashes with which a client labels chunks and checks what it has restored.

use bytes::Bytes;
use sha2::{Digest, Sha256};

use crate::{
    cache::{Cache, Capacity},
    workload::content,
};

/// A shorter content is hashed again in about the time that it takes to look its hash up.
const MIN_REMEMBERED: usize = 2_000;
const MAX_REMEMBERED: u64 = 1_024;

/// A complete content with its SHA-256 hash.
#[derive(Debug, Clone)]
pub(super) struct HashedContent {
    pub(super) id: u64,
    pub(super) bytes: Bytes,
    pub(super) sha256: [u8; 32],
}

impl HashedContent {
    pub(super) fn new(id: u64, bytes: Bytes) -> Self {
        Self { id, sha256: Sha256::digest(&bytes).into(), bytes }
    }
}

/// Remembers the hashes of the contents that a client has had lately. A hash is used again only for
/// bytes that are all as they were before, which is many times faster to check than to hash.
pub(super) struct ContentHashes(Cache<(u64, usize), [u8; 32]>);

impl Default for ContentHashes {
    fn default() -> Self {
        Self(Cache::lru(Capacity::Count(MAX_REMEMBERED)))
    }
}

impl ContentHashes {
    pub(super) fn hash(&mut self, id: u64, bytes: Bytes) -> HashedContent {
        let key = (id, bytes.len());
        if bytes.len() < MIN_REMEMBERED || !content::is_intact(id, bytes.len() as u64, &bytes) {
            return HashedContent::new(id, bytes);
        }
        if let Some(sha256) = self.0.get(&key).copied() {
            return HashedContent { id, bytes, sha256 };
        }
        let hashed = HashedContent::new(id, bytes);
        self.0.insert(key, hashed.sha256, 1);
        hashed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hash_is_that_of_the_bytes_at_hand() {
        let (mut hashes, intact) = (ContentHashes::default(), content::generate(7, 0..5_000));
        let mut damaged = intact.clone();
        damaged[2_500] ^= 1;
        for bytes in [&damaged[..], &intact, &intact, &damaged, &intact[..4_000], &intact] {
            let expected: [u8; 32] = Sha256::digest(bytes).into();
            assert_eq!(hashes.hash(7, Bytes::copy_from_slice(bytes)).sha256, expected);
        }
    }
}
