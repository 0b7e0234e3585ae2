//! The distributed coordination function (DCF) of IEEE 802.11, without the request-to-send and
//! clear-to-send (RTS/CTS) handshake.
//!
//! The model has carrier sense, backoff that freezes, the extended interframe space (EIFS), the
//! network allocation vector (NAV), acknowledgements (ACKs) and retries. A signal reaches every
//! station in range at once and none beyond. Two signals that overlap at a receiver are both lost
//! there: there is no fading and no capture effect. The stations in range are determined when a
//! frame starts. A frame that is longer than the maximum transmission unit (MTU) is fragmented.
//! This module has no I/O and no clock.

use super::{
    CsmaSettings,
    propagation::Propagation,
    station::{Outgoing, Signal, Station},
};
use crate::{
    cache::Capacity,
    link::{Addressed, Coverage, SendQueue},
    random::Random,
    units::{Span, Time},
    wire::Frame,
};

/// An event of the medium access control (MAC) layer. Stations are numbered within their channel.
#[derive(Debug)]
pub(super) enum MacEvent {
    /// An attempt at a frame, or at its first fragment, begins.
    Began {
        from: u32,
        to: Option<u32>,
        frame: Frame,
    },
    /// An attempt at a later fragment begins.
    Continued {
        from: u32,
        is_broadcast: bool,
    },
    Received {
        station: u32,
        from: u32,
        addressed: Addressed,
        frame: Frame,
    },
    /// A broadcast did not get through to a station in range.
    Missed {
        station: u32,
        from: u32,
        frame: Frame,
    },
    Unacknowledged {
        from: u32,
    },
    /// The sender is done with an addressed frame.
    Finished {
        from: u32,
        to: u32,
        /// The attempts per fragment: the mean if all fragments were acknowledged, and otherwise
        /// the attempts at the one that failed.
        attempts: u32,
        is_acknowledged: bool,
        /// The frame, unless it has been received.
        lost: Option<Frame>,
    },
    /// The frame waited in the queue for longer than its lifetime.
    Expired {
        from: u32,
        to: u32,
        frame: Frame,
    },
    /// The sender was switched off before it had finished with the frame.
    Abandoned {
        from: u32,
        to: u32,
        lost: Option<Frame>,
    },
}

#[derive(Debug)]
pub(super) struct Dcf {
    settings: CsmaSettings,
    /// The time from the end of the latest frame to the end of its ACK.
    ack_gap: Span,
    /// The amount by which an EIFS is longer than a DCF interframe space (DIFS).
    eifs_extra: Span,
    is_still: bool,
    stations: Vec<Station>,
    /// The time of each station's next action. These times are kept outside `stations`, so that
    /// finding the earliest is one pass over little memory.
    due: Vec<Time>,
    overhears: Vec<bool>,
    pub(super) events: Vec<MacEvent>,
}

impl Dcf {
    /// Takes each station's random stream, and whether it wants the frames that it overhears.
    pub(super) fn new(
        settings: CsmaSettings,
        coverage: &Coverage,
        stations: impl Iterator<Item = (Random, bool)>,
    ) -> Self {
        let (stations, overhears): (Vec<_>, _) = stations
            .map(|(random, overhears)| (Station::new(&settings, random), overhears))
            .unzip();
        Self {
            ack_gap: Span::ZERO,
            eifs_extra: settings.eifs_extra(),
            is_still: coverage.is_still(),
            due: vec![Time::NEVER; stations.len()],
            events: Vec::new(),
            settings,
            stations,
            overhears,
        }
    }

    /// When [`Self::advance`] is next due.
    pub(super) fn next_due(&self) -> Time {
        self.due.iter().copied().min().unwrap_or(Time::NEVER)
    }

    /// Counts the addressed frames in a station's queue that have not reached their receiver.
    pub(super) fn undelivered_frames(&self, station: u32) -> usize {
        let queue = self.stations[station as usize].queue.iter();
        queue.filter(|outgoing| outgoing.to.is_some() && !outgoing.is_received).count()
    }

    /// Describes the frames that wait behind the one that a station is sending. Returns `None` if
    /// the station holds no frame.
    pub(super) fn send_queue(&self, now: Time, station: u32) -> Option<SendQueue> {
        let Station { queue, queued_bytes, .. } = &self.stations[station as usize];
        let (bytes, frames) =
            (queued_bytes - queue.front()?.frame.len() as u64, queue.len() as u64 - 1);
        // Frames expire, so the queue is also full with more bytes than can be sent in their
        // lifetime.
        let CsmaSettings { rate, lifetime, queue: max_frames, .. } = self.settings;
        let max_bytes = rate as f64 / 8.0 * lifetime.as_secs_f64();
        let capacity = match bytes as f64 * max_frames as f64 >= frames as f64 * max_bytes {
            true => Capacity::Bytes(max_bytes as u64),
            false => Capacity::Count(max_frames as u64),
        };
        Some(SendQueue { frames, bytes, capacity, free_at: now })
    }

    #[inline]
    fn update_due(&mut self, station: usize) {
        self.due[station] = self.stations[station].due(&self.settings);
    }

    /// Queues a frame, and returns when its station is next due. A full queue gives the frame back.
    pub(super) fn send(
        &mut self,
        now: Time,
        from: u32,
        to: Option<u32>,
        frame: Frame,
    ) -> Result<Time, Frame> {
        let station = &mut self.stations[from as usize];
        if station.queue.len() > self.settings.queue {
            return Err(frame);
        }
        station.enqueue(
            now,
            Outgoing { to, frame, expiry: now + self.settings.lifetime, is_received: false },
            &self.settings,
        );
        self.update_due(from as usize);
        Ok(self.due[from as usize])
    }

    /// Switching a station off empties its queue.
    pub(super) fn switch(&mut self, now: Time, index: u32, is_on: bool) {
        let station = &mut self.stations[index as usize];
        if std::mem::replace(&mut station.is_on, is_on) && !is_on {
            let first = station.finish(now, &self.settings);
            let unsent = first.into_iter().chain(std::iter::from_fn(|| station.dequeue()));
            self.events.extend(unsent.filter_map(|Outgoing { to, is_received, frame, .. }| {
                Some(MacEvent::Abandoned {
                    from: index,
                    to: to?,
                    lost: (!is_received).then_some(frame),
                })
            }));
            (station.pending_ack, station.reception) = (None, None);
            station.sending = station.sending.map(|(end, _)| (end, Signal::Noise));
            self.update_due(index as usize);
        }
    }

    /// Performs all actions that are due at `now`. Signals end before any new one begins.
    pub(super) fn advance(&mut self, now: Time, propagation: &Propagation<'_>) {
        for index in 0..self.due.len() {
            if self.due[index] == now
                && let Some((_, signal)) =
                    self.stations[index].sending.take_if(|(end, _)| *end == now)
            {
                self.end(now, index, signal, propagation);
            }
        }
        for index in 0..self.due.len() {
            if self.due[index] == now {
                self.act(now, index, propagation);
            }
        }
    }

    fn act(&mut self, now: Time, index: usize, propagation: &Propagation<'_>) {
        let (station, from) = (&mut self.stations[index], index as u32);
        if station.timeout == now {
            self.events.push(MacEvent::Unacknowledged { from });
            match station.attempts < self.settings.attempts {
                true => station.retry(now, &self.settings),
                false => self.finish(now, index, false),
            }
        }
        let station = &mut self.stations[index];
        if let Some((_, to)) = station.pending_ack.take_if(|(at, _)| *at == now) {
            if station.sending.is_none() {
                self.begin(
                    now,
                    index,
                    Signal::Ack(to),
                    self.settings.ack_time(propagation.link, now),
                    propagation,
                );
            }
        } else if station.access_time(&self.settings) == now {
            let expired = std::iter::from_fn(|| station.take_expired(now));
            self.events.extend(expired.filter_map(|Outgoing { to, frame, .. }| {
                Some(MacEvent::Expired { from, to: to?, frame })
            }));
            if let Some(Outgoing { to, frame, .. }) = station.queue.front() {
                let payload = station.fragments.current_len(frame.len(), self.settings.mtu);
                let length = self.settings.data_time(propagation.link_to(from, *to), now, payload);
                self.events.push(match station.fragments.is_first() {
                    true => MacEvent::Began { from, to: *to, frame: frame.clone() },
                    false => MacEvent::Continued { from, is_broadcast: to.is_none() },
                });
                station.attempts += 1;
                self.begin(now, index, Signal::Data, length, propagation);
            }
        }
        self.update_due(index);
    }

    fn begin(
        &mut self,
        now: Time,
        index: usize,
        signal: Signal,
        length: Span,
        propagation: &Propagation<'_>,
    ) {
        let (station, from) = (&mut self.stations[index], index as u32);
        station.on_sending(now, now + length, signal, &self.settings);
        let was_impaired =
            std::mem::replace(&mut station.is_impaired, propagation.is_impaired(from));
        let is_fixed = self.is_still && !was_impaired && !station.is_impaired;
        let audience = station
            .audience
            .take()
            .filter(|_| is_fixed)
            .unwrap_or_else(|| propagation.audience(from, now));
        for &other in &audience {
            self.stations[other as usize].on_signal(now, from, &self.settings);
            self.update_due(other as usize);
        }
        self.stations[index].audience = Some(audience);
    }

    fn end(&mut self, now: Time, index: usize, signal: Signal, propagation: &Propagation<'_>) {
        if signal == Signal::Data {
            let sifs = self.settings.sifs;
            self.ack_gap = sifs + self.settings.ack_time(propagation.link, now + sifs);
        }
        let (sender, from) = (&mut self.stations[index], index as u32);
        sender.on_signal_end(now, self.eifs_extra, &self.settings);
        let audience = sender.audience.take().unwrap_or_default();
        let mut outgoing = if signal == Signal::Data { sender.queue.pop_front() } else { None };
        let mut lost_at = Vec::new();
        if sender.is_impaired {
            let is_lost = |to: &&u32| {
                propagation.changed(from, **to).is_some_and(|link| sender.draw_loss(**to, link))
            };
            lost_at.extend(audience.iter().filter(is_lost).copied());
        }
        for &other in &audience {
            let station = &mut self.stations[other as usize];
            let detected = station.reception.take_if(|reception| reception.from == from);
            let is_intact = detected.is_some_and(|detected| {
                !detected.is_garbled && signal != Signal::Noise && !lost_at.contains(&other)
            });
            if detected.is_some() {
                station.on_reception_end(is_intact);
            }
            let is_answered =
                is_intact && signal == Signal::Ack(other) && station.timeout != Time::NEVER;
            if let Some(outgoing) = &mut outgoing {
                self.receive_data(now, other, from, outgoing, is_intact);
            }
            self.stations[other as usize].on_signal_end(now, self.eifs_extra, &self.settings);
            if is_answered {
                self.complete_fragment(now, other as usize, true);
            }
            self.update_due(other as usize);
        }
        let sender = &mut self.stations[index];
        sender.audience = Some(audience);
        if let Some(outgoing) = outgoing {
            let CsmaSettings { sifs, slot, preamble, .. } = self.settings;
            let expects_ack = outgoing.to.is_some();
            sender.queue.push_front(outgoing);
            match expects_ack {
                true => sender.timeout = now + self.ack_gap.max(sifs + slot + preamble),
                false => self.complete_fragment(now, index, false),
            }
        }
        self.update_due(index);
    }

    #[inline]
    fn receive_data(
        &mut self,
        now: Time,
        station: u32,
        from: u32,
        outgoing: &mut Outgoing,
        is_intact: bool,
    ) {
        let (fragments, length) =
            (&mut self.stations[from as usize].fragments, outgoing.frame.len());
        let is_last = fragments.is_last(length, self.settings.mtu);
        let is_whole = is_intact && fragments.receive(station, is_last);
        let addressed = match outgoing.to {
            None if !is_last => return,
            None if !is_whole => {
                return self.events.push(MacEvent::Missed {
                    station,
                    from,
                    frame: outgoing.frame.clone(),
                });
            }
            _ if !is_intact => return,
            None => Addressed::All,
            Some(to) if to == station => {
                self.stations[station as usize].pending_ack =
                    Some((now + self.settings.sifs, from));
                if !is_whole || std::mem::replace(&mut outgoing.is_received, true) {
                    return;
                }
                Addressed::Me
            }
            Some(_) => {
                self.stations[station as usize].nav_end = now + self.ack_gap;
                if !is_whole || !self.overhears[station as usize] {
                    return;
                }
                Addressed::Other
            }
        };
        let frame = outgoing.frame.clone();
        self.events.push(MacEvent::Received { station, from, addressed, frame });
    }

    /// A fragment has been acknowledged or broadcast, so its sender goes on to the next, if there
    /// is one.
    fn complete_fragment(&mut self, now: Time, index: usize, is_acknowledged: bool) {
        let station = &mut self.stations[index];
        let length = station.queue.front().map_or(0, |outgoing| outgoing.frame.len());
        match station.fragments.is_last(length, self.settings.mtu) {
            true => self.finish(now, index, is_acknowledged),
            false => station.next_fragment(now, &self.settings),
        }
    }

    /// Removes the frame at the head of a sender's queue and reports its outcome. If a fragment has
    /// failed, the later ones are not sent.
    fn finish(&mut self, now: Time, index: usize, is_acknowledged: bool) {
        let (from, Station { attempts, fragments, .. }) = (index as u32, &self.stations[index]);
        let attempts = if is_acknowledged { fragments.mean_attempts(*attempts) } else { *attempts };
        if let Some(Outgoing { to: Some(to), is_received, frame, .. }) =
            self.stations[index].finish(now, &self.settings)
        {
            self.events.push(MacEvent::Finished {
                from,
                to,
                attempts,
                is_acknowledged,
                lost: (!is_received).then_some(frame),
            });
        }
    }
}
