//! How a live run carries out its inputs, and answers them.

use std::time::{Duration, Instant};

use super::{
    Live,
    breakpoints::Hit,
    command_data::command_data,
    handle::{Input, Order, Response},
    pace::Mode,
    reporter, rewind,
    waiter::{Awaited, Deadline, Waiter},
};
use crate::{
    control::{CommandError, run::Reply},
    engine::{Action, Break, Command, Effect, Face, Path, Rewind},
    input::printable,
    units::Span,
    wire::{Message, outside::HttpGet},
};

/// How long `get` waits for its reply, in real time. A later reply is printed when it comes.
const GET_TIMEOUT: Span = Span::from_secs(3);
/// How far a `get` may advance a clock that a script has paused.
const SCRIPTED_GET_TIMEOUT: Span = Span::from_secs(300);

impl Live<'_> {
    pub(super) fn handle(&mut self, input: Input) {
        match input {
            Input::Frame(inbound) => {
                self.credits.extend(inbound.credit);
                self.run.attempt(|run| run.inject(inbound.path, inbound.frame));
            }
            Input::Fetch(fetch) => {
                let path = Path::Face(fetch.node, Face::INTERNAL);
                self.run
                    .attempt(|run| run.inject(path, HttpGet { content: fetch.content }.to_frame()));
                self.fetches.add(self.run.now(), fetch);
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
                    match waiter.awaited.is_some()
                        || matches!(command, Command::Step(_) | Command::Next)
                    {
                        true => self.waiters.push(waiter),
                        false => self.answer(waiter),
                    }
                    // The next frame may have arrived at the instant where the run has paused.
                    if command == Command::Next
                        && let Some(hit) = self.breakpoints.next_unshown(&self.run)
                    {
                        self.set_clock(self.run.now(), &Command::Pause);
                        self.announce(hit);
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
        if self.run.is_over() && self.run.failure.is_none() && matches!(command, Command::Action(_))
        {
            let cause = "the run has reached its end; `rewind` goes back, and `quit` reports";
            return Err(CommandError::Refused(cause.into()));
        }
        let mut output = self.run.run_command(order.line.trim(), &command)?;
        let mut data =
            order.wants_data.then(|| self.run.attempt(|run| command_data(run, &command)));
        self.act_on_notices();
        match command {
            Command::Rewind(goal) => output = self.rewind(goal).map_err(CommandError::Refused)?,
            Command::Break(Break::List) => {
                let lines = self.breakpoints.lines();
                output = if lines.is_empty() {
                    "There is no breakpoint.".into()
                } else {
                    lines.join("\n")
                };
                data = Some(Some(serde_json::json!({"breakpoints": lines})));
            }
            // The clock has stood still meanwhile.
            Command::Why(_) => self.pace.set(self.pace.mode, Instant::now(), self.run.now()),
            _ => {}
        }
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

    fn rewind(&mut self, goal: Rewind) -> Result<String, String> {
        let text = rewind::rewind(&mut self.run, &self.launch, goal)?;
        let notes = self.programs.on_rewind(&self.run, &self.faces);
        self.fetches = Default::default();
        self.breakpoints.forget_frames();
        self.set_clock(self.run.now(), &Command::Pause);
        self.reporter.on_rewind(self.run.now());
        self.act_on_notices();
        self.report();
        Ok(text + &notes)
    }

    pub(super) fn answer(&self, mut waiter: Waiter) {
        waiter.response.has_ended |= self.is_finished();
        if waiter.awaited.is_none() || waiter.runs_clock_until().is_some() {
            waiter.response.at = self.run.now();
        }
        waiter.answer();
    }

    pub(super) fn forward_replies(&mut self, print: &mut impl FnMut(&str)) {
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

    /// Shows a hit as part of the answer to the command that was running the clock, if there is one.
    pub(super) fn announce(&mut self, Hit { at, text, data }: Hit) {
        let text = Vec::from_iter(text.lines().map(printable)).join("\n");
        let runs_clock = |it: &&mut Waiter| it.awaited.is_none() || it.runs_clock_until().is_some();
        let Some(waiter) = self.waiters.iter_mut().find(runs_clock) else {
            return self.run.reply(Reply { at, node: None, text, result: None });
        };
        let text = format!("[{:.6}s] {text}", at.as_secs_f64());
        self.reporter.on_reply(&text);
        waiter.add_line(&text);
        waiter.response.data["break"] = data;
    }
}
