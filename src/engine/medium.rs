//! What the engine needs of a shared medium, and what it offers one.
//!
//! A medium takes a frame from a station, and decides who gets it and when. [`Medium`] is its fixed
//! description, [`MediumState`] is what changes during a run, and [`MediumIo`] is its only way to
//! the rest of the engine. Wired links do not go through these traits, because they are the hot
//! path.

use std::{any::Any, fmt::Debug, ops::Range, panic::RefUnwindSafe, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Impairments, NodeId, Station};
use crate::{
    link::{Addressed, Coverage, LinkSettings, SendQueue, Transmitter},
    metrics::Counter,
    random::Random,
    units::{Span, Time},
    wire::Frame,
};

/// A medium with the stations that share it.
#[derive(Debug)]
pub(crate) struct Channel {
    pub(crate) name: String,
    pub(crate) medium: Arc<dyn Medium>,
    /// The stations, in the order of the topology.
    pub(crate) stations: Vec<NodeId>,
}

/// The fixed description of a medium, which all partitions share.
///
/// The public type `Network` holds media, and has always been safe to use across a caught panic.
pub(crate) trait Medium: Any + Debug + Send + Sync + RefUnwindSafe {
    /// Makes the state with which one partition starts.
    fn start(
        self: Arc<Self>,
        stations: &mut dyn ExactSizeIterator<Item = StationSetup>,
    ) -> Box<dyn MediumState>;

    /// The settings with which a station sends.
    fn link(&self, sender: NodeId) -> &LinkSettings;

    /// The shortest time in which one station can affect another. If that is zero, all stations
    /// must run in one partition.
    fn least_delay(&self) -> Span;

    /// The part of [`Self::least_delay`] that distance causes, which no command can shorten.
    fn least_propagation(&self) -> Span {
        Span::ZERO
    }

    /// About how long a station's frame of `length` bytes takes to arrive while the medium is idle.
    fn crossing_time(&self, sender: NodeId, length: u64) -> Span {
        self.link(sender).crossing_time(length)
    }

    /// The stations' positions and their range, if they are radios on a plane.
    fn coverage(&self) -> Option<&Coverage> {
        None
    }

    /// Which side a station is on, if the medium has two sides that each talk only to the other.
    fn side(&self, _station: NodeId) -> Option<bool> {
        None
    }

    /// Whether a station only passes on the frames of others, as a satellite does.
    fn relays(&self, _station: NodeId) -> bool {
        false
    }

    /// Whether stations contend for the medium, so that their frames can collide.
    fn is_contended(&self) -> bool {
        false
    }

    /// The table of the topology that holds a station's settings, unless that is `[channels.NAME]`.
    fn settings_table(&self, _sender: NodeId) -> Option<&'static str> {
        None
    }

    /// The numbers of the links between its stations whose length changes as the stations move.
    fn moving_links(&self) -> Range<usize> {
        0..0
    }
}

/// The state of a medium in one partition.
pub(crate) trait MediumState: Any + Debug {
    /// Takes a frame for one other station of the channel, or with `None` for all in range.
    fn transmit(&mut self, io: &mut dyn MediumIo, from: Station, to: Option<Station>, frame: Frame);

    /// The frames that wait to be sent by a station, unless it is idle.
    fn send_queue(&mut self, now: Time, station: Station) -> Option<SendQueue>;

    /// Does what is due at the time that was given to [`MediumIo::wake_at`].
    fn advance(&mut self, _io: &mut dyn MediumIo) {}

    /// Switches a station on or off, because its node has come up or gone down.
    fn switch(&mut self, _io: &mut dyn MediumIo, _station: Station, _is_on: bool) {}

    /// How many frames of a station count as sent, but have not been handed to the engine yet.
    fn held_frames(&self, _station: Station) -> u64 {
        0
    }

    /// The delay that distance now adds to one of [`Medium::moving_links`]. `None` means that the
    /// two ends cannot reach each other.
    fn extra_delay(
        &mut self,
        _now: Time,
        _ends: [NodeId; 2],
        _link: &LinkSettings,
    ) -> Option<Span> {
        Some(Span::ZERO)
    }

    /// Notes that the routing view has learnt of a change.
    fn on_routing_change(&mut self) {}
}

/// What a medium may ask of the engine.
///
/// For the conservation check, an addressed frame is sent once however many attempts it takes. A
/// broadcast is sent once for each station in range, and an overheard frame does not count.
pub(crate) trait MediumIo {
    fn now(&self) -> Time;

    fn is_up(&self, node: NodeId) -> bool;

    /// The impairments between stations. The engine drops each frame that is delivered across a
    /// cut, and the medium must apply the other impairments.
    fn impairments(&self) -> &Impairments;

    /// Asks for a call of [`MediumState::advance`] at that time, unless an earlier one is due.
    fn wake_at(&mut self, at: Time);

    /// Counts and captures the start of a transmission.
    fn on_transmission(&mut self, from: NodeId, to: Option<NodeId>, frame: &Frame);

    /// Adds one to one of a station's `radio.*` counters.
    fn count(&mut self, node: NodeId, counter: Counter);

    /// Counts a frame as sent. It must later be delivered or dropped.
    fn count_sent(&mut self, node: NodeId, length: usize);

    /// Counts a frame that was sent as dropped. `reason` is one of the `net.dropped.*` counters.
    fn drop_frame(&mut self, from: NodeId, to: Option<NodeId>, frame: Frame, reason: Counter);

    /// Counts a frame as sent and dropped.
    fn lose(&mut self, from: NodeId, to: Option<NodeId>, frame: Frame, reason: Counter) {
        self.count_sent(from, frame.len());
        self.drop_frame(from, to, frame, reason);
    }

    /// Carries a frame that has been counted as sent to one receiver, as a link would.
    fn carry(&mut self, transmitter: &mut Transmitter, transit: Transit<'_>, frame: RadioFrame);

    /// Delivers a frame at this instant. The medium has counted it as sent, if it counts.
    fn deliver_now(&mut self, frame: RadioFrame);

    /// Tells a sender whether its addressed frame was acknowledged, and after how many attempts.
    fn report(&mut self, from: NodeId, to: NodeId, attempts: u32, is_acknowledged: bool);
}

/// What a medium may need to know of a station when it starts.
#[derive(Debug)]
pub(crate) struct StationSetup {
    pub(crate) node: NodeId,
    /// The station's own random stream.
    pub(crate) random: Random,
    /// Whether it wants the frames in range that are for other stations.
    pub(crate) overhears: bool,
}

/// How a frame travels to one receiver.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Transit<'a> {
    pub(crate) link: &'a LinkSettings,
    /// The time at which the frame's last bit left the sender. `None` means that the sender's queue
    /// was full.
    pub(crate) sent: Option<Time>,
    /// The delay that distance adds to that of `link`.
    pub(crate) extra_delay: Span,
}

/// A frame on its way to one station.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RadioFrame {
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    pub(crate) addressed: Addressed,
    pub(crate) frame: Frame,
}
