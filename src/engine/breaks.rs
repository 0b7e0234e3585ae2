//! The reasons for which a link does not work.

use serde::{Deserialize, Serialize};

/// A set of reasons: a cut, a partition, and an outage of each table that the link is in. They are
/// independent, so the end of one leaves the others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Breaks(pub(crate) u16);

impl Breaks {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const CUT: Self = Self(1);
    pub(crate) const PARTITION: Self = Self(2);
    /// The reasons that commands give. The other bits are for outage tables.
    pub(crate) const COMMANDS: Self = Self(3);
    pub(crate) const ALL: Self = Self(u16::MAX);

    pub(crate) fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub(super) fn remove(&mut self, other: Self) {
        self.0 &= !other.0;
    }
}
