//! Finds the stations in range of a sender without looking at all the others.
//!
//! The plane is divided into square cells, and each station is filed under a cell. A moving station
//! is filed again before it can have gone half the range from where it was filed. A cell is one and
//! a half ranges wide, so every station in range is filed under one of the nine around the sender.

use std::{cmp::Reverse, collections::BinaryHeap};

use rustc_hash::FxHashMap;

use super::{Coverage, Point};
use crate::units::Time;

/// A channel with no more stations than this is scanned, which is faster.
const MAX_SCANNED: usize = 256;
/// How far a station may move before it is filed again, in ranges. It is a little under a half, to
/// allow for rounding.
const DRIFT: f64 = 0.49;

type Cell = [i64; 2];

/// An index of the stations of one [`Coverage`]. The times of its queries must not decrease.
#[derive(Debug, Default)]
pub(crate) struct Grid {
    cells: FxHashMap<Cell, Vec<u32>>,
    /// Each station's cell, and its position in that cell's list.
    filed: Vec<(Cell, usize)>,
    /// When each moving station must be filed again.
    due: BinaryHeap<Reverse<(Time, u32)>>,
}

fn cell_of(point: Point, coverage: &Coverage) -> Cell {
    let width = 1.5 * coverage.range.max(1e-3);
    [point.x, point.y].map(|metres| (metres / width).floor() as i64)
}

impl Grid {
    /// The other stations that hear `station` now, in order.
    pub(crate) fn audience(&mut self, coverage: &Coverage, station: u32, now: Time) -> Vec<u32> {
        if coverage.tracks.len() <= MAX_SCANNED {
            return coverage.audience(station, now).collect();
        }
        (self.filed.len()..coverage.tracks.len())
            .for_each(|new| self.file(coverage, new as u32, now));
        while let Some(&Reverse((due, moved))) = self.due.peek()
            && due <= now
        {
            self.due.pop();
            self.file(coverage, moved, now);
        }
        let here = coverage.tracks[station as usize].at(now);
        let ([x, y], around) =
            (cell_of(here, coverage), |at: i64| at.saturating_sub(1)..=at.saturating_add(1));
        let cells = around(x).flat_map(|x| around(y).map(move |y| [x, y]));
        let near = cells.filter_map(|cell| self.cells.get(&cell)).flatten().copied();
        let hears = |other: &u32| {
            *other != station
                && here.is_within(coverage.range, coverage.tracks[*other as usize].at(now))
        };
        let mut audience: Vec<_> = near.filter(hears).collect();
        audience.sort_unstable();
        audience
    }

    /// Files a station under its present cell. New stations must be filed in order.
    fn file(&mut self, coverage: &Coverage, station: u32, now: Time) {
        let track = &coverage.tracks[station as usize];
        let (cell, due) =
            (cell_of(track.at(now), coverage), track.stays_within(DRIFT * coverage.range, now));
        if due != Time::NEVER {
            self.due.push(Reverse((due, station)));
        }
        match self.filed.get(station as usize).copied() {
            None => self.filed.push((cell, 0)),
            Some((old, _)) if old == cell => return,
            Some((old, position)) => {
                let list = self.cells.get_mut(&old).expect("the station is filed there");
                list.swap_remove(position);
                if let Some(moved) = list.get(position) {
                    self.filed[*moved as usize].1 = position;
                } else if list.is_empty() {
                    self.cells.remove(&old);
                }
            }
        }
        let list = self.cells.entry(cell).or_default();
        self.filed[station as usize] = (cell, list.len());
        list.push(station);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{link::Track, random::Random, units::Span};

    #[test]
    fn it_finds_the_stations_that_a_scan_finds_as_they_walk_race_pause_and_jump() {
        let mut random = Random::new(1, "grid");
        for range in [0.0, 30.0, 400.0, 1e9] {
            let track = |_| {
                let mut at = Time::ZERO;
                let waypoint = |_| {
                    at = at + Span::from_millis(random.below(3) * random.below(100_000));
                    let [x, y] = [(); 2].map(|()| 10.0 * random.below(100) as f64 - 500.0);
                    (at, Point { x, y })
                };
                Track::new((0..8).map(waypoint).collect())
            };
            let coverage = Coverage { range, tracks: (0..2 * MAX_SCANNED).map(track).collect() };
            let (mut grid, mut now) = (Grid::default(), Time::ZERO);
            for _ in 0..500 {
                let station = random.below(coverage.tracks.len() as u64) as u32;
                let scanned: Vec<_> = coverage.audience(station, now).collect();
                assert_eq!(grid.audience(&coverage, station, now), scanned, "{range} m at {now}");
                now = now + Span::from_millis(random.below(2) * random.below(5_000));
            }
        }
    }
}
