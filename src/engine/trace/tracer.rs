//! Deciding which frames belong to a request.
//!
//! Causes alone do not tell: a router joins requests, and one timer serves many. So a frame that
//! names a content belongs to the request if it asks for that content on the client's behalf, or
//! answers a node that has been asked. Only a frame of a protocol that no system knows goes by its
//! cause, which is the event that its sender was handling.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use super::{Change, Closed, Fate, Mention, Message, Occasion, Party, Search, Topic, Trace};
use crate::{
    builtin::SYSTEMS,
    engine::{EXTERNAL, GetOutcome, Model, NodeId, Served},
    metrics::{Counter, Figures, Tally},
    units::Time,
    wire::{Frame, routed::Routed},
};

const MAX_MESSAGES: usize = 5_000;

pub(crate) type SharedTracer = Arc<Mutex<Tracer>>;

/// Which request to follow.
#[derive(Debug, Clone)]
pub(crate) enum Selector {
    /// None is followed. The tracer only tells the search of each request.
    Search(Search),
    /// Requests are numbered from 1 in the order in which they begin.
    Numbered(u32),
    /// The request that a `get` has made.
    Typed { client: NodeId, at: Time, content: u64 },
}

/// The event that a node is handling.
#[derive(Debug, Clone, Default)]
enum Cause {
    #[default]
    Unrelated,
    UnrelatedFrame(Party, Frame),
    /// The beginning of another request of the same kind, at a later time than that of the story's.
    LaterRequest,
    /// A timer or a command that is not known to belong to any request.
    Spontaneous {
        is_timer: bool,
    },
    /// A part of the story. It is opaque unless it is a frame that names its content.
    Story {
        is_opaque: bool,
        is_timer: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Tracer {
    selector: Selector,
    /// The number of requests that have begun, and the topic of the last.
    begun: (u32, Option<Topic>),
    /// The number of the request that is followed.
    number: u32,
    /// The counter of the last request, or of the one that is followed. A request that a client
    /// makes as a step of another has a different counter.
    counter: Option<Counter>,
    pub(crate) trace: Option<Trace>,
    cause: Cause,
    /// The client, and the parties that its questions have reached.
    involved: FxHashSet<Party>,
    /// The sender and the fingerprint of every message.
    known: FxHashSet<(Party, u64)>,
    has_named_content: bool,
    /// Each program that owes an answer, with the party that has asked it. Unlike a built-in node, a
    /// program may answer long after the question, for no cause that can be seen.
    owing: FxHashSet<(Party, Party)>,
    /// The stamps of the timers that were set for the request, while no frame has named its content.
    timers: FxHashSet<u64>,
    /// The message that is being handled, with its receiver's figures from before.
    handled: Option<(usize, NodeId, Figures)>,
}

fn mention_in(frame: &Frame) -> Option<Mention> {
    let frame = &Routed::carried_by(frame).unwrap_or_else(|| frame.clone());
    SYSTEMS.iter().find_map(|system| system.mention(frame))
}

/// Whether a rise of this count says something that the messages do not.
fn is_telling(metric: &str) -> bool {
    let (prefix, last) = metric.split_once('.').unwrap_or_default();
    let is_usual = ["net", "radio"].contains(&prefix)
        || ["requests", "completed", "failed", "pending"].contains(&last)
        || metric.contains("bytes")
        || SYSTEMS.iter().any(|system| system.routine_counts().contains(&metric));
    !is_usual || metric == "net.frames_malformed"
}

impl Tracer {
    pub(crate) fn new(selector: Selector) -> SharedTracer {
        let (begun, cause, involved, known, timers, owing) = Default::default();
        let (trace, handled, number, has_named_content) = (None, None, 0, false);
        let tracer = Self {
            selector,
            begun,
            number,
            counter: None,
            trace,
            cause,
            involved,
            known,
            has_named_content,
            timers,
            owing,
            handled,
        };
        Arc::new(tracer.into())
    }

    /// The search, if the tracer makes one.
    pub(crate) fn search(&self) -> Option<&Search> {
        if let Selector::Search(search) = &self.selector { Some(search) } else { None }
    }

    /// Whether the request has ended, and none of its frames is still on its way to a receiver.
    pub(crate) fn is_complete(&self) -> bool {
        let is_open = |message: &Message| message.fate == Fate::OnItsWay && message.to.is_some();
        let is_over = |it: &Trace| it.closed.is_some() && !it.messages.iter().any(is_open);
        self.owing.is_empty() && self.trace.as_ref().is_some_and(is_over)
    }

    fn follow(&mut self, client: NodeId, began: Time) {
        let (topic, messages) = (self.begun.1, Vec::new());
        self.trace = Some(Trace {
            client,
            began,
            topic,
            closed: None,
            reply: None,
            messages,
            is_cut_short: false,
        });
        self.involved.insert(Party(client, None));
        (self.number, self.cause) =
            (self.begun.0, Cause::Story { is_opaque: true, is_timer: false });
    }

    /// Numbers a request. Returns its number, and whether it is the one to follow.
    pub(in crate::engine) fn on_begin(
        &mut self,
        client: NodeId,
        now: Time,
        counter: Counter,
    ) -> (u32, bool) {
        self.counter = self.counter.filter(|_| self.trace.is_some()).or(Some(counter));
        let is_later = self.counter == Some(counter)
            && self.trace.as_ref().is_some_and(|trace| now > trace.began);
        self.begun = (self.begun.0.wrapping_add(1), None);
        self.cause = if is_later { Cause::LaterRequest } else { Cause::Unrelated };
        let is_meant =
            matches!(self.selector, Selector::Numbered(number) if number == self.begun.0);
        if is_meant {
            self.follow(client, now);
        } else if let Selector::Search(search) = &mut self.selector {
            search.on_begin(self.begun.0, client, now);
        }
        (self.begun.0, is_meant)
    }

    /// Notes what the request that has just begun is for.
    pub(in crate::engine) fn on_topic(&mut self, topic: Topic) {
        self.begun.1 = Some(topic);
        if let Some(trace) = self.trace.as_mut().filter(|_| self.number == self.begun.0) {
            trace.topic = Some(topic);
        }
    }

    /// Notes that a `get` has made the request that has just begun. Returns whether to follow it.
    pub(in crate::engine) fn on_typed(&mut self, node: NodeId, now: Time, asked: u64) -> bool {
        let is_meant = matches!(self.selector, Selector::Typed { client, at, content }
            if (client, at, content) == (node, now, asked) && self.trace.is_none());
        if is_meant {
            self.follow(node, now);
        }
        is_meant
    }

    pub(in crate::engine) fn on_close(
        &mut self,
        (number, node, began): (u32, NodeId, Time),
        closed: Closed,
    ) {
        if let Selector::Search(search) = &mut self.selector {
            search.on_close(number, &closed);
        } else if number == self.number && self.trace.is_some() {
            // The frame that ends a request belongs to it, whatever its cause.
            if let Cause::UnrelatedFrame(from, frame) = self.cause.clone()
                && closed.at > began
                && let Some(message) = self.add(None, (from, Some(Party(node, None))), &frame)
            {
                message.fate = Fate::Arrived(closed.at);
            }
            self.trace.iter_mut().for_each(|trace| trace.closed = Some(closed.clone()));
        }
    }

    /// Keeps the reply that the client gives as it closes the request.
    pub(in crate::engine) fn on_reply(
        &mut self,
        node: NodeId,
        now: Time,
        text: &str,
        served: &Option<Served>,
    ) {
        if let Some(Trace { client, closed: Some(closed), reply: reply @ None, .. }) =
            &mut self.trace
            && (*client, closed.at) == (node, now)
        {
            *reply = Some(text.to_owned());
            if let GetOutcome::Completed(by) = &mut closed.outcome {
                by.clone_from(served);
            }
        }
    }

    /// Notes that a node is about to handle something other than a frame. `timer` is a timer's stamp.
    pub(in crate::engine) fn on_event(&mut self, timer: Option<u64>) {
        let is_timer = timer.is_some();
        self.cause = match timer.is_some_and(|stamp| self.timers.remove(&stamp))
            && !self.has_named_content
        {
            true => Cause::Story { is_opaque: true, is_timer },
            false => Cause::Spontaneous { is_timer },
        };
    }

    pub(in crate::engine) fn on_overheard(&mut self) {
        self.cause = Cause::Unrelated;
    }

    /// Notes that the program on a node's socket is about to send. What caused that cannot be seen,
    /// so it counts as a part of the story if the node does.
    pub(in crate::engine) fn on_outside(&mut self, node: NodeId) {
        self.cause = match self.involved.contains(&Party(node, None)) && !self.has_named_content {
            true => Cause::Story { is_opaque: true, is_timer: false },
            false => Cause::Spontaneous { is_timer: false },
        };
    }

    pub(in crate::engine) fn on_timer_set(&mut self, stamp: u64) {
        if matches!(self.cause, Cause::Story { is_opaque: true, .. }) {
            self.timers.insert(stamp);
        }
    }

    /// Why a party sends a frame of the story now.
    fn occasion_of(&self, from: Party, frame: &Frame) -> Occasion {
        let is_answer = |frame| mention_in(frame).map(|mention| mention.is_answer);
        match (&self.cause, is_answer(frame)) {
            (_, Some(true)) if !self.involved.contains(&from) => Occasion::OtherRequest,
            (Cause::Story { is_timer: true, .. } | Cause::Spontaneous { is_timer: true }, _) => {
                Occasion::Timer
            }
            (Cause::UnrelatedFrame(_, cause), Some(true)) if is_answer(cause) == Some(false) => {
                Occasion::OtherRequest
            }
            (Cause::UnrelatedFrame(..), Some(false)) => Occasion::Turn,
            _ => Occasion::Story,
        }
    }

    fn add(
        &mut self,
        sent: Option<Time>,
        (from, to): (Party, Option<Party>),
        frame: &Frame,
    ) -> Option<&mut Message> {
        let occasion = match sent {
            Some(_) => self.occasion_of(from, frame),
            None => Occasion::OtherRequest,
        };
        let (fingerprint, frame, is_broadcast) = (frame.fingerprint(), frame.clone(), to.is_none());
        let (changes, counted, fate) = (Vec::new(), Vec::new(), Fate::OnItsWay);
        self.known.insert((from, fingerprint));
        let message = Message {
            sent,
            from,
            to,
            is_broadcast,
            is_by_radio: false,
            frame,
            fingerprint,
            occasion,
            attempts: 0,
            changes,
            fate,
            counted,
        };
        let position = self.push(message)?;
        self.trace.as_mut()?.messages.get_mut(position)
    }

    fn push(&mut self, message: Message) -> Option<usize> {
        let Trace { messages, is_cut_short, .. } = self.trace.as_mut()?;
        *is_cut_short |= messages.len() == MAX_MESSAGES;
        messages.extend((!*is_cut_short).then_some(message));
        (!*is_cut_short).then(|| messages.len() - 1)
    }

    fn belongs(
        &mut self,
        model: &Model,
        (from, to): (Party, Option<Party>),
        frame: &Frame,
    ) -> bool {
        let Some(trace) = &mut self.trace else { return false };
        let (is_from_involved, is_to_involved) =
            (self.involved.contains(&from), to.is_none_or(|to| self.involved.contains(&to)));
        if !is_from_involved && !is_to_involved {
            return false;
        }
        let (is_open, is_client) = (trace.closed.is_none(), from == Party(trace.client, None));
        let is_caused = matches!(self.cause, Cause::Story { .. });
        let is_caused_opaquely = matches!(self.cause, Cause::Story { is_opaque: true, .. });
        let is_spontaneous =
            is_open && is_from_involved && matches!(self.cause, Cause::Spontaneous { .. });
        let is_asked_anew =
            matches!(self.cause, Cause::LaterRequest) && self.begun.1 == trace.topic;
        let Some(Mention { topic, is_answer }) = mention_in(frame) else {
            let is_repeated = is_spontaneous && self.known.contains(&(from, frame.fingerprint()));
            return is_caused_opaquely && is_from_involved || is_repeated;
        };
        // A client of the user's own does not say what a request is for, but its first question does.
        trace.topic = trace.topic.or(is_caused_opaquely.then_some(topic));
        let belongs = trace.topic == Some(topic)
            && match is_answer {
                true => {
                    let is_owed = to.is_some_and(|to| self.owing.remove(&(from, to)));
                    is_to_involved && (is_open || is_caused || is_owed)
                }
                false => is_caused || is_spontaneous || is_client && is_open && !is_asked_anew,
            };
        if trace.topic == Some(topic)
            && !is_answer
            && let Some(to) = to.filter(|to| to.1.is_some() || model.program(to.0).kind == EXTERNAL)
        {
            // After another request's question, an answer could be to either.
            match belongs && is_open {
                true => self.owing.insert((to, from)),
                false => self.owing.remove(&(to, from)),
            };
        }
        self.has_named_content |= belongs;
        belongs
    }

    pub(in crate::engine) fn on_send(
        &mut self,
        (now, model): (Time, &Model),
        ends: (Party, Option<Party>),
        frame: &Frame,
        is_by_radio: bool,
    ) {
        if self.belongs(model, ends, frame)
            && let Some(message) = self.add(Some(now), ends, frame)
        {
            message.is_by_radio = is_by_radio;
        }
    }

    /// The position of the message that a frame is. For one receiver of a broadcast, and for a
    /// duplicate, this adds a copy.
    fn find(&mut self, (from, to): (Party, Option<Party>), frame: &Frame) -> Option<usize> {
        let fingerprint = frame.fingerprint();
        let messages =
            &self.trace.as_ref().filter(|_| self.known.contains(&(from, fingerprint)))?.messages;
        let is_same =
            |message: &Message| (message.from, message.fingerprint) == (from, fingerprint);
        let is_open = |message: &Message| message.to == to && message.fate == Fate::OnItsWay;
        let mut open =
            (0..messages.len()).filter(|at| is_same(&messages[*at]) && is_open(&messages[*at]));
        // A broadcast stays open, so the latest is meant.
        if let Some(position) = if to.is_some() { open.next() } else { open.next_back() } {
            return Some(position);
        }
        let is_duplicated =
            |message: &Message| message.changes.iter().any(|it| it.0 == Change::Duplicated);
        let original = messages
            .iter()
            .rfind(|it| is_same(it) && (it.to.is_none() || it.to == to && is_duplicated(it)))?;
        self.push(Message { to, fate: Fate::OnItsWay, counted: Vec::new(), ..original.clone() })
    }

    fn message(&mut self, ends: (Party, Option<Party>), frame: &Frame) -> Option<&mut Message> {
        let position = self.find(ends, frame)?;
        self.trace.as_mut()?.messages.get_mut(position)
    }

    pub(in crate::engine) fn on_attempt(&mut self, ends: (Party, Option<Party>), frame: &Frame) {
        self.message(ends, frame).into_iter().for_each(|message| message.attempts += 1);
    }

    /// Notes a change by a link or a rule, which has left the frame `before` as `after`.
    pub(in crate::engine) fn on_change(
        &mut self,
        ends: (Party, Option<Party>),
        [before, after]: [&Frame; 2],
        change: (Change, Option<u32>),
    ) {
        if let Some(message) = self.message(ends, before) {
            message.changes.push(change);
            message.fingerprint = after.fingerprint();
            self.known.insert((ends.0, after.fingerprint()));
        }
    }

    pub(in crate::engine) fn on_loss(
        &mut self,
        ends: (Party, Option<Party>),
        frame: &Frame,
        (at, reason, rule): (Time, Counter, Option<u32>),
    ) {
        if let Some(message) = self.message(ends, frame) {
            message.fate = Fate::Lost(at, reason, rule);
        }
    }

    /// Notes that a frame has left the emulator for a program on a face.
    pub(in crate::engine) fn on_leaving(
        &mut self,
        ends: (Party, Option<Party>),
        frame: &Frame,
        now: Time,
    ) {
        if let Some(message) = self.message(ends, frame) {
            message.fate = Fate::Arrived(now);
            self.involved.extend(ends.1);
        }
    }

    pub(in crate::engine) fn on_arrival(
        &mut self,
        (now, model, tally): (Time, &Model, &Tally),
        (from, to): (Party, Party),
        frame: &Frame,
    ) {
        let ends = (from, Some(to));
        self.cause = Cause::UnrelatedFrame(from, frame.clone());
        // An answer to an earlier question of another request may serve this one too.
        let position = self.find(ends, frame).or_else(|| {
            let is_answer = self.involved.contains(&to) && mention_in(frame)?.is_answer;
            (is_answer && self.belongs(model, ends, frame))
                .then(|| self.add(None, ends, frame).map(drop))??;
            self.find(ends, frame)
        });
        let (Some(position), Some(trace)) = (position, &mut self.trace) else { return };
        let (message, node) = (&mut trace.messages[position], to.0);
        let mention = mention_in(&message.frame);
        message.fate = Fate::Arrived(now);
        self.involved.insert(to);
        self.cause = Cause::Story { is_opaque: mention.is_none(), is_timer: false };
        self.handled = Some((position, node, model.schema.node_figures(tally, node.index())));
    }

    /// Notes what the receiver of the last message has counted, now that it has handled it.
    pub(in crate::engine) fn end_handling(&mut self, model: &Model, tally: &Tally) {
        let (Some((position, node, before)), Some(trace)) = (self.handled.take(), &mut self.trace)
        else {
            return;
        };
        let after = model.schema.node_figures(tally, node.index()).into_iter();
        let earlier = |name: &str| before.get(name).and_then(|figure| figure.value()).or(Some(0.0));
        let raised =
            after.filter(|(name, figure)| figure.is_count() && figure.value() > earlier(name));
        trace.messages[position].counted =
            raised.map(|(name, _)| name).filter(|it| is_telling(it)).collect();
    }
}
