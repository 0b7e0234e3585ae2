//! Fetches segmented contents with a window of Interests, and sends lost ones again.
//!
//! It has no I/O and no clock: the caller passes the time in and carries out the [`Action`]s. The
//! window is fixed and belongs to each content; there is no congestion control.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;
use rand::RngCore;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::naming;
use crate::{
    input::{InputError, Settings},
    random::Random,
    systems::rtt::RttEstimator,
    units::Time,
    wire::ndn::{Body, Data, Interest, Packet},
};

/// How hard a fetcher tries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct FetchConfig {
    /// The most Interests under way for one content.
    pub window: usize,
    /// How often one Interest is sent again before its content fails.
    pub retries: u32,
}

impl Default for FetchConfig {
    fn default() -> Self {
        Self { window: 32, retries: 8 }
    }
}

impl FetchConfig {
    /// Reads the keys `window` and `retries`.
    pub fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        let Self { window, retries } = Self::default();
        Ok(Self {
            window: settings.within("window", 1..=65_536u64)?.map_or(window, |n| n as usize),
            retries: settings.within("retries", 0..=1_000u64)?.map_or(retries, |n| n as u32),
        })
    }
}

/// Why a content could not be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    /// A segment did not come, however often it was asked for.
    #[error("segment {segment} did not come in {tries} tries")]
    GaveUp {
        /// Which one.
        segment: u64,
        /// How often.
        tries: u32,
    },
}

/// What the fetcher's owner must do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Action {
    /// Send this Interest towards the origin.
    Send(Interest),
    /// A fetch is over.
    Done {
        /// Of this content.
        content: u64,
        /// Its bytes, or why there are none.
        result: Result<Bytes, FetchError>,
    },
}

#[derive(Debug, Clone, Copy)]
struct Attempt {
    sent: Time,
    deadline: Time,
    earlier: u32,
}

#[derive(Debug)]
enum Segment {
    Asked(Attempt),
    Here(Bytes),
}

#[derive(Debug)]
struct Fetch {
    size: u64,
    /// One entry for each segment that has been asked for.
    segments: SmallVec<[Segment; 1]>,
    under_way: usize,
}

/// The contents that one node is fetching.
#[derive(Debug)]
pub(crate) struct Fetcher {
    config: FetchConfig,
    fetches: FxHashMap<u64, Fetch>,
    /// Each attempt's deadline, content and segment.
    deadlines: BTreeSet<(Time, u64, u64)>,
    actions: VecDeque<Action>,
    rtt: RttEstimator,
    nonces: Random,
    retransmissions: u64,
    received: u64,
}

impl Fetcher {
    /// A fetcher that draws its nonces from `nonces`.
    pub(crate) fn new(config: FetchConfig, nonces: Random) -> Self {
        Self {
            config,
            fetches: FxHashMap::default(),
            deadlines: BTreeSet::new(),
            actions: VecDeque::new(),
            rtt: RttEstimator::default(),
            nonces,
            retransmissions: 0,
            received: 0,
        }
    }

    /// Starts to fetch a content of `size` bytes. If that is under way already, one `Done` serves both.
    pub(crate) fn fetch(&mut self, now: Time, content: u64, size: u64) {
        self.fetches.entry(content).or_insert_with(|| Fetch {
            size,
            segments: SmallVec::new(),
            under_way: 0,
        });
        self.fill_window(now, content);
    }

    /// Takes a packet from the network, and says whether it was sound.
    ///
    /// A Nack changes nothing: routes may yet recover, so the Interest is sent again at its timeout.
    pub(crate) fn handle_packet(&mut self, now: Time, packet: &Packet) -> bool {
        match &packet.body {
            Body::Data(data) => self.handle_data(now, data),
            _ => true,
        }
    }

    fn handle_data(&mut self, now: Time, data: &Data) -> bool {
        if !data.has_sound_digest() {
            return false;
        }
        let bytes = data.content().unwrap_or_default();
        let Some((content, Some(segment))) = naming::parse(data.name()) else { return true };
        let Some(fetch) = self.fetches.get_mut(&content) else { return true };
        let expected =
            naming::segment_range(fetch.size, segment).map(|range| range.end - range.start);
        if expected != Some(bytes.len() as u64) {
            return false;
        }
        let Some(&Segment::Asked(attempt)) = fetch.segments.get(segment as usize) else {
            return true;
        };
        fetch.segments[segment as usize] = Segment::Here(bytes);
        fetch.under_way -= 1;
        self.received += 1;
        self.deadlines.remove(&(attempt.deadline, content, segment));
        // Karn's rule: the answer to a repeated Interest could belong to either.
        if attempt.earlier == 0 {
            self.rtt.observe(now - attempt.sent);
        }
        self.fill_window(now, content);
        true
    }

    /// Sends again, or gives up on, every Interest whose time has run out.
    pub(crate) fn handle_timeout(&mut self, now: Time) {
        while let Some(&(deadline, content, segment)) = self.deadlines.first()
            && deadline <= now
        {
            self.deadlines.pop_first();
            let Segment::Asked(attempt) = self.fetches[&content].segments[segment as usize] else {
                continue;
            };
            let tries = attempt.earlier + 1;
            if tries > self.config.retries {
                self.finish(content, Err(FetchError::GaveUp { segment, tries }));
            } else {
                self.retransmissions += 1;
                self.send(now, content, segment, tries);
            }
        }
    }

    /// Sends the Interests that are under way again, as when a route has just been found: those of `only`
    /// that content, or all. This uses up no retry.
    pub(crate) fn hurry(&mut self, now: Time, only: Option<u64>) {
        let is_meant =
            |(_, content, _): &(Time, u64, u64)| only.is_none_or(|only| only == *content);
        let meant: Vec<_> = self.deadlines.extract_if(.., is_meant).collect();
        for (_, content, segment) in meant {
            if let Segment::Asked(attempt) = self.fetches[&content].segments[segment as usize] {
                self.send(now, content, segment, attempt.earlier);
            }
        }
    }

    /// When [`Self::handle_timeout`] is next due.
    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        self.deadlines.first().map(|(deadline, ..)| *deadline)
    }

    /// The next thing to do. Call it until it returns `None` after any other method.
    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// How many Interests were sent again since this was last called.
    pub(crate) fn take_retransmissions(&mut self) -> u64 {
        std::mem::take(&mut self.retransmissions)
    }

    /// How many segments have come that it was waiting for, since this was last called.
    pub(crate) fn take_received(&mut self) -> u64 {
        std::mem::take(&mut self.received)
    }

    fn fill_window(&mut self, now: Time, content: u64) {
        while let Some(fetch) = self.fetches.get_mut(&content) {
            let next = fetch.segments.len() as u64;
            if next < naming::segment_count(fetch.size) && fetch.under_way < self.config.window {
                fetch.segments.push(Segment::Here(Bytes::new()));
                fetch.under_way += 1;
                self.send(now, content, next, 0);
            } else if fetch.under_way == 0 {
                let bytes = match &fetch.segments[..] {
                    [Segment::Here(only)] => only.clone(),
                    many => many.iter().map(Segment::bytes).collect::<Vec<_>>().concat().into(),
                };
                return self.finish(content, Ok(bytes));
            } else {
                return;
            }
        }
    }

    fn send(&mut self, now: Time, content: u64, segment: u64, earlier: u32) {
        let fetch = self.fetches.get_mut(&content).expect("the fetch is under way");
        let deadline = now + self.rtt.timeout(earlier);
        fetch.segments[segment as usize] = Segment::Asked(Attempt { sent: now, deadline, earlier });
        self.deadlines.insert((deadline, content, segment));
        let mut interest = Interest::new(naming::segment_name(content, segment));
        interest.nonce = Some(self.nonces.next_u32());
        self.actions.push_back(Action::Send(interest));
    }

    fn finish(&mut self, content: u64, result: Result<Bytes, FetchError>) {
        let fetch = self.fetches.remove(&content).expect("the fetch is under way");
        for (number, segment) in (0..).zip(&fetch.segments) {
            if let Segment::Asked(attempt) = segment {
                self.deadlines.remove(&(attempt.deadline, content, number));
            }
        }
        self.actions.push_back(Action::Done { content, result });
    }
}

impl Segment {
    fn bytes(&self) -> &[u8] {
        if let Self::Here(bytes) = self { bytes } else { &[] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{units::Span, wire::ndn::MetaInfo};

    fn fetcher(window: usize, retries: u32) -> Fetcher {
        Fetcher::new(FetchConfig { window, retries }, Random::new(1, "test"))
    }

    fn drain(fetcher: &mut Fetcher) -> Vec<String> {
        let describe = |action| match action {
            Action::Send(interest) => format!("{:#}", interest.name),
            Action::Done { result: Ok(bytes), .. } => {
                format!("{:?}", bytes.iter().step_by(8_000).collect::<Vec<_>>())
            }
            Action::Done { result: Err(error), .. } => error.to_string(),
        };
        std::iter::from_fn(|| fetcher.poll_action()).map(describe).collect()
    }

    /// A segment of content 7 whose every byte is its number.
    fn segment(number: u8, length: usize) -> Packet {
        let name = naming::segment_name(7, number.into());
        Body::Data(Data::new(&name, &MetaInfo::default(), &vec![number; length])).into()
    }

    #[test]
    fn the_window_slides_and_segments_are_put_in_order() {
        let mut fetcher = fetcher(2, 0);
        fetcher.fetch(Time::ZERO, 7, 16_001);
        fetcher.fetch(Time::ZERO, 7, 16_001);
        assert_eq!(drain(&mut fetcher), ["/content/7/seg=0", "/content/7/seg=1"]);
        for packet in [segment(1, 8_000), segment(1, 8_000), segment(2, 1)] {
            assert!(fetcher.handle_packet(Time::ZERO, &packet));
        }
        assert_eq!(drain(&mut fetcher), ["/content/7/seg=2"]);
        fetcher.handle_packet(Time::ZERO, &segment(0, 8_000));
        assert_eq!(drain(&mut fetcher), ["[0, 1, 2]"]);
        assert_eq!((fetcher.poll_timeout(), fetcher.fetches.len()), (None, 0));
    }

    #[test]
    fn it_tries_after_one_three_and_seven_seconds_and_then_gives_up() {
        let mut fetcher = fetcher(2, 2);
        fetcher.fetch(Time::ZERO, 7, 10);
        for seconds in [1, 3, 7] {
            assert_eq!(drain(&mut fetcher), ["/content/7/seg=0"]);
            let due = Time::ZERO + Span::from_secs(seconds);
            assert_eq!(fetcher.poll_timeout(), Some(due));
            fetcher.handle_timeout(due);
        }
        assert_eq!(drain(&mut fetcher), ["segment 0 did not come in 3 tries"]);
        assert_eq!(fetcher.take_retransmissions(), 2);
    }

    #[test]
    fn hurrying_one_content_leaves_the_others_alone() {
        let mut fetcher = fetcher(2, 0);
        [7, 8].into_iter().for_each(|content| fetcher.fetch(Time::ZERO, content, 10));
        drain(&mut fetcher);
        fetcher.hurry(Time::ZERO, Some(8));
        assert_eq!(drain(&mut fetcher), ["/content/8/seg=0"]);
        fetcher.hurry(Time::ZERO, None);
        assert_eq!(drain(&mut fetcher), ["/content/7/seg=0", "/content/8/seg=0"]);
    }

    #[test]
    fn a_damaged_or_short_segment_is_not_accepted() {
        let mut fetcher = fetcher(2, 0);
        fetcher.fetch(Time::ZERO, 7, 100);
        let mut frame = segment(0, 100).encode();
        frame.flip_bit(50 * 8);
        for packet in [Packet::decode(&frame).unwrap(), segment(0, 99)] {
            assert!(!fetcher.handle_packet(Time::ZERO, &packet));
        }
        assert_eq!(fetcher.fetches.len(), 1);
    }
}
