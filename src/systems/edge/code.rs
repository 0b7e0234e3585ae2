//! A systematic Reed-Solomon code over the finite field GF(2⁸). It has n rows, and any k of their
//! chunks restore a content.

use bytes::Bytes;
use reed_solomon_erasure::{Field, ReedSolomon};

use super::{
    field::Gf256,
    hashes::{ContentHashes, HashedContent},
    messages::Label,
};

/// The field has 256 elements, and each row needs its own.
pub(super) const MAX_ROWS: usize = 256;

#[derive(Debug)]
pub(super) struct Code {
    k: usize,
    n: usize,
    /// The codec is `None` if k = n. That is plain striping, which the library refuses.
    codec: Option<ReedSolomon<Gf256>>,
    /// The coefficients of each parity row. The library encodes only all rows at once, but a client
    /// mostly needs one or two.
    parity: Vec<Vec<u8>>,
}

impl Code {
    /// Requires 1 ≤ k ≤ n ≤ [`MAX_ROWS`].
    pub(super) fn new(k: usize, n: usize) -> Self {
        let codec = (n > k).then(|| ReedSolomon::new(k, n - k).expect("k and n are in range"));
        let mut rows = vec![vec![0; k]; n];
        if let Some(codec) = &codec {
            (0..k).for_each(|row| rows[row][row] = 1);
            codec.encode(&mut rows).expect("the rows have one length");
        }
        Self { k, n, codec, parity: rows.split_off(k) }
    }

    pub(super) fn k(&self) -> usize {
        self.k
    }

    /// The length of each chunk of a content. The last data chunk is padded with zeros.
    pub(super) fn chunk_len(&self, size: u64) -> u64 {
        size.div_ceil(self.k as u64).max(1)
    }

    pub(super) fn encode(&self, content: &HashedContent, row: usize) -> (Label, Bytes) {
        let length = self.chunk_len(content.bytes.len() as u64) as usize;
        let (mut chunk, stripes) = (Vec::with_capacity(length), content.bytes.chunks(length));
        if row < self.k {
            chunk.extend(stripes.clone().nth(row).unwrap_or_default());
        }
        chunk.resize(length, 0);
        // A short content has fewer than k stripes. The missing ones are zeros, and add nothing.
        let factors = row.checked_sub(self.k).map_or(&[][..], |parity| &self.parity[parity]);
        for (factor, stripe) in factors.iter().zip(stripes) {
            <Gf256>::mul_slice_add(*factor, stripe, &mut chunk[..stripe.len()]);
        }
        let label = Label {
            content: content.id,
            size: content.bytes.len() as u64,
            index: row as u16,
            k: self.k as u16,
            n: self.n as u16,
            checksum: crc32fast::hash(&chunk),
            sha256: content.sha256,
            price: 0.0,
        };
        (label, chunk.into())
    }

    /// Whether this is an undamaged chunk of this code.
    pub(super) fn accepts(&self, label: &Label, chunk: &[u8]) -> bool {
        (label.k.into(), label.n.into()) == (self.k, self.n) && label.matches(chunk)
    }

    /// Restores a content from k accepted chunks. Returns `None` if the result does not match the
    /// hash in the first label.
    pub(super) fn decode(
        &self,
        chunks: &[(Label, Bytes)],
        hashes: &mut ContentHashes,
    ) -> Option<HashedContent> {
        let (first, length) = chunks.first().map(|(label, chunk)| (label, chunk.len()))?;
        let mut rows = vec![None; self.n];
        for (label, chunk) in chunks {
            rows[usize::from(label.index)] =
                Some(Some(chunk).filter(|chunk| chunk.len() == length)?);
        }
        // The data rows are restored in place, one after another, and the parity rows follow them.
        let mut bytes = Vec::with_capacity(self.k * length);
        for (index, row) in rows[..self.k].iter().enumerate() {
            bytes.extend_from_slice(row.map_or(&[], |chunk| chunk));
            bytes.resize((index + 1) * length, 0);
        }
        if rows[..self.k].contains(&None) {
            let mut parity = Vec::from_iter(
                rows[self.k..].iter().map(|row| row.map_or(Vec::new(), |chunk| chunk.to_vec())),
            );
            let slices = bytes.chunks_mut(length).chain(parity.iter_mut().map(Vec::as_mut_slice));
            let mut shards = Vec::from_iter(slices.zip(rows.iter().map(Option::is_some)));
            self.codec.as_ref()?.reconstruct_data(&mut shards).ok()?;
        }
        bytes.truncate(first.size as usize);
        Some(hashes.hash(first.content, bytes.into()))
            .filter(|content| content.sha256 == first.sha256)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::workload::content;

    fn full_content(size: u64) -> HashedContent {
        HashedContent::new(1, content::generate(1, 0..size).into())
    }

    fn decode(code: &Code, chunks: &[(Label, Bytes)]) -> Option<HashedContent> {
        code.decode(chunks, &mut ContentHashes::default())
    }

    #[test]
    fn every_choice_of_five_among_twenty_restores_the_content() {
        let (code, content) = (Code::new(5, 20), full_content(101));
        let chunks: Vec<_> = (0..20).map(|row| code.encode(&content, row)).collect();
        for mask in (0..1u32 << 20).filter(|mask| mask.count_ones() == 5) {
            let chosen = (0..20).filter(|row| mask >> row & 1 == 1);
            let chosen: Vec<_> = chosen.map(|row| chunks[row].clone()).collect();
            assert_eq!(decode(&code, &chosen).unwrap().bytes, content.bytes, "{mask:020b}");
        }
        assert!(decode(&code, &chunks[3..7]).is_none());
    }

    #[test]
    fn a_wrong_chunk_with_a_right_checksum_fails_the_hash() {
        let code = Code::new(2, 3);
        let mut forged = code.encode(&full_content(10), 2);
        forged.1 = vec![0; 5].into();
        assert!(!code.accepts(&forged.0, &forged.1));
        forged.0.checksum = crc32fast::hash(&forged.1);
        assert!(decode(&code, &[code.encode(&full_content(10), 0), forged]).is_none());
    }

    #[test]
    fn a_content_with_fewer_stripes_than_k_is_restored_from_parity() {
        let code = Code::new(5, 10);
        for content in (0..=16).map(full_content) {
            let chunks: Vec<_> = (5..10).map(|row| code.encode(&content, row)).collect();
            assert_eq!(decode(&code, &chunks).unwrap().bytes, content.bytes);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]
        #[test]
        fn the_last_k_rows_restore_any_size(k in 1..12usize, spare in 0..3usize, size in 0..300u64) {
            let n = if spare == 2 { MAX_ROWS } else { k + spare };
            let (code, content) = (Code::new(k, n), full_content(size));
            let chunks: Vec<_> = (n - k..n).map(|row| code.encode(&content, row)).collect();
            prop_assert!(chunks.iter().all(|(label, chunk)| code.accepts(label, chunk)));
            prop_assert_eq!(decode(&code, &chunks).unwrap().bytes, content.bytes);
        }
    }
}
