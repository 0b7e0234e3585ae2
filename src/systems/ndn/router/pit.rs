//! The pending Interest table (PIT).
//!
//! An entry's expiry is checked when it is looked up, and an occasional sweep removes the other
//! expired entries. That costs far less than a timer for each entry.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Hop, in_records::InRecords};
use crate::{
    systems::ndn::strategy::Labels,
    units::{Span, Time},
    wire::ndn::{Data, Interest, Nack, Name},
};

/// An upstream to which the Interest was forwarded.
#[derive(Debug, Clone)]
pub(super) struct OutRecord {
    pub(super) hop: Hop,
    pub(super) nonce: u32,
    pub(super) sent: Time,
    pub(super) expiry: Time,
    /// How long a multicast strategy holds back a retransmission to this upstream.
    pub(super) suppression: Span,
    pub(super) nack: Option<Nack>,
}

impl OutRecord {
    pub(super) fn is_pending(&self, now: Time) -> bool {
        self.nack.is_none() && self.expiry > now
    }
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    pub(super) ins: InRecords,
    pub(super) outs: SmallVec<[OutRecord; 1]>,
    /// How long after the last forwarding a retransmission is suppressed.
    pub(super) suppression: Span,
    /// Whether any of the waiting Interests allows its Data to be cached.
    pub(super) is_own: bool,
    /// The labels that the first Interest has brought.
    pub(super) labels: Labels,
}

impl Entry {
    #[inline]
    pub(super) fn expiry(&self) -> Time {
        self.ins.expiry()
    }
}

/// An entry that Data has satisfied.
pub(super) struct Satisfied {
    pub(super) name: Name,
    pub(super) must_be_fresh: bool,
    pub(super) entry: Box<Entry>,
}

#[derive(Debug, Default)]
pub(super) struct Pit {
    /// One table for each combination of CanBePrefix and MustBeFresh, which are part of the key.
    tables: [FxHashMap<Name, Box<Entry>>; 4],
    /// Whether a name with an implicit digest may be in a table. Only then is Data hashed.
    pub(super) has_digests: bool,
}

const CAN_BE_PREFIX: usize = 1;
const MUST_BE_FRESH: usize = 2;

fn table_of(interest: &Interest) -> usize {
    usize::from(interest.can_be_prefix) * CAN_BE_PREFIX
        + usize::from(interest.must_be_fresh) * MUST_BE_FRESH
}

impl Pit {
    pub(super) fn len(&self) -> usize {
        self.tables.iter().map(FxHashMap::len).sum()
    }

    /// Removes and returns the Interest's entry. To keep the entry, pass it to [`Self::put`].
    pub(super) fn take(&mut self, interest: &Interest) -> Option<Box<Entry>> {
        let table = &mut self.tables[table_of(interest)];
        if table.is_empty() { None } else { table.remove(&interest.name) }
    }

    pub(super) fn put(&mut self, interest: Interest, entry: Box<Entry>) {
        self.has_digests |= interest.name.ends_with_digest();
        self.tables[table_of(&interest)].insert(interest.name, entry);
    }

    /// Moves every entry that `data` satisfies into `found`. Freshness is ignored, since it
    /// restricts only caches.
    pub(super) fn satisfy(&mut self, data: &Data, found: &mut Vec<Satisfied>) {
        let full_name = self.has_digests.then(|| data.full_name());
        for (flags, table) in
            self.tables.iter_mut().enumerate().filter(|(_, table)| !table.is_empty())
        {
            let mut take = |key: &Name| {
                let must_be_fresh = flags & MUST_BE_FRESH != 0;
                found.extend(table.remove_entry(key).map(|(name, entry)| Satisfied {
                    name,
                    must_be_fresh,
                    entry,
                }));
            };
            match flags & CAN_BE_PREFIX {
                0 => take(data.name()),
                _ => data.name().prefixes().for_each(|prefix| take(&prefix)),
            }
            full_name.iter().for_each(take);
        }
    }

    /// Removes the expired entries. Returns them sorted by name, and the time of the next expiry.
    pub(super) fn sweep(&mut self, now: Time) -> (Vec<(Name, Box<Entry>)>, Option<Time>) {
        let mut expired = Vec::new();
        for table in &mut self.tables {
            expired.extend(table.extract_if(|_, entry| entry.expiry() <= now));
        }
        expired.sort_by(|a, b| a.0.cmp(&b.0));
        self.has_digests =
            self.has_digests && self.entries().any(|(name, _)| name.ends_with_digest());
        (expired, self.entries().map(|(_, entry)| entry.expiry()).min())
    }

    /// Changes every entry, and keeps those for which `change` returns true.
    pub(super) fn retain(&mut self, mut change: impl FnMut(&mut Entry) -> bool) {
        self.tables.iter_mut().for_each(|table| table.retain(|_, entry| change(entry)));
    }

    pub(super) fn entries_mut(&mut self) -> impl Iterator<Item = (&Name, &mut Entry)> {
        self.tables.iter_mut().flatten().map(|(name, entry)| (name, &mut **entry))
    }

    /// Iterates over all entries, in no particular order.
    pub(super) fn entries(&self) -> impl Iterator<Item = (&Name, &Entry)> {
        self.tables.iter().flatten().map(|(name, entry)| (name, &**entry))
    }
}
