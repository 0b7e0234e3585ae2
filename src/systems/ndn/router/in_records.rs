//! The downstreams that wait in one entry of the pending Interest table.
//!
//! Most entries have one. But in a flash crowd thousands may ask for the same name, so a long list
//! is indexed, and no operation that an Interest causes has to scan it.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Hop;
use crate::{units::Time, wire::Frame};

/// A list of up to this many records is scanned.
const MAX_SCANNED: usize = 16;

/// A downstream that waits for the Data.
#[derive(Debug, Clone)]
pub(super) struct InRecord {
    pub(super) hop: Hop,
    pub(super) nonce: u32,
    pub(super) expiry: Time,
    pub(super) token: Option<Bytes>,
    /// The Interest as it was received, to be returned in a Nack.
    pub(super) wire: Frame,
}

/// The records in the order of their arrival, with at most one for each hop. They are all in
/// `scanned` or all in `indexed`.
#[derive(Debug, Default)]
pub(super) struct InRecords {
    scanned: SmallVec<[InRecord; 1]>,
    indexed: Option<Box<Indexed>>,
}

/// Every record has a serial number, by which the indices refer to it.
#[derive(Debug, Default)]
struct Indexed {
    records: BTreeMap<u64, InRecord>,
    by_hop: FxHashMap<Hop, u64>,
    nonces: BTreeSet<(u32, u64)>,
    expiries: BTreeSet<(Time, u64)>,
}

impl Indexed {
    fn push(&mut self, record: InRecord) {
        let serial = self.records.last_key_value().map_or(0, |(last, _)| last + 1);
        self.by_hop.insert(record.hop, serial);
        self.nonces.insert((record.nonce, serial));
        self.expiries.insert((record.expiry, serial));
        self.records.insert(serial, record);
    }

    fn remove(&mut self, hop: Hop) -> Option<()> {
        let serial = self.by_hop.remove(&hop)?;
        let InRecord { nonce, expiry, .. } = self.records.remove(&serial)?;
        self.nonces.remove(&(nonce, serial));
        self.expiries.remove(&(expiry, serial));
        Some(())
    }
}

impl InRecords {
    pub(super) fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &InRecord> {
        self.scanned.iter().chain(self.indexed.iter().flat_map(|indexed| indexed.records.values()))
    }

    /// Removes all records, and returns them in order.
    #[inline]
    pub(super) fn take(&mut self) -> SmallVec<[InRecord; 1]> {
        match self.indexed.take() {
            None => std::mem::take(&mut self.scanned),
            Some(indexed) => indexed.records.into_values().collect(),
        }
    }

    /// When the last record expires.
    #[inline]
    pub(super) fn expiry(&self) -> Time {
        let latest = match &self.indexed {
            None => self.scanned.iter().map(|record| record.expiry).max(),
            Some(indexed) => indexed.expiries.last().map(|(expiry, _)| *expiry),
        };
        latest.unwrap_or(Time::ZERO)
    }

    pub(super) fn of(&self, hop: Hop) -> Option<&InRecord> {
        match &self.indexed {
            None => self.scanned.iter().find(|record| record.hop == hop),
            Some(indexed) => indexed.records.get(indexed.by_hop.get(&hop)?),
        }
    }

    pub(super) fn has_nonce(&self, nonce: u32) -> bool {
        match &self.indexed {
            None => self.scanned.iter().any(|record| record.nonce == nonce),
            Some(indexed) => indexed.nonces.range((nonce, 0)..=(nonce, u64::MAX)).next().is_some(),
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, hop: Hop) {
        if let Some(indexed) = &mut self.indexed {
            indexed.remove(hop);
        } else if let Some(position) = self.scanned.iter().position(|record| record.hop == hop) {
            self.scanned.remove(position);
        }
    }

    /// Appends a record, and removes any earlier one of its hop.
    #[inline]
    pub(super) fn put(&mut self, record: InRecord) {
        self.remove(record.hop);
        if self.indexed.is_none() && self.scanned.len() < MAX_SCANNED {
            return self.scanned.push(record);
        }
        self.push_indexed(record);
    }

    #[cold]
    fn push_indexed(&mut self, record: InRecord) {
        let indexed = self.indexed.get_or_insert_default();
        self.scanned.drain(..).chain([record]).for_each(|record| indexed.push(record));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{engine::Port, random::Random};

    #[test]
    fn short_and_long_lists_behave_as_a_plain_vector_does() {
        let mut random = Random::new(1, "in-records");
        for hops in [3, 20, 200] {
            let (mut records, mut plain) = (InRecords::default(), Vec::<(Hop, u32, Time)>::new());
            for _ in 0..2_000 {
                let hop = Hop::Link(Port(random.below(hops) as u32));
                let (nonce, expiry) =
                    (random.below(2 * hops) as u32, Time::from_nanos(random.below(500)));
                let known = plain.iter().find(|(other, ..)| *other == hop);
                assert_eq!(
                    records.of(hop).map(|record| record.nonce),
                    known.map(|(_, nonce, _)| *nonce)
                );
                assert_eq!(
                    records.has_nonce(nonce),
                    plain.iter().any(|(_, other, _)| *other == nonce)
                );
                plain.retain(|(other, ..)| *other != hop);
                if random.chance(0.8) {
                    records.put(InRecord {
                        hop,
                        nonce,
                        expiry,
                        token: None,
                        wire: Frame::default(),
                    });
                    plain.push((hop, nonce, expiry));
                } else {
                    records.remove(hop);
                }
                assert!(records.iter().map(|it| (it.hop, it.nonce, it.expiry)).eq(plain.clone()));
                assert_eq!(
                    records.expiry(),
                    plain.iter().map(|it| it.2).max().unwrap_or(Time::ZERO)
                );
            }
            assert!(records.take().iter().map(|it| it.hop).eq(plain.iter().map(|it| it.0)));
            assert!(records.is_empty());
        }
    }
}
