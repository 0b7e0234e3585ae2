//! A channel on which every station in range hears a frame, and nothing collides.
//!
//! Each station has a transmitter of its own, which works as that of a wired link does.

use std::sync::Arc;

use super::transmission::Transmission;
use crate::{
    engine::{Medium, MediumIo, MediumState, NodeId, Station, StationSetup},
    input::{InputError, Settings},
    link::{Coverage, Grid, LinkSettings, SendQueue, Transmitter},
    units::{Span, Time},
    wire::Frame,
};

#[derive(Debug)]
struct Range {
    link: LinkSettings,
    coverage: Coverage,
}

/// Reads a table of `[channels]` that has `access = "range"`.
pub(crate) fn read(
    table: &Settings<'_>,
    coverage: Coverage,
) -> Result<Arc<dyn Medium>, InputError> {
    Ok(Arc::new(Range { link: LinkSettings::read(table)?, coverage }))
}

impl Medium for Range {
    fn start(
        self: Arc<Self>,
        stations: &mut dyn ExactSizeIterator<Item = StationSetup>,
    ) -> Box<dyn MediumState> {
        let (nodes, transmitters) =
            stations.map(|station| (station.node, Transmitter::default())).unzip();
        Box::new(RangeState { medium: self, nodes, transmitters, grid: Grid::default() })
    }

    fn link(&self, _: NodeId) -> &LinkSettings {
        &self.link
    }

    fn least_delay(&self) -> Span {
        self.link.least_delay()
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.coverage)
    }
}

#[derive(Debug)]
struct RangeState {
    medium: Arc<Range>,
    /// The node of each station.
    nodes: Vec<NodeId>,
    transmitters: Vec<Transmitter>,
    grid: Grid,
}

impl MediumState for RangeState {
    fn transmit(
        &mut self,
        io: &mut dyn MediumIo,
        from: Station,
        to: Option<Station>,
        frame: Frame,
    ) {
        let (Range { link, coverage }, now) = (&*self.medium, io.now());
        let transmitter = &mut self.transmitters[from.index as usize];
        let ends = (from.node, to.map(|to| to.node));
        let mut transmission = Transmission::begin(io, transmitter, link, ends, &frame);
        match to {
            Some(to) if coverage.reaches(from.index, to.index, now) => {
                transmission.reach(to.node, Span::ZERO, frame);
            }
            Some(to) => transmission.miss(to.node, frame),
            None => {
                for index in self.grid.audience(coverage, from.index, now) {
                    transmission.reach(self.nodes[index as usize], Span::ZERO, frame.clone());
                }
            }
        }
    }

    fn send_queue(&mut self, now: Time, station: Station) -> Option<SendQueue> {
        self.transmitters[station.index as usize].send_queue(&self.medium.link, now)
    }
}
