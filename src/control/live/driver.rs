//! The loop of a live run, which moves its clock.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::{
    board::{State, StatusBoard},
    breakpoints::{Breakpoints, Hit},
    fetches::Fetches,
    handle::Inbox,
    lateness::Lateness,
    pace::{Clock, Mode, Pace},
    programs::Programs,
    reporter::Reporter,
    waiter::Waiter,
};
use crate::{
    cluster::Faces,
    control::{Launch, Run, run::Notice},
    engine::Command,
    units::{Span, Time},
};

/// The longest that the loop sleeps or works before it looks at its inputs and workers again.
const TICK: Duration = Duration::from_millis(20);

pub(crate) struct Live<'a> {
    pub(super) run: Run,
    /// How the run was started, and how `rewind` starts it again.
    pub(super) launch: Launch<'a>,
    pub(super) breakpoints: Breakpoints,
    pub(super) has_quit: bool,
    pub(super) pace: Pace,
    lateness: Lateness,
    pub(super) faces: Faces,
    pub(super) fetches: Fetches,
    pub(super) programs: Programs,
    pub(super) reporter: Reporter,
    pub(super) waiters: Vec<Waiter>,
    /// The flow-control credits of frames from outside that the engine has yet to handle.
    pub(super) credits: Vec<OwnedSemaphorePermit>,
    pub(super) has_script_ended: bool,
    /// Whether programs on the virtual clock may be about to start.
    are_programs_starting: bool,
    interrupt: CancellationToken,
}

impl<'a> Live<'a> {
    pub(crate) fn new(
        run: Run,
        clock: Clock,
        faces: Faces,
        board: Arc<StatusBoard>,
        launch: Launch<'a>,
    ) -> Self {
        Self {
            pace: Pace::new(clock, run.scenario.model.warmup_end, Instant::now()),
            programs: Programs::new(&run),
            are_programs_starting: run.scenario.programs.starts_any(),
            run,
            lateness: Lateness::default(),
            faces,
            fetches: Fetches::default(),
            reporter: Reporter::new(board),
            waiters: Vec::new(),
            credits: Vec::new(),
            has_script_ended: false,
            interrupt: launch.pool.interrupt.clone(),
            launch,
            breakpoints: Breakpoints::default(),
            has_quit: false,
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
        while !self.is_finished() && !self.interrupt.is_cancelled() {
            self.catch_up();
            self.fetches.expire(self.run.now());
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
            while !self.is_finished()
                && started.elapsed() < TICK
                && let Some(input) = woken_by.take().or_else(|| inbox.0.try_recv().ok())
            {
                self.handle(input);
            }
            // Nothing is left that could start the clock again.
            if self.has_script_ended && self.pace.mode == Mode::Paused {
                drop(self.run.command("quit"));
                self.has_quit = true;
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

    /// Whether the loop must end. A script that has stepped to the end may still look, or rewind.
    pub(super) fn is_finished(&self) -> bool {
        let is_paused = self.pace.mode == Mode::Paused || self.pace.mode.is_step();
        let may_wait = self.pace.clock.is_scripted && !self.has_quit && self.run.failure.is_none();
        self.run.is_over() && !(may_wait && is_paused)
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
            self.step(self.run.now() + Span::from_nanos(1));
            self.pace.set(self.pace.mode, Instant::now(), self.run.now());
        }
    }

    /// Advances towards `until`, and deals with what has happened.
    fn step(&mut self, until: Time) {
        self.run.step(until);
        self.credits.clear();
        let hit = self.breakpoints.check(&mut self.run);
        self.act_on_notices();
        if let Some(hit) = hit {
            self.set_clock(self.run.now(), &Command::Pause);
            self.announce(hit);
        }
    }

    /// Brings the virtual clock to where it should be, or as near as one tick's work allows.
    fn catch_up(&mut self) {
        self.act_on_notices();
        self.let_programs_start();
        let started = Instant::now();
        let (target, mode) = (self.pace.target(started, self.run.now()), self.pace.mode);
        // A clock that must pause at a reply or at a breakpoint goes one instant at a time.
        let awaits_reply = self.waiters.iter().any(|waiter| waiter.runs_clock_until().is_some());
        while self.run.now() < target
            && !self.run.is_over()
            && self.pace.mode == mode
            && started.elapsed() < TICK
            && (!awaits_reply || self.run.replies.is_empty())
        {
            let first = self.run.coordinator.next_event();
            let after_first = first.max(self.run.now()) + Span::from_nanos(1);
            let is_careful = awaits_reply || self.breakpoints.are_set();
            self.step(if is_careful { target.min(after_first) } else { target });
            if matches!(mode, Mode::Paced { .. })
                && self.pace.mode == mode
                && first < self.run.now()
            {
                let late = self.pace.until(first, Instant::now()).err().unwrap_or_default();
                self.lateness.record(late, self.pace.clock.speed);
            }
        }
        self.pace.target(Instant::now(), self.run.now());
        if self.run.is_over() && self.breakpoints.wants_next {
            let text = "next: no frame has arrived, and the run has reached its end".into();
            self.announce(Hit { at: self.run.now(), text, data: serde_json::Value::Null });
        }
        if self.run.is_over() && (self.pace.mode.is_step() || self.breakpoints.wants_next) {
            self.set_clock(self.run.now(), &Command::Pause);
        }
        if self.pace.mode != mode {
            self.reporter.due = started;
        }
    }

    fn idle_time(&self) -> Duration {
        match self.pace.mode {
            _ if self.is_finished() || !self.run.replies.is_empty() => Duration::ZERO,
            Mode::FastForward { .. } => Duration::ZERO,
            Mode::Paused => TICK,
            Mode::Paced { until } => {
                let next = self.run.coordinator.next_event() + Span::from_nanos(1);
                let next = next.min(self.run.next_stop()).min(until);
                self.pace.until(next, Instant::now()).unwrap_or_default().min(TICK)
            }
        }
    }

    pub(super) fn act_on_notices(&mut self) {
        for notice in std::mem::take(&mut self.run.notices) {
            match notice {
                // No program could answer at the pace of the warm-up.
                Notice::Outside(captured) if captured.at < self.run.scenario.model.warmup_end => {}
                Notice::Outside(captured) => self.faces.send(&captured),
                Notice::Fetched(at, node, result) => self.fetches.on_result(at, node, result),
                Notice::Crashed(nodes) => {
                    self.are_programs_starting = self.run.scenario.programs.starts_any();
                    for node in nodes {
                        self.programs.on_crash(node, &self.faces);
                        self.faces.close_faces(node);
                    }
                }
                Notice::Command(at, line, Command::Action(_)) => self.reporter.on_command(at, line),
                Notice::Command(_, _, Command::Quit) => self.has_quit = true,
                Notice::Command(_, line, Command::Break(command)) => {
                    self.breakpoints.set(&line, &command);
                    self.breakpoints.arm(&mut self.run);
                }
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

    pub(super) fn set_clock(&mut self, now: Time, command: &Command) {
        let mode = match *command {
            Command::Pause => Mode::Paused,
            Command::Resume => self.pace.resumed(),
            Command::Step(span) => self.step_to(now + span),
            Command::Next => self.step_to(self.run.end),
            Command::Speed(speed) => {
                let is_resumed = self.pace.mode == self.pace.resumed();
                self.pace.clock = Clock { speed, is_real_time: true, ..self.pace.clock };
                if is_resumed { self.pace.resumed() } else { self.pace.mode }
            }
            _ => return,
        };
        if !matches!(command, Command::Speed(_)) {
            self.breakpoints.wants_next = *command == Command::Next;
            self.breakpoints.arm(&mut self.run);
        }
        self.pace.set(mode, Instant::now(), now);
    }

    /// A script's steps follow the real clock if they would otherwise outrun programs on sockets.
    pub(super) fn step_to(&self, until: Time) -> Mode {
        match self.pace.clock.is_scripted && !self.faces.addresses.is_empty() {
            true => Mode::Paced { until },
            false => Mode::FastForward { until, then_pause: true },
        }
    }

    pub(super) fn report(&mut self) {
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
