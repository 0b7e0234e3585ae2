//! The commands `break` and `next`.
//!
//! Breakpoints are the controller's alone. While there is one, the partitions report what arrives,
//! and the run advances one instant at a time, so that it can pause right after a hit.

use std::{collections::VecDeque, sync::Arc};

use serde_json::{Value, json};

use crate::{
    control::Run,
    engine::{Break, CapturedFrame, FailedRequest, MatchCounter, Question, Rule, trace::Party},
    random::Random,
    units::Time,
    wire::json::describe_briefly,
};

/// Why the run has paused.
pub(super) struct Hit {
    pub(super) at: Time,
    pub(super) text: String,
    pub(super) data: Value,
}

struct FrameBreak {
    line: String,
    rule: Arc<Rule>,
    counter: MatchCounter,
}

#[derive(Default)]
pub(super) struct Breakpoints {
    on_frames: Vec<FrameBreak>,
    on_failure: bool,
    /// Whether `next` waits for any frame.
    pub(super) wants_next: bool,
    /// The frames that arrived at the instant of the last hit, after the one that was shown.
    unshown: VecDeque<CapturedFrame>,
    random: Option<Random>,
}

fn hit_by_frame(line: &str, captured: &CapturedFrame, more: usize, run: &Run) -> Hit {
    let network = run.scenario.network();
    let (from, to) = Party::ends(captured.path, true, network);
    let (from, to) = (from.name(network), to.map(|to| to.name(network)).unwrap_or_default());
    let frame = describe_briefly(&captured.frame);
    let rest = if more > 0 { format!(" ({more} more at this instant)") } else { String::new() };
    Hit {
        at: captured.at,
        text: format!("{line}: {from} -> {to} {frame}{rest}"),
        data: json!({"command": line, "time_ns": captured.at.as_nanos(), "from": from, "to": to, "frame": frame}),
    }
}

fn hit_by_failure(failure: &FailedRequest, run: &Run) -> Hit {
    let FailedRequest { at, client, began, content, cause } = failure;
    let (name, ms) = (run.scenario.network().name(*client), (*at - *began).as_millis_f64());
    let what = content.map_or_else(|| "a request".into(), |content| format!("content {content}"));
    let reason = if cause.is_empty() { String::new() } else { format!(": {cause}") };
    Hit {
        at: *at,
        text: format!(
            "break failure: at {name}, {what} failed after {ms:.3} ms{reason}. `why` tells its story"
        ),
        data: json!({"command": "break failure", "time_ns": at.as_nanos(), "client": name, "content": content, "cause": cause}),
    }
}

impl Breakpoints {
    pub(super) fn are_set(&self) -> bool {
        self.on_failure || self.wants_next || !self.on_frames.is_empty()
    }

    /// Makes the run report what the breakpoints need.
    pub(super) fn arm(&self, run: &mut Run) {
        run.observe(self.wants_next || !self.on_frames.is_empty(), self.on_failure);
    }

    pub(super) fn set(&mut self, line: &str, command: &Break) {
        match command {
            Break::List => {}
            Break::OnFailure => self.on_failure = true,
            Break::Off => (self.on_frames, self.on_failure) = (Vec::new(), false),
            // A scheduled breakpoint comes again after a rewind.
            Break::OnFrames(_) if self.on_frames.iter().any(|it| it.line == line) => {}
            Break::OnFrames(rule) => {
                let (line, rule, counter) = (line.into(), rule.clone(), MatchCounter::default());
                self.on_frames.push(FrameBreak { line, rule, counter });
            }
        }
    }

    /// The commands that have set the breakpoints.
    pub(super) fn lines(&self) -> Vec<&str> {
        let on_frames = self.on_frames.iter().map(|it| it.line.as_str());
        on_frames.chain(self.on_failure.then_some("break failure")).collect()
    }

    /// Forgets the frames that have been seen, because the run has gone back to before them.
    pub(super) fn forget_frames(&mut self) {
        self.unshown.clear();
        self.on_frames.iter_mut().for_each(|it| it.counter = MatchCounter::default());
    }

    /// Takes the next frame of the instant at which the run has paused, if there is one.
    pub(super) fn next_unshown(&mut self, run: &Run) -> Option<Hit> {
        let captured = self.unshown.pop_front()?;
        Some(hit_by_frame("next", &captured, self.unshown.len(), run))
    }

    /// Looks at what has happened in a step, which covers one instant at most.
    pub(super) fn check(&mut self, run: &mut Run) -> Option<Hit> {
        let random =
            self.random.get_or_insert_with(|| Random::new(run.scenario.model.seed, "break"));
        let mut first = self
            .wants_next
            .then(|| (0, "next".to_owned()))
            .filter(|_| !run.observed.arrivals.is_empty());
        for (position, captured) in run.observed.arrivals.iter().enumerate() {
            let (from, to) = Party::ends(captured.path, true, run.scenario.network());
            let ends =
                [Some(from), to].map(|end| end.filter(|end| end.1.is_none()).map(|end| end.0));
            for FrameBreak { line, rule, counter } in &mut self.on_frames {
                let is_hit = rule.matches(ends, &captured.frame)
                    && counter.count(rule, ends)
                    && rule.chance.is_none_or(|chance| random.chance(chance));
                first = first.or_else(|| is_hit.then(|| (position, line.clone())));
            }
        }
        self.unshown.clear();
        self.unshown.extend(
            run.observed.arrivals.drain(..).skip(first.as_ref().map_or(usize::MAX, |it| it.0)),
        );
        let by_frame = first.zip(self.unshown.pop_front());
        let by_frame = by_frame
            .map(|((_, line), captured)| hit_by_frame(&line, &captured, self.unshown.len(), run));
        // `why` finds the last failure, so that is the one to show.
        let Some(failure) = run.observed.failures.drain(..).next_back() else { return by_frame };
        run.latest_question = Question::LastFailure;
        let mut hit = hit_by_failure(&failure, run);
        hit.text.extend(by_frame.map(|other| format!("\n{}", other.text)));
        Some(hit)
    }
}
