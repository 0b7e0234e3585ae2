//! Asking every station in range who holds a content, as terminals ask terminals and the ground asks satellites.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::{hop::Hop, naming};
use crate::{
    engine::{Context, NodeId},
    units::{Span, Time},
    wire::{
        Envelope, Frame, Message,
        holding::Holding,
        ndn::{Interest, Name},
    },
};

/// One node's probes that nobody has answered yet.
#[derive(Debug)]
pub(crate) struct Probes {
    token: u64,
    since: FxHashMap<u64, Time>,
    /// When each began, and its content. Each has a timer; they differ by so little that they are taken in turn.
    timers: VecDeque<(Time, u64)>,
}

/// How a probe ended.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Probed {
    pub(crate) content: u64,
    /// The first station that answered.
    pub(crate) holder: Option<NodeId>,
    pub(crate) took: Span,
}

impl Probes {
    /// Its timers will carry `token`; pass those events on to [`Self::handle_timer`].
    pub(crate) fn new(token: u64) -> Self {
        Self { token, since: FxHashMap::default(), timers: VecDeque::new() }
    }

    pub(crate) fn is_on(&self, content: u64) -> bool {
        self.since.contains_key(&content)
    }

    /// Returns the length of the frame. It is never forwarded, so it needs no real nonce.
    pub(crate) fn begin(&mut self, context: &Context, content: u64, patience: Span) -> usize {
        let mut interest = Interest::new(naming::segment_name(content, 0));
        interest.nonce = Some(0);
        let frame = Frame::from(interest.encode());
        let length = frame.len();
        context.broadcast(frame);
        context.set_timer(patience, self.token);
        self.since.insert(content, context.now());
        self.timers.push_back((context.now(), content));
        length
    }

    pub(crate) fn handle_timer(&mut self, context: &Context) -> Option<Probed> {
        let (began, content) = self.timers.pop_front()?;
        if self.since.get(&content) != Some(&began) {
            return None;
        }
        self.end(context, content, None)
    }

    /// Takes an envelope that came by radio, which should say that its sender holds a content.
    pub(crate) fn handle_answer(
        &mut self,
        context: &Context,
        from: NodeId,
        frame: &Frame,
    ) -> Option<Probed> {
        let answer = Envelope::parse(frame).and_then(|envelope| envelope.read());
        let Holding { content } =
            answer.inspect_err(|error| Hop::Station(from).reject(context, error)).ok()?;
        self.end(context, content, Some(from))
    }

    fn end(&mut self, context: &Context, content: u64, holder: Option<NodeId>) -> Option<Probed> {
        let took = context.now() - self.since.remove(&content)?;
        Some(Probed { content, holder, took })
    }
}

/// Answers a broadcast probe if this node `holds` what it names. Returns how many frames that made in all.
#[inline]
pub(crate) fn answer(
    context: &Context,
    from: NodeId,
    frame: &Frame,
    holds: impl FnOnce(&Name) -> bool,
) -> u64 {
    let Some(Interest { name, .. }) = Interest::decode_usual(frame.head()) else {
        Hop::Station(from).reject(context, &"a broadcast that is no plain Interest");
        return 0;
    };
    match holds(&name).then(|| naming::parse(&name)).flatten() {
        Some((content, _)) => {
            context.transmit(from, Holding { content }.to_frame());
            2
        }
        None => 1,
    }
}
