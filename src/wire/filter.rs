//! Matching frames by their type and fields, under the names that `cachemu wire decode` prints.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wildmatch::WildMatch;

use super::{
    Envelope, Frame,
    json::{self, OTHER},
    json_object::Object,
    ndn::{Name, Packet, json as ndn_json},
    routed::Routed,
};
use crate::input::{did_you_mean, unknown};

/// The type that matches every frame.
const ANY: &str = "any";
const PAYLOAD: &str = "payload_hex";

/// A type of frame, and the values that some of its fields must have.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct FrameFilter {
    type_name: String,
    /// The encoded NDN names with which a packet's name must begin.
    prefixes: Vec<Vec<u8>>,
    /// Each field's path, with dots between its parts, and its value as it was written.
    fields: Vec<(String, String)>,
}

/// Adds the path and the value of each member of `object` that is not itself an object.
fn flatten(object: &Object, prefix: &str, fields: &mut Vec<(String, Value)>) {
    for (key, value) in object {
        match value {
            Value::Object(inner) => flatten(inner, &format!("{prefix}{key}."), fields),
            _ => fields.push((format!("{prefix}{key}"), value.clone())),
        }
    }
}

fn is_equal(value: &Value, wanted: &str) -> bool {
    match value {
        Value::Null => wanted == "false",
        Value::Bool(flag) => wanted.parse() == Ok(*flag),
        Value::Number(number) if number.is_u64() => wanted.parse().ok() == number.as_u64(),
        Value::Number(number) => wanted.parse().ok() == number.as_f64(),
        Value::String(text) => WildMatch::new(wanted).matches(text),
        Value::Array(items) => items.iter().any(|item| is_equal(item, wanted)),
        Value::Object(_) => false,
    }
}

impl FrameFilter {
    /// The types that a filter can name.
    pub(crate) fn types() -> impl Iterator<Item = &'static str> + Clone {
        ndn_json::TYPES.into_iter().chain(json::message_names()).chain([OTHER, ANY])
    }

    /// The type by which a filter can name this frame, unless the frame is malformed.
    pub(crate) fn type_of(frame: &Frame) -> Option<&'static str> {
        let frame = &Routed::carried_by(frame).unwrap_or_else(|| frame.clone());
        let of_packet = || Some(ndn_json::type_and_name(&Packet::decode(frame).ok()?).0);
        Envelope::kind_of(frame).map(json::name_of).or_else(of_packet)
    }

    pub(crate) fn new(type_name: &str) -> Result<Self, String> {
        let type_name = type_name.to_lowercase();
        match Self::types().any(|known| known == type_name) {
            true => Ok(Self { type_name, prefixes: Vec::new(), fields: Vec::new() }),
            false => Err(unknown("type", &type_name, Self::types())),
        }
    }

    /// The path of each field of this type, with an example of its value.
    pub(crate) fn known_fields(&self) -> Vec<(String, Value)> {
        let (mut fields, name) = (Vec::new(), self.type_name.as_str());
        let example = ndn_json::example(name).or_else(|| json::example(name));
        flatten(&example.unwrap_or_default(), "", &mut fields);
        fields
    }

    /// Adds the condition that a field has a value. A nested field may be called by the last part
    /// of its path.
    pub(crate) fn require(&mut self, field: &str, value: &str) -> Result<(), String> {
        let (known, type_name) = (self.known_fields(), &self.type_name);
        let short = |path: &'_ str| path.rsplit('.').next().unwrap_or_default().to_owned();
        let exact = known.iter().filter(|(path, _)| path == field);
        let nested = known.iter().filter(|(path, _)| short(path) == field);
        let found: Vec<_> =
            if exact.clone().count() > 0 { exact.collect() } else { nested.collect() };
        let (path, example) = match found[..] {
            [only] => only,
            [(one, _), (other, _), ..] => {
                return Err(format!("`{field}` could be `{one}` or `{other}`; write it in full"));
            }
            [] => {
                let names = Vec::from_iter(known.iter().map(|(path, _)| short(path)));
                let hint = did_you_mean(field, names.iter().map(String::as_str));
                return Err(format!("the type `{type_name}` has no field `{field}`{hint}"));
            }
        };
        if ndn_json::TYPES.contains(&type_name.as_str()) && path.starts_with("name") {
            let name = value.parse::<Name>().map_err(|cause| format!("`{field}`: {cause}"))?;
            if value.contains('*') {
                return Err(format!("`{field}` is matched as a prefix, so leave out the `*`"));
            }
            self.prefixes.push(name.as_bytes().to_vec());
            return Ok(());
        }
        let expected = match example {
            Value::Bool(_) if value.parse::<bool>().is_err() => "true or false",
            Value::Number(it) if it.is_u64() && value.parse::<u64>().is_err() => "a whole number",
            Value::Number(_) if value.parse::<f64>().is_err() => "a number",
            _ if self.fields.iter().any(|(other, _)| other == path) => "given only once",
            _ => {
                self.fields.push((path.clone(), value.to_owned()));
                return Ok(());
            }
        };
        Err(format!("in `{field}={value}`, the field must be {expected}"))
    }

    /// Whether a frame matches, or is a routed message that carries one which does.
    pub(crate) fn matches(&self, frame: &Frame) -> bool {
        self.matches_itself(frame)
            || Routed::carried_by(frame).is_some_and(|it| self.matches_itself(&it))
    }

    fn matches_itself(&self, frame: &Frame) -> bool {
        if self.type_name == ANY {
            return true;
        }
        let described = match Envelope::kind_of(frame) {
            Some(kind) if json::name_of(kind) != self.type_name => return false,
            Some(_) if self.fields.is_empty() => return true,
            Some(_) if self.fields.iter().any(|(path, _)| path == PAYLOAD) => json::describe(frame),
            Some(_) => Envelope::parse(frame).and_then(|it| json::describe_fields(&it)),
            None => match Packet::decode(frame) {
                Ok(packet) if !self.matches_packet(&packet) => return false,
                Ok(_) if self.fields.is_empty() => return true,
                decoded => decoded.map(|packet| ndn_json::describe(&packet)),
            },
        };
        let Ok(described) = described.map(Value::Object) else { return false };
        self.fields.iter().all(|(path, wanted)| {
            is_equal(path.split('.').fold(&described, |value, key| &value[key]), wanted)
        })
    }

    fn matches_packet(&self, packet: &Packet) -> bool {
        let (type_name, name) = ndn_json::type_and_name(packet);
        let has_prefix =
            |prefix: &Vec<u8>| name.is_some_and(|it| it.as_bytes().starts_with(prefix));
        type_name == self.type_name && self.prefixes.iter().all(has_prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_knows_its_fields() {
        for name in FrameFilter::types().filter(|name| *name != ANY) {
            assert!(!FrameFilter::new(name).unwrap().known_fields().is_empty(), "{name}");
        }
    }

    #[test]
    fn every_field_that_an_ndn_packet_shows_can_be_matched() {
        let headers = r#""sequence":1,"pit_token_hex":"01","congestion_mark":1,"cache_hit":1,"distance":2,
            "sideways":true,"check":true,"group":3,"server":4,"no_cache":true,"padding":2"#;
        for fields in [
            r#""type":"nack","name":"/a","nack_reason":50,"nonce_hex":"01020304","hop_limit":3,
                "lifetime_ms":5,"app_params_hex":"ff","forwarding_hint":["/b"]"#,
            r#""type":"data","name":"/a","content":"x","content_type":0,"freshness_ms":1,
                "final_block_id":"seg=1""#,
        ] {
            let frame = json::build(&format!("{{{fields},{headers}}}")).unwrap();
            let mut described = json::describe(&frame).unwrap();
            let type_name = described.shift_remove("type").unwrap();
            for (field, value) in described {
                let value = value.get(0).unwrap_or(&value);
                let text = value.as_str().map_or_else(|| value.to_string(), String::from);
                let mut filter = FrameFilter::new(type_name.as_str().unwrap()).unwrap();
                filter.require(&field, &text).unwrap();
                assert!(filter.matches(&frame), "{field}={text}");
            }
        }
    }

    #[test]
    fn a_name_matches_by_whole_components() {
        let frame = json::build(r#"{"type":"interest","name":"/content/70/seg=1"}"#).unwrap();
        for (name, expected) in
            [("/content/70", true), ("/content/7", false), ("/content/70/seg=1", true), ("/", true)]
        {
            let mut filter = FrameFilter::new("interest").unwrap();
            filter.require("name", name).unwrap();
            assert_eq!(filter.matches(&frame), expected, "{name}");
        }
        assert!(!FrameFilter::new("data").unwrap().matches(&frame));
    }
}
