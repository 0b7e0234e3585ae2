//! The events that a program is asked about, and their JSON. `docs/programs.md` describes them.

use serde_json::{Value, json};

use crate::{
    engine::{Context, NodeId, Port},
    link::Addressed,
    systems::ndn::naming,
    wire::{
        Frame, json,
        ndn::{Body, Name, Packet},
    },
};

/// The version of the protocol, which the `start` event carries.
const PROTOCOL: u32 = 1;

#[derive(Debug)]
pub(super) enum Event<'a> {
    Start {
        role: &'a str,
        settings: &'a Value,
    },
    Frame(Port, Frame),
    Radio(NodeId, Addressed, Frame),
    Transmitted {
        to: NodeId,
        attempts: u32,
        is_acknowledged: bool,
    },
    /// A timer is due. The token is JSON text.
    Timer(String),
    Get {
        request: u64,
        content: u64,
    },
    Corrupt {
        content: Option<u64>,
        is_repair: bool,
    },
    Show,
}

fn peers(context: &Context) -> Vec<&str> {
    context.ports().map(|port| context.network().name(context.peer(port))).collect()
}

/// The ports towards a name, best first.
fn next_hops(context: &Context, name: &Name) -> Value {
    context.next_hops(name).iter().map(|hop| hop.port.index()).collect()
}

/// Adds a frame to an event. An Interest also gets what a router or an origin needs to handle it.
fn with_frame(mut members: Value, context: &Context, frame: &Frame) -> Value {
    members["hex"] = hex::encode(frame.to_bytes()).into();
    match json::describe(frame) {
        Ok(described) => members["frame"] = described.into(),
        Err(error) => members["error"] = error.to_string().into(),
    }
    if members["frame"]["type"] == "interest"
        && let Ok(Packet { body: Body::Interest(interest), .. }) = Packet::decode(frame)
    {
        let content = naming::parse(&interest.name).map(|(content, _)| content);
        members["next_hops"] = next_hops(context, &interest.name);
        members["size"] = content.and_then(|id| context.catalog().size_of(id)).into();
    }
    members
}

impl Event<'_> {
    fn name(&self) -> &'static str {
        match self {
            Self::Start { .. } => "start",
            Self::Frame(..) => "frame",
            Self::Radio(..) => "radio",
            Self::Transmitted { .. } => "transmitted",
            Self::Timer(_) => "timer",
            Self::Get { .. } => "get",
            Self::Corrupt { .. } => "corrupt",
            Self::Show => "show",
        }
    }

    /// The line that the program reads, without its line break.
    pub(super) fn to_line(&self, context: &Context) -> String {
        let name = |node: &NodeId| context.network().name(*node);
        let members = match self {
            Self::Start { role, settings } => json!({
                "protocol": PROTOCOL,
                "node": context.name(),
                "role": role,
                "peers": peers(context),
                // JavaScript reads a larger number inexactly.
                "seed": context.stream("program").below(1 << 53),
                "restarted": context.is_restarted(),
                "settings": settings,
            }),
            Self::Frame(port, frame) => {
                let members = json!({"port": port.index(), "from": name(&context.peer(*port))});
                with_frame(members, context, frame)
            }
            Self::Radio(from, addressed, frame) => {
                let addressed = match addressed {
                    Addressed::Me => "me",
                    Addressed::All => "all",
                    Addressed::Other => "other",
                };
                with_frame(json!({"from": name(from), "addressed": addressed}), context, frame)
            }
            Self::Transmitted { to, attempts, is_acknowledged } => {
                json!({"to": name(to), "attempts": attempts, "acknowledged": is_acknowledged})
            }
            Self::Timer(token) => {
                json!({"token": serde_json::from_str::<Value>(token).unwrap_or_default()})
            }
            Self::Get { request, content } => json!({
                "request": request,
                "content": content,
                "size": context.catalog().size_of(*content),
                "next_hops": next_hops(context, &naming::segment_name(*content, 0)),
            }),
            Self::Corrupt { content, is_repair } => {
                json!({"content": content, "repair": is_repair})
            }
            Self::Show => json!({}),
        };
        let mut line = json!({"event": self.name(), "time_ns": context.now().as_nanos()});
        if let (Value::Object(line), Value::Object(members)) = (&mut line, members) {
            line.extend(members);
        }
        line.to_string()
    }

    /// A checksum of the event for the recording. It does not depend on the JSON, so that a later
    /// release may add members and still replay old recordings.
    pub(super) fn checksum(&self, context: &Context) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let name = |node: &NodeId| context.network().name(*node);
        let (text, frame) = match self {
            Self::Start { role, settings } => {
                let seed = context.stream("program").below(1 << 53);
                (format!("{role} {} {seed} {settings}", peers(context).join(",")), None)
            }
            Self::Frame(port, frame) => (port.index().to_string(), Some(frame)),
            Self::Radio(from, _, frame) => (name(from).to_owned(), Some(frame)),
            Self::Transmitted { to, attempts, is_acknowledged } => {
                (format!("{} {attempts} {is_acknowledged}", name(to)), None)
            }
            Self::Timer(token) => (token.clone(), None),
            Self::Get { request, content } => (format!("{request} {content}"), None),
            Self::Corrupt { content, is_repair } => {
                (format!("{} {is_repair}", json!(content)), None)
            }
            Self::Show => (String::new(), None),
        };
        [self.name(), &text].iter().for_each(|part| hasher.update(part.as_bytes()));
        frame.iter().flat_map(|it| [it.head(), it.body()]).for_each(|part| hasher.update(part));
        hasher.finalize()
    }
}
