//! A story as data. `docs/debugging.md` describes its JSON.

use serde::Serialize;
use serde_json::Value;

use crate::{
    engine::{
        GetOutcome, Model, NodeId, Outage, Subject,
        net_metrics::drop_reason,
        trace::{Change, Fate, Message, Occasion, Party, Trace},
    },
    units::Time,
    wire::json::describe_briefly,
};

/// The version of the JSON.
const FORMAT: u32 = 1;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Story {
    format: u32,
    pub(super) client: String,
    pub(super) content: Option<u64>,
    pub(super) part: Option<u64>,
    pub(super) began_ns: u64,
    pub(super) ended_ns: Option<u64>,
    pub(super) outcome: &'static str,
    served_by: Option<String>,
    nodes: Vec<String>,
    latency_ms: Option<f64>,
    cause: Option<String>,
    /// The outcome in the client's words.
    pub(super) summary: String,
    pub(super) messages: Vec<Hop>,
    /// Whether later messages were left out.
    pub(super) truncated: bool,
}

/// One frame on its way from one party to the next.
#[derive(Debug, Clone, Serialize)]
pub(super) struct Hop {
    pub(super) from: String,
    /// This is `None` for a broadcast that has reached nobody.
    pub(super) to: Option<String>,
    #[serde(skip)]
    pub(super) parties: (Party, Option<Party>),
    #[serde(rename = "type")]
    pub(super) kind: String,
    pub(super) sent_ns: Option<u64>,
    /// The time at which it arrived or was lost.
    pub(super) ended_ns: Option<u64>,
    /// This is `arrived`, `late`, `lost` or `in flight`.
    pub(super) fate: &'static str,
    /// The reason for a loss, as in `net.dropped.*`.
    reason: Option<&'static str>,
    /// The command that caused a loss.
    fault: Option<String>,
    /// What happened to it, in words.
    pub(super) notes: Vec<String>,
    pub(super) counted: Vec<String>,
    pub(super) bytes: usize,
    pub(super) frame: Value,
}

/// Whether a table of `[outages]` takes down an end of the message's hop.
fn may_meet_outage(message: &Message, model: &Model) -> bool {
    let is_end =
        |node: &NodeId| message.from.0 == *node || message.to.is_some_and(|to| to.0 == *node);
    let has_end =
        |it: &Outage| matches!(&it.subject, Subject::Nodes(all) if all.iter().any(is_end));
    model.outages.iter().any(has_end)
}

fn describe_loss(reason: &str, fault: Option<&str>, message: &Message, model: &Model) -> String {
    let cause = match (reason, fault) {
        ("rule", Some(rule)) => return format!("lost to the rule `{rule}`"),
        ("down", None) if may_meet_outage(message, model) => "a node was in an outage",
        ("down", None) => "a node was restarted",
        ("down", _) => "a node was down",
        ("cut", None) => "the link was in an outage",
        ("cut", _) => "the link was broken",
        ("loss", _) if message.attempts > 1 => "none of them got through",
        ("loss", _) => "the link or the channel lost it",
        ("queue", _) => "the sender's queue had no room or no time for it",
        ("range", _) => "the receiver was out of range",
        ("oversize", _) => "it was longer than any link carries",
        ("busy", _) => "the receiver's service queue was full",
        (other, _) => other,
    };
    format!("lost: {cause}{}", fault.map_or_else(String::new, |line| format!(", after `{line}`")))
}

impl Hop {
    /// `fault` is the command that caused the frame's loss, and `rule` gives a rule's text.
    fn new(
        message: &Message,
        trace: &Trace,
        model: &Model,
        fault: Option<&str>,
        rule: &dyn Fn(u32) -> String,
    ) -> Self {
        let network = &model.network;
        let (mut notes, mut frame) = (Vec::new(), describe_briefly(&message.frame));
        if let Some(inner) = frame.get_mut("carries") {
            frame = inner.take();
        }
        let is_after_end = |at: Time| trace.closed.as_ref().is_some_and(|closed| at > closed.at);
        let is_late = |at| {
            message.to == Some(Party(trace.client, None)) && is_after_end(at)
                || message.counted.iter().any(|metric| metric.contains(".late_"))
        };
        let (fate, ended, reason) = match message.fate {
            Fate::OnItsWay => ("in flight", None, None),
            Fate::Arrived(at) => (if is_late(at) { "late" } else { "arrived" }, Some(at), None),
            Fate::Lost(at, counter, _) => ("lost", Some(at), Some(drop_reason(counter))),
        };
        notes.extend(match message.occasion {
            Occasion::Story => None,
            Occasion::Timer => Some("sent on a timer".into()),
            Occasion::OtherRequest => Some("sent for another request".into()),
            Occasion::Turn => Some("had waited behind other requests".into()),
        });
        notes.extend(message.is_broadcast.then(|| "broadcast".into()));
        notes
            .extend((message.attempts > 1).then(|| format!("{} radio attempts", message.attempts)));
        for (change, number) in &message.changes {
            let verb = match change {
                Change::Damaged => "damaged".into(),
                Change::Duplicated => "duplicated".into(),
                Change::Delayed(span) => format!("delayed {span}"),
                Change::Held => "held".into(),
            };
            let agent =
                number.map_or_else(|| "the link".into(), |number| format!("`{}`", rule(number)));
            notes.push(format!("{verb} by {agent}"));
        }
        notes.extend(match (fate, message.to) {
            ("late", _) => Some("too late".into()),
            ("in flight", Some(_)) => Some("still on its way".into()),
            ("in flight", None) => Some("no station has heard it".into()),
            _ => reason.map(|reason| describe_loss(reason, fault, message, model)),
        });
        let kind = frame["type"].as_str().filter(|kind| *kind != "malformed").unwrap_or("frame");
        Self {
            from: message.from.name(network),
            to: message.to.map(|to| to.name(network)),
            parties: (message.from, message.to),
            kind: kind.into(),
            sent_ns: message.sent.map(Time::as_nanos),
            ended_ns: ended.map(Time::as_nanos),
            fate,
            reason,
            fault: fault.map(String::from),
            notes,
            counted: message.counted.clone(),
            bytes: message.frame.len(),
            frame,
        }
    }

    /// The time by which messages are ordered.
    pub(super) fn time_ns(&self) -> u64 {
        self.sent_ns.or(self.ended_ns).unwrap_or_default()
    }
}

impl Story {
    /// `faults` has for each message the command that caused its loss, if one did. `rule` gives the
    /// text of a rule by its number.
    pub(crate) fn new(
        trace: &Trace,
        model: &Model,
        faults: &[Option<String>],
        rule: &dyn Fn(u32) -> String,
    ) -> Self {
        let network = &model.network;
        let was_heard = |broadcast: &Message| {
            let is_copy = |other: &Message| {
                (other.from, other.sent) == (broadcast.from, broadcast.sent) && other.is_broadcast
            };
            trace.messages.iter().any(|other| other.to.is_some() && is_copy(other))
        };
        let told =
            trace.messages.iter().zip(faults).filter(|(it, _)| it.to.is_some() || !was_heard(it));
        let hop = |(message, fault): (_, &Option<String>)| {
            Hop::new(message, trace, model, fault.as_deref(), rule)
        };
        let mut messages = Vec::from_iter(told.map(hop));
        messages.sort_by_key(Hop::time_ns);
        let closed = trace.closed.as_ref();
        let (served, cause) = match closed.map(|closed| &closed.outcome) {
            Some(GetOutcome::Completed(served)) => (served.as_ref(), None),
            Some(GetOutcome::Failed(cause)) => {
                (None, Some(cause.clone()).filter(|it| !it.is_empty()))
            }
            None => (None, None),
        };
        let outcome = closed.map_or("pending", |closed| closed.outcome.name());
        let unsaid = || {
            if closed.is_some() {
                format!("the request {outcome}")
            } else {
                "the request is still open".into()
            }
        };
        Self {
            format: FORMAT,
            client: network.name(trace.client).into(),
            content: trace.topic.map(|topic| topic.content),
            part: trace.topic.and_then(|topic| topic.part),
            began_ns: trace.began.as_nanos(),
            ended_ns: closed.map(|closed| closed.at.as_nanos()),
            outcome,
            served_by: served.map(|served| served.source.clone()),
            nodes: served
                .iter()
                .flat_map(|it| &it.nodes)
                .map(|node| network.name(*node).into())
                .collect(),
            latency_ms: closed.map(|closed| (closed.at - trace.began).as_millis_f64()),
            cause,
            summary: trace.reply.clone().unwrap_or_else(unsaid),
            messages,
            truncated: trace.is_cut_short,
        }
    }

    /// A sentence that says who asked for what, and when.
    pub(super) fn opening(&self) -> String {
        let what = match (self.content, self.part) {
            (Some(content), Some(part)) => format!("asked for part {part} of content {content}"),
            (Some(content), None) => format!("asked for content {content}"),
            (None, _) => "made a request".into(),
        };
        format!("{} {what} at {:.6} s.", self.client, self.began_ns as f64 / 1e9)
    }

    /// A time in milliseconds after the request began.
    pub(super) fn offset(&self, time_ns: u64) -> String {
        format!("{:.3}", time_ns.saturating_sub(self.began_ns) as f64 / 1e6)
    }
}
