//! Setting congestion marks on Data that joins a standing send queue.
//!
//! The rule is that of the NDN Forwarding Daemon (NFD), which follows CoDel (RFC 8289). Once a
//! queue has been over its threshold for an interval, one packet is marked, and the nth mark is
//! followed by another after the interval divided by √(n + 1). Emulated links can be far faster
//! than a socket and their queues far shorter, so we add two rules: the threshold is at most half
//! of the queue's capacity, and a queue that is over the threshold and also a quarter full marks
//! every packet.
//!
//! Real consumers such as ndnget do not pace their Interests, and retransmit after 200 ms. While they
//! start, a queue passes that before the first mark has reached them. So in a topology that programs
//! can connect to, the first mark is also due as soon as the queue's delay is half of the interval.
//!
//! NFD watches its own socket, so only NDN's part of a link's queue counts here too. Video that
//! shares the link ignores marks, and would otherwise take all the bandwidth that NDN gave up.

use std::collections::{BTreeMap, VecDeque};

use super::{hop::Hop, kinds::ROUTERS};
use crate::{
    engine::Setup,
    input::{InputError, Settings},
    link::SendQueue,
    units::{Span, Time},
};

const THRESHOLD_BYTES: u64 = 65_536;
const INTERVAL: Span = Span::from_millis(100);

/// The metric that counts the marks which a node sets.
pub(crate) const MARKS_SET: &str = "congestion.marks_set";

/// Whether outside programs can reach a router with these settings, or could in the run that it replays.
pub(crate) fn has_faces(settings: &Settings<'_>) -> bool {
    ["listen", "connect", "replay"].iter().any(|key| settings.contains(key))
}

/// The marking rule of a topology.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct MarkingRule {
    serves_programs: bool,
}

impl MarkingRule {
    pub(crate) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let rule = setup.shared(|setup| {
            let mut routers =
                setup.cohorts().iter().filter(|it| ROUTERS.contains(&it.kind.as_str()));
            Ok(Self { serves_programs: routers.any(|it| has_faces(&it.settings)) })
        });
        rule.map(|rule| *rule)
    }

    pub(crate) fn marker(self) -> Marker {
        Marker { rule: self, ..Marker::default() }
    }
}

/// One node's marking state.
#[derive(Debug, Default)]
pub(crate) struct Marker {
    rule: MarkingRule,
    /// The time of the next mark and the number of marks so far, for each queue that is over its
    /// threshold.
    standing: BTreeMap<Hop, (Time, u64)>,
    other_traffic: BTreeMap<Hop, OtherTraffic>,
}

/// The frames in a queue that are not NDN.
#[derive(Debug, Default)]
struct OtherTraffic {
    /// The time at which each frame's transmission starts, and the frame's length.
    waiting: VecDeque<(Time, u64)>,
    bytes: u64,
}

impl OtherTraffic {
    fn release(&mut self, now: Time) {
        while let Some((_, length)) = self.waiting.pop_front_if(|(start, _)| *start <= now) {
            self.bytes -= length;
        }
    }
}

impl Marker {
    /// Records a non-NDN frame that waits in the queue towards `hop` until `start`.
    pub(crate) fn on_other_traffic(&mut self, now: Time, hop: Hop, start: Time, length: usize) {
        let other = self.other_traffic.entry(hop).or_default();
        other.release(now);
        other.waiting.push_back((start, length as u64));
        other.bytes += length as u64;
    }

    /// Whether to mark Data of `length` bytes that is about to join `queue` on its way to `hop`.
    #[inline]
    pub(crate) fn marks(
        &mut self,
        now: Time,
        hop: Hop,
        queue: Option<SendQueue>,
        length: usize,
    ) -> bool {
        (queue.is_some() || !self.standing.is_empty()) && self.check_queue(now, hop, queue, length)
    }

    fn check_queue(
        &mut self,
        now: Time,
        hop: Hop,
        mut queue: Option<SendQueue>,
        length: usize,
    ) -> bool {
        // All stations are reached through one queue.
        let hop = if let Hop::Station(_) = hop { Hop::Broadcast } else { hop };
        if let (Some(queue), Some(other)) = (&mut queue, self.other_traffic.get_mut(&hop)) {
            other.release(now);
            queue.frames = queue.frames.saturating_sub(other.waiting.len() as u64);
            queue.bytes = queue.bytes.saturating_sub(other.bytes);
        }
        let is_over = |queue: &SendQueue, parts: u64| {
            queue.held_with(length) > queue.capacity.limit() / parts
        };
        let Some(queue) = queue.filter(|queue| queue.bytes > THRESHOLD_BYTES || is_over(queue, 2))
        else {
            self.standing.remove(&hop);
            return false;
        };
        let (due, marks) = self.standing.entry(hop).or_insert((now + INTERVAL, 0));
        if self.rule.serves_programs && *marks == 0 && (queue.free_at - now) * 2 > INTERVAL {
            *due = now;
        }
        let is_due = now >= *due;
        if is_due {
            *marks += 1;
            *due =
                *due + Span::from_secs_f64(INTERVAL.as_secs_f64() / (*marks as f64 + 1.0).sqrt());
        }
        is_due || is_over(&queue, 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{cache::Capacity, engine::Port};

    /// Sends one packet per millisecond, and returns the times of those that are marked.
    fn marked(capacity: Capacity, bytes_at: impl Fn(u64) -> u64) -> Vec<u64> {
        let mut marker = Marker::default();
        let is_marked = |millis: &u64| {
            let (now, bytes) = (Time::ZERO + Span::from_millis(*millis), bytes_at(*millis));
            let queue = SendQueue { frames: bytes / 1_000, bytes, capacity, free_at: now };
            marker.marks(now, Hop::Link(Port(0)), Some(queue), 1_000)
        };
        (0..300).filter(is_marked).collect()
    }

    /// The queue grows by a millisecond of delay in each millisecond, as it does in a slow start.
    #[test]
    fn for_programs_the_first_mark_comes_when_the_delay_passes_50_ms() {
        for (serves_programs, first) in [(false, 100), (true, 51)] {
            let mut marker = MarkingRule { serves_programs }.marker();
            let is_marked = |millis: &u64| {
                let [now, free_at] =
                    [1, 2].map(|times| Time::ZERO + Span::from_millis(times * millis));
                let queue = SendQueue {
                    frames: 9,
                    bytes: 70_000,
                    capacity: Capacity::Count(1_000),
                    free_at,
                };
                marker.marks(now, Hop::Link(Port(0)), Some(queue), 1_000)
            };
            assert_eq!((0..300).find(is_marked), Some(first));
        }
    }

    /// The marks are due at 100 × (1, 1 + 1/√2, 1 + 1/√2 + 1/√3, …) ms.
    #[test]
    fn a_standing_queue_is_marked_ever_more_often_and_a_passing_one_never() {
        let capacity = Capacity::Bytes(4_000_000);
        assert_eq!(marked(capacity, |_| 66_000), [100, 171, 229, 279]);
        assert_eq!(marked(capacity, |millis| if millis % 90 == 0 { 0 } else { 900_000 }), [0; 0]);
    }

    #[test]
    fn a_queue_that_is_about_to_overflow_is_marked_at_once() {
        let at_seven = |bytes| move |millis| if millis == 7 { bytes } else { 0 };
        assert_eq!(marked(Capacity::Bytes(4_000_000), at_seven(1_000_000)), [7]);
        assert_eq!(marked(Capacity::Count(10), at_seven(5_000)), [7]);
        assert_eq!(marked(Capacity::Count(10), at_seven(4_000)), [0; 0]);
    }
}
