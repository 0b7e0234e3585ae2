//! A priority queue for a clock that only goes forward: a hierarchical timing wheel.
//!
//! An entry is stored in the bucket of the highest digit in which its time differs from `base`. The
//! first bucket is cascaded into lower digits until it is small, and is then sorted. So however
//! many entries there are, each is copied only a few times, in sequential runs that the processor
//! can prefetch.

use std::{cmp::Ordering, collections::BinaryHeap, mem};

const DIGIT_BITS: u32 = 6;
const SLOTS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = 64usize.div_ceil(DIGIT_BITS as usize);
/// Consecutive buckets are sorted as one batch, up to this many entries.
const BATCH: usize = 32;
/// A bucket with a larger capacity than this gives up its allocation when it is cascaded. Otherwise
/// each bucket would stay as large as it ever was.
const LARGE_BUCKET: usize = 64;
/// The `late` heap is shrunk if its capacity exceeds this, although it may have to grow again.
const SHRINK_THRESHOLD: usize = 1 << 14;

#[derive(Debug)]
pub(super) struct Entry<T> {
    pub(super) at: u64,
    pub(super) stamp: u64,
    pub(super) item: T,
}

impl<T> Entry<T> {
    #[inline]
    fn key(&self) -> u128 {
        u128::from(self.at) << 64 | u128::from(self.stamp)
    }
}

/// The earlier entry is the greater, so that it is at the top of a heap and at the end of a sorted
/// list.
impl<T> Ord for Entry<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.key().cmp(&self.key())
    }
}

impl<T> PartialOrd for Entry<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl<T> Eq for Entry<T> {}

#[derive(Debug)]
pub(super) struct Wheel<T> {
    /// The next entries, sorted so that the earliest is last.
    batch: Vec<Entry<T>>,
    /// Entries that belong in the batch, but were pushed while it was too long to insert into.
    late: BinaryHeap<Entry<T>>,
    /// The buckets hold the entries after this time, and `batch` and `late` hold the rest.
    horizon: u64,
    base: u64,
    buckets: Box<[Vec<Entry<T>>; LEVELS * SLOTS]>,
    /// A bit for each bucket that holds something, and one for each level that has such a bucket.
    filled: [u64; LEVELS],
    levels: u32,
    spare: [Vec<Vec<Entry<T>>>; LEVELS],
    len: usize,
}

impl<T> Wheel<T> {
    pub(super) fn new() -> Self {
        Self {
            batch: Vec::new(),
            late: BinaryHeap::new(),
            horizon: 0,
            base: 0,
            buckets: Box::new(std::array::from_fn(|_| Vec::new())),
            filled: [0; LEVELS],
            levels: 0,
            spare: std::array::from_fn(|_| Vec::new()),
            len: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn push(&mut self, entry: Entry<T>) {
        self.len += 1;
        if entry.at > self.horizon { self.push_to_bucket(entry) } else { self.push_late(entry) }
    }

    /// Puts an entry, which must be later than `base`, in its bucket.
    #[inline(always)]
    fn push_to_bucket(&mut self, entry: Entry<T>) {
        let level = (((entry.at ^ self.base) | 1).ilog2() / DIGIT_BITS) as usize;
        let slot = (entry.at >> (level as u32 * DIGIT_BITS)) as usize % SLOTS;
        self.filled[level] |= 1 << slot;
        self.levels |= 1 << level;
        let bucket = &mut self.buckets[level * SLOTS + slot];
        if bucket.len() == bucket.capacity() {
            reuse_spare(bucket, &mut self.spare[level]);
        }
        bucket.push(entry);
    }

    #[inline(always)]
    fn push_late(&mut self, entry: Entry<T>) {
        if self.batch.len() < 2 * BATCH {
            let key = entry.key();
            let earlier = self.batch.iter().rev().take_while(|other| other.key() < key).count();
            return self.batch.insert(self.batch.len() - earlier, entry);
        }
        self.late.push(entry);
        if self.horizon > self.base {
            self.undo_batch();
        }
    }

    /// Returns the batch to the buckets. It was taken while events were sparse, and reaches too far
    /// ahead now that they are dense.
    #[cold]
    fn undo_batch(&mut self) {
        self.horizon = self.base;
        for entry in mem::take(&mut self.late).into_iter().chain(mem::take(&mut self.batch)) {
            if entry.at > self.base { self.push_to_bucket(entry) } else { self.late.push(entry) }
        }
    }

    /// The level and the slot of the first bucket that holds something.
    #[inline]
    fn first_bucket(&self) -> Option<(usize, usize)> {
        let level = self.levels.trailing_zeros() as usize;
        Some((level, self.filled.get(level)?.trailing_zeros() as usize))
    }

    /// The time of the earliest entry, or `u64::MAX` if the wheel is empty.
    pub(super) fn next_time(&self) -> u64 {
        let near =
            self.batch.last().into_iter().chain(self.late.peek()).map(|entry| entry.at).min();
        let in_buckets = || {
            let (level, slot) = self.first_bucket()?;
            self.buckets[level * SLOTS + slot].iter().map(|entry| entry.at).min()
        };
        near.or_else(in_buckets).unwrap_or(u64::MAX)
    }

    /// Whether [`Self::refill`] is due.
    #[inline(always)]
    pub(super) fn is_drained(&self) -> bool {
        self.batch.is_empty() && self.late.is_empty()
    }

    /// Sorts the next batch, if any entry may be before `limit`. `base` stays before `limit`.
    #[inline(never)]
    pub(super) fn refill(&mut self, limit: u64) {
        // Every node starts at the same instant, which grows the heap to a size that is seldom
        // needed again.
        if self.late.capacity() > SHRINK_THRESHOLD {
            self.late.shrink_to(LARGE_BUCKET);
        }
        while self.is_drained()
            && let Some((level, slot)) = self.first_bucket()
        {
            let shift = level as u32 * DIGIT_BITS;
            let start = (self.base >> shift & !(SLOTS as u64 - 1) | slot as u64) << shift;
            if start >= limit {
                break;
            }
            (self.base, self.horizon) = (start, start);
            if self.buckets[level * SLOTS + slot].len() > BATCH {
                self.cascade(level, slot);
            } else {
                self.gather(level);
            }
            if self.filled[level] == 0 {
                self.levels &= !(1 << level);
            }
            self.batch.sort_unstable_by_key(Entry::key);
            self.batch.reverse();
            self.horizon = self.batch.first().map_or(start, |last| last.at);
        }
    }

    /// The entries that [`Self::refill`] has sorted, with the earliest last.
    pub(super) fn batch(&self) -> &[Entry<T>] {
        &self.batch
    }

    fn cascade(&mut self, level: usize, slot: usize) {
        self.filled[level] &= !(1 << slot);
        let mut bucket = mem::take(&mut self.buckets[level * SLOTS + slot]);
        for entry in bucket.drain(..) {
            if entry.at > self.base { self.push_to_bucket(entry) } else { self.batch.push(entry) }
        }
        match bucket.capacity() > LARGE_BUCKET {
            true => self.spare[level].push(bucket),
            false => self.buckets[level * SLOTS + slot] = bucket,
        }
    }

    fn gather(&mut self, level: usize) {
        while self.filled[level] != 0 {
            let bucket =
                &mut self.buckets[level * SLOTS + self.filled[level].trailing_zeros() as usize];
            if self.batch.len() + bucket.len() > BATCH {
                break;
            }
            self.filled[level] &= self.filled[level] - 1;
            while let Some(entry) = bucket.pop() {
                self.batch.push(entry);
            }
        }
    }

    /// Removes the earliest entry if it is before `limit`. Call [`Self::refill`] first if that is
    /// due.
    #[inline(always)]
    pub(super) fn pop_before(&mut self, limit: u64) -> Option<Entry<T>> {
        let entry = match self.late.peek() {
            Some(late) if self.batch.last().is_none_or(|next| late > next) => {
                (late.at < limit).then(|| self.late.pop())?
            }
            _ => self.batch.pop_if(|next| next.at < limit),
        }?;
        self.len -= 1;
        Some(entry)
    }

    /// Removes the items for which `keep` is false.
    pub(super) fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.batch.retain(|entry| keep(&entry.item));
        self.late.retain(|entry| keep(&entry.item));
        (self.len, self.filled, self.levels) = (self.batch.len() + self.late.len(), [0; LEVELS], 0);
        for (index, bucket) in self.buckets.iter_mut().enumerate() {
            bucket.retain(|entry| keep(&entry.item));
            self.len += bucket.len();
            if bucket.is_empty() {
                bucket.shrink_to(LARGE_BUCKET);
            } else {
                self.filled[index / SLOTS] |= 1 << (index % SLOTS);
                self.levels |= 1 << (index / SLOTS);
            }
        }
    }

    /// Iterates over all items, in no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.buckets.iter().flatten().chain(&self.batch).chain(&self.late).map(|entry| &entry.item)
    }
}

/// Gives a bucket that outgrows [`LARGE_BUCKET`] an allocation that another bucket has given up.
#[cold]
fn reuse_spare<T>(bucket: &mut Vec<T>, spare: &mut Vec<Vec<T>>) {
    if bucket.len() >= LARGE_BUCKET
        && let Some(mut large) = spare.pop_if(|large| large.capacity() > bucket.len())
    {
        large.append(bucket);
        *bucket = large;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// Each step pushes a burst within some power of two from now, and pops up to a limit.
        #[test]
        fn it_pops_in_the_order_of_a_sorted_set(seed: u64, steps in prop::collection::vec((0..300u32, 0..62u32, 0..40u32, 0..200usize), 1..40)) {
            let (mut wheel, mut model, mut now) = (Wheel::new(), BTreeSet::new(), 0u64);
            let mut random = crate::random::Random::new(seed, "wheel");
            for (burst, reach, window, pops) in steps.into_iter().chain([(0, 0, 63, usize::MAX)]) {
                for _ in 0..burst {
                    let (at, stamp) = (now + random.below(1 << reach), random.below(u64::MAX));
                    model.insert((at, stamp));
                    wheel.push(Entry { at, stamp, item: () });
                }
                let limit = now + (1 << window);
                for _ in 0..pops {
                    prop_assert_eq!(wheel.next_time(), model.first().map_or(u64::MAX, |first| first.0));
                    wheel.refill(limit);
                    let expected = model.first().copied().filter(|first| first.0 < limit);
                    prop_assert_eq!(wheel.pop_before(limit).map(|entry| (entry.at, entry.stamp)), expected);
                    now = expected.map_or(limit, |first| first.0);
                    if expected.is_none() {
                        break;
                    }
                    model.pop_first();
                }
                prop_assert_eq!((wheel.len(), wheel.iter().count()), (model.len(), model.len()));
            }
        }
    }
}
