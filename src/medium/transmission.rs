//! Sending from a station that has a transmitter of its own, as on a wired link.

use crate::{
    engine::{MediumIo, NodeId, RadioFrame, Transit, net_metrics as net},
    link::{Addressed, LinkSettings, Transmitter},
    units::{Span, Time},
    wire::Frame,
};

/// One frame that is leaving a station.
pub(super) struct Transmission<'a> {
    io: &'a mut dyn MediumIo,
    transmitter: &'a mut Transmitter,
    /// The settings of the medium, which apply wherever no command has changed them.
    link: &'a LinkSettings,
    from: NodeId,
    addressed: Addressed,
    /// When the frame's last bit leaves, or `None` if the queue was full.
    sent: Option<Time>,
}

impl<'a> Transmission<'a> {
    /// Queues a frame. An addressed frame is sent at the rate set for its two stations, and a
    /// broadcast at the medium's rate.
    #[inline]
    pub(super) fn begin(
        io: &'a mut dyn MediumIo,
        transmitter: &'a mut Transmitter,
        link: &'a LinkSettings,
        (from, to): (NodeId, Option<NodeId>),
        frame: &Frame,
    ) -> Self {
        let changed = to.and_then(|to| io.impairments().settings(from, to));
        let sent =
            transmitter.serialise(changed.map_or(link, |changed| changed), io.now(), frame.len());
        io.on_transmission(from, to, frame);
        let addressed = if to.is_some() { Addressed::Me } else { Addressed::All };
        Self { io, transmitter, link, from, addressed, sent }
    }

    /// Carries the frame to a station in range. It takes `propagation` if that is longer than the
    /// least delay of its link, so jitter only ever adds to that time.
    #[inline]
    pub(super) fn reach(&mut self, to: NodeId, propagation: Span, frame: Frame) {
        let Self { from, addressed, sent, .. } = *self;
        let impairments = self.io.impairments();
        if impairments.is_broken(from, to) {
            return self.io.lose(from, Some(to), frame, net::BY_CUT);
        }
        let changed = impairments.settings(from, to).cloned();
        let link = changed.as_deref().unwrap_or(self.link);
        let transit = Transit { link, sent, extra_delay: propagation - link.least_delay() };
        self.io.count_sent(from, frame.len());
        self.io.carry(self.transmitter, transit, RadioFrame { from, to, addressed, frame });
    }

    /// Loses an addressed frame whose station is out of range.
    pub(super) fn miss(self, to: NodeId, frame: Frame) {
        self.io.lose(self.from, Some(to), frame, net::BY_RANGE);
    }
}
