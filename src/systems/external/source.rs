//! Getting the answer to an event, from a program or from its recording.

use serde_json::{Map, Value};

use super::{actions, events::Event, stdio::Process};
use crate::{
    engine::Context,
    process::{CommandLine, excerpt},
    topology::StdioProgram,
    wire::answers::{Action, Answer, Control},
};

/// Where the answers come from.
pub(super) enum Source<'a> {
    Process(&'a CommandLine, Box<Process>),
    Recording(Box<dyn Iterator<Item = Answer>>),
}

impl<'a> Source<'a> {
    pub(super) fn start(program: &'a StdioProgram, context: &Context) -> Result<Self, String> {
        Ok(match program {
            StdioProgram::Command(command, patience) => {
                Self::Process(command, Process::start(command, *patience)?.into())
            }
            StdioProgram::Recorded(recording) => {
                let answers = recording.clone().answers(context.name(), context.incarnation());
                Self::Recording(Box::new(answers))
            }
        })
    }

    /// Describes a failure, with the event and what the program has logged.
    pub(super) fn failure(&self, context: &Context, event: &Event<'_>, what: &str) -> String {
        let event = excerpt(&event.to_line(context));
        match self {
            Self::Process(command, process) => {
                format!("runs {command}, which {what}\n  The event: {event}{}", process.log)
            }
            Self::Recording(_) => format!("replays a program, which {what}\n  The event: {event}"),
        }
    }

    /// Asks the program about an event, and reads its line with `parse`.
    fn ask<T>(
        process: &mut Process,
        line: &str,
        parse: fn(&[u8]) -> Result<T, String>,
    ) -> Result<T, String> {
        let answer = process.ask(line)?;
        parse(&answer).map_err(|cause| {
            let answer = excerpt(&String::from_utf8_lossy(&answer));
            format!("gave a wrong answer: {}\n  It printed: {answer}", excerpt(&cause))
        })
    }

    pub(super) fn answer(&mut self, context: &Context, event: &Event<'_>) -> Vec<Action> {
        let (at, checksum) = (context.now(), event.checksum(context));
        let actions = match self {
            Self::Process(_, process) => {
                Self::ask(process, &event.to_line(context), actions::parse)
            }
            Self::Recording(answers) => answers
                .next()
                .filter(|answer| (answer.at, answer.event) == (at, checksum))
                .map(|answer| answer.actions)
                .ok_or_else(|| {
                    "did not get this event in the recorded run, so the topology has been changed. \
                     To start the program again, remove `replay`"
                        .into()
                }),
        };
        let abort = |what: String| Control::Abort(self.failure(context, event, &what));
        let actions = actions.unwrap_or_else(|what| vec![Action::Other(abort(what))]);
        if matches!(self, Self::Process(..)) {
            let (incarnation, actions) = (context.incarnation(), actions.clone());
            context.record_answer(Answer { incarnation, at, event: checksum, actions });
        }
        actions
    }

    /// Describes the node. The program is asked only if `is_subscribed`, and is not recorded.
    pub(super) fn show(&mut self, context: &Context, is_subscribed: bool) -> Value {
        let Self::Process(command, process) = self else {
            return Map::from_iter([("program".into(), "a recording".into())]).into();
        };
        let mut shown = Map::new();
        shown.insert("program".into(), command.words.join(" ").into());
        shown.insert("process_id".into(), process.id().into());
        if is_subscribed {
            match Self::ask(process, &Event::Show.to_line(context), actions::parse_shown) {
                Ok(own) => shown.extend(own),
                // The failure ends the run at the next event, which a recording can repeat.
                Err(what) => {
                    shown.insert("error".into(), format!("the program {what}").into());
                    process
                        .failure
                        .get_or_insert(format!("failed at an earlier `show`: it {what}"));
                }
            }
        }
        shown.into()
    }
}
