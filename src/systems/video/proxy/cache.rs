//! The proxy's cache of groups of pictures (GoPs), with replacement by regions.
//!
//! A region starts at the head of a stream or at a client's current GoP, and ends where the next
//! region starts. Its size is the distance from its start to its last cached GoP. So a region
//! shrinks as its far end is evicted, and prefetch windows are evicted last.

use std::collections::{BTreeMap, BTreeSet};

use super::readers::Readers;
use crate::{
    engine::Corruption,
    systems::video::{
        media::{FfmpegError, Media, Rendition},
        messages::Gop,
    },
};

#[derive(Debug, Default)]
pub(in crate::systems::video) struct GopCache {
    pub(super) gops: BTreeMap<Gop, Rendition>,
    /// The GoPs that a `corrupt` command has damaged. Synthetic GoPs have no bytes to change.
    pub(super) damaged: BTreeSet<Gop>,
    pub(in crate::systems::video) bytes: u64,
    pub(super) capacity: u64,
    /// `shrunk` and `dropped` count the requantised and evicted GoPs, until the node moves the
    /// counts to its metrics.
    pub(super) shrunk: u64,
    pub(super) dropped: u64,
}

impl GopCache {
    /// A cached GoP, unless it is damaged. This models a proxy that checks what it reads.
    pub(super) fn intact(&self, gop: Gop) -> Option<&Rendition> {
        self.gops.get(&gop).filter(|_| !self.damaged.contains(&gop))
    }

    /// Damages or repairs the GoPs of the streams that are meant, and counts them.
    pub(super) fn corrupt(&mut self, corruption: &Corruption) -> usize {
        let meant = self.gops.keys().filter(|gop| corruption.covers(gop.stream.into()));
        let change = |gop: &&Gop| match corruption.is_repair() {
            true => self.damaged.remove(gop),
            false => self.damaged.insert(**gop),
        };
        meant.filter(change).count()
    }

    fn put(&mut self, gop: Gop, rendition: Rendition) {
        self.bytes += u64::from(rendition.size);
        self.gops.insert(gop, rendition);
    }

    fn take(&mut self, gop: Gop) -> Option<Rendition> {
        self.damaged.remove(&gop);
        self.gops.remove(&gop).inspect(|rendition| self.bytes -= u64::from(rendition.size))
    }

    /// Stores a GoP in place of any other quality of it. `own` is the highest Q_pc of the client
    /// that it was fetched for. If `own` is `None`, nothing is requantised to make room.
    pub(super) fn store(
        &mut self,
        media: &Media,
        gop: Gop,
        rendition: Rendition,
        readers: &Readers,
        own: Option<u8>,
    ) -> Result<(), FfmpegError> {
        let Some(room) = self.capacity.checked_sub(rendition.size.into()) else { return Ok(()) };
        self.take(gop);
        while self.bytes > room
            && let Some(victim) = self.least_important(readers)
            && let own = own.filter(|_| !self.damaged.contains(&victim))
            && let Some(held) = self.take(victim)
        {
            let scale =
                own.map(|own| readers.predict(victim, own)).filter(|scale| *scale > held.scale);
            match scale.filter(|scale| {
                self.bytes + u64::from(media.original(victim.number, *scale).size) <= room
            }) {
                Some(scale) => {
                    self.put(victim, media.requantise(victim.number, &held, scale)?);
                    self.shrunk += 1;
                }
                None => self.dropped += 1,
            }
        }
        self.put(gop, rendition);
        Ok(())
    }

    /// The GoP at the far end of the largest region. Among regions of equal size, the later one is
    /// chosen.
    fn least_important(&self, readers: &Readers) -> Option<Gop> {
        let mut before = self.gops.last_key_value();
        let regions = std::iter::from_fn(|| {
            let far = *before?.0;
            let start = readers.nearest_behind(far).unwrap_or(Gop { number: 0, ..far });
            before = self.gops.range(..start).next_back();
            Some((far.number - start.number, start.number, far))
        });
        regions.max().map(|(.., far)| far)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        systems::video::{proxy::readers::Reader, quality::Ladder},
        units::Span,
    };

    fn readers(all: [Reader; 2]) -> Readers {
        let mut readers = Readers::default();
        (0..).zip(all).for_each(|(client, reader)| readers.insert(client, reader));
        readers
    }

    /// Media whose GoPs have 400, 200 and 100 bytes at the three scales.
    fn media() -> Media {
        Media::synthetic(
            Ladder(vec![(1, 3_200.0), (2, 1_600.0), (4, 800.0)]),
            Span::from_secs(1),
            100,
            100,
        )
    }

    fn gop(number: u32) -> Gop {
        Gop { stream: 1 + number / 100, number: number % 100 }
    }

    fn filled(numbers: impl IntoIterator<Item = u32>) -> GopCache {
        let mut cache = GopCache::default();
        numbers.into_iter().for_each(|number| cache.put(gop(number), media().original(0, 1)));
        GopCache { capacity: cache.bytes, ..cache }
    }

    /// The regions are 0 to 2, 3 to 7 and 8 to 10, and the head of a second stream has two GoPs.
    #[test]
    fn the_far_end_of_the_largest_region_goes_first_and_on_a_tie_the_later() {
        let (mut cache, readers) = (
            filled((0..=10).chain([100, 101])),
            readers([8, 3].map(|at| Reader { at: gop(at), finest: 1 })),
        );
        let order = std::iter::from_fn(|| {
            cache.least_important(&readers).inspect(|victim| drop(cache.take(*victim)))
        });
        assert_eq!(
            order.collect::<Vec<_>>(),
            [7, 6, 10, 5, 2, 9, 4, 101, 1, 8, 3, 100, 0].map(gop)
        );
    }

    #[test]
    fn a_gop_is_requantised_to_the_prediction_if_that_is_enough_and_dropped_if_not() {
        let scales = |new_scale, own| {
            let mut cache = filled(0..3);
            // The client behind has wanted scale 2. The client ahead wants more, but will never
            // come back.
            let readers =
                readers([Reader { at: gop(0), finest: 2 }, Reader { at: gop(9), finest: 1 }]);
            cache.store(&media(), gop(9), media().original(9, new_scale), &readers, own).unwrap();
            cache.gops.values().map(|held| held.scale).collect::<Vec<_>>()
        };
        assert_eq!(scales(2, Some(4)), [1, 1, 2, 2]);
        assert_eq!(scales(1, Some(4)), [1, 1, 1]);
        assert_eq!(scales(2, None), [1, 1, 2]);
    }
}
