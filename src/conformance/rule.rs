//! Rules as data, and the comparison of what came back with what a rule expects.

use std::fmt::Write;

use serde_json::Value;

use crate::wire::{Frame, json};

/// The most bytes of one frame, and the most frames, that a failure shows.
const SHOWN_BYTES: usize = 120;
const SHOWN_FRAMES: usize = 10;

/// The rules for one role.
pub(crate) struct Suite {
    /// The value of `--role`.
    pub(crate) name: &'static str,
    /// The node kind that the implementation stands for.
    pub(crate) kind: &'static str,
    /// The topology's own tables, in TOML. The node under test is called `subject`.
    pub(crate) tables: &'static str,
    pub(crate) rules: fn() -> Vec<Rule>,
    /// If this is set, a program on a socket takes the tester for its forwarder, rather than taking
    /// a node's place. The function answers the program's registration, which starts the check.
    pub(crate) register: Option<fn(&Frame) -> Option<Frame>>,
}

pub(crate) struct Rule {
    pub(crate) name: &'static str,
    /// The rule as a sentence.
    pub(crate) text: &'static str,
    pub(crate) steps: Vec<Step>,
    /// Whether it can be checked only over links. A forwarder's face has one port, and its stream
    /// cannot carry a frame whose length is wrong.
    pub(crate) needs_links: bool,
}

impl Rule {
    pub(crate) fn new(name: &'static str, text: &'static str, steps: impl Into<Vec<Step>>) -> Self {
        Self { name, text, steps: steps.into(), needs_links: false }
    }

    pub(crate) fn needing_links(self) -> Self {
        Self { needs_links: true, ..self }
    }
}

/// An answer, as some of the members that `cachemu wire decode` prints. Null means absent.
#[derive(Debug, Clone)]
pub(crate) struct Expected {
    any_of: Vec<Value>,
    is_optional: bool,
}

impl Expected {
    pub(crate) fn new(members: Value) -> Self {
        Self { any_of: vec![members], is_optional: false }
    }

    pub(crate) fn or(mut self, other: Self) -> Self {
        self.any_of.extend(other.any_of);
        self
    }

    pub(crate) fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }
}

type Verify = Box<dyn Fn(&[Frame]) -> Result<(), String> + Send + Sync>;

/// Frames that are sent at once, and all the answers that they must get, in any order.
pub(crate) struct Step {
    /// The port of the node under test at which the frames arrive, and which it must answer on.
    pub(super) port: usize,
    pub(super) frames: Vec<Frame>,
    expected: Vec<Expected>,
    /// A further check of the answers, for what their members cannot show.
    verify: Option<Verify>,
}

/// Builds a frame from the JSON that `cachemu wire encode` takes.
pub(crate) fn frame(object: Value) -> Frame {
    let Value::Object(object) = object else { unreachable!("a rule's frame is an object") };
    json::build_from(object).expect("a rule's frame is valid")
}

/// Compares the members of `wanted` with those of `found`, and returns the paths that differ.
fn differences(path: &str, wanted: &Value, found: &Value) -> Vec<String> {
    let Value::Object(members) = wanted else {
        let differs = || format!("`{path}` is {}, not {}", shorten(found), shorten(wanted));
        return Vec::from_iter((wanted != found).then(differs));
    };
    let separator = if path.is_empty() { "" } else { "." };
    let member =
        |(key, wanted)| differences(&format!("{path}{separator}{key}"), wanted, &found[key]);
    members.iter().flat_map(member).collect()
}

/// Writes JSON in which long strings are cut.
fn shorten(value: &Value) -> String {
    match value {
        Value::Null => "absent".into(),
        Value::String(text) if text.len() > 32 && text.is_ascii() && !text.contains(' ') => {
            format!("{:?}", format!("{}… ({} characters)", &text[..16], text.len()))
        }
        Value::Object(members) => {
            let member = |(key, value)| format!("\"{key}\":{}", shorten(value));
            format!("{{{}}}", Vec::from_iter(members.iter().map(member)).join(","))
        }
        other => other.to_string(),
    }
}

fn describe(frame: &Frame) -> Value {
    match json::describe(frame) {
        Ok(object) => object.into(),
        Err(error) => serde_json::json!({"type": "malformed", "error": error.to_string()}),
    }
}

/// Appends frames to a report, each as its bytes and as JSON.
fn show<'a>(
    text: &mut String,
    verb: &str,
    frames: impl ExactSizeIterator<Item = (usize, &'a Frame)>,
) {
    let left_out = frames.len().saturating_sub(SHOWN_FRAMES);
    for (port, frame) in frames.take(SHOWN_FRAMES) {
        let bytes = hex::encode(&frame.to_bytes()[..frame.len().min(SHOWN_BYTES)]);
        let rest = if frame.len() > SHOWN_BYTES { "…" } else { "" };
        let (length, json) = (frame.len(), shorten(&describe(frame)));
        let _ = write!(text, "\n{verb} port {port}, {length} bytes: {bytes}{rest}\n  {json}");
    }
    if left_out > 0 {
        let _ = write!(text, "\n  and {left_out} more");
    }
}

impl Step {
    pub(crate) fn new(frames: impl Into<Vec<Frame>>, expected: impl Into<Vec<Expected>>) -> Self {
        Self { port: 0, frames: frames.into(), expected: expected.into(), verify: None }
    }

    pub(crate) fn on_second_port(self) -> Self {
        Self { port: 1, ..self }
    }

    pub(crate) fn verified_by(
        self,
        verify: impl Fn(&[Frame]) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        Self { verify: Some(Box::new(verify)), ..self }
    }

    /// Checks the answers, each with the port that it came from.
    pub(super) fn judge(&self, answers: &[(usize, Frame)]) -> Result<(), String> {
        let (mut open, mut extra) = (Vec::from_iter(&self.expected), Vec::new());
        for (port, frame) in answers {
            if *port != self.port {
                return Err(format!("An answer left by port {port}, not by port {}.", self.port));
            }
            let found = describe(frame);
            let fits = |wanted: &Value| differences("", wanted, &found).is_empty();
            match open.iter().position(|expected| expected.any_of.iter().any(fits)) {
                Some(position) => drop(open.remove(position)),
                None => extra.push((found, frame)),
            }
        }
        let missing = open.iter().filter(|expected| !expected.is_optional);
        let mut missing = missing.flat_map(|expected| &expected.any_of);
        let Some((found, frame)) = extra.first() else {
            return match missing.next() {
                Some(wanted) => Err(format!("This answer did not come: {}", shorten(wanted))),
                None => self.verify.as_ref().map_or(Ok(()), |verify| {
                    verify(&Vec::from_iter(answers.iter().map(|(_, frame)| frame.clone())))
                }),
            };
        };
        let nearest = missing.map(|wanted| differences("", wanted, found)).min_by_key(Vec::len);
        let mut cause = match nearest {
            None => "An answer should not have come.".into(),
            // The other members of the wrong type of message say nothing more.
            Some(all) if all[0].starts_with("`type`") => format!("An answer's {}.", all[0]),
            Some(all) => format!("An answer's {}.", all.join(", and its ")),
        };
        show(&mut cause, "That answer came from", [(self.port, *frame)].into_iter());
        Err(cause)
    }

    /// Describes the frames of this step, and those that came back.
    pub(super) fn transcript(&self, answers: &[(usize, Frame)]) -> String {
        let mut text = String::new();
        show(&mut text, "Sent to", self.frames.iter().map(|frame| (self.port, frame)));
        show(&mut text, "Came from", answers.iter().map(|(port, frame)| (*port, frame)));
        text
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn answers_may_come_in_any_order_but_none_may_be_missing_extra_or_different() {
        let members = |name| json!({"type": "interest", "name": name});
        let expected = [Expected::new(members("/a")), Expected::new(members("/b"))];
        let step = Step::new([], expected);
        let judge = |port, names: &[&'static str]| {
            step.judge(&Vec::from_iter(names.iter().map(|name| (port, frame(members(name))))))
        };
        assert_eq!(judge(0, &["/b", "/a"]), Ok(()));
        assert!(
            judge(0, &["/b"])
                .unwrap_err()
                .contains(r#"did not come: {"type":"interest","name":"/a"}"#)
        );
        assert!(judge(0, &["/b", "/a", "/a"]).unwrap_err().contains("should not have come"));
        assert!(judge(0, &["/b", "/c"]).unwrap_err().contains(r#"`name` is "/c", not "/a"."#));
        assert!(judge(1, &["/b", "/a"]).unwrap_err().contains("by port 1"));
    }
}
