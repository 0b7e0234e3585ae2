//! Making a run that goes wrong as small as it can be.
//!
//! Each pass proposes smaller runs, the boldest first. The first that still goes wrong in the same
//! way is taken, until no pass has one.

use super::{
    generator::quantum,
    parallel::first_result,
    schedule::{PlannedFault, Schedule},
    trial::{Finding, Subject, Trial},
};
use crate::units::{Span, Time};

/// Shrinking ends after about this many runs, with what it has reached.
const MAX_RUNS: usize = 2_000;

pub(super) struct Shrinker<'a> {
    pub(super) subject: &'a Subject<'a>,
    pub(super) finding: &'a Finding,
    pub(super) jobs: usize,
    pub(super) is_stopped: &'a (dyn Fn() -> bool + Sync),
}

/// The list without all of it, without each half, each quarter, and so on down to each item.
fn with_parts_removed<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    let first = Some(items.len()).filter(|length| *length > 0);
    let sizes = std::iter::successors(first, |size| (*size > 1).then(|| size.div_ceil(2)));
    let parts =
        sizes.flat_map(|size| (0..items.len()).step_by(size).map(move |start| (start, size)));
    parts
        .take(MAX_RUNS)
        .map(|(start, size)| [&items[..start], &items[items.len().min(start + size)..]].concat())
}

impl Trial {
    fn with(&self, faults: Vec<PlannedFault>) -> Self {
        Self { schedule: Schedule(faults), ..*self }
    }

    /// The trials in which one fault is replaced by one of its `variants`.
    fn with_one_changed(
        &self,
        variants: impl Fn(usize, &PlannedFault) -> Vec<PlannedFault>,
    ) -> Vec<Self> {
        let (faults, mut trials) = (&self.schedule.0, Vec::new());
        for (position, fault) in faults.iter().enumerate() {
            let replace = |variant| {
                self.with([&faults[..position], &[variant], &faults[position + 1..]].concat())
            };
            trials.extend(
                variants(position, fault).into_iter().filter(|it| it != fault).map(replace),
            );
        }
        trials
    }
}

impl Shrinker<'_> {
    fn fewer_faults(&self, trial: &Trial) -> Vec<Trial> {
        with_parts_removed(&trial.schedule.0).map(|faults| trial.with(faults)).collect()
    }

    fn fewer_nodes(&self, trial: &Trial) -> Vec<Trial> {
        trial.with_one_changed(|_, fault| {
            let lists = with_parts_removed(&fault.nodes).filter(|nodes| !nodes.is_empty());
            lists.map(|nodes| PlannedFault { nodes, ..fault.clone() }).collect()
        })
    }

    /// Joins two faults that differ only in their targets and times, at the time of either.
    fn joined_faults(&self, trial: &Trial) -> Vec<Trial> {
        let (faults, mut trials) = (&trial.schedule.0, Vec::new());
        for (kept, gone) in (0..faults.len()).flat_map(|a| (0..faults.len()).map(move |b| (a, b))) {
            if kept != gone && faults[kept].command == faults[gone].command {
                let mut joined = faults.clone();
                joined[kept].nodes.extend(&faults[gone].nodes);
                joined[kept].nodes.sort_unstable();
                joined[kept].nodes.dedup();
                joined.remove(gone);
                trials.push(trial.with(joined));
            }
        }
        trials
    }

    /// Ends a fault by `for` rather than by a command, lets it last for ever, or else makes it shorter.
    fn simpler_endings(&self, trial: &Trial) -> Vec<Trial> {
        let (rules, unit) = (&self.subject.scenario.hunt, self.unit());
        trial.with_one_changed(|_, fault| {
            let may_last = rules.heal_at.is_none() && fault.verb() != "load";
            let half =
                fault.duration.map(|span| Span::from_nanos(span.as_nanos() / 2 / unit * unit));
            let durations = may_last.then_some(None).into_iter().chain([fault.duration]);
            let durations = durations.chain(half.filter(|half| *half > Span::ZERO).map(Some));
            durations
                .map(|duration| PlannedFault { duration, repair: None, ..fault.clone() })
                .collect()
        })
    }

    /// Moves a fault, with all that follow it, back to the one before or a part of the way.
    fn earlier_faults(&self, trial: &Trial) -> Vec<Trial> {
        let (faults, unit, mut trials) = (&trial.schedule.0, self.unit(), Vec::new());
        for (position, fault) in faults.iter().enumerate() {
            let before =
                faults[..position].last().map_or(self.subject.scenario.hunt.start_at, |it| it.at);
            let slots = (fault.at - before).as_nanos() / unit;
            let mut shifts = vec![slots, slots * 7 / 8, slots / 2];
            shifts.dedup();
            for shift in shifts.into_iter().filter(|shift| *shift > 0) {
                let mut moved = faults.clone();
                moved[position..]
                    .iter_mut()
                    .for_each(|it| it.at = Time::from_nanos(it.at.as_nanos() - shift * unit));
                trials.push(trial.with(moved));
            }
        }
        trials
    }

    fn shorter_runs(&self, trial: &Trial) -> Vec<Trial> {
        let scenario = &self.subject.scenario;
        let least = match self.finding {
            // Without faults, nothing could tell a real miss from a run that is too short.
            Finding::Missed(_) if trial.schedule.0.is_empty() => return Vec::new(),
            Finding::Missed(_) => {
                scenario.model.warmup_end.max(scenario.hunt.heal_at.unwrap_or_default())
            }
            _ => Time::ZERO,
        };
        let unit = self.unit();
        let slots = (Time::ZERO + trial.duration - least).as_nanos() / unit;
        let mut lengths = [slots / 64, slots / 8, slots / 2, slots * 3 / 4].to_vec();
        lengths.dedup();
        let shorter = |length: u64| {
            let end = least + Span::from_nanos(length * unit);
            let faults = trial.schedule.0.iter().filter(|fault| fault.at < end).cloned();
            Trial { duration: end - Time::ZERO, ..trial.with(faults.collect()) }
        };
        lengths.into_iter().filter(|length| *length > 0).map(shorter).collect()
    }

    fn unit(&self) -> u64 {
        let scenario = &self.subject.scenario;
        quantum(
            scenario.hunt.heal_at.unwrap_or(Time::NEVER).min(scenario.model.end)
                - scenario.hunt.start_at,
        )
    }

    fn goes_wrong(&self, trial: &Trial, is_needless: &dyn Fn() -> bool) -> bool {
        let is_stopped = || is_needless() || (self.is_stopped)();
        let findings = |trial| self.subject.findings(trial, &is_stopped).ok().flatten();
        let Finding::Missed(missed) = self.finding else {
            return findings(trial)
                .is_some_and(|all| all.iter().any(|it| self.finding.is_like(it)));
        };
        // A shorter run must miss the expectation because of its faults, and not of its length.
        let control = trial.with(Vec::new());
        let is_missed =
            |it: &Finding| matches!(it, Finding::Missed(other) if other.metric == missed.metric);
        findings(trial).is_some_and(|all| all.iter().any(|it| self.finding.is_like(it)))
            && (trial.duration == self.subject.scenario.duration()
                || findings(&control).is_some_and(|all| !all.iter().any(is_missed)))
    }

    /// Returns the smallest run that was found. `on_smaller` is told of each on the way.
    pub(super) fn shrink(&self, mut best: Trial, on_smaller: impl Fn(&Trial)) -> Trial {
        let passes = [
            Self::fewer_faults,
            Self::shorter_runs,
            Self::joined_faults,
            Self::fewer_nodes,
            Self::simpler_endings,
            Self::earlier_faults,
        ];
        let (mut runs, mut idle_passes) = (0, 0);
        for pass in passes.iter().cycle() {
            idle_passes += 1;
            while runs < MAX_RUNS && !(self.is_stopped)() {
                let mut trials = pass(self, &best);
                trials.retain(|trial| {
                    trial.schedule.most_down() <= self.subject.scenario.hunt.max_down
                });
                trials.truncate(MAX_RUNS - runs);
                let attempt = |at: usize, is_needless: &dyn Fn() -> bool| {
                    self.goes_wrong(&trials[at], is_needless).then_some(())
                };
                let found =
                    first_result((trials.len(), self.jobs), || !(self.is_stopped)(), attempt);
                runs += found.map_or(trials.len(), |(position, ())| position + 1);
                let Some((position, ())) = found else { break };
                (best, idle_passes) = (trials.swap_remove(position), 1);
                on_smaller(&best);
            }
            if idle_passes == passes.len() {
                break;
            }
        }
        best
    }
}
