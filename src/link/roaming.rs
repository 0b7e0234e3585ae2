//! Tracks by the random waypoint model.

use super::{Point, Track, movements::travel};
use crate::{
    input::{InputError, Settings},
    random::Random,
    units::{Span, Time},
};

const MAX_WAYPOINTS: usize = 100_000;

/// A station goes to a random place in a field at a random speed, pauses, and goes on.
#[derive(Debug)]
pub(crate) struct Roaming {
    corner: Point,
    /// In metres a second.
    speeds: [f64; 2],
    pause: Span,
    until: Time,
}

impl Roaming {
    pub(crate) fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        let speeds = match settings.list::<f64>("speed")?.unwrap_or(vec![1.0, 2.0])[..] {
            [only] if only > 0.0 => [only; 2],
            [least, most] if 0.0 < least && least <= most => [least, most],
            _ => {
                let cause = "expected metres a second above zero, or the least and the most, \
                             as in speed = [1, 2]";
                return Err(settings.error("speed", cause));
            }
        };
        let until = Time::ZERO + settings.get_or("until", Span::from_secs(86_400))?;
        Ok(Self {
            corner: Point::read(settings, "field")?,
            speeds,
            pause: settings.get_or("pause", Span::ZERO)?,
            until,
        })
    }

    /// Fails if that takes too many waypoints.
    pub(crate) fn track(&self, mut random: Random) -> Result<Track, String> {
        let somewhere = |random: &mut Random| Point {
            x: self.corner.x * random.unit(),
            y: self.corner.y * random.unit(),
        };
        let mut waypoints = vec![(Time::ZERO, somewhere(&mut random))];
        while let Some(&(at, here)) = waypoints.last().filter(|(at, _)| *at < self.until) {
            if waypoints.len() > MAX_WAYPOINTS {
                return Err(format!(
                    "that makes more than the limit of {MAX_WAYPOINTS} waypoints; \
                     lower `until` or `speed`"
                ));
            }
            let (to, speed) = (
                somewhere(&mut random),
                self.speeds[0] + (self.speeds[1] - self.speeds[0]) * random.unit(),
            );
            let due = at + travel(here, to, speed);
            waypoints.extend([(due, to), (due + self.pause, to)]);
        }
        waypoints.dedup();
        Ok(Track::new(waypoints))
    }
}
