//! The one command language of `[[faults]]`, the console and the control API.

mod debugging;
mod error;
mod links;
mod rules;
mod table;
mod words;

pub(crate) use debugging::{Break, Question, Rewind};
use error::ParseError;
pub(crate) use rules::RULE_WORDS;
pub(crate) use table::{COMMANDS, FRAMES, is_fault_command};

use super::{Action, EXTERNAL, Effect, Links, Model, NodeId, Program};
use crate::units::{Frequency, Span};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Command {
    Action(Action),
    Nodes(Vec<NodeId>),
    Links(Vec<NodeId>),
    Faults,
    Show(NodeId),
    Metrics,
    Why(Question),
    Break(Break),
    Next,
    Rewind(Rewind),
    Pause,
    Resume,
    Step(Span),
    Speed(f64),
    Quit,
    Help,
}

impl Command {
    /// Whether it sets the clock or decides where that stops, which only a live run lets it do.
    pub(crate) fn needs_live_run(&self) -> bool {
        use Command::*;
        matches!(self, Pause | Resume | Step(_) | Speed(_) | Break(_) | Next | Rewind(_))
    }

    pub(crate) fn parse(line: &str, model: &Model) -> Result<Self, ParseError> {
        let line = line.trim();
        let (typed, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let (verb, rest) = (typed.to_lowercase(), rest.trim());
        let verb = if verb == "exit" { "quit" } else { &verb };
        let Some(&(_, usage, _)) = COMMANDS.iter().find(|(word, ..)| *word == verb) else {
            return Err(ParseError::UnknownCommand(typed.to_owned()));
        };
        // A trace may call a content anything, so `get` takes its words as they are.
        let (rest, duration) = match verb {
            "get" | "help" => (rest, None),
            _ => words::split_duration(rest, &model.network)?,
        };
        let needs_arguments =
            usage != verb && !(usage[verb.len()..].starts_with(" [") && usage.ends_with(']'));
        if usage == verb && !rest.is_empty() && verb != "help" || needs_arguments && rest.is_empty()
        {
            return Err(ParseError::Usage(usage));
        }
        let arguments = Arguments { verb, text: rest, usage, model };
        match arguments.fault()? {
            Some((effect, nodes, links)) => {
                Ok(Self::Action(Action::Begin { effect, nodes, links, duration }))
            }
            None if duration.is_some() => Err(ParseError::NotLasting(verb.to_owned())),
            None => arguments.other_command(),
        }
    }
}

/// What follows a command's verb.
#[derive(Clone, Copy)]
struct Arguments<'a> {
    verb: &'a str,
    text: &'a str,
    usage: &'static str,
    model: &'a Model,
}

impl Arguments<'_> {
    /// Reads a command that begins a fault. Returns `None` if the verb is of another kind.
    fn fault(self) -> Result<Option<(Effect, Vec<NodeId>, Links)>, ParseError> {
        let (Self { verb, text, usage, .. }, network) = (self, &self.model.network);
        let on_nodes = |effect, nodes| (effect, nodes, Links::default());
        let on_links = |effect, links| (effect, Vec::new(), links);
        Ok(Some(match verb {
            "down" => on_nodes(Effect::Down, self.nodes()?),
            "crash" => on_nodes(Effect::Crash, self.nodes()?),
            "slow" => {
                let (nodes, span) = self.nodes_and_quantity()?;
                on_nodes(Effect::Slow(span.parse().map_err(ParseError::bad_value)?), nodes)
            }
            "load" => {
                let (nodes, rate) = self.nodes_and_quantity()?;
                let lack = "has no `rate` to change, or here replays a trace";
                self.require(&nodes, |program| program.takes_load, lack)?;
                on_nodes(Effect::Load(parse_load(&rate)?), nodes)
            }
            "corrupt" => {
                let (nodes, content) = self.nodes_and_optional_content()?;
                self.require(&nodes, |program| program.takes_corrupt, "has no cache to damage")?;
                on_nodes(Effect::Corrupt(content), nodes)
            }
            "cut" => on_links(Effect::Cut, links::between(text, network, usage)?),
            "partition" => on_links(Effect::Partition, links::partition(text, network, usage)?),
            "link" => {
                let (links, change) = links::change(text, network, usage)?;
                on_links(Effect::Link(change), links)
            }
            "drop" | "delay" | "duplicate" | "flip" | "hold" => {
                on_nodes(Effect::Rule(rules::parse(verb, text, network, usage)?.into()), Vec::new())
            }
            _ => return Ok(None),
        }))
    }

    fn other_command(self) -> Result<Command, ParseError> {
        let (Self { verb, text, usage, .. }, network) = (self, &self.model.network);
        let nodes_or_all =
            || if text.is_empty() { Ok(network.nodes().collect()) } else { self.nodes() };
        Ok(match verb {
            "up" => Command::Action(Action::Up(self.nodes()?)),
            "restart" => Command::Action(Action::Restart(self.nodes()?)),
            "mend" => Command::Action(Action::Mend(links::between(text, network, usage)?)),
            "heal" => Command::Action(Action::Heal),
            "release" => Command::Action(Action::Release),
            "reset" => Command::Action(Action::Reset),
            "undo" => {
                Command::Action(Action::Undo(text.parse().or(Err(ParseError::Usage(usage)))?))
            }
            "get" => Command::Action(self.get()?),
            "nodes" => Command::Nodes(nodes_or_all()?),
            "links" => Command::Links(nodes_or_all()?),
            "faults" => Command::Faults,
            "show" => match self.nodes()?[..] {
                [node] => Command::Show(node),
                ref many => {
                    let (targets, count) = (text.to_owned(), many.len());
                    return Err(ParseError::SeveralNodes { targets, count });
                }
            },
            "metrics" => Command::Metrics,
            "why" => Command::Why(debugging::question(text, self.model)?),
            "break" => Command::Break(debugging::breakpoint(text, self.model, usage)?),
            "next" => Command::Next,
            "rewind" => Command::Rewind(debugging::rewind(text)?),
            "pause" => Command::Pause,
            "resume" => Command::Resume,
            "step" => Command::Step(text.parse().map_err(ParseError::bad_value)?),
            "speed" => Command::Speed(parse_speed(text).map_err(ParseError::BadValue)?),
            "quit" => Command::Quit,
            _ => Command::Help,
        })
    }

    fn nodes(self) -> Result<Vec<NodeId>, ParseError> {
        Ok(self.model.network.select_all(words::split(self.text))?)
    }

    fn nodes_and_quantity(self) -> Result<(Vec<NodeId>, String), ParseError> {
        let mut words = words::split(self.text);
        let quantity = words::take_quantity(&mut words).ok_or(ParseError::Usage(self.usage))?;
        Ok((self.model.network.select_all(words)?, quantity))
    }

    /// The last word is a content if it names no node, and either is in the catalog or is a number.
    fn nodes_and_optional_content(self) -> Result<(Vec<NodeId>, Option<u64>), ParseError> {
        let (Model { network, catalog, .. }, mut words) = (self.model, words::split(self.text));
        let may_be_content = words.len() > 1;
        let content = words.pop_if(|last| {
            let is_content = catalog.find(last).is_ok() || last.parse::<u64>().is_ok();
            may_be_content && is_content && network.select(last).is_err()
        });
        let content = content.map(|name| catalog.find(&name)).transpose();
        Ok((network.select_all(words)?, content.map_err(ParseError::BadValue)?))
    }

    fn get(self) -> Result<Action, ParseError> {
        let quoted = self.text.strip_suffix('"').and_then(|text| text.split_once(" \""));
        let (text, content) = quoted
            .or_else(|| self.text.rsplit_once(char::is_whitespace))
            .ok_or(ParseError::Usage(self.usage))?;
        let clients = Self { text, ..self }.nodes()?;
        let needs_no_key = |program: &Program| program.takes_get || program.role != EXTERNAL;
        self.require(&clients, needs_no_key, "makes no requests unless it has `client = true`")?;
        self.require(&clients, |program| program.takes_get, "makes no requests")?;
        Ok(Action::Get(clients, self.model.catalog.find(content).map_err(ParseError::BadValue)?))
    }

    /// Checks that the command suits the kind of every node.
    fn require(
        self,
        nodes: &[NodeId],
        suits: fn(&Program) -> bool,
        lack: &'static str,
    ) -> Result<(), ParseError> {
        let Some(&node) = nodes.iter().find(|node| !suits(self.model.program(**node))) else {
            return Ok(());
        };
        let (name, kind) = (self.model.network.name(node), &self.model.program(node).kind);
        Err(ParseError::WrongKind { name: name.to_owned(), kind: kind.clone(), lack })
    }
}

/// Parses requests per second. Unlike a topology's `rate`, a load may be zero.
fn parse_load(text: &str) -> Result<f64, ParseError> {
    match text.split('/').next().map(str::parse::<f64>) {
        Some(Ok(0.0)) => Ok(0.0),
        _ => text.parse().map(Frequency::per_second).map_err(ParseError::bad_value),
    }
}

/// Parses a speed in virtual seconds per real second, which is written as `10` or `10x`.
pub(crate) fn parse_speed(text: &str) -> Result<f64, String> {
    match text.trim_end_matches(['x', '×']).parse() {
        Ok(speed) if (1e-6..=1e6).contains(&speed) => Ok(speed),
        _ => Err(format!("`{text}` is not a speed; give a factor from 0.000001 to 1000000")),
    }
}
