//! Joins the [`Dcf`] of a channel to the engine.

use std::{cell::RefCell, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    CsmaSettings,
    dcf::{Dcf, MacEvent},
    propagation::Propagation,
};
use crate::{
    cache::Capacity,
    engine::{
        Medium, MediumIo, MediumState, NodeId, RadioFrame, Station, StationSetup, Transit,
        net_metrics::{self as net, radio},
    },
    input::{InputError, Settings},
    link::{Addressed, Coverage, Grid, LINK_KEYS, LinkSettings, RateTrace, SendQueue, Transmitter},
    units::{BitRate, Probability, Span, Time},
    wire::Frame,
};

/// The limit exists because each frame costs a pass over all stations of its channel.
const MAX_STATIONS: usize = 5_000;

#[derive(Debug)]
struct Csma {
    settings: CsmaSettings,
    /// The channel as a link: it has the channel's rate, and neither delay nor loss.
    link: LinkSettings,
    coverage: Coverage,
}

/// Reads a table of `[channels]` that has `access = "csma"`.
pub(crate) fn read(
    table: &Settings<'_>,
    coverage: Coverage,
) -> Result<Arc<dyn Medium>, InputError> {
    let is_foreign = |key: &&str| !["rate", "queue"].contains(key) && table.contains(key);
    if let Some(key) = LINK_KEYS.into_iter().find(is_foreign) {
        let cause = "a CSMA channel does not take it; remove it, or say access = \"range\"";
        return Err(table.error(key, cause));
    }
    let trace = RateTrace::read(table, "rate_trace")?;
    let settings = CsmaSettings::read(table, trace.as_ref())?;
    if coverage.tracks.len() > MAX_STATIONS {
        let cause = format!(
            "a CSMA channel takes {MAX_STATIONS} stations at most; access = \"range\" takes more"
        );
        return Err(table.error("stations", cause));
    }
    let link = LinkSettings {
        delay: Span::ZERO,
        rate: BitRate::new(settings.rate).filter(|_| trace.is_none()),
        trace: trace.map(Arc::new),
        queue: Capacity::Count(settings.queue as u64),
        ..LinkSettings::default()
    };
    Ok(Arc::new(Csma { settings, link, coverage }))
}

impl Medium for Csma {
    fn start(
        self: Arc<Self>,
        stations: &mut dyn ExactSizeIterator<Item = StationSetup>,
    ) -> Box<dyn MediumState> {
        let (nodes, stations): (_, Vec<_>) =
            stations.map(|station| (station.node, (station.random, station.overhears))).unzip();
        let dcf = Dcf::new(self.settings, &self.coverage, stations.into_iter());
        Box::new(CsmaState {
            medium: self,
            nodes,
            dcf,
            grid: RefCell::default(),
            delay_lines: FxHashMap::default(),
        })
    }

    fn link(&self, _: NodeId) -> &LinkSettings {
        &self.link
    }

    fn least_delay(&self) -> Span {
        Span::ZERO
    }

    fn crossing_time(&self, _: NodeId, length: u64) -> Span {
        self.settings.crossing_time(length)
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.coverage)
    }

    fn is_contended(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct CsmaState {
    medium: Arc<Csma>,
    /// The node of each station.
    nodes: Vec<NodeId>,
    grid: RefCell<Grid>,
    dcf: Dcf,
    /// The transmitters that apply a `link` command's settings above the MAC layer. A sender gets
    /// one when it first needs it.
    delay_lines: FxHashMap<NodeId, Transmitter>,
}

impl MediumState for CsmaState {
    fn transmit(
        &mut self,
        io: &mut dyn MediumIo,
        from: Station,
        to: Option<Station>,
        frame: Frame,
    ) {
        let length = frame.len();
        let changed = to.and_then(|to| io.impairments().settings(from.node, to.node));
        let overflows = |link: &Arc<LinkSettings>| {
            let queue = self.dcf.send_queue(io.now(), from.index);
            queue.is_some_and(|queue| {
                SendQueue { capacity: link.queue, ..queue }.held_with(length) > link.queue.limit()
            })
        };
        let due = match changed.is_some_and(overflows) {
            true => Err(frame),
            false => self.dcf.send(io.now(), from.index, to.map(|to| to.index), frame),
        };
        let due = match due {
            Ok(due) => due,
            Err(frame) => {
                to.inspect(|to| io.report(from.node, to.node, 0, false));
                return io.lose(from.node, to.map(|to| to.node), frame, net::BY_QUEUE);
            }
        };
        io.wake_at(due);
        if to.is_some() {
            io.count_sent(from.node, length);
        }
    }

    fn send_queue(&mut self, now: Time, station: Station) -> Option<SendQueue> {
        self.dcf.send_queue(now, station.index)
    }

    fn advance(&mut self, io: &mut dyn MediumIo) {
        let Csma { coverage, link, .. } = &*self.medium;
        let propagation = Propagation {
            coverage,
            grid: &self.grid,
            link,
            impairments: io.impairments(),
            nodes: &self.nodes,
        };
        self.dcf.advance(io.now(), &propagation);
        self.dispatch_events(io);
        io.wake_at(self.dcf.next_due());
    }

    fn switch(&mut self, io: &mut dyn MediumIo, station: Station, is_on: bool) {
        self.dcf.switch(io.now(), station.index, is_on);
        self.dispatch_events(io);
    }

    fn held_frames(&self, station: Station) -> u64 {
        self.dcf.undelivered_frames(station.index) as u64
    }
}

impl CsmaState {
    /// Turns what has happened on the channel into deliveries, reports and counts.
    fn dispatch_events(&mut self, io: &mut dyn MediumIo) {
        let node = |station: u32| self.nodes[station as usize];
        for event in self.dcf.events.drain(..) {
            match event {
                MacEvent::Began { from, to, frame } => {
                    io.on_transmission(node(from), to.map(node), &frame);
                }
                MacEvent::Continued { from, is_broadcast } => {
                    io.count(
                        node(from),
                        if is_broadcast { radio::BROADCASTS } else { radio::ATTEMPTS },
                    );
                }
                MacEvent::Unacknowledged { from } => io.count(node(from), radio::FAILED_ATTEMPTS),
                MacEvent::Missed { station, from, frame } => {
                    let reason = if io.is_up(node(station)) { net::BY_LOSS } else { net::BY_DOWN };
                    io.lose(node(from), Some(node(station)), frame, reason);
                }
                MacEvent::Received { station, from, addressed, frame } => {
                    if addressed == Addressed::All {
                        io.count_sent(node(from), frame.len());
                    }
                    deliver(
                        io,
                        &mut self.delay_lines,
                        RadioFrame { from: node(from), to: node(station), addressed, frame },
                    );
                }
                MacEvent::Finished { from, to, attempts, is_acknowledged, lost } => {
                    if let Some(frame) = lost {
                        let is_cut = io.impairments().is_broken(node(from), node(to));
                        let reason = if is_cut { net::BY_CUT } else { net::BY_LOSS };
                        io.drop_frame(node(from), Some(node(to)), frame, reason);
                    }
                    if !is_acknowledged {
                        io.count(node(from), radio::GIVEN_UP);
                    }
                    io.report(node(from), node(to), attempts, is_acknowledged);
                }
                MacEvent::Expired { from, to, frame } => {
                    io.drop_frame(node(from), Some(node(to)), frame, net::BY_QUEUE);
                    io.report(node(from), node(to), 0, false);
                }
                MacEvent::Abandoned { from, to, lost } => {
                    if let Some(frame) = lost {
                        io.drop_frame(node(from), Some(node(to)), frame, net::BY_DOWN);
                    }
                    io.report(node(from), node(to), 0, false);
                }
            }
        }
    }
}

/// Delivers a received frame to its node. If a command has set a delay, jitter, corruption or
/// duplication for the two stations, those apply now. Loss does not, because it has already been
/// drawn for each attempt.
fn deliver(
    io: &mut dyn MediumIo,
    delay_lines: &mut FxHashMap<NodeId, Transmitter>,
    frame: RadioFrame,
) {
    let changed = io.impairments().settings(frame.from, frame.to);
    let Some(changed) = changed.filter(|_| frame.addressed != Addressed::Other) else {
        return io.deliver_now(frame);
    };
    let none = Probability::ZERO;
    let link = LinkSettings { loss: none, burst_loss: none, ..LinkSettings::clone(changed) };
    let transit = Transit { link: &link, sent: Some(io.now()), extra_delay: Span::ZERO };
    io.carry(delay_lines.entry(frame.from).or_default(), transit, frame);
}
