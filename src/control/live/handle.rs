//! The handle through which other threads send inputs to a live run.

use std::sync::mpsc::{self, Receiver, Sender};

use serde_json::Value;
use tokio::sync::oneshot;

use super::fetches::Fetch;
use crate::{
    cluster::Inbound,
    control::CommandError,
    engine::NodeId,
    units::{Span, Time},
};

/// A command, and how its sender wants it answered.
#[derive(Debug)]
pub(crate) struct Order {
    pub(crate) line: String,
    /// How long `get` and `corrupt` wait for the nodes' replies, if not for the usual time.
    pub(crate) wait: Option<Span>,
    pub(crate) wants_data: bool,
}

/// What a command printed, and when it took effect.
#[derive(Debug, Clone)]
pub(crate) struct Response {
    pub(crate) at: Time,
    pub(crate) output: String,
    /// The same answer for programs. `docs/api.md` describes it.
    pub(crate) data: Value,
    /// Whether the run takes no more commands.
    pub(crate) has_ended: bool,
}

/// The channel for a command's answer. Dropping it tells the caller that the run has ended.
pub(super) type Responder = oneshot::Sender<Result<Response, CommandError>>;

#[derive(Debug)]
pub(super) enum Input {
    Command(Order, Responder),
    /// The commands on standard input have ended.
    EndOfScript,
    Frame(Inbound),
    Fetch(Fetch),
    /// A request to describe these nodes.
    Describe(Vec<NodeId>, oneshot::Sender<Vec<Value>>),
}

/// The queue of a live run's inputs. It needs no bound of its own, because each sender either waits
/// for an answer or holds flow-control credit.
#[derive(Debug)]
pub(crate) struct Inbox(pub(super) Receiver<Input>);

#[derive(Debug, Clone)]
pub(crate) struct RunHandle(Sender<Input>);

impl RunHandle {
    pub(crate) fn new() -> (Self, Inbox) {
        let (sender, receiver) = mpsc::channel();
        (Self(sender), Inbox(receiver))
    }

    fn ask<T>(&self, input: impl FnOnce(oneshot::Sender<T>) -> Input) -> oneshot::Receiver<T> {
        let (responder, answer) = oneshot::channel();
        // If the run has ended, the responder is dropped with the input.
        let _ = self.0.send(input(responder));
        answer
    }

    pub(crate) fn command(
        &self,
        order: Order,
    ) -> oneshot::Receiver<Result<Response, CommandError>> {
        self.ask(|responder| Input::Command(order, responder))
    }

    pub(crate) fn end_script(&self) {
        let _ = self.0.send(Input::EndOfScript);
    }

    pub(crate) fn describe(&self, nodes: Vec<NodeId>) -> oneshot::Receiver<Vec<Value>> {
        self.ask(|responder| Input::Describe(nodes, responder))
    }

    pub(crate) fn fetch(&self, fetch: Fetch) {
        let _ = self.0.send(Input::Fetch(fetch));
    }

    pub(crate) fn deliver(&self, frame: Inbound) {
        let _ = self.0.send(Input::Frame(frame));
    }
}
