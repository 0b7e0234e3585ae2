//! One timer for a node that has many deadlines.

use crate::{
    engine::{Context, TimerId},
    units::Time,
};

/// Fires at the earliest time that it has been asked for, or before.
///
/// A timer that has become too early stays: it fires in vain, which is cheaper than moving it.
#[derive(Debug)]
pub(super) struct Alarm {
    token: u64,
    set: Option<(Time, TimerId)>,
}

impl Alarm {
    pub(super) fn new(token: u64) -> Self {
        Self { token, set: None }
    }

    /// Does nothing for [`Time::NEVER`].
    #[inline]
    pub(super) fn wake_by(&mut self, context: &Context, due: Time) {
        if due < self.set.map_or(Time::NEVER, |(at, _)| at)
            && let Some((_, late)) = self.set.replace((due, context.set_timer_at(due, self.token)))
        {
            context.cancel_timer(late);
        }
    }

    pub(super) fn cancel(&mut self, context: &Context) {
        if let Some((_, timer)) = self.set.take() {
            context.cancel_timer(timer);
        }
    }

    /// Call this when its timer event comes.
    pub(super) fn on_fired(&mut self) {
        self.set = None;
    }
}
