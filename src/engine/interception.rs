//! The slow way of a frame to its receiver, which it takes when rules or a service time apply.
//!
//! Rules act when the frame arrives, so that held and delayed frames never have to cross between
//! partitions. A frame then joins the receiver's service queue, if there is one.

use std::sync::Arc;

use super::{
    Arrival, CapturedFrame, NodeId, Path, Rule,
    delivery::Delivery,
    exchange::Payload,
    net_metrics as net,
    rule_table::{End, Verdict},
    trace::{Change, Party},
    world::{Pending, World},
};
use crate::{
    metrics::Counter,
    units::{Span, Time},
};

impl World {
    pub(super) fn add_rule(&mut self, number: u32, rule: &Arc<Rule>) {
        self.rules.add(number, rule.clone());
        self.update_matching_nodes(rule);
    }

    /// Ends a rule. The frames that it held arrive now.
    pub(super) fn remove_rule(&mut self, number: u32) {
        let Some((rule, held)) = self.rules.remove(number) else { return };
        self.update_matching_nodes(&rule);
        for delivery in held {
            let node = delivery.node(&self.model.network);
            self.schedule_command(node, Pending::Delayed(delivery.into()));
        }
    }

    fn update_matching_nodes(&mut self, rule: &Rule) {
        let all = || self.partitioning.nodes(&self.model.network, self.index).collect();
        for node in rule.matching_nodes().map_or_else(all, |nodes| self.local_among(nodes)) {
            self.update_interception(node);
        }
    }

    /// Decides whether the frames that a node sends and receives must take the slow way.
    pub(super) fn update_interception(&mut self, node: NodeId) {
        let on_arrival = self.services.contains_key(&node)
            || !self.model.tunnels.is_empty()
            || self.rules.matches_at(node, End::Receiver);
        let on_departure = self.rules.matches_at(node, End::Sender);
        let state = self.node_mut(node);
        (state.intercepts_arrivals, state.intercepts_departures) = (on_arrival, on_departure);
    }

    /// Sends a frame on its way, with the verdicts of the rules that match at its sender.
    #[inline(never)]
    pub(super) fn intercept_departure(
        &mut self,
        sender: NodeId,
        (at, stamp): (Time, u64),
        delivery: Delivery,
    ) {
        let mut verdicts = Vec::new();
        self.rules.judge(&self.model, (sender, End::Sender), &delivery, &mut verdicts);
        let receiver = delivery.node(&self.model.network);
        let payload = Payload::Matched((delivery, verdicts).into());
        match self.is_local(receiver) {
            true => self.accept(Arrival { at, stamp, payload }),
            false => self.depart(receiver, Arrival { at, stamp, payload }),
        }
    }

    /// Applies the rules to a frame that has arrived, and returns the node to poll, if any.
    /// `verdicts` are those from the sender's end.
    #[inline(never)]
    pub(super) fn intercept_arrival(
        &mut self,
        mut delivery: Delivery,
        mut verdicts: Vec<(u32, Verdict)>,
    ) -> Option<NodeId> {
        let node = delivery.node(&self.model.network);
        if matches!(delivery, Delivery::ToFace(..)) {
            self.rules.judge(&self.model, (node, End::Sender), &delivery, &mut verdicts);
        }
        self.rules.judge(&self.model, (node, End::Receiver), &delivery, &mut verdicts);
        let (mut delay, mut copies, mut holder) = (Span::ZERO, 0, None);
        for (rule, verdict) in verdicts {
            let before = delivery.frame().clone();
            let change = match verdict {
                Verdict::Drop => return self.drop_by_rule(&delivery, rule),
                Verdict::Delay(span) => {
                    delay = delay + span;
                    Change::Delayed(span)
                }
                Verdict::Duplicate => {
                    copies += 1;
                    Change::Duplicated
                }
                Verdict::Flip(bit) => {
                    delivery.frame_mut().flip_bit(bit);
                    self.add(node, net::CORRUPTED, delivery.is_counted().into());
                    Change::Damaged
                }
                Verdict::Hold if !self.rules.is_active(rule) => continue,
                Verdict::Hold => {
                    holder = holder.or(Some(rule));
                    Change::Held
                }
            };
            self.trace_change(delivery.path(), [&before, delivery.frame()], change, Some(rule));
        }
        self.add(node, net::DUPLICATED, if delivery.is_counted() { copies } else { 0 });
        let is_kept = holder.is_some() || delay > Span::ZERO;
        for _ in 0..copies + u64::from(is_kept) {
            if let Some(rule) = holder {
                let refused = self.rules.hold(rule, node, delivery.clone());
                refused.and_then(|refused| self.drop_by_rule(&refused, rule));
            } else {
                let stamp = self.node_mut(node).source.stamp();
                self.queue.push(self.now + delay, stamp, Pending::Delayed(delivery.clone().into()));
            }
        }
        if is_kept { None } else { self.admit(delivery) }
    }

    /// Returns the frame, unless it is lost because its link has broken or its receiver is not up.
    pub(super) fn unless_lost(&mut self, delivery: Delivery) -> Option<Delivery> {
        let is_cut = match delivery {
            Delivery::Wired { direction, breaks, .. } => self.state.way(direction).breaks != breaks,
            Delivery::Radio(ref frame) => self.state.impairments.is_broken(frame.from, frame.to),
            Delivery::FromFace(..) => false,
            Delivery::ToFace(..) => return Some(delivery),
        };
        if !is_cut && self.state.nodes[delivery.node(&self.model.network).index()].is_up() {
            return Some(delivery);
        }
        self.drop_delivery(&delivery, if is_cut { net::BY_CUT } else { net::BY_DOWN });
        None
    }

    /// Counts a frame as dropped. The result says that there is no node to poll.
    pub(super) fn drop_delivery(&mut self, delivery: &Delivery, reason: Counter) -> Option<NodeId> {
        self.discard(delivery, reason, None)
    }

    fn drop_by_rule(&mut self, delivery: &Delivery, rule: u32) -> Option<NodeId> {
        self.discard(delivery, net::BY_RULE, Some(rule))
    }

    fn discard(
        &mut self,
        delivery: &Delivery,
        reason: Counter,
        rule: Option<u32>,
    ) -> Option<NodeId> {
        if delivery.is_counted() {
            self.count_dropped(delivery.node(&self.model.network), reason);
        }
        self.trace_loss(delivery.path(), delivery.frame(), reason, rule);
        None
    }

    /// Passes a frame that the rules have let through to its receiver's service queue, or else to
    /// the receiver itself.
    pub(super) fn admit(&mut self, delivery: Delivery) -> Option<NodeId> {
        match delivery.ends(&self.model.network) {
            [_, Some(node)] if self.services.contains_key(&node) => self.enqueue(node, delivery),
            _ => self.hand_over(delivery),
        }
    }

    /// Gives a frame to its receiver, and returns the node to poll, if any.
    pub(super) fn hand_over(&mut self, delivery: Delivery) -> Option<NodeId> {
        let is_datagram = delivery.is_counted() && self.is_datagram(delivery.frame());
        let datagram = is_datagram.then(|| delivery.frame().clone());
        let node = self.put_in_mailbox(delivery)?;
        let Some(datagram) = datagram else { return Some(node) };
        self.mailbox.take_frame();
        self.forward_datagram(node, datagram);
        None
    }

    fn put_in_mailbox(&mut self, delivery: Delivery) -> Option<NodeId> {
        match delivery {
            Delivery::Wired { direction, frame, .. } => {
                Some(self.hand_over_wired(direction, frame))
            }
            Delivery::Radio(frame) => Some(self.hand_over_by_radio(frame)),
            Delivery::FromFace(node, face, frame) => {
                Some(self.hand_over_by_face(node, face, frame))
            }
            Delivery::ToFace(node, face, frame) => {
                let (at, path) = (self.now, Path::Face(node, face));
                let ends = (Party(node, None), Some(Party(node, Some(face))));
                self.trace(|tracer| tracer.on_leaving(ends, &frame, at));
                self.output.outside.push(CapturedFrame { at, path, is_arrival: false, frame });
                None
            }
        }
    }

    /// The receiver of each counted frame that a rule or a service queue has taken from the wheel.
    pub(super) fn intercepted_frames(&self) -> impl Iterator<Item = NodeId> {
        let events = self.rules.has_had_rules().then(|| self.queue.events());
        let scheduled = events.into_iter().flatten().filter_map(|event| match event {
            Pending::Matched(matched) => Some(&matched.0),
            Pending::Delayed(delivery) => Some(&**delivery),
            _ => None,
        });
        let queued = self.services.values().flat_map(|service| service.frames());
        let all = scheduled.chain(self.rules.held()).chain(queued);
        all.filter(|frame| frame.is_counted()).map(|frame| frame.node(&self.model.network))
    }
}
