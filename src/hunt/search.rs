//! The search for a run that goes wrong.

use std::time::Instant;

use tokio_util::sync::CancellationToken;

use super::{
    generator::{Generator, Traffic},
    parallel::first_result,
    schedule::Schedule,
    shrink::Shrinker,
    trial::{Finding, Subject, Trial},
};
use crate::{
    control::{LaunchError, quietly},
    engine::{clear_log_time, trace::Party},
    random::Random,
    report::Outcome,
    topology::{Registry, Scenario, Topology},
    units::Time,
    wire::FrameFilter,
};

/// How many frames of a run without faults are looked at, to learn who sends what.
const SAMPLED_FRAMES: usize = 50_000;

pub(crate) struct Hunt<'a> {
    subject: Subject<'a>,
    traffic: Traffic,
    jobs: usize,
    interrupt: &'a CancellationToken,
}

/// Runs the start of the topology without faults, and notes its traffic.
fn sample_traffic(
    subject: &Subject<'_>,
    interrupt: &CancellationToken,
) -> Result<Traffic, LaunchError> {
    let (Scenario { model, .. }, mut traffic) = (&subject.scenario, Traffic::default());
    let trial = Trial {
        seed: model.seed,
        duration: subject.scenario.duration(),
        schedule: Schedule::default(),
    };
    let mut run = subject.start(&trial)?;
    run.observe(true, false);
    while run.observed.arrivals.len() < SAMPLED_FRAMES
        && !run.is_over()
        && !interrupt.is_cancelled()
    {
        run.step(Time::NEVER);
    }
    for captured in run.observed.arrivals.iter().take(SAMPLED_FRAMES) {
        let (Party(from, None), Some(Party(to, None))) =
            Party::ends(captured.path, true, &model.network)
        else {
            continue;
        };
        for (node, other, end) in [(from, to, "from"), (to, from, "to")] {
            let group = model.network.nodes[node.index()].group;
            traffic
                .types
                .entry((group, end))
                .or_default()
                .extend(FrameFilter::type_of(&captured.frame));
            traffic.partners.entry(node).or_default().insert(other);
        }
    }
    Ok(traffic)
}

impl<'a> Hunt<'a> {
    /// `scenario` is `topology` as it loads with `registry`.
    pub(crate) fn new(
        (topology, scenario): (Topology, Scenario),
        registry: &'a Registry,
        jobs: usize,
        interrupt: &'a CancellationToken,
    ) -> Result<Self, LaunchError> {
        let (rules, end) = (&scenario.hunt, scenario.model.end);
        let last = rules.heal_at.unwrap_or(end);
        if last > end || rules.start_at >= last {
            let cause = format!(
                "faults must begin (`start_at`, {}) before they are healed (`heal_at`, {last}), \
                 and be healed by the end of the run ({end})",
                rules.start_at
            );
            return Err(rules.place.error(cause).into());
        }
        let subject = Subject { topology, registry, scenario };
        let traffic = quietly(|| sample_traffic(&subject, interrupt));
        clear_log_time();
        let hunt = Self { subject, traffic: traffic?, jobs, interrupt };
        let rules = &hunt.subject.scenario.hunt;
        if !rules.faults.is_empty()
            && (1..20).all(|number| hunt.trial(number).schedule.0.is_empty())
        {
            return Err(rules
                .place
                .error("none of the `faults` can act on any of the `targets`")
                .into());
        }
        Ok(hunt)
    }

    pub(crate) fn scenario(&self) -> &Scenario {
        &self.subject.scenario
    }

    /// The run with this number, from 0. The first is the topology as it is, without faults.
    pub(crate) fn trial(&self, number: usize) -> Trial {
        let Scenario { model, hunt: rules, .. } = self.scenario();
        let seed = model.seed.wrapping_add(number as u64);
        let mut generator =
            Generator { model, rules, traffic: &self.traffic, random: Random::new(seed, "hunt") };
        let schedule = if number == 0 { Schedule::default() } else { generator.schedule() };
        Trial { seed, duration: self.scenario().duration(), schedule }
    }

    pub(crate) fn commands(&self, trial: &Trial) -> Vec<(Time, String)> {
        let mut commands = trial.schedule.commands(self.scenario().network());
        commands.retain(|(at, _)| *at < Time::ZERO + trial.duration);
        commands
    }

    /// Makes `count` runs, whose numbers `number_of` gives, and calls `on_run` after each that is
    /// sound. Returns the first that is not, with its number. No run is begun after the deadline.
    pub(crate) fn search(
        &self,
        (count, deadline): (usize, Option<Instant>),
        number_of: impl Fn(usize) -> usize + Sync,
        on_run: impl Fn() + Sync,
    ) -> Result<Option<(usize, Finding)>, LaunchError> {
        let may_begin =
            || !self.interrupt.is_cancelled() && deadline.is_none_or(|at| Instant::now() < at);
        let attempt = |position, is_needless: &dyn Fn() -> bool| {
            let is_stopped = || is_needless() || self.interrupt.is_cancelled();
            match self.subject.findings(&self.trial(number_of(position)), &is_stopped) {
                Ok(findings) => findings?.into_iter().next().map(Ok).or_else(|| {
                    on_run();
                    None
                }),
                Err(error) => Some(Err(error)),
            }
        };
        let found = first_result((count, self.jobs), may_begin, attempt);
        found.map(|(position, finding)| Ok((number_of(position), finding?))).transpose()
    }

    /// Returns the smallest run that shows the finding, or the smallest so far after an interrupt.
    pub(crate) fn shrink(&self, trial: Trial, finding: &Finding) -> Trial {
        let is_stopped = &|| self.interrupt.is_cancelled();
        let shrinker = Shrinker { subject: &self.subject, finding, jobs: self.jobs, is_stopped };
        shrinker.shrink(trial, |smaller| {
            tracing::debug!(
                "shrunk to {} command(s) in {}",
                self.commands(smaller).len(),
                smaller.duration
            );
        })
    }

    /// Makes the topology expect what a finding has broken, so that the saved find fails as a test.
    pub(crate) fn add_expectation(&mut self, finding: &Finding) {
        let Finding::WrongContent(metric) = finding else { return };
        let stricter = self.subject.topology.clone().set(format!("expect.{metric}.max=0"));
        // A program's count can be expected only if the topology declares it.
        match stricter.load(self.subject.registry) {
            Ok(_) => self.subject.topology = stricter,
            Err(_) => tracing::warn!("add `{metric}` to `metrics`, so that a run can fail on it"),
        }
    }

    /// Makes a run to its end, so that it can be saved.
    pub(crate) fn outcome(&self, trial: &Trial) -> Result<Outcome, LaunchError> {
        Ok(self.subject.run(trial, &|| false)?.expect("nothing stops the run"))
    }
}
