//! Live runs: the same engine paced by the real clock, with commands and frames from outside.
//!
//! An input takes effect at a stop of all partitions, at the virtual time that the run has reached, and is
//! recorded with that time. Commands that only inspect the run or set its pace are not recorded,
//! since they do not change the result.

mod board;
mod handle;
mod lateness;
mod pace;
mod reporter;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub(crate) use board::{State, StatusBoard, StatusUpdate};
pub(crate) use handle::{Inbox, RunHandle};
use handle::{Input, Responder, Response};
use lateness::Lateness;
use pace::{Mode, Pace};
use reporter::Reporter;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::{CommandError, Run, run::Notice};
use crate::{
    cluster::Faces,
    engine::{Action, Command, Effect, NodeId},
    units::{Span, Time},
};

/// The longest that the loop sleeps or works before it looks at its inputs and workers again.
const TICK: Duration = Duration::from_millis(20);
/// How long `get` waits for its reply. A later reply is printed when it comes.
const GET_TIMEOUT: Duration = Duration::from_secs(3);

/// A command whose answer is not ready.
struct Waiter {
    responder: Responder,
    response: Response,
    /// For `get` and `corrupt`, the nodes that have yet to reply, and the deadline. `None` means that the
    /// command is a `step`, which waits for its end.
    clients: Option<(Vec<NodeId>, Instant)>,
}

pub(crate) struct Live {
    run: Run,
    pace: Pace,
    lateness: Lateness,
    faces: Faces,
    reporter: Reporter,
    waiters: Vec<Waiter>,
    /// The flow-control credits of frames from outside that the engine has yet to handle.
    credits: Vec<OwnedSemaphorePermit>,
}

impl Live {
    pub(crate) fn new(run: Run, speed: f64, faces: Faces, board: Arc<StatusBoard>) -> Self {
        let pace = Pace::new(speed, run.scenario.model.warmup_end, Instant::now());
        let (lateness, reporter) = (Lateness::default(), Reporter::new(board));
        Self { run, pace, lateness, faces, reporter, waiters: Vec::new(), credits: Vec::new() }
    }

    /// Runs until the end, `quit` or an interrupt. `print` gets the replies that nobody waits for.
    pub(crate) fn run(
        mut self,
        inbox: Inbox,
        interrupt: &CancellationToken,
        mut print: impl FnMut(&str),
    ) -> (Run, Lateness) {
        let mut woken_by = None;
        if self.is_warming_up() {
            tracing::info!(
                "passing through the warm-up of {} at full speed",
                self.run.scenario.model.warmup_end
            );
        }
        while !self.run.is_over() && !interrupt.is_cancelled() {
            self.catch_up();
            self.run.coordinator.check_workers();
            self.run.attempt(Run::handle_lost_workers);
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
            woken_by = woken_by.or_else(|| inbox.0.recv_timeout(self.idle_time()).ok());
        }
        self.forward_replies(&mut print);
        std::mem::take(&mut self.waiters).into_iter().for_each(Waiter::answer);
        self.report_as("ended");
        (self.run, self.lateness)
    }

    fn is_warming_up(&self) -> bool {
        self.run.now() < self.run.scenario.model.warmup_end
            && matches!(self.pace.mode, Mode::FastForward { then_pause: false, .. })
    }

    /// Brings the virtual clock to where it should be, or as near as one tick's work allows.
    fn catch_up(&mut self) {
        self.act_on_notices();
        let started = Instant::now();
        let (target, mode) = (self.pace.target(started, self.run.now()), self.pace.mode);
        while self.run.now() < target
            && !self.run.is_over()
            && self.pace.mode == mode
            && started.elapsed() < TICK
        {
            let first = self.run.coordinator.next_event();
            self.run.step(target);
            self.credits.clear();
            if mode == Mode::Paced && first < self.run.now() {
                let late = self.pace.until(first, Instant::now()).err().unwrap_or_default();
                self.lateness.record(late, self.pace.speed);
            }
            self.act_on_notices();
        }
        if matches!(mode, Mode::FastForward { .. }) {
            self.pace.target(Instant::now(), self.run.now());
            if self.pace.mode != mode {
                self.reporter.due = started;
            }
        }
    }

    fn idle_time(&self) -> Duration {
        match self.pace.mode {
            _ if self.run.is_over() => Duration::ZERO,
            Mode::FastForward { .. } => Duration::ZERO,
            Mode::Paused => TICK,
            Mode::Paced => {
                let next = (self.run.coordinator.next_event() + Span::from_nanos(1))
                    .min(self.run.next_stop());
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
                Notice::Crashed(nodes) => nodes.iter().for_each(|n| self.faces.close_faces(*n)),
                Notice::Command(at, line, Command::Action(_)) => self.reporter.on_command(at, line),
                Notice::Command(at, _, command) => self.set_clock(at, &command),
            }
        }
    }

    fn set_clock(&mut self, now: Time, command: &Command) {
        let mode = match *command {
            Command::Pause => Mode::Paused,
            Command::Resume => Mode::Paced,
            Command::Step(span) => Mode::FastForward { until: now + span, then_pause: true },
            Command::Speed(speed) => {
                self.pace.speed = speed;
                self.pace.mode
            }
            _ => return,
        };
        self.pace.set(mode, Instant::now(), now);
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
            Input::Command(line, responder) => match self.execute(&line) {
                Err(refusal) => drop(responder.send(Err(refusal))),
                Ok((command, response)) => {
                    let clients = match &command {
                        Command::Action(
                            Action::Get(nodes, _)
                            | Action::Begin { effect: Effect::Corrupt(_), nodes, .. },
                        ) => Some((nodes.clone(), Instant::now() + GET_TIMEOUT)),
                        _ => None,
                    };
                    let waiter = Waiter { responder, response, clients };
                    match waiter.clients.is_some() || matches!(command, Command::Step(_)) {
                        true => self.waiters.push(waiter),
                        false => waiter.answer(),
                    }
                }
            },
        }
    }

    /// Executes a command. The status board is updated before the answer is sent, so that a client
    /// which has the answer can see the effect there.
    fn execute(&mut self, line: &str) -> Result<(Command, Response), CommandError> {
        let command = self.run.parse_command(line)?;
        let mut output = self.run.run_command(line.trim(), &command)?;
        self.act_on_notices();
        if output.is_empty() {
            self.report();
        }
        if let Command::Show(node) = command
            && let Some(count) = self.faces.connections(node)
        {
            output = output.replacen('\n', &format!(", {count} program(s) connected\n"), 1);
        }
        Ok((command, Response { at: self.run.now(), output }))
    }

    fn forward_replies(&mut self, print: &mut impl FnMut(&str)) {
        for (node, text) in self.run.replies.drain(..) {
            self.reporter.on_reply(&text);
            if !self.waiters.iter_mut().any(|waiter| waiter.take_reply(node, &text)) {
                print(&text);
            }
        }
        let (mode, now) = (self.pace.mode, self.run.now());
        let ready: Vec<_> =
            self.waiters.extract_if(.., |waiter| waiter.is_ready(mode, now)).collect();
        if !ready.is_empty() {
            self.report();
        }
        ready.into_iter().for_each(Waiter::answer);
    }

    fn report(&mut self) {
        self.report_as(match self.pace.mode {
            Mode::Paused => "paused",
            Mode::FastForward { then_pause: true, .. } => "stepping",
            _ if self.is_warming_up() => "warmup",
            _ => "running",
        });
    }

    fn report_as(&mut self, clock: &'static str) {
        let state = State {
            clock,
            speed: self.pace.speed,
            lateness_p99_ms: self.lateness.millis(0.99),
            ..State::default()
        };
        self.run.attempt(|run| self.reporter.report(run, state).and_then(|()| run.flush()));
    }
}

impl Waiter {
    fn answer(self) {
        let _ = self.responder.send(Ok(self.response));
    }

    fn take_reply(&mut self, node: Option<NodeId>, text: &str) -> bool {
        let Some((clients, _)) = &mut self.clients else { return false };
        let Some(position) = clients.iter().position(|client| Some(*client) == node) else {
            return false;
        };
        clients.swap_remove(position);
        self.add_line(text);
        true
    }

    fn add_line(&mut self, text: &str) {
        let output = &mut self.response.output;
        *output += if output.is_empty() { "" } else { "\n" };
        *output += text;
    }

    /// Returns whether to answer now. If a `get` is answered before it is done, this adds a line
    /// that says so.
    fn is_ready(&mut self, mode: Mode, now: Time) -> bool {
        match &self.clients {
            None if matches!(mode, Mode::FastForward { .. }) => return false,
            None => self.response.at = now,
            Some((clients, _)) if clients.is_empty() => {}
            Some(_) if mode == Mode::Paused => {
                self.add_line("The clock is paused; the answer comes after `resume` or `step`.")
            }
            Some((_, deadline)) if Instant::now() >= *deadline => {
                self.add_line("No answer yet; it is shown when it comes.")
            }
            Some(_) => return false,
        }
        true
    }
}
