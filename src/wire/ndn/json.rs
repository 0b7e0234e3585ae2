//! NDN packets as JSON.

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Body, Data, Headers, Interest, MetaInfo, Nack, Name, Packet, Signature, Steering};
use crate::{
    input::unknown,
    wire::{
        Frame,
        json_object::{Object, take_hex},
    },
};

pub(crate) const TYPES: [&str; 5] = ["interest", "data", "nack", "fragment", "idle"];

/// Appends the members of `fields` that are not null.
fn add(object: &mut Object, fields: Value) {
    if let Value::Object(fields) = fields {
        object.extend(fields.into_iter().filter(|(_, value)| !value.is_null()));
    }
}

fn name_fields(kind: &str, name: &Name) -> Value {
    json!({"type": kind, "name": name.to_string(), "name_pretty": format!("{name:#}")})
}

fn signature_fields(signature: &Signature) -> Value {
    json!({
        "signature_type": signature.kind,
        "key_locator": signature.key_locator.as_ref().map(Name::to_string),
        "signature_value_hex": hex::encode(&signature.value),
    })
}

/// A packet's `type`, and its name if it has one.
pub(crate) fn type_and_name(packet: &Packet) -> (&'static str, Option<&Name>) {
    match &packet.body {
        Body::Interest(it) => (packet.headers.nack.map_or("interest", |_| "nack"), Some(&it.name)),
        Body::Data(data) => ("data", Some(data.name())),
        Body::Fragment(_) => ("fragment", None),
        Body::Idle => ("idle", None),
    }
}

/// Every member that [`describe`] can give a packet of this type, with a value of the right kind.
pub(crate) fn example(kind: &str) -> Option<Object> {
    let mut object = Object::new();
    let own = match kind {
        "interest" | "nack" => json!({
            "name": "", "name_pretty": "", "can_be_prefix": false, "must_be_fresh": false,
            "forwarding_hint": [], "nonce_hex": "", "lifetime_ms": 0, "hop_limit": 0,
            "app_params_hex": "", "signature_type": 0, "key_locator": "", "signature_value_hex": "",
        }),
        "data" => json!({
            "name": "", "name_pretty": "", "content_type": 0, "freshness_ms": 0,
            "final_block_id": "", "content_hex": "", "implicit_digest_hex": "",
            "signature_type": 0, "key_locator": "", "signature_value_hex": "",
        }),
        "fragment" => json!({"fragment_hex": ""}),
        "idle" => Value::Null,
        _ => return None,
    };
    let link = json!({
        "sequence": 0, "fragment_index": 0, "fragment_count": 0, "pit_token_hex": "",
        "nack_reason": 0, "no_cache": false, "congestion_mark": 0, "cache_hit": 0, "distance": 0,
        "cache_mix": [], "preference": [], "sideways": false, "check": false, "heartbeat": [],
        "group": 0, "server": 0, "labels_hex": "", "padding": 0,
    });
    [own, link].into_iter().for_each(|part| add(&mut object, part));
    Some(object)
}

pub(crate) fn describe(packet: &Packet) -> Object {
    let (mut object, headers) = (Object::new(), &packet.headers);
    let parts = match &packet.body {
        Body::Interest(interest) => vec![
            name_fields(type_and_name(packet).0, &interest.name),
            json!({
                "can_be_prefix": interest.can_be_prefix,
                "must_be_fresh": interest.must_be_fresh,
                "forwarding_hint":
                    interest.forwarding_hint.iter().map(Name::to_string).collect::<Vec<_>>(),
                "nonce_hex": interest.nonce.map(|nonce| format!("{nonce:08x}")),
                "lifetime_ms": interest.lifetime_ms,
                "hop_limit": interest.hop_limit,
                "app_params_hex": interest.parameters().map(hex::encode),
            }),
            interest.signature().map_or(Value::Null, signature_fields),
        ],
        Body::Data(data) => vec![
            name_fields("data", data.name()),
            json!({
                "content_type": data.meta().content_type,
                "freshness_ms": data.meta().freshness_ms,
                "final_block_id":
                    data.meta().final_block_id.as_ref().map(|id| id.to_string().split_off(1)),
                "content_hex": data.content().map(hex::encode),
                "implicit_digest_hex":
                    data.full_name().components().last().map(|last| hex::encode(last.value)),
            }),
            signature_fields(&data.signature()),
        ],
        Body::Fragment(piece) => {
            vec![json!({"type": "fragment", "fragment_hex": hex::encode(piece)})]
        }
        Body::Idle => vec![json!({"type": "idle"})],
    };
    let steering = headers.steering.clone().unwrap_or_default();
    let link = json!({
        "sequence": headers.sequence,
        "fragment_index": headers.fragment_index,
        "fragment_count": headers.fragment_count,
        "pit_token_hex": headers.pit_token.as_ref().map(hex::encode),
        "nack_reason": headers.nack.and_then(|nack| nack.reason),
        "no_cache": headers.no_cache.then_some(true),
        "congestion_mark": headers.congestion_mark,
        "cache_hit": headers.cache_hit,
        "distance": steering.distance,
        "cache_mix": steering.cache_mix,
        "preference": steering.preference,
        "sideways": steering.sideways.then_some(true),
        "check": steering.check.then_some(true),
        "heartbeat": steering.heartbeat,
        "group": headers.group,
        "server": headers.server,
        "labels_hex": headers.labels.as_ref().map(hex::encode),
        "padding": headers.padding,
    });
    for part in parts.into_iter().chain([link]) {
        add(&mut object, part);
    }
    object
}

/// An object whose members are removed as they are read.
struct Fields {
    object: Object,
    asked: Vec<&'static str>,
}

impl Fields {
    fn take<T: DeserializeOwned>(&mut self, key: &'static str) -> Result<Option<T>, String> {
        self.asked.push(key);
        let value = self.object.shift_remove(key).unwrap_or_default();
        serde_json::from_value(value).map_err(|error| format!("`{key}`: {error}"))
    }

    fn hex(&mut self, key: &'static str) -> Result<Option<bytes::Bytes>, String> {
        self.asked.push(key);
        take_hex(&mut self.object, key)
    }

    fn name(&mut self) -> Result<Name, String> {
        let [plain, pretty] = [self.take::<String>("name")?, self.take("name_pretty")?]
            .map(|uri| uri.as_deref().map(parse_name).transpose());
        match (plain?, pretty?) {
            (Some(plain), Some(pretty)) if plain != pretty => {
                Err("`name` and `name_pretty` differ; give one".into())
            }
            (plain, pretty) => plain.or(pretty).ok_or_else(|| "`name` is missing".into()),
        }
    }

    fn interest(&mut self) -> Result<Interest, String> {
        let mut interest = Interest::new(self.name()?);
        interest.can_be_prefix = self.take("can_be_prefix")?.unwrap_or(false);
        interest.must_be_fresh = self.take("must_be_fresh")?.unwrap_or(false);
        for uri in self.take::<Vec<String>>("forwarding_hint")?.unwrap_or_default() {
            interest.forwarding_hint.push(parse_name(&uri)?);
        }
        if let Some(nonce) = self.hex("nonce_hex")? {
            let nonce = nonce[..].try_into();
            let nonce = nonce.map_err(|_| "`nonce_hex` must have 8 hex digits")?;
            interest.nonce = Some(u32::from_be_bytes(nonce));
        }
        interest.lifetime_ms = self.take("lifetime_ms")?;
        interest.hop_limit = self.take("hop_limit")?;
        if self.object.contains_key("signature_type") {
            return Err("a signed Interest cannot be encoded".into());
        }
        Ok(match self.hex("app_params_hex")? {
            Some(parameters) => interest.with_parameters(parameters),
            None => interest,
        })
    }

    fn data(&mut self) -> Result<Data, String> {
        let name = self.name()?;
        let last = self.take::<String>("final_block_id")?;
        let last = last.map(|id| parse_name(&format!("/{id}"))).transpose()?;
        if last.as_ref().is_some_and(|last| last.len() != 1) {
            return Err("`final_block_id` must be one component, such as seg=4".into());
        }
        let meta = MetaInfo {
            content_type: self.take("content_type")?,
            freshness_ms: self.take("freshness_ms")?,
            final_block_id: last,
        };
        let text = self.take::<String>("content")?.map(Into::into);
        let content = match (self.hex("content_hex")?, text) {
            (Some(_), Some(_)) => return Err("give `content` or `content_hex`, not both".into()),
            (bytes, text) => bytes.or(text).unwrap_or_default(),
        };
        if self.take::<u64>("signature_type")?.is_some_and(|kind| kind != 0) {
            return Err("only signature type 0, DigestSha256, can be encoded".into());
        }
        // Both are computed from the other fields. They are accepted so that the output of
        // `cachemu wire decode` can be edited and encoded again.
        self.hex("signature_value_hex")?;
        self.hex("implicit_digest_hex")?;
        Ok(Data::new(&name, &meta, &content))
    }

    fn headers(&mut self, is_nack: bool) -> Result<Headers, String> {
        let reason = self.take("nack_reason")?;
        let steering = Steering {
            distance: self.take("distance")?,
            cache_mix: self.take("cache_mix")?,
            preference: self.take("preference")?,
            sideways: self.take("sideways")?.unwrap_or(false),
            check: self.take("check")?.unwrap_or(false),
            heartbeat: self.take("heartbeat")?,
        };
        let headers = Headers {
            sequence: self.take("sequence")?,
            fragment_index: self.take("fragment_index")?,
            fragment_count: self.take("fragment_count")?,
            pit_token: self.hex("pit_token_hex")?,
            nack: (is_nack || reason.is_some()).then_some(Nack { reason }),
            no_cache: self.take("no_cache")?.unwrap_or(false),
            congestion_mark: self.take("congestion_mark")?,
            cache_hit: self.take("cache_hit")?,
            steering: None,
            group: self.take("group")?,
            server: self.take("server")?,
            labels: self.hex("labels_hex")?,
            padding: self.take("padding")?,
        };
        Ok(headers.steered(steering))
    }
}

fn parse_name(uri: &str) -> Result<Name, String> {
    uri.parse::<Name>().map_err(|error| error.to_string())
}

/// Builds a packet of a `kind` among [`TYPES`].
pub(crate) fn build(kind: &str, object: Object) -> Result<Frame, String> {
    let asked = Vec::new();
    let mut fields = Fields { object, asked };
    let body = match kind {
        "interest" | "nack" => Body::Interest(fields.interest()?),
        "data" => Body::Data(fields.data()?),
        "fragment" => Body::Fragment(fields.hex("fragment_hex")?.unwrap_or_default()),
        _ => Body::Idle,
    };
    let headers = fields.headers(kind == "nack")?;
    if let Some(key) = fields.object.keys().next() {
        return Err(unknown("field", key, fields.asked));
    }
    let frame = Packet { headers, body }.encode();
    match Packet::decode(&frame) {
        Ok(_) => Ok(frame),
        Err(error) => Err(format!("the packet would be invalid: {}", error.cause)),
    }
}
