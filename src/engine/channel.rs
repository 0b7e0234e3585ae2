//! The engine's side of shared media: it hands them frames, and carries out what they decide.

use super::{
    Arrival, Direction, Impairments, MediumIo, MediumState, NodeId, Path, RadioFrame, Transit,
    delivery::Delivery,
    exchange::Payload,
    net_metrics::{self as net, radio},
    queue::Item,
    world::{Pending, World, chain_digest},
};
use crate::{
    link::{Addressed, SendQueue, Transmitter},
    metrics::Counter,
    units::{Span, Time},
    wire::Frame,
};

impl World {
    /// Calls `act` with a channel's medium, and with that medium's access to the rest of the world.
    #[inline]
    fn with_medium(
        &mut self,
        channel: u32,
        act: impl FnOnce(&mut dyn MediumState, &mut ChannelIo<'_>),
    ) {
        let slot = &mut self.channels[channel as usize].medium;
        let mut medium = slot.take().expect("a medium does not call itself");
        act(&mut *medium, &mut ChannelIo { world: self, channel });
        self.channels[channel as usize].medium = Some(medium);
    }

    fn count_radio(&mut self, node: NodeId, counter: Counter) {
        if self.node(node).has_radio && self.now >= self.model.warmup_end {
            self.add(node, counter, 1);
        }
    }

    /// Sends to one station of the node's channel, or with `None` to all in range.
    pub(super) fn transmit(&mut self, from: NodeId, to: Option<NodeId>, frame: Frame) {
        self.trace_transmit(from, to, &frame);
        let network = &self.model.network;
        let stations = network.station(from).and_then(|sender| {
            let Some(to) = to else { return Some((sender, None)) };
            let receiver = network.station(to).filter(|other| other.channel == sender.channel);
            Some((sender, Some(receiver.filter(|_| to != from)?)))
        });
        match stations {
            Some((from, to)) if frame.len() <= Frame::MAX_LEN => {
                self.with_medium(from.channel, |medium, io| medium.transmit(io, from, to, frame));
            }
            _ => {
                self.count_sent(from, frame.len());
                let reason = if stations.is_some() { net::BY_SIZE } else { net::BY_RANGE };
                self.drop_frame(from, Path::Radio(from, to), frame, reason);
            }
        }
    }

    /// The frames that wait for a node's radio, unless it is idle.
    pub(super) fn radio_queue(&mut self, node: NodeId) -> Option<SendQueue> {
        let station = self.model.network.station(node)?;
        self.channels[station.channel as usize].medium.as_mut()?.send_queue(self.now, station)
    }

    /// The delay that distance adds to a link now. `None` means that its ends cannot reach each
    /// other.
    pub(super) fn extra_delay(&mut self, direction: Direction) -> Option<Span> {
        let (network, way) = (&self.model.network, self.state.way(direction));
        if !way.is_moving {
            return Some(Span::ZERO);
        }
        let ends = [network.sender(direction), network.receiver(direction).0];
        let channel = &mut self.channels[network.station(ends[0])?.channel as usize];
        channel.medium.as_mut()?.extra_delay(self.now, ends, &way.settings)
    }

    /// Lets a channel do what is due now.
    pub(super) fn advance_channel(&mut self, channel: u32) {
        let wake_time = &mut self.channels[channel as usize].wake_time;
        if *wake_time == self.now {
            *wake_time = Time::NEVER;
            self.with_medium(channel, |medium, io| medium.advance(io));
        }
    }

    /// Handles a frame that has crossed a channel, and returns the node to poll, if any.
    pub(super) fn deliver_by_radio(&mut self, frame: RadioFrame) -> Option<NodeId> {
        let RadioFrame { from, to, addressed, .. } = frame;
        let loss = match self.state.nodes[to.index()].is_up() {
            _ if self.state.impairments.is_broken(from, to) => Some(net::BY_CUT),
            is_up => (!is_up).then_some(net::BY_DOWN),
        };
        match (addressed, loss) {
            (Addressed::Other, Some(_)) => None,
            (Addressed::Other, None) if self.is_datagram(&frame.frame) => None,
            (_, Some(reason)) => {
                self.drop_frame(to, Path::Radio(from, Some(to)), frame.frame, reason);
                None
            }
            (Addressed::Me | Addressed::All, None) if self.node(to).intercepts_arrivals => {
                self.intercept_arrival(Delivery::Radio(frame), Vec::new())
            }
            (_, None) => Some(self.hand_over_by_radio(frame)),
        }
    }

    /// Puts a frame from a channel in the mailbox, and returns the node to poll.
    #[inline(always)]
    pub(super) fn hand_over_by_radio(
        &mut self,
        RadioFrame { from, to, addressed, frame }: RadioFrame,
    ) -> NodeId {
        if addressed == Addressed::Other {
            self.count_radio(to, radio::OVERHEARD);
            self.trace_end_of_event();
            self.trace(|tracer| tracer.on_overheard());
        } else {
            self.add(to, net::DELIVERED, 1);
            self.count_radio(to, radio::DELIVERED);
            self.capture(to, Path::Radio(from, Some(to)), true, &frame);
        }
        self.node_mut(to).digest = chain_digest(self.node(to).digest, self.now, from, &frame);
        self.mailbox.put_frame(from.0, Some(addressed), frame);
        to
    }

    /// Switches a node's radio on or off, if it has one and runs here.
    pub(super) fn switch_radio(&mut self, node: NodeId, is_on: bool) {
        if let Some(station) = self.model.network.station(node).filter(|_| self.is_local(node)) {
            self.with_medium(station.channel, |medium, io| medium.switch(io, station, is_on));
        }
    }

    #[inline]
    fn schedule_radio_frame(&mut self, at: Time, frame: RadioFrame) {
        let stamp = self.node_mut(frame.from).source.stamp();
        self.schedule_stamped(at, stamp, frame);
    }

    #[inline(always)]
    fn schedule_stamped(&mut self, at: Time, stamp: u64, frame: RadioFrame) {
        if self.node(frame.from).intercepts_departures && frame.addressed != Addressed::Other {
            self.intercept_departure(frame.from, (at, stamp), Delivery::Radio(frame));
        } else if self.is_local(frame.to) {
            self.queue.push_item(at, stamp, Item::Radio(frame));
        } else {
            self.depart(frame.to, Arrival { at, stamp, payload: Payload::Radio(frame) });
        }
    }
}

/// The world, as the medium of one channel sees it.
struct ChannelIo<'a> {
    world: &'a mut World,
    channel: u32,
}

impl ChannelIo<'_> {
    fn stamp(&mut self) -> u64 {
        self.world.channels[self.channel as usize].source.stamp()
    }
}

impl MediumIo for ChannelIo<'_> {
    fn now(&self) -> Time {
        self.world.now
    }

    fn is_up(&self, node: NodeId) -> bool {
        self.world.state.nodes[node.index()].is_up()
    }

    fn impairments(&self) -> &Impairments {
        &self.world.state.impairments
    }

    fn wake_at(&mut self, at: Time) {
        let channel = &mut self.world.channels[self.channel as usize];
        if at < channel.wake_time {
            channel.wake_time = at;
            self.world.queue.push(at, channel.source.stamp(), Pending::Channel(self.channel));
        }
    }

    fn on_transmission(&mut self, from: NodeId, to: Option<NodeId>, frame: &Frame) {
        self.count(from, if to.is_some() { radio::ATTEMPTS } else { radio::BROADCASTS });
        self.world.capture(from, Path::Radio(from, to), false, frame);
    }

    fn count(&mut self, node: NodeId, counter: Counter) {
        self.world.count_radio(node, counter);
    }

    fn count_sent(&mut self, node: NodeId, length: usize) {
        self.world.count_sent(node, length);
    }

    fn drop_frame(&mut self, from: NodeId, to: Option<NodeId>, frame: Frame, reason: Counter) {
        self.world.drop_frame(from, Path::Radio(from, to), frame, reason);
    }

    fn carry(
        &mut self,
        transmitter: &mut Transmitter,
        transit: Transit<'_>,
        mut frame: RadioFrame,
    ) {
        let (world, from, length) = (&mut *self.world, frame.from, frame.frame.len());
        let random = || world.model.station_random(from);
        let outcome =
            transmitter.draw_outcome(frame.to.0, transit.link, transit.sent, length, random);
        let path = Path::Radio(from, Some(frame.to));
        if let Some((at, again_at)) =
            world.apply_link_outcome(outcome, from, path, &mut frame.frame)
        {
            if let Some(again_at) = again_at {
                world.schedule_radio_frame(again_at + transit.extra_delay, frame.clone());
            }
            world.schedule_radio_frame(at + transit.extra_delay, frame);
        }
    }

    fn deliver_now(&mut self, frame: RadioFrame) {
        let stamp = self.stamp();
        self.world.schedule_stamped(self.world.now, stamp, frame);
    }

    fn report(&mut self, node: NodeId, to: NodeId, attempts: u32, is_acknowledged: bool) {
        let (incarnation, stamp) = (self.world.node(node).incarnation, self.stamp());
        let report = Pending::Transmitted { node, incarnation, to, attempts, is_acknowledged };
        self.world.queue.push(self.world.now, stamp, report);
    }
}
