//! The events that have yet to happen, in a total order that no partitioning can change.
//!
//! Events are ordered by time, then by source, then by the source's own counter. At one instant
//! that puts routing first, then outages, then commands, then nodes in the order of the topology,
//! then radio channels, and last the frames from outside programs.

use slab::Slab;

use super::{
    Direction, Network, NodeId, RadioFrame,
    wheel::{Entry, Wheel},
};
use crate::{link::Addressed, units::Time, wire::Frame};

/// A source of events, which stamps each with its order among the events of the same instant. A
/// stamp has 2 bits for the class, 20 for the node, and 42 for the source's counter.
#[derive(Debug, Clone)]
pub(crate) struct EventSource(u64);

impl EventSource {
    fn new(class: u64, number: u32) -> Self {
        Self(class << 62 | u64::from(number) << 42)
    }

    pub(super) fn routing() -> Self {
        Self::new(0, 0)
    }

    /// The source of all outages. Each outage process has one event at a time, and its position
    /// among the processes serves as that event's number.
    pub(super) fn outages() -> Self {
        Self::new(0, 1)
    }

    pub(super) fn commands(node: NodeId) -> Self {
        Self::new(1, node.0)
    }

    pub(super) fn node(node: NodeId) -> Self {
        Self::new(2, node.0)
    }

    /// The source of a channel's events. Channels are numbered down from the top, above any node.
    pub(super) fn channel(index: usize) -> Self {
        Self::new(2, (1 << 20) - 1 - index as u32)
    }

    pub(super) fn outside(node: NodeId) -> Self {
        Self::new(3, node.0)
    }

    pub(super) fn stamp(&mut self) -> u64 {
        self.0 += 1;
        self.0
    }

    /// The stamp of the source's event number `serial`.
    pub(super) fn nth(&self, serial: u64) -> u64 {
        self.0 + serial
    }
}

/// An entry of the queue. Most events are frames, which are stored in the wheel itself. Any other
/// event has a slot, through which it can be cancelled or held.
#[derive(Debug)]
pub(super) enum Item {
    Wired { direction: Direction, breaks: u32, frame: Frame },
    Radio(RadioFrame),
    Slot(u32),
}

/// An [`Item`] packed into two words, which an enum cannot be. Whole words are copied quickly,
/// whereas an enum's fields of odd sizes stall the processor.
#[derive(Debug)]
pub(super) struct Packed {
    /// This holds 2 bits for the kind, 30 for the direction or the receiver, and 32 for the count
    /// of breaks, the sender or the slot.
    word: u64,
    pub(super) frame: Option<Frame>,
}

const RADIO_KINDS: [Addressed; 3] = [Addressed::Me, Addressed::All, Addressed::Other];

impl Packed {
    #[inline(always)]
    fn new(item: Item) -> Self {
        let (kind, high, low, frame) = match item {
            Item::Wired { direction, breaks, frame } => (0, direction.0, breaks, Some(frame)),
            Item::Radio(RadioFrame { from, to, addressed, frame }) => {
                let kind = RADIO_KINDS.iter().position(|other| *other == addressed).unwrap_or(0);
                (kind as u64 + 1, to.0, from.0, Some(frame))
            }
            Item::Slot(slot) => (0, 0, slot, None),
        };
        Self { word: kind << 62 | u64::from(high) << 32 | u64::from(low), frame }
    }

    #[inline(always)]
    fn parts(&self) -> (usize, u32, u32) {
        ((self.word >> 62) as usize, (self.word << 2 >> 34) as u32, self.word as u32)
    }

    #[inline(always)]
    pub(super) fn unpack(self) -> Item {
        match (self.parts(), self.frame) {
            ((_, _, slot), None) => Item::Slot(slot),
            ((0, direction, breaks), Some(frame)) => {
                Item::Wired { direction: Direction(direction), breaks, frame }
            }
            ((kind, to, from), Some(frame)) => Item::Radio(RadioFrame {
                from: NodeId(from),
                to: NodeId(to),
                addressed: RADIO_KINDS[kind - 1],
                frame,
            }),
        }
    }

    /// The slot of an event that is not a frame.
    #[inline(always)]
    pub(super) fn slot(&self) -> Option<u32> {
        self.frame.is_none().then(|| self.parts().2)
    }

    /// The node that a frame is addressed to, and the direction if the link is wired. Returns
    /// `None` for an overheard frame or another kind of event.
    #[inline(always)]
    pub(super) fn receiver(&self, network: &Network) -> Option<(NodeId, Option<Direction>)> {
        match self.frame.as_ref().map(|_| self.parts())? {
            (0, direction, _) => {
                Some((network.receiver(Direction(direction)).0, Some(Direction(direction))))
            }
            (kind, to, _) => {
                (RADIO_KINDS[kind - 1] != Addressed::Other).then_some((NodeId(to), None))
            }
        }
    }
}

/// Cancelled events are removed from the wheel once there are this many, and they make up over half
/// of it. Until then it is cheaper to skip each when it comes due.
const MIN_PURGE: usize = 4_096;

#[derive(Debug)]
pub(super) struct Queue<T> {
    pub(super) wheel: Wheel<Packed>,
    /// A cancelled event is `None`, and keeps its slot for as long as the wheel refers to it.
    events: Slab<Option<T>>,
    cancelled: usize,
}

impl<T> Queue<T> {
    pub(super) fn new() -> Self {
        Self { wheel: Wheel::new(), events: Slab::new(), cancelled: 0 }
    }

    /// The number of events that are still to happen.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.wheel.len().saturating_sub(self.cancelled)
    }

    #[inline(always)]
    pub(super) fn push_item(&mut self, at: Time, stamp: u64, item: Item) {
        self.wheel.push(Entry { at: at.as_nanos(), stamp, item: Packed::new(item) });
    }

    /// Adds an event, and returns its slot.
    #[inline]
    pub(super) fn push(&mut self, at: Time, stamp: u64, event: T) -> u32 {
        let slot = self.events.insert(Some(event)) as u32;
        self.schedule(at, stamp, slot);
        slot
    }

    /// Schedules the event in `slot`, which must be new or have been held when it came due.
    pub(super) fn schedule(&mut self, at: Time, stamp: u64, slot: u32) {
        self.push_item(at, stamp, Item::Slot(slot));
    }

    pub(super) fn next_time(&self) -> Time {
        Time::from_nanos(self.wheel.next_time()).min(Time::NEVER)
    }

    /// The event in a slot, unless it has been cancelled or taken.
    #[inline]
    pub(super) fn get(&self, slot: u32) -> Option<&T> {
        self.events.get(slot as usize)?.as_ref()
    }

    /// Every event that has a slot, in no particular order.
    pub(super) fn events(&self) -> impl Iterator<Item = &T> {
        self.events.iter().filter_map(|(_, event)| event.as_ref())
    }

    /// Frees a slot, and returns its event unless that has been cancelled.
    #[inline]
    pub(super) fn take(&mut self, slot: u32) -> Option<T> {
        let event = self.events.remove(slot as usize);
        self.cancelled -= usize::from(event.is_none());
        event
    }

    /// Cancels the event in a slot, which must hold one.
    #[inline]
    pub(super) fn cancel(&mut self, slot: u32) {
        self.events[slot as usize] = None;
        self.cancelled += 1;
        if self.cancelled >= MIN_PURGE && 2 * self.cancelled > self.wheel.len() {
            self.purge();
        }
    }

    #[cold]
    fn purge(&mut self) {
        let Self { wheel, events, cancelled } = self;
        wheel.retain(|item| {
            let slot = item.slot().filter(|slot| events[*slot as usize].is_none());
            if let Some(slot) = slot {
                events.remove(slot as usize);
                *cancelled -= 1;
            }
            slot.is_none()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cancelled_timers_do_not_pile_up_and_the_others_keep_their_order() {
        let mut queue = Queue::new();
        for serial in 0..100_000 {
            let slot = queue.push(Time::from_nanos(1_000_000 - serial), serial, serial);
            if serial % 100 != 0 {
                queue.cancel(slot);
            }
            assert!(queue.wheel.len() <= 1_000 + MIN_PURGE);
        }
        assert_eq!(queue.len(), 1_000);
        let mut fired = Vec::new();
        while queue.wheel.len() > 0 {
            queue.wheel.refill(u64::MAX);
            if let Item::Slot(slot) = queue.wheel.pop_before(u64::MAX).unwrap().item.unpack() {
                fired.extend(queue.take(slot));
            }
        }
        assert_eq!(fired, Vec::from_iter((0..1_000).rev().map(|serial| 100 * serial)));
    }
}
