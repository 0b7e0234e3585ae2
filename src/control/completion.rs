//! Tab completion for the console.

use std::sync::Arc;

use rustyline::{
    Context, Helper, completion::Completer, highlight::Highlighter, hint::Hinter,
    validate::Validator,
};

use crate::{
    engine::{COMMANDS, Model, Program, RULE_WORDS},
    link::LINK_KEYS,
    wire::FrameFilter,
};

const MAX_CANDIDATES: usize = 500;

pub(super) struct Completion(pub(super) Arc<Model>);

impl Completion {
    /// Returns where the last word of `typed` starts, and the possible completions of that word.
    fn candidates(&self, typed: &str) -> (usize, Vec<String>) {
        let start = typed.rfind([' ', ',', '/', '>']).map_or(0, |separator| separator + 1);
        let (model, network) = (&self.0, &self.0.network);
        let before = typed[..start].replace("->", " ");
        let words: Vec<_> = before.split_whitespace().collect();
        // A comma continues the current argument. Any other separator begins a new one.
        let position = words.len() - usize::from(before.ends_with(',') && !words.is_empty());
        let nodes = |keep: &dyn Fn(&str) -> bool| {
            network
                .targets()
                .filter(|name| name.starts_with(&typed[start..]) && keep(name))
                .take(MAX_CANDIDATES)
                .map(String::from)
                .collect()
        };
        let taking = |takes: fn(&Program) -> bool| {
            let all_take = |nodes: Vec<_>| nodes.into_iter().all(|node| takes(model.program(node)));
            nodes(&|name| network.select(name).is_ok_and(all_take))
        };
        let names_nodes =
            words.get(position.wrapping_sub(1)).is_some_and(|word| ["from", "to"].contains(word));
        let candidates: Vec<String> = match (words.first().copied().unwrap_or_default(), position) {
            (_, 0) => COMMANDS
                .map(
                    |(word, usage, _)| if word == usage { word.into() } else { format!("{word} ") },
                )
                .into(),
            ("link", 3..) => LINK_KEYS.map(|key| format!("{key}=")).into(),
            ("get", 1) => taking(|program| program.takes_get),
            ("why", 1) => {
                [["failure", "slowest", "open"].map(String::from).into(), taking(|it| it.takes_get)]
                    .concat()
            }
            ("load", 1) => taking(|program| program.takes_load),
            ("corrupt", 1) => taking(|program| program.takes_corrupt),
            (verb @ ("drop" | "delay" | "duplicate" | "flip" | "hold" | "break"), _) => {
                let type_position = 1 + usize::from(verb == "delay");
                match words.get(type_position).map(|name| FrameFilter::new(name)) {
                    _ if position == type_position => {
                        let words = ["failure", "off"].into_iter().filter(|_| verb == "break");
                        FrameFilter::types().chain(words).map(String::from).collect()
                    }
                    _ if names_nodes => nodes(&|_| true),
                    Some(Ok(filter)) => {
                        let fields = filter.known_fields().into_iter().map(|(path, _)| path + "=");
                        RULE_WORDS
                            .into_iter()
                            .map(|word| format!("{word} "))
                            .chain(fields)
                            .collect()
                    }
                    _ => Vec::new(),
                }
            }
            ("show", 1) => nodes(&|name| network.find(name).is_some()),
            ("down" | "up" | "crash" | "restart" | "partition" | "nodes" | "links", _)
            | ("slow", 1)
            | ("cut" | "mend" | "link", 1..=2) => nodes(&|_| true),
            _ => Vec::new(),
        };
        (
            start,
            candidates
                .into_iter()
                .filter(|candidate| candidate.starts_with(&typed[start..]))
                .collect(),
        )
    }
}

impl Completer for Completion {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.candidates(&line[..cursor]))
    }
}

impl Hinter for Completion {
    type Hint = String;
}

impl Highlighter for Completion {}
impl Validator for Completion {}
impl Helper for Completion {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::topology::{Registry, Topology};

    #[test]
    fn completions_depend_on_the_position_in_the_command() {
        let topology = Topology::open("edge").unwrap().set("edge.insertion=always");
        let completion = Completion(topology.load(&Registry::default()).unwrap().model);
        for (typed, start, candidates) in [
            ("re", 0, "restart |release|reset|rewind |resume"),
            ("corrupt u", 8, ""),
            ("delay 5ms ch", 10, "chunk"),
            ("drop chunk from or", 16, "origin"),
            ("drop chunk label.s", 11, "label.size=|label.sha256="),
            (
                "drop data f",
                10,
                "from |first |freshness_ms=|final_block_id=|fragment_index=|fragment_count=",
            ),
            ("down es2", 5, "es2|es20"),
            ("cut user->es1,o", 14, "origin"),
            ("link user -> es1 de", 17, "delay="),
            ("get ", 4, "user"),
            ("speed ", 6, ""),
            (",h", 1, "heal|hold |help"),
        ] {
            let (found, words) = completion.candidates(typed);
            assert_eq!((found, words.join("|").as_str()), (start, candidates), "{typed}");
        }
    }
}
