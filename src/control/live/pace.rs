//! The mapping between real time and virtual time.

use std::time::{Duration, Instant};

use crate::units::{Span, Time};

/// How the user wants the clock to run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    pub(crate) speed: f64,
    /// Whether the run follows the real clock while it is not paused, or goes at full speed.
    pub(crate) is_real_time: bool,
    /// Whether a script moves the clock. The run then pauses after its warm-up, and a `get` runs it
    /// until the answer comes.
    pub(crate) is_scripted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// The virtual clock follows the real one until this time, and is then paused.
    Paced {
        until: Time,
    },
    Paused,
    /// The run goes as fast as it can until this time, and is then resumed or paused.
    FastForward {
        until: Time,
        then_pause: bool,
    },
}

impl Mode {
    /// Whether the clock runs to a set time, and then pauses.
    pub(super) fn is_step(self) -> bool {
        match self {
            Self::Paced { until } => until < Time::NEVER,
            Self::FastForward { then_pause, .. } => then_pause,
            Self::Paused => false,
        }
    }
}

#[derive(Debug)]
pub(super) struct Pace {
    pub(super) mode: Mode,
    pub(super) clock: Clock,
    /// A real instant and the virtual time that corresponds to it.
    anchor: (Instant, Time),
}

impl Pace {
    /// Makes a pace that starts by fast-forwarding through the warm-up.
    pub(super) fn new(clock: Clock, warm: Time, real: Instant) -> Self {
        Self { mode: Self::warm_up(clock, warm), clock, anchor: (real, Time::ZERO) }
    }

    pub(super) fn warm_up(clock: Clock, until: Time) -> Mode {
        Mode::FastForward { until, then_pause: clock.is_scripted }
    }

    /// The mode of a clock that runs freely.
    pub(super) fn resumed(&self) -> Mode {
        match self.clock.is_real_time {
            true => Mode::Paced { until: Time::NEVER },
            false => Mode::FastForward { until: Time::NEVER, then_pause: false },
        }
    }

    /// Changes the mode, and resets the anchor so that any lateness is forgotten.
    pub(super) fn set(&mut self, mode: Mode, real: Instant, now: Time) {
        (self.mode, self.anchor) = (mode, (real, now));
    }

    /// Returns the time to which the virtual clock should advance from `now`. This also ends a
    /// step or a fast-forward that has reached its goal.
    pub(super) fn target(&mut self, real: Instant, now: Time) -> Time {
        match self.mode {
            Mode::Paused => now,
            Mode::FastForward { until, .. } if now < until => until,
            Mode::Paced { until } if now < until => {
                let elapsed = real.saturating_duration_since(self.anchor.0).as_secs_f64();
                (self.anchor.1 + Span::from_secs_f64(elapsed * self.clock.speed)).clamp(now, until)
            }
            ended => {
                self.set(if ended.is_step() { Mode::Paused } else { self.resumed() }, real, now);
                now
            }
        }
    }

    /// Returns how long after `real` the virtual time `at` is due. If it is overdue, the error says
    /// by how much.
    pub(super) fn until(&self, at: Time, real: Instant) -> Result<Duration, Duration> {
        let due = Duration::from(Span::from_secs_f64(
            (at - self.anchor.1).as_secs_f64() / self.clock.speed,
        ));
        let elapsed = real.saturating_duration_since(self.anchor.0);
        due.checked_sub(elapsed).ok_or_else(|| elapsed - due)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_the_warm_up_virtual_time_is_real_time_times_the_speed() {
        let (start, at) = (Instant::now(), |seconds| Time::ZERO + Span::from_secs(seconds));
        let after = |seconds| start + Duration::from_secs(seconds);
        let clock = Clock { speed: 10.0, is_real_time: true, is_scripted: false };
        let mut pace = Pace::new(clock, at(600), start);
        assert_eq!(pace.target(after(1), at(5)), at(600));
        assert_eq!(pace.target(after(2), at(600)), at(600));
        assert_eq!(pace.target(after(5), at(600)), at(630));
        assert_eq!(pace.until(at(650), after(5)), Ok(Duration::from_secs(2)));
        assert_eq!(pace.until(at(620), after(5)), Err(Duration::from_secs(1)));

        pace.set(Mode::Paused, after(5), at(630));
        assert_eq!(pace.target(after(50), at(630)), at(630));
        pace.set(Mode::Paced { until: at(645) }, after(50), at(630));
        assert_eq!(pace.target(after(51), at(630)), at(640));
        assert_eq!(pace.target(after(52), at(640)), at(645));
        assert_eq!((pace.target(after(53), at(645)), pace.mode), (at(645), Mode::Paused));
    }
}
