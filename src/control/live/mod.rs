//! Live runs: the same engine, paced by the real clock or by a script, with commands and frames from outside.
//!
//! An input takes effect at a stop of all partitions, at the virtual time that the run has reached, and is
//! recorded with that time. Commands that only inspect the run or set its pace are not recorded,
//! since they do not change the result.

mod board;
mod command_data;
mod handle;
mod lateness;
mod pace;
mod programs;
mod reporter;
mod waiter;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub(crate) use board::{State, StatusBoard, StatusUpdate};
use command_data::command_data;
pub(crate) use handle::{Inbox, Order, RunHandle};
use handle::{Input, Response};
use lateness::Lateness;
pub(crate) use pace::Clock;
use pace::{Mode, Pace};
use programs::Programs;
use reporter::Reporter;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;
use waiter::{Awaited, Deadline, Waiter};

use super::{CommandError, Run, run::Notice};
use crate::{
    cluster::Faces,
    engine::{Action, Command, Effect},
    units::{Span, Time},
};

/// The longest that the loop sleeps or works before it looks at its inputs and workers again.
const TICK: Duration = Duration::from_millis(20);
/// How long `get` waits for its reply, in real time. A later reply is printed when it comes.
const GET_TIMEOUT: Span = Span::from_secs(3);
/// How far a `get` may advance a clock that a script has paused.
const SCRIPTED_GET_TIMEOUT: Span = Span::from_secs(300);

pub(crate) struct Live {
    run: Run,
    pace: Pace,
    lateness: Lateness,
    faces: Faces,
    programs: Programs,
    reporter: Reporter,
    waiters: Vec<Waiter>,
    /// The flow-control credits of frames from outside that the engine has yet to handle.
    credits: Vec<OwnedSemaphorePermit>,
    has_script_ended: bool,
    /// Whether programs on the virtual clock may be about to start.
    are_programs_starting: bool,
    interrupt: CancellationToken,
}

impl Live {
    pub(crate) fn new(
        run: Run,
        clock: Clock,
        faces: Faces,
        board: Arc<StatusBoard>,
        interrupt: CancellationToken,
    ) -> Self {
        Self {
            pace: Pace::new(clock, run.scenario.model.warmup_end, Instant::now()),
            programs: Programs::new(&run),
            are_programs_starting: run.scenario.programs.starts_any(),
            run,
            lateness: Lateness::default(),
            faces,
            reporter: Reporter::new(board),
            waiters: Vec::new(),
            credits: Vec::new(),
            has_script_ended: false,
            interrupt,
        }
    }

    /// Runs until the end, `quit` or an interrupt. `print` gets the replies that nobody waits for.
    pub(crate) fn run(mut self, inbox: Inbox, mut print: impl FnMut(&str)) -> (Run, Lateness) {
        let mut woken_by = None;
        self.act_on_notices();
        if self.is_warming_up() {
            tracing::info!(
                "passing through the warm-up of {} at full speed",
                self.run.scenario.model.warmup_end
            );
        }
        while !self.run.is_over() && !self.interrupt.is_cancelled() {
            self.catch_up();
            self.run.coordinator.check_workers();
            self.run.attempt_outside(|run| self.programs.check(run));
            self.forward_replies(&mut print);
            if Instant::now() >= self.reporter.due {
                self.report();
            }
            // Inputs are held until the warm-up ends, so that a script's first command comes at a
            // known time.
            if self.is_warming_up() {
                continue;
            }
            let started = Instant::now();
            while !self.run.is_over()
                && started.elapsed() < TICK
                && let Some(input) = woken_by.take().or_else(|| inbox.0.try_recv().ok())
            {
                self.handle(input);
            }
            // Nothing is left that could start the clock again.
            if self.has_script_ended && self.pace.mode == Mode::Paused {
                drop(self.run.command("quit"));
            }
            woken_by = woken_by.or_else(|| inbox.0.recv_timeout(self.idle_time()).ok());
        }
        self.forward_replies(&mut print);
        for mut waiter in std::mem::take(&mut self.waiters) {
            waiter.response.has_ended = true;
            self.answer(waiter);
        }
        self.report_as("ended");
        self.programs.finish(self.faces);
        (self.run, self.lateness)
    }

    fn is_warming_up(&self) -> bool {
        let end = self.run.scenario.model.warmup_end;
        self.run.now() < end && self.pace.mode == Pace::warm_up(self.pace.clock, end)
    }

    /// Runs the instant at which programs on the virtual clock start, and then sets the real clock
    /// anew. Otherwise the time that they take would seem to be a delay of the programs on sockets.
    fn let_programs_start(&mut self) {
        self.pace.target(Instant::now(), self.run.now());
        if matches!(self.pace.mode, Mode::Paced { .. })
            && std::mem::take(&mut self.are_programs_starting)
        {
            self.run.step(self.run.now() + Span::from_nanos(1));
            self.pace.set(self.pace.mode, Instant::now(), self.run.now());
            self.act_on_notices();
        }
    }

    /// Brings the virtual clock to where it should be, or as near as one tick's work allows.
    fn catch_up(&mut self) {
        self.act_on_notices();
        self.let_programs_start();
        let started = Instant::now();
        let (target, mode) = (self.pace.target(started, self.run.now()), self.pace.mode);
        // A clock that runs for a `get` must pause at the reply, so it goes event by event.
        let awaits_reply = self.waiters.iter().any(|waiter| waiter.runs_clock_until().is_some());
        while self.run.now() < target
            && !self.run.is_over()
            && self.pace.mode == mode
            && started.elapsed() < TICK
            && (!awaits_reply || self.run.replies.is_empty())
        {
            let first = self.run.coordinator.next_event();
            let after_first = first.max(self.run.now()) + Span::from_nanos(1);
            self.run.step(if awaits_reply { target.min(after_first) } else { target });
            self.credits.clear();
            if matches!(mode, Mode::Paced { .. }) && first < self.run.now() {
                let late = self.pace.until(first, Instant::now()).err().unwrap_or_default();
                self.lateness.record(late, self.pace.clock.speed);
            }
            self.act_on_notices();
        }
        self.pace.target(Instant::now(), self.run.now());
        if self.pace.mode != mode {
            self.reporter.due = started;
        }
    }

    fn idle_time(&self) -> Duration {
        match self.pace.mode {
            _ if self.run.is_over() || !self.run.replies.is_empty() => Duration::ZERO,
            Mode::FastForward { .. } => Duration::ZERO,
            Mode::Paused => TICK,
            Mode::Paced { until } => {
                let next = self.run.coordinator.next_event() + Span::from_nanos(1);
                let next = next.min(self.run.next_stop()).min(until);
                self.pace.until(next, Instant::now()).unwrap_or_default().min(TICK)
            }
        }
    }

    fn act_on_notices(&mut self) {
        for notice in std::mem::take(&mut self.run.notices) {
            match notice {
                // No program could answer at the pace of the warm-up.
                Notice::Outside(captured) if captured.at < self.run.scenario.model.warmup_end => {}
                Notice::Outside(captured) => self.faces.send(&captured),
                Notice::Crashed(nodes) => {
                    self.are_programs_starting = self.run.scenario.programs.starts_any();
                    for node in nodes {
                        self.programs.on_crash(node, &self.faces);
                        self.faces.close_faces(node);
                    }
                }
                Notice::Command(at, line, Command::Action(_)) => self.reporter.on_command(at, line),
                Notice::Command(at, _, command) => self.set_clock(at, &command),
            }
        }
        let Self { run, programs, faces, interrupt, pace, .. } = self;
        // The clock stands still while a program starts.
        if !run.is_over()
            && run.attempt_outside(|run| programs.start_due(run, faces, interrupt)) == Some(true)
        {
            pace.set(pace.mode, Instant::now(), run.now());
        }
    }

    fn set_clock(&mut self, now: Time, command: &Command) {
        let mode = match *command {
            Command::Pause => Mode::Paused,
            Command::Resume => self.pace.resumed(),
            Command::Step(span) => self.step_to(now + span),
            Command::Speed(speed) => {
                let is_resumed = self.pace.mode == self.pace.resumed();
                self.pace.clock = Clock { speed, is_real_time: true, ..self.pace.clock };
                if is_resumed { self.pace.resumed() } else { self.pace.mode }
            }
            _ => return,
        };
        self.pace.set(mode, Instant::now(), now);
    }

    /// A script's steps follow the real clock if they would otherwise outrun programs on sockets.
    fn step_to(&self, until: Time) -> Mode {
        match self.pace.clock.is_scripted && !self.faces.addresses.is_empty() {
            true => Mode::Paced { until },
            false => Mode::FastForward { until, then_pause: true },
        }
    }

    fn handle(&mut self, input: Input) {
        match input {
            Input::Frame(inbound) => {
                self.credits.extend(inbound.credit);
                self.run.attempt(|run| run.inject(inbound.path, inbound.frame));
            }
            Input::Describe(nodes, responder) => {
                let _ = self
                    .run
                    .attempt(|run| reporter::describe(run, &nodes))
                    .map(|nodes| responder.send(nodes));
            }
            Input::EndOfScript => self.has_script_ended = self.pace.clock.is_scripted,
            Input::Command(order, responder) => match self.execute(&order) {
                Err(refusal) => drop(responder.send(Err(refusal))),
                Ok((command, response)) => {
                    let awaited = self.await_replies(&command, order.wait);
                    let waiter = Waiter { responder, response, awaited };
                    match waiter.awaited.is_some() || matches!(command, Command::Step(_)) {
                        true => self.waiters.push(waiter),
                        false => self.answer(waiter),
                    }
                }
            },
        }
    }

    /// If nodes reply to this command, says which. It starts a clock that a script has paused.
    fn await_replies(&mut self, command: &Command, wait: Option<Span>) -> Option<Awaited> {
        let (nodes, content) = match command {
            Command::Action(Action::Get(nodes, content)) => (nodes, Some(*content)),
            Command::Action(Action::Begin { effect: Effect::Corrupt(_), nodes, .. }) => {
                (nodes, None)
            }
            _ => return None,
        };
        let (real, now) = (Instant::now(), self.run.now());
        let deadline = if self.pace.clock.is_scripted && self.pace.mode == Mode::Paused {
            // A cache that is up replies to `corrupt` at once, and one that is not never does.
            let usual = content.map_or(Span::from_nanos(1), |_| SCRIPTED_GET_TIMEOUT);
            let until = now + wait.unwrap_or(usual);
            self.pace.set(self.step_to(until), real, now);
            Deadline::Virtual(until)
        } else {
            Deadline::Real(real + Duration::from(wait.unwrap_or(GET_TIMEOUT)))
        };
        Some(Awaited { nodes: nodes.iter().copied().enumerate().collect(), content, deadline })
    }

    /// Executes a command. The status board is updated before the answer is sent, so that a client
    /// which has the answer can see the effect there.
    fn execute(&mut self, order: &Order) -> Result<(Command, Response), CommandError> {
        let command = self.run.parse_command(&order.line)?;
        let mut output = self.run.run_command(order.line.trim(), &command)?;
        let data = order.wants_data.then(|| self.run.attempt(|run| command_data(run, &command)));
        self.act_on_notices();
        if output.is_empty() {
            self.report();
        }
        if let Command::Show(node) = command
            && let Some(count) = self.faces.connections(node)
        {
            output = output.replacen('\n', &format!(", {count} program(s) connected\n"), 1);
        }
        let (at, data) = (self.run.now(), data.flatten().unwrap_or_default());
        Ok((command, Response { at, output, data, has_ended: false }))
    }

    fn answer(&self, mut waiter: Waiter) {
        waiter.response.has_ended |= self.run.is_over();
        if waiter.awaited.is_none() || waiter.runs_clock_until().is_some() {
            waiter.response.at = self.run.now();
        }
        waiter.answer();
    }

    fn forward_replies(&mut self, print: &mut impl FnMut(&str)) {
        let network = self.run.scenario.network();
        for reply in self.run.replies.drain(..) {
            self.reporter.on_reply(&reply.text);
            if !self.waiters.iter_mut().any(|waiter| waiter.take_reply(&reply, network)) {
                print(&reply.text);
            }
        }
        let mode = self.pace.mode;
        let ready: Vec<_> = self.waiters.extract_if(.., |waiter| waiter.is_ready(mode)).collect();
        if ready
            .iter()
            .filter_map(Waiter::runs_clock_until)
            .any(|until| mode == self.step_to(until))
        {
            self.set_clock(self.run.now(), &Command::Pause);
        }
        if !ready.is_empty() {
            self.report();
        }
        ready.into_iter().for_each(|waiter| self.answer(waiter));
    }

    fn report(&mut self) {
        self.report_as(match self.pace.mode {
            Mode::Paused => "paused",
            _ if self.is_warming_up() => "warmup",
            mode if mode.is_step() => "stepping",
            _ => "running",
        });
    }

    fn report_as(&mut self, clock: &'static str) {
        let state = State {
            clock,
            speed: self.pace.clock.speed,
            lateness_p99_ms: self.lateness.millis(0.99),
            ..State::default()
        };
        self.run.attempt(|run| self.reporter.report(run, state).and_then(|()| run.flush()));
    }
}
