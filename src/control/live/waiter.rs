//! A command whose answer is not ready: a `step`, or one that nodes reply to.

use std::time::Instant;

use serde_json::{Value, json};

use super::{
    handle::{Responder, Response},
    pace::Mode,
};
use crate::{
    control::run::Reply,
    engine::{GetOutcome, GetResult, Network, NodeId},
    units::Time,
};

/// When a command is answered although some nodes have not replied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Deadline {
    Real(Instant),
    /// The command has started the paused clock, which pauses again at this time at the latest.
    Virtual(Time),
}

/// The nodes that have yet to reply to a `get` or a `corrupt`.
pub(super) struct Awaited {
    /// Each node, with its position among those that were asked.
    pub(super) nodes: Vec<(usize, NodeId)>,
    /// The content, if the command is a `get`.
    pub(super) content: Option<u64>,
    pub(super) deadline: Deadline,
}

pub(super) struct Waiter {
    pub(super) responder: Responder,
    pub(super) response: Response,
    /// `None` means that the command is a `step`, which waits for its end.
    pub(super) awaited: Option<Awaited>,
}

/// Describes a request of `get` that has no answer yet.
pub(super) fn pending_request(client: &str, content: u64) -> Value {
    json!({
        "client": client,
        "content": content,
        "outcome": "pending",
        "served_by": null,
        "nodes": [],
        "latency_ms": null,
        "cause": null,
    })
}

fn add_result(request: &mut Value, result: Option<&GetResult>, network: &Network) {
    // A node kind of the user's own may reply with nothing but text.
    let Some(result) = result else { return request["outcome"] = "unknown".into() };
    request["latency_ms"] = result.latency.as_millis_f64().into();
    request["outcome"] = result.outcome.name().into();
    match &result.outcome {
        GetOutcome::Completed(Some(served)) => {
            request["served_by"] = served.source.as_str().into();
            request["nodes"] = served.nodes.iter().map(|node| network.name(*node)).collect();
        }
        GetOutcome::Failed(cause) if !cause.is_empty() => request["cause"] = cause.as_str().into(),
        _ => {}
    }
}

impl Waiter {
    pub(super) fn answer(self) {
        let _ = self.responder.send(Ok(self.response));
    }

    /// The time at which the clock pauses again, if it runs only for this command.
    pub(super) fn runs_clock_until(&self) -> Option<Time> {
        match self.awaited.as_ref()?.deadline {
            Deadline::Virtual(until) => Some(until),
            Deadline::Real(_) => None,
        }
    }

    /// Takes a reply if it is one that this command waits for.
    pub(super) fn take_reply(&mut self, reply: &Reply, network: &Network) -> bool {
        let Some(Awaited { nodes, content, .. }) = &mut self.awaited else { return false };
        let result = reply.result.as_ref();
        // The reply to an earlier `get` is not this one's, even if it is about the same content.
        let is_other = result.is_some_and(|result| {
            Some(result.content) != *content || self.response.at + result.latency > reply.at
        });
        let found = nodes.iter().position(|(_, node)| Some(*node) == reply.node);
        let Some(found) = found.filter(|_| !is_other) else { return false };
        let (position, _) = nodes.swap_remove(found);
        if let Some(request) = self.response.data.pointer_mut(&format!("/requests/{position}")) {
            add_result(request, result, network);
        }
        self.add_line(&reply.text);
        true
    }

    pub(super) fn add_line(&mut self, text: &str) {
        let output = &mut self.response.output;
        *output += if output.is_empty() { "" } else { "\n" };
        *output += text;
    }

    /// Returns whether to answer now. If a `get` is answered before it is done, this adds a line
    /// that says so.
    pub(super) fn is_ready(&mut self, mode: Mode) -> bool {
        let Some(Awaited { nodes, deadline, .. }) = &self.awaited else { return !mode.is_step() };
        let note = match (*deadline, mode) {
            _ if nodes.is_empty() => return true,
            (Deadline::Real(_), Mode::Paused) => {
                "The clock is paused; the answer comes after `resume` or `step`."
            }
            (Deadline::Real(at), _) if Instant::now() < at => return false,
            (Deadline::Virtual(_), _) if mode.is_step() => return false,
            _ => "No answer yet; it is shown when it comes.",
        };
        self.add_line(note);
        true
    }
}
