//! What has come into a run from outside, and giving it to a second run of the same scenario.

use std::collections::VecDeque;

use super::{Run, outside_frames::MAX_KEPT};
use crate::{engine::CapturedFrame, units::Time};

/// The inputs that a second run has yet to get, each in order of time.
#[derive(Debug, Clone, Default)]
pub(super) struct History {
    pub(super) commands: VecDeque<(Time, String)>,
    pub(super) frames: VecDeque<CapturedFrame>,
}

impl History {
    /// The inputs that a run has had before a time.
    pub(super) fn before(run: &Run, end: Time) -> Result<Self, String> {
        if let Some(since) = run.outside_frames.full_since.filter(|since| *since < end) {
            return Err(format!(
                "programs on sockets had sent over {MAX_KEPT} by {since}, which is more than a run \
                 keeps, so it cannot be repeated past that time; `cachemu explain` reads a saved run"
            ));
        }
        let commands = run.typed_commands.iter().take_while(|(at, _)| *at < end).cloned().collect();
        let frames =
            run.outside_frames.frames.iter().take_while(|it| it.at < end).cloned().collect();
        Ok(Self { commands, frames })
    }

    /// Gives `run` the inputs that are due.
    pub(super) fn give_due(&mut self, run: &mut Run) {
        while let Some((_, line)) = self.commands.pop_front_if(|(at, _)| *at <= run.now()) {
            // A command that was refused the first time is not in the history.
            drop(run.command(&line));
        }
        while let Some(sent) = self.frames.pop_front_if(|sent| sent.at <= run.now()) {
            run.attempt(|run| run.inject(sent.path, sent.frame));
        }
    }

    /// Gives `run` the inputs that are due, and advances it towards `until` for a short slice of real
    /// time. What the run has to tell is dropped, because it has been told before.
    pub(super) fn step(&mut self, run: &mut Run, until: Time) {
        self.give_due(run);
        let next = [self.commands.front().map(|it| it.0), self.frames.front().map(|it| it.at)];
        run.step(next.into_iter().flatten().fold(until, Time::min));
        run.replies.clear();
        run.notices.clear();
    }
}

/// Does some work without logging, because it repeats a run that has logged already, or is one of many.
pub(crate) fn quietly<T>(work: impl FnOnce() -> T) -> T {
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::default(), work)
}
