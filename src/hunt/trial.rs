//! One run of a hunt, and what can be wrong with it.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
};

use super::schedule::Schedule;
use crate::{
    control::{Launch, LaunchError, Run, quietly},
    engine::clear_log_time,
    input::{InputError, Origin},
    metrics::counts_wrong_contents,
    report::{Outcome, Verdict, number},
    topology::{Registry, Scenario, Topology},
    units::{Span, Time},
};

#[derive(Debug, Clone)]
pub(crate) enum Finding {
    /// The run failed with this error.
    Failure(String),
    /// This metric has counted a content whose bytes were wrong.
    WrongContent(String),
    Missed(Verdict),
}

impl Finding {
    /// Whether a smaller run that shows `other` still shows this.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            // A run that is too short to give a figure misses every expectation of it.
            (Self::Missed(one), Self::Missed(other)) => {
                one.metric == other.metric
                    && one.value.value().is_some() == other.value.value().is_some()
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    pub(crate) fn all_in(outcome: &Outcome) -> Vec<Self> {
        if let Some(failure) = outcome.failure() {
            return vec![Self::Failure(failure.to_string())];
        }
        let summary = outcome.summary();
        let wrong = summary
            .metrics
            .iter()
            .filter(|(name, count)| counts_wrong_contents(name) && count.value() > Some(0.0));
        let missed = summary
            .expectations
            .iter()
            .filter(|it| !it.met && !counts_wrong_contents(&it.metric))
            .cloned();
        wrong
            .map(|(name, _)| Self::WrongContent(name.clone()))
            .chain(missed.map(Self::Missed))
            .collect()
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failure(error) => write!(f, "The run fails: {error}"),
            Self::WrongContent(metric) => {
                write!(f, "A client accepts a wrong content, which `{metric}` counts.")
            }
            Self::Missed(Verdict { metric, expected, value, .. }) => {
                write!(f, "`{metric}` is {}, but is expected to be {expected}.", number(*value))
            }
        }
    }
}

/// All that differs between the runs of a hunt.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trial {
    pub(crate) seed: u64,
    pub(crate) duration: Span,
    pub(super) schedule: Schedule,
}

/// The topology that is hunted in.
pub(super) struct Subject<'a> {
    pub(super) topology: Topology,
    pub(super) registry: &'a Registry,
    /// The topology as it loads with its own seed and duration.
    pub(super) scenario: Scenario,
}

impl Subject<'_> {
    fn load(&self, trial: &Trial) -> Result<Scenario, InputError> {
        let mut topology = self.topology.clone().set(format!("seed=\"{}\"", trial.seed));
        if trial.duration != self.scenario.duration() {
            let warmup = trial.duration.min(self.scenario.model.warmup_end - Time::ZERO);
            topology = topology
                .set(format!("duration={}", trial.duration))
                .set(format!("warmup={warmup}"));
        }
        topology.vary("hunt", "", Origin::typed("hunt".into())).load(self.registry)
    }

    pub(super) fn start(&self, trial: &Trial) -> Result<Run, LaunchError> {
        Launch::plain(Default::default()).start(self.load(trial)?)
    }

    /// Makes a run. Returns `None` if `is_stopped` comes to hold first.
    pub(super) fn run(
        &self,
        trial: &Trial,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<Option<Outcome>, LaunchError> {
        let outcome = quietly(|| {
            let mut run = self.start(trial)?;
            let commands = trial.schedule.commands(self.scenario.network());
            let due = commands.iter().filter(|(at, _)| *at < Time::ZERO + trial.duration);
            for (at, line) in due.map(|(at, line)| (*at, Some(line))).chain([(Time::NEVER, None)]) {
                while run.now() < at && !run.is_over() {
                    if is_stopped() {
                        return Ok(None);
                    }
                    run.step(at);
                }
                // A command that the state of the run does not allow is left out.
                line.filter(|_| !run.is_over()).map(|line| run.command(line));
            }
            Ok(Some(run.finish()))
        });
        clear_log_time();
        outcome
    }

    /// Like [`Self::run`], but returns only what is wrong. That includes a panic of the emulator.
    pub(super) fn findings(
        &self,
        trial: &Trial,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<Option<Vec<Finding>>, LaunchError> {
        match catch_unwind(AssertUnwindSafe(|| self.run(trial, is_stopped))) {
            Ok(outcome) => Ok(outcome?.as_ref().map(Finding::all_in)),
            Err(_) => Ok(Some(vec![Finding::Failure("the emulator has panicked".into())])),
        }
    }
}
