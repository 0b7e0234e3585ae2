//! Sending between satellites, and between them and the ground.
//!
//! A frame takes the time that light needs for the distance at which it is sent, or the `delay` of
//! its link if that is longer. It is lost if the two ends cannot see each other then.

use std::{ops::Range, sync::Arc};

use super::{
    SpaceSegment, VisibleSatellite,
    epoch::RouteEpoch,
    orbit::{light_time, line_of_sight},
    routes::ShortestPathTrees,
};
use crate::{
    engine::{Medium, MediumIo, MediumState, NodeId, Station, StationSetup},
    link::{LinkSettings, SendQueue, Transmitter},
    medium::transmission::Transmission,
    units::{Span, Time},
    wire::Frame,
};

impl Medium for SpaceSegment {
    fn start(
        self: Arc<Self>,
        stations: &mut dyn ExactSizeIterator<Item = StationSetup>,
    ) -> Box<dyn MediumState> {
        let transmitters = (0..stations.len()).map(|_| Transmitter::default()).collect();
        let (epoch, trees) = Default::default();
        Box::new(SatelliteState { segment: self, transmitters, epoch, trees, usable: Vec::new() })
    }

    #[inline]
    fn link(&self, sender: NodeId) -> &LinkSettings {
        if self.satellite(sender).is_some() { &self.downlink } else { &self.uplink }
    }

    fn least_delay(&self) -> Span {
        self.uplink.least_delay().min(self.downlink.least_delay()).max(self.least_propagation())
    }

    fn least_propagation(&self) -> Span {
        self.constellation.least_light_time()
    }

    fn side(&self, station: NodeId) -> Option<bool> {
        Some(self.satellite(station).is_some())
    }

    fn relays(&self, station: NodeId) -> bool {
        self.satellite(station).is_some()
    }

    fn settings_table(&self, sender: NodeId) -> Option<&'static str> {
        Some(if self.satellite(sender).is_some() { "leo.downlink" } else { "leo.uplink" })
    }

    fn moving_links(&self) -> Range<usize> {
        self.links.clone()
    }
}

/// The transmitters of one partition, and the positions and routes that it has computed so far.
#[derive(Debug)]
pub(super) struct SatelliteState {
    pub(super) segment: Arc<SpaceSegment>,
    transmitters: Vec<Transmitter>,
    pub(super) epoch: RouteEpoch,
    pub(super) trees: ShortestPathTrees,
    /// A reusable buffer for the satellites in view that are not cut off.
    pub(super) usable: Vec<VisibleSatellite>,
}

impl SatelliteState {
    /// Moves on to the epoch that contains `now`.
    #[inline]
    pub(super) fn update_epoch(&mut self, now: Time) {
        if !self.epoch.covers(now) {
            self.epoch.move_to(&self.segment, now);
            self.trees.invalidate();
        }
    }
}

impl MediumState for SatelliteState {
    /// Sends from the ground to one satellite or to all in view, or from a satellite to one site.
    fn transmit(
        &mut self,
        io: &mut dyn MediumIo,
        from: Station,
        to: Option<Station>,
        frame: Frame,
    ) {
        let (now, transmitter) = (io.now(), from.index as usize);
        self.update_epoch(now);
        let (segment, from, to) = (&*self.segment, from.node, to.map(|to| to.node));
        let (link, transmitter) = (segment.link(from), &mut self.transmitters[transmitter]);
        let mut transmission = Transmission::begin(io, transmitter, link, (from, to), &frame);
        let Some(to) = to else {
            for visible in self.epoch.in_view(segment, from, now) {
                transmission.reach(visible.satellite, light_time(visible.metres), frame.clone());
            }
            return;
        };
        let (ground, satellite) =
            if segment.satellite(from).is_none() { (from, to) } else { (to, from) };
        let ends = segment.sites[ground.index()].zip(segment.satellite(satellite));
        let distance = ends.and_then(|(site, satellite)| {
            site.sees(self.epoch.position(satellite, now), segment.min_elevation_sine, 0.0)
        });
        match distance {
            Some(metres) => transmission.reach(to, light_time(metres), frame),
            None => transmission.miss(to, frame),
        }
    }

    fn send_queue(&mut self, now: Time, station: Station) -> Option<SendQueue> {
        self.transmitters[station.index as usize].send_queue(self.segment.link(station.node), now)
    }

    fn extra_delay(
        &mut self,
        now: Time,
        [from, to]: [NodeId; 2],
        link: &LinkSettings,
    ) -> Option<Span> {
        self.update_epoch(now);
        let position = |node| Some(self.epoch.position(self.segment.satellite(node)?, now));
        // Subtracting the link's least delay means that jitter only ever adds to the light time.
        Some(light_time(line_of_sight(position(from)?, position(to)?)?) - link.least_delay())
    }

    fn on_routing_change(&mut self) {
        self.trees.invalidate();
    }
}
