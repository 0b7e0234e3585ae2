//! How a node answers the user's commands.

use super::Context;
use crate::{
    engine::{Corruption, GetOutcome, GetResult, NodeId, Reply, Served, world::World},
    units::{Span, Time},
};

impl Context {
    /// Tells the user something that they asked for, such as how a `get` was served. If the node
    /// has just closed the request of a `get`, the reply carries its outcome and latency as data.
    pub fn reply(&self, text: impl Into<String>) {
        self.world.borrow_mut().reply(self.node, text.into(), None);
    }

    /// Like [`Self::reply`], for a completed request whose source is known.
    pub(crate) fn reply_served(&self, served: Served, text: String) {
        self.world.borrow_mut().reply(self.node, text, Some(served));
    }

    /// Like [`Self::reply`], for a `get` that fails before a request is made.
    pub(crate) fn reply_refused(&self, content: u64, cause: String) {
        let outcome = GetOutcome::Failed(cause.clone());
        let result = GetResult { content, latency: Span::ZERO, outcome };
        self.world.borrow_mut().hold_result(self.node, result);
        self.reply(cause);
    }

    /// Tells the user how many `items` of this node's cache a `corrupt` command has damaged.
    pub(crate) fn reply_corrupted(&self, corruption: &Corruption, count: usize, items: &str) {
        match (count, corruption.content()) {
            _ if corruption.is_repair() => {}
            (0, None) => self.reply("holds nothing intact to damage"),
            (0, Some(content)) => self.reply(format!("holds nothing intact of content {content}")),
            _ => self.reply(format!("damaged {count} {items}")),
        }
    }
}

impl World {
    /// Keeps the result of a request that a user waits for, until its node replies.
    pub(in crate::engine) fn hold_result(&mut self, node: NodeId, result: GetResult) {
        self.held_result = Some((self.now, node, result));
    }

    /// Passes on a node's reply, with the result of the request that it has just closed.
    pub(in crate::engine) fn reply(
        &mut self,
        node: NodeId,
        text: String,
        mut served: Option<Served>,
    ) {
        let held = self.held_result.take().filter(|held| (held.0, held.1) == (self.now, node));
        let mut result = held.map(|(.., result)| result);
        let is_for_gateway = result.as_ref().is_some_and(|it| self.close_gateway_get(node, it));
        served.iter_mut().for_each(|served| _ = served.bytes.take_if(|_| !is_for_gateway));
        if result.is_some() {
            self.trace(|tracer| tracer.on_reply(node, self.now, &text, &served));
        }
        if let Some(GetResult { outcome: GetOutcome::Completed(by), .. }) = &mut result {
            *by = served;
        }
        self.output.replies.push(Reply { at: self.now, node, text, result, is_for_gateway });
    }

    /// Returns whether a gateway has made the request that ends now with this result.
    fn close_gateway_get(&mut self, node: NodeId, result: &GetResult) -> bool {
        let began = Time::ZERO + (self.now - Time::ZERO - result.latency);
        let key = (node, result.content, began);
        let Some(count) = self.gateway_gets.remove(&key) else { return false };
        self.gateway_gets.extend((count > 1).then_some((key, count - 1)));
        true
    }
}
