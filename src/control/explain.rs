//! Finding the story of a request, by running its scenario again with a tracer.

use std::sync::MutexGuard;

use tokio_util::sync::CancellationToken;

use super::{
    Launch, LaunchError, Run,
    blame::Blame,
    history::{History, quietly},
};
use crate::{
    cluster::RunError,
    engine::{
        Command, Question, set_log_time,
        trace::{Search, Selector, SharedTracer, Sought, Tracer},
    },
    report::Story,
    topology::Scenario,
    units::{Span, Time},
};

/// How long after a request's end its story waits for the frames that are still on their way.
const AFTERMATH: Span = Span::from_secs(60);
/// The least virtual time by which a traced run advances before it looks whether the story is over.
const STRIDE: Span = Span::from_millis(10);

/// A run that can be repeated up to a time.
struct Rerun<'a> {
    scenario: &'a Scenario,
    history: History,
    until: Time,
    /// This is called between steps. The work ends if it returns false.
    go_on: &'a mut dyn FnMut() -> bool,
}

fn lock(tracer: &SharedTracer) -> MutexGuard<'_, Tracer> {
    tracer.lock().expect("no holder panics")
}

fn describe_vain_search(search: &Search, run: &Run) -> String {
    let whose = if search.clients.is_some() { " of those clients" } else { "" };
    let outcome = match search.sought {
        Sought::FirstFailure | Sought::LastFailure => "failed",
        Sought::Slowest => "been completed",
        Sought::OldestOpen => "stayed open",
    };
    let (since, now) = (search.since, run.now());
    let mut text = format!("from {since} to {now}, no request{whose} has begun and {outcome}");
    if let open @ 1.. = search.count_open() {
        text +=
            &format!(". {open} are still open; `explain --open` or `why open` shows the oldest");
    }
    text.extend(run.failure.iter().map(|failure| format!(". Then the run failed: {failure}")));
    text
}

impl Rerun<'_> {
    fn start(&self, tracer: &SharedTracer) -> (Run, History) {
        let mut scenario = self.scenario.clone();
        scenario.schedule.retain(|it| matches!(it.command, Command::Action(_) | Command::Quit));
        (Run::local(scenario, Some(tracer.clone())).started(), self.history.clone())
    }

    /// Advances a little towards `until`, and returns whether there is further to go.
    fn step(&mut self, (run, history): &mut (Run, History), until: Time) -> Result<bool, String> {
        let until = until.min(self.until);
        history.step(run, until);
        (self.go_on)()
            .then(|| run.now() < until && !run.is_over())
            .ok_or_else(|| "interrupted".into())
    }

    /// Finds a request by a search, and tells its story.
    fn search(&mut self, search: Search) -> Result<Story, String> {
        let tracer = Tracer::new(Selector::Search(search));
        let mut rerun = self.start(&tracer);
        let is_settled = || lock(&tracer).search().is_some_and(Search::is_settled);
        while self.step(&mut rerun, Time::NEVER)? && !is_settled() {}
        let search = lock(&tracer).search().cloned().expect("the tracer makes a search");
        let found = search.found().ok_or_else(|| describe_vain_search(&search, &rerun.0))?;
        drop(rerun);
        self.tell(Selector::Numbered(found.number), found.began, found.ended)
    }

    /// Tells the story of a request that begins at `began`. `ended` is its end, if that is known.
    fn tell(
        &mut self,
        selector: Selector,
        began: Time,
        ended: Option<Time>,
    ) -> Result<Story, String> {
        let tracer = Tracer::new(selector);
        let mut rerun = self.start(&tracer);
        while self.step(&mut rerun, began)? {}
        let (mut blame, mut end) = (Blame::default(), Time::NEVER);
        while rerun.0.now() < end.min(self.until) && !rerun.0.is_over() {
            // Faults change only between steps.
            rerun.1.give_due(&mut rerun.0);
            let (during, now) = (rerun.0.in_force.clone(), rerun.0.now());
            self.step(&mut rerun, end.min(now + STRIDE.max(now - began)))?;
            let tracer = lock(&tracer);
            let Some(trace) = &tracer.trace else { break };
            blame.update(&trace.messages, &during, &rerun.0);
            end = match &trace.closed {
                _ if tracer.is_complete() => Time::ZERO,
                Some(closed) => closed.at + AFTERMATH,
                None => Time::NEVER,
            };
        }
        let trace = lock(&tracer).trace.take();
        let trace = trace.ok_or("that `get` has made no request: its client was not up, or the clock has not moved since")?;
        if ended.is_some_and(|ended| trace.closed.as_ref().is_none_or(|closed| closed.at != ended))
        {
            return Err("the run did not repeat itself, so a program of yours must depend on more than its events".into());
        }
        let rule = |number| rerun.0.rules[&number].1.clone();
        Ok(Story::new(&trace, &self.scenario.model, &blame.into_commands(), &rule))
    }
}

/// Runs a scenario, and tells the story of the request that `search` finds.
pub(crate) fn explain(
    scenario: &Scenario,
    search: Search,
    interrupt: &CancellationToken,
) -> Result<Story, LaunchError> {
    Launch::plain(interrupt.clone()).outside(scenario)?;
    let go_on = &mut || !interrupt.is_cancelled();
    let mut rerun = Rerun { scenario, history: History::default(), until: Time::NEVER, go_on };
    Ok(quietly(|| rerun.search(search)).map_err(RunError)?)
}

impl Run {
    /// Carries out `why`, and keeps the story in `last_story`. The error is a refusal.
    pub(super) fn why(&mut self, question: Question) -> Result<String, String> {
        let (now, network) = (self.now(), self.scenario.network());
        let history = History::before(self, now)?;
        let (coordinator, interrupt) = (&mut self.coordinator, &self.interrupt);
        // The workers must hear from the controller meanwhile.
        let go_on = &mut || {
            coordinator.check_workers();
            !interrupt.is_cancelled()
        };
        let mut rerun = Rerun { scenario: &self.scenario, history, until: now, go_on };
        let search = |sought, since| Search::new(sought, since, None);
        let story = quietly(|| {
            match if question == Question::Latest { self.latest_question } else { question } {
                Question::Latest => {
                    Err("there has been no `get`; try `why failure` or `why slowest`".into())
                }
                Question::LastFailure => rerun.search(search(Sought::LastFailure, Time::ZERO)),
                Question::OldestOpen => rerun.search(search(Sought::OldestOpen, Time::ZERO)),
                Question::Slowest => {
                    rerun.search(search(Sought::Slowest, self.scenario.model.warmup_end))
                }
                Question::LastGet(client) => {
                    let none = || format!("{} has been given no `get`", network.name(client));
                    let get = self.last_gets.get(&client).ok_or_else(none)?;
                    rerun.tell(
                        Selector::Typed { client, at: get.at, content: get.content },
                        get.at,
                        get.ended,
                    )
                }
            }
        });
        set_log_time(now);
        Ok(self.last_story.insert(story?).to_text(network))
    }
}
