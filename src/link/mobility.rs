//! The positions of stations on a plane over time.

use crate::{
    input::{InputError, Settings},
    units::{Metres, Span, Time},
};

/// A position on the plane, in metres.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Point {
    /// The distance to the east.
    pub(crate) x: f64,
    /// The distance to the north.
    pub(crate) y: f64,
}

impl Point {
    pub(crate) fn read(settings: &Settings<'_>, key: &str) -> Result<Self, InputError> {
        match settings.list::<Metres>(key)?.unwrap_or_default()[..] {
            [Metres(x), Metres(y)] => Ok(Self { x, y }),
            _ => Err(settings
                .error(key, format!("expected two lengths, as in {key} = [200, \"1.5km\"]"))),
        }
    }

    /// Whether `other` is no more than `range` metres away.
    #[inline]
    pub(crate) fn is_within(self, range: f64, other: Self) -> bool {
        let (dx, dy) = (self.x - other.x, self.y - other.y);
        dx * dx + dy * dy <= range * range
    }

    /// Interpolates linearly between this point, at a `share` of 0, and `other`, at 1.
    pub(crate) fn towards(self, other: Self, share: f64) -> Self {
        Self { x: self.x + (other.x - self.x) * share, y: self.y + (other.y - self.y) * share }
    }
}

/// A station's path. The station moves in a straight line at constant speed from each waypoint to
/// the next, and stands still before the first and after the last.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Track(Vec<(Time, Point)>);

impl Track {
    /// Takes at least one waypoint, in order of time. Two waypoints with the same time are a jump.
    pub(crate) fn new(waypoints: Vec<(Time, Point)>) -> Self {
        assert!(!waypoints.is_empty() && waypoints.is_sorted_by_key(|(at, _)| *at));
        Self(waypoints)
    }

    pub(crate) fn still(point: Point) -> Self {
        Self(vec![(Time::ZERO, point)])
    }

    /// The waypoints, in order of time.
    pub(crate) fn waypoints(&self) -> &[(Time, Point)] {
        &self.0
    }

    /// A time after `now`, before which the station stays within `metres` of where it is now.
    pub(super) fn stays_within(&self, metres: f64, now: Time) -> Time {
        let passed = self.0.partition_point(|(at, _)| *at <= now);
        match (passed.checked_sub(1).map(|last| self.0[last]), self.0.get(passed)) {
            (Some((left, from)), Some(&(due, to))) => {
                let share = metres / libm::hypot(to.x - from.x, to.y - from.y);
                let nanos = (due - left).as_nanos() as f64 * share.min(1.0);
                due.min(now + Span::from_nanos((nanos as u64).max(1)))
            }
            (None, Some((first, _))) => *first,
            (_, None) => Time::NEVER,
        }
    }

    /// Where the station is at that time.
    pub(crate) fn at(&self, time: Time) -> Point {
        let passed = self.0.partition_point(|(at, _)| *at <= time);
        match (passed.checked_sub(1).map(|last| self.0[last]), self.0.get(passed)) {
            (Some((left, from)), Some(&(due, to))) => {
                from.towards(to, (time - left).as_secs_f64() / (due - left).as_secs_f64())
            }
            (Some((_, last)), None) => last,
            (None, _) => self.0[0].1,
        }
    }
}

/// The unit-disk radio model: a station hears every other station within a fixed range.
#[derive(Debug, Clone)]
pub(crate) struct Coverage {
    pub(crate) range: f64,
    /// The track of each station, indexed by station.
    pub(crate) tracks: Vec<Track>,
}

impl Coverage {
    pub(crate) fn is_still(&self) -> bool {
        self.tracks.iter().all(|track| track.0.len() == 1)
    }

    pub(crate) fn reaches(&self, from: u32, to: u32, now: Time) -> bool {
        let [from, to] = [from, to].map(|station| self.tracks[station as usize].at(now));
        from.is_within(self.range, to)
    }

    /// The other stations that hear `station` now, in order. This scans all stations, which a
    /// `Grid` avoids.
    pub(crate) fn audience(&self, station: u32, now: Time) -> impl Iterator<Item = u32> {
        let here = self.tracks[station as usize].at(now);
        let hears = move |(other, track): (u32, &Track)| {
            (other != station && here.is_within(self.range, track.at(now))).then_some(other)
        };
        (0..).zip(&self.tracks).filter_map(hears)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_station_waits_moves_evenly_jumps_and_stays() {
        let at = |seconds| Time::ZERO + Span::from_secs(seconds);
        let stops = [(10, 0.0), (20, 100.0), (20, 500.0)];
        let track = Track::new(stops.map(|(time, x)| (at(time), Point { x, y: -x })).to_vec());
        assert_eq!([0, 10, 13, 20, 99].map(|time| track.at(at(time)).x), [0., 0., 30., 500., 500.]);
        assert_eq!(track.at(at(15)).y, -50.0);
    }
}
