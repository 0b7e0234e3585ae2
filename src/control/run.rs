//! A run in progress.

use std::{collections::VecDeque, fmt};

use super::look;
use crate::{
    cluster::{Coordinator, RunError},
    engine::{Command, Fault, NetworkState, set_log_time},
    metrics::Figures,
    report::Timeline,
    topology::{Scenario, Scheduled},
    units::{Span, Time},
};

/// Replies that nobody collects are dropped beyond this many, oldest first.
const MAX_REPLIES: usize = 10_000;

/// Why a command had no effect.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The command is mistyped or makes no sense now. The run is unharmed.
    #[error("{0}")]
    Refused(String),
    /// The run has failed.
    #[error(transparent)]
    Failed(#[from] RunError),
}

/// A scenario on the virtual clock, which moves only when told to.
///
/// ```
/// use cachemu::{Registry, Run, Topology, units::Span};
///
/// let topology = Topology::open("edge")?.set("warmup=0s").set("duration=1min");
/// let mut run = Run::new(topology.load(&Registry::default())?);
/// run.advance(Span::from_secs(30))?;
/// run.command("down es")?;
/// let outcome = run.complete()?;
/// assert_eq!(outcome.summary().value("edge.failed"), Some(0.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Run {
    pub(super) scenario: Scenario,
    pub(super) coordinator: Coordinator,
    /// The duration, or the time of `quit`.
    pub(super) end: Time,
    /// How many of the scenario's commands have been carried out.
    pub(super) done: usize,
    /// The commands that were typed and that a replay needs.
    pub(super) typed: Vec<(Time, String)>,
    pub(super) timeline: Timeline,
    pub(super) failure: Option<RunError>,
    replies: VecDeque<String>,
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Run({} at {})", self.scenario.name, self.now())
    }
}

impl Run {
    /// Sets the scenario up in this thread, at time zero.
    pub fn new(scenario: Scenario) -> Self {
        let captured = vec![false; scenario.network().nodes().len()];
        let coordinator = Coordinator::local(scenario.model.clone(), &captured);
        Self::with(scenario, coordinator)
    }

    pub(crate) fn with(scenario: Scenario, coordinator: Coordinator) -> Self {
        let mut run = Self {
            end: scenario.model.end,
            timeline: Timeline::new(&scenario.model.schema, scenario.interval),
            scenario,
            coordinator,
            done: 0,
            typed: Vec::new(),
            failure: None,
            replies: VecDeque::new(),
        };
        run.failure = run.carry_out_due().err();
        run
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.coordinator.now()
    }

    /// Whether the run has reached its end, or failed.
    pub fn is_over(&self) -> bool {
        self.now() >= self.end || self.failure.is_some()
    }

    /// Runs for so long, or to the end if that comes first.
    pub fn advance(&mut self, span: Span) -> Result<(), RunError> {
        let until = self.now() + span;
        while self.now() < until && !self.is_over() {
            self.step(until);
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Moves towards `until` for a short while of real time. A failure is kept for [`Self::finish`].
    pub(crate) fn step(&mut self, until: Time) {
        if !self.is_over() {
            self.failure = self.try_step(until.min(self.next_stop())).err();
        }
    }

    /// The next time at which the run has something of its own to do.
    fn next_stop(&self) -> Time {
        let command = self.scenario.schedule.get(self.done).map_or(Time::NEVER, |next| next.at);
        self.end.min(command).min(self.timeline.next_row())
    }

    fn try_step(&mut self, until: Time) -> Result<(), RunError> {
        let advanced = self.coordinator.advance(until);
        self.collect_output();
        advanced?;
        set_log_time(self.now());
        self.carry_out_due()?;
        if self.now() >= self.timeline.next_row() {
            let (snapshot, _) = self.coordinator.snapshot()?;
            let schema = &self.scenario.model.schema;
            self.timeline.add_row(self.now(), schema, schema.sum(&snapshot.tally));
        }
        Ok(())
    }

    fn collect_output(&mut self) {
        let mut output = self.coordinator.take_output();
        output.replies.sort_by_key(|(at, node, _)| (*at, *node));
        for (at, node, text) in output.replies {
            self.reply(at, &format!("{}: {text}", self.scenario.network().name(node)));
        }
    }

    fn reply(&mut self, at: Time, text: &str) {
        if self.replies.len() == MAX_REPLIES {
            self.replies.pop_front();
        }
        self.replies.push_back(format!("[{:.3}s] {text}", at.as_secs_f64()));
    }

    /// What nodes and scheduled commands have said since the last call, such as how a `get` went.
    pub fn take_replies(&mut self) -> Vec<String> {
        self.replies.drain(..).collect()
    }

    fn carry_out_due(&mut self) -> Result<(), RunError> {
        let now = self.now();
        while let Some(next) = self.scenario.schedule.get(self.done).filter(|next| next.at <= now) {
            let Scheduled { line, command, .. } = next.clone();
            self.done += 1;
            let text = self.carry_out(&line, &command)?;
            if !text.is_empty() {
                self.reply(now, &format!("{line}\n{text}"));
            }
        }
        Ok(())
    }

    /// Carries out one line of the command language now, and returns what it prints.
    pub fn command(&mut self, line: &str) -> Result<String, CommandError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone().into());
        }
        let command = Command::parse(line, &self.scenario.model).map_err(CommandError::Refused)?;
        match &command {
            Command::Fault(fault) => {
                self.check(fault).map_err(CommandError::Refused)?;
                self.typed.push((self.now(), line.trim().to_owned()));
            }
            Command::Pause | Command::Resume | Command::Step(_) | Command::Speed(_) => {
                return Err(CommandError::Refused("only a live run has a clock to set".into()));
            }
            _ => {}
        }
        let result = self.carry_out(line.trim(), &command);
        self.failure = result.as_ref().err().cloned();
        Ok(result?)
    }

    /// A typed change to a link must suit the link as it is, and the changes that are still to come.
    fn check(&self, fault: &Fault) -> Result<(), String> {
        if !matches!(fault, Fault::Link(..)) {
            return Ok(());
        }
        let mut state: NetworkState = self.coordinator.state().clone();
        self.coordinator.check(&state, fault)?;
        state.apply(fault);
        for later in &self.scenario.schedule[self.done..] {
            if let Some(fault) = later.fault() {
                let blame = |cause| format!("after `{}` at {}: {cause}", later.line, later.at);
                self.coordinator.check(&state, fault).map_err(blame)?;
                state.apply(fault);
            }
        }
        Ok(())
    }

    fn carry_out(&mut self, line: &str, command: &Command) -> Result<String, RunError> {
        let (coordinator, model) = (&mut self.coordinator, &self.scenario.model);
        match command {
            Command::Fault(fault) => {
                tracing::info!("{line}");
                coordinator.apply(line, fault)?;
            }
            Command::Nodes(nodes) => return look::nodes(coordinator, model, nodes),
            Command::Show(node) => return look::show(coordinator, model, *node),
            Command::Metrics => return Ok(crate::report::metrics_table(&self.figures(false)?)),
            Command::Help => return Ok(look::help()),
            Command::Quit => self.end = coordinator.now(),
            Command::Pause | Command::Resume | Command::Step(_) | Command::Speed(_) => {}
        }
        Ok(String::new())
    }

    fn figures(&mut self, details: bool) -> Result<Figures, RunError> {
        let schema = &self.scenario.model.schema;
        Ok(schema.total_figures(&schema.sum(&self.coordinator.snapshot()?.0.tally), details))
    }

    /// The run's totals so far.
    pub fn metrics(&mut self) -> Result<Figures, RunError> {
        self.figures(true)
    }
}
