//! Reading a program's answer. `docs/programs.md` describes the actions.

use serde_json::{Map, Value};

use crate::{
    input::unknown,
    wire::{
        answers::{Action, Control, Destination, Subscription},
        json,
    },
};

type Object = Map<String, Value>;

/// Each action's own key, and the other keys that it may have.
const ACTIONS: [(&str, &[&str]); 8] = [
    ("send", &["frame", "hex"]),
    ("timer", &["after_ns"]),
    ("cancel", &[]),
    ("count", &["by"]),
    ("complete", &["served_by"]),
    ("fail", &["cause"]),
    ("reply", &[]),
    ("subscribe", &[]),
];

fn list_in(line: &[u8]) -> Result<Vec<Value>, String> {
    match serde_json::from_slice(line) {
        Ok(Value::Array(items)) => Ok(items),
        Ok(_) => Err("an answer is a list of actions, such as []".into()),
        Err(error) => Err(format!(
            "an answer is a list of actions in JSON, and any other output belongs on standard \
             error ({error})"
        )),
    }
}

pub(super) fn parse(line: &[u8]) -> Result<Vec<Action>, String> {
    let action = |(number, item): (usize, Value)| match item {
        Value::Object(object) => {
            action(object).map_err(|cause| format!("action {number}: {cause}"))
        }
        _ => Err(format!("action {number} is not an object")),
    };
    (1..).zip(list_in(line)?).map(action).collect()
}

/// Reads the answer to a `show` event, which must do nothing else, since looking changes nothing.
pub(super) fn parse_shown(line: &[u8]) -> Result<Object, String> {
    match &mut list_in(line)?[..] {
        [] => return Ok(Object::new()),
        [Value::Object(only)] if only.len() == 1 => {
            if let Some(Value::Object(shown)) = only.remove("show") {
                return Ok(shown);
            }
        }
        _ => {}
    }
    Err(r#"the answer to `show` is [{"show": {…}}] or []"#.into())
}

fn action(mut object: Object) -> Result<Action, String> {
    let names = ACTIONS.map(|(name, _)| name);
    let Some((name, others)) = ACTIONS.into_iter().find(|(name, _)| object.contains_key(*name))
    else {
        return Err(unknown("action", object.keys().next().map_or("", |key| key), names));
    };
    let mut value = object.shift_remove(name).unwrap_or_default();
    if let Some(key) = object.keys().find(|key| !others.contains(&key.as_str())) {
        return Err(unknown("key", key, others.iter().copied().chain([name])));
    }
    let mut member = |key: &str| object.shift_remove(key).filter(|value| !value.is_null());
    let mut token = || {
        value.sort_all_objects();
        value.to_string()
    };
    Ok(Action::Other(match name {
        "send" => return send(value, member("frame"), member("hex")),
        "timer" => Control::Timer {
            token: token(),
            after_ns: whole("after_ns", member("after_ns").unwrap_or_default())?,
        },
        "cancel" => Control::Cancel { token: token() },
        "count" => Control::Count {
            name: text(name, value)?,
            by: member("by").map_or(Ok(1), |by| whole("by", by))?,
        },
        "complete" => Control::Complete {
            request: whole(name, value)?,
            served_by: member("served_by").map(|by| text("served_by", by)).transpose()?,
        },
        "fail" => Control::Fail {
            request: whole(name, value)?,
            cause: member("cause").map(|cause| text("cause", cause)).transpose()?,
        },
        "reply" => Control::Reply(text(name, value)?),
        _ => Control::Subscribe(match text(name, value)?.as_str() {
            "show" => Subscription::Show,
            "corrupt" => Subscription::Corrupt,
            other => return Err(unknown("optional event", other, ["show", "corrupt"])),
        }),
    }))
}

fn send(to: Value, frame: Option<Value>, hex: Option<Value>) -> Result<Action, String> {
    let to = match to {
        Value::String(name) if name == "*" => Destination::Broadcast,
        Value::String(name) => Destination::Node(name),
        port => Destination::Port(port.as_u64().ok_or("`send` must be a port or a node's name")?),
    };
    let frame = match (frame, hex) {
        (Some(Value::Object(frame)), None) => json::build_from(frame),
        (None, Some(hex)) => json::parse_hex(&text("hex", hex)?),
        _ => Err("`send` needs either `frame`, an object, or `hex`, a string".into()),
    };
    Ok(Action::Send(to, frame?))
}

/// Reads a whole number, which may be written as 1e9 or 5.0.
fn whole(key: &str, value: Value) -> Result<u64, String> {
    let is_whole = |number: &f64| number.fract() == 0.0 && (0.0..1e19).contains(number);
    (value.as_u64().or_else(|| Some(value.as_f64().filter(is_whole)? as u64)))
        .ok_or_else(|| format!("`{key}` must be a whole number from 0, not {value}"))
}

fn text(key: &str, value: Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text),
        other => Err(format!("`{key}` must be a string, not {other}")),
    }
}
