//! The node that sends the frames of each rule, and judges the answers.

use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use super::rule::{Rule, Step, Suite};
use crate::{
    engine::{Context, Event, Face, Port},
    units::{Span, Time},
    wire::Frame,
};

/// More answers than this to one step are not kept.
const MAX_ANSWERS: usize = 1_000;

#[derive(Debug, Clone)]
pub(crate) enum RuleOutcome {
    Passed,
    /// The rule cannot be checked over a forwarder's face.
    Skipped,
    Failed(String),
}

/// What the tester shares with the code that runs it.
pub(super) struct Plan {
    pub(super) suite: &'static Suite,
    pub(super) rules: Vec<Rule>,
    /// Whether the implementation connects to the tester as to a forwarder.
    pub(super) is_on_face: bool,
    pub(super) wait: Span,
    pub(super) progress: Mutex<Progress>,
    pub(super) report: fn(&Rule, &RuleOutcome),
}

#[derive(Default)]
pub(super) struct Progress {
    /// The outcomes of the first rules. A new run goes on from there.
    pub(super) outcomes: Vec<RuleOutcome>,
    /// What the rule in progress has sent and received, if it has begun.
    pub(super) transcript: Option<String>,
}

impl Plan {
    pub(super) fn progress(&self) -> std::sync::MutexGuard<'_, Progress> {
        self.progress.lock().expect("no holder panics")
    }

    pub(super) fn next_rule(&self) -> Option<&Rule> {
        self.rules.get(self.progress().outcomes.len())
    }

    /// Ends the rule in progress. A failure gets the frames that led to it.
    pub(super) fn conclude(&self, mut outcome: RuleOutcome) {
        let mut progress = self.progress();
        if let (Some(transcript), RuleOutcome::Failed(cause)) =
            (progress.transcript.take(), &mut outcome)
        {
            *cause += &transcript;
        }
        (self.report)(&self.rules[progress.outcomes.len()], &outcome);
        progress.outcomes.push(outcome);
    }
}

struct Tester<'a> {
    context: Context,
    plan: &'a Plan,
    /// The connection of the program, once it has registered.
    face: Option<Face>,
}

/// Checks the rules that are left, and then cancels `done`.
pub(super) async fn run(context: Context, plan: Arc<Plan>, done: CancellationToken) {
    let mut tester = Tester { context, plan: &plan, face: None };
    // A program that fails as it starts must do so before the first rule, which is not to blame.
    let started = tester.context.now() + plan.wait / 20;
    while tester.receive(started).await.is_some() {}
    let deadline = tester.context.now() + plan.wait * 5;
    while plan.is_on_face && tester.face.is_none() {
        if tester.context.now() >= deadline {
            return tester.context.abort("got no prefix registration from the program");
        }
        tester.receive(tester.context.now() + plan.wait / 20).await;
    }
    while let Some(rule) = plan.next_rule() {
        plan.conclude(tester.check(rule).await);
    }
    done.cancel();
}

impl Tester<'_> {
    async fn check(&mut self, rule: &Rule) -> RuleOutcome {
        if rule.needs_links && self.plan.is_on_face {
            return RuleOutcome::Skipped;
        }
        let mut earlier = String::new();
        for step in &rule.steps {
            self.plan.progress().transcript = Some(earlier.clone() + &step.transcript(&[]));
            let answers = self.exchange(step).await;
            earlier += &step.transcript(&answers);
            self.plan.progress().transcript = Some(earlier.clone());
            if let Err(cause) = step.judge(&answers) {
                return RuleOutcome::Failed(cause);
            }
        }
        RuleOutcome::Passed
    }

    /// Sends a step's frames, and collects answers until they are right or the time is up. It then
    /// waits a little longer, for any answers that should not come.
    async fn exchange(&mut self, step: &Step) -> Vec<(usize, Frame)> {
        for frame in step.frames.iter().cloned() {
            match self.face {
                Some(face) => self.context.send_to_face(face, frame),
                None => self.context.send(Port(step.port as u32), frame),
            }
        }
        // Each megabyte adds two seconds, which a slow program on a socket needs.
        let bytes = step.frames.iter().map(Frame::len).sum::<usize>() as u64;
        let deadline = self.context.now() + self.plan.wait + Span::from_micros(2 * bytes);
        let mut answers = Vec::new();
        while answers.len() < MAX_ANSWERS
            && step.judge(&answers).is_err()
            && let Some(answer) = self.receive(deadline).await
        {
            answers.push(answer);
        }
        let deadline = self.context.now() + self.plan.wait / 20;
        while let Some(answer) = self.receive(deadline).await {
            answers.extend((answers.len() < MAX_ANSWERS).then_some(answer));
        }
        answers
    }

    /// Returns the next frame with its port, unless the deadline comes first.
    async fn receive(&mut self, deadline: Time) -> Option<(usize, Frame)> {
        let timer = self.context.set_timer_at(deadline, 0);
        let received = loop {
            match self.context.next().await {
                Event::Frame { port, frame } => break (port.index(), frame),
                Event::FaceFrame { face, frame } => {
                    let Some(reply) = self.plan.suite.register.and_then(|answer| answer(&frame))
                    else {
                        break (0, frame);
                    };
                    self.context.send_to_face(face, reply);
                    self.face = Some(face);
                }
                Event::Timer(_) => return None,
                _ => {}
            }
        };
        self.context.cancel_timer(timer);
        Some(received)
    }
}
