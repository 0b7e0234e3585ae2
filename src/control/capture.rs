//! Writes frames to a pcapng file during the run.

use std::{io::BufWriter, sync::Arc};

use crate::{
    cluster::RunError,
    engine::{self, CapturedFrame, Direction, Model, NodeId},
    save::Stream,
    topology::{Attachment, Scenario},
    wire::pcapng::{Record, Writer},
};

pub(super) struct Capture {
    writer: Writer<BufWriter<Stream>>,
    model: Arc<Model>,
    /// The file's interfaces are, in order, these links, one for the faces of each of `with_faces`,
    /// and every channel.
    links: Vec<usize>,
    with_faces: Vec<NodeId>,
    /// Whether the capture is of each node.
    pub(super) chosen: Vec<bool>,
}

impl Capture {
    /// Starts a capture with an interface for each link of the nodes that `chosen` marks, for each
    /// of them that has faces, and for each channel.
    pub(super) fn new(
        file: Stream,
        scenario: &Scenario,
        chosen: &[bool],
        snap_len: usize,
    ) -> Result<Self, RunError> {
        let network = scenario.network();
        let is_chosen = |direction: &Direction| {
            chosen[network.sender(*direction).index()]
                || chosen[network.receiver(*direction).0.index()]
        };
        let directions: Vec<_> = network.directions().step_by(2).filter(is_chosen).collect();
        let with_faces = scenario
            .externals
            .iter()
            .filter(|external| external.attachment != Attachment::Node)
            .map(|external| external.node);
        let mut with_faces: Vec<_> = with_faces.filter(|node| chosen[node.index()]).collect();
        with_faces.sort_unstable();
        with_faces.dedup();
        let ends = directions
            .iter()
            .map(|direction| network.end_names(*direction))
            .chain(with_faces.iter().map(|node| (network.name(*node), "#")));
        let channels = network.channels.iter().map(|channel| channel.name.clone());
        let names = ends.map(|(a, b)| format!("{a}:{b}")).chain(channels);
        Ok(Self {
            writer: Writer::new(BufWriter::new(file), names, snap_len).map_err(RunError::of)?,
            model: scenario.model.clone(),
            links: directions.iter().map(|direction| direction.link()).collect(),
            with_faces,
            chosen: chosen.into(),
        })
    }

    pub(super) fn write(&mut self, captured: CapturedFrame) -> Result<(), RunError> {
        let (CapturedFrame { at, path, is_arrival, frame }, network) =
            (captured, &self.model.network);
        let (interface, from, to) = match path {
            engine::Path::Link(direction) => {
                let (from, to) = network.end_names(direction);
                (
                    self.links.partition_point(|link| *link < direction.link()),
                    from.into(),
                    to.into(),
                )
            }
            engine::Path::Radio(from, to) => {
                let channel = network.station(from).map_or(0, |station| station.channel as usize);
                let to = to.map_or("*", |to| network.name(to));
                (
                    self.links.len() + self.with_faces.len() + channel,
                    network.name(from).into(),
                    to.into(),
                )
            }
            engine::Path::Face(node, face) => {
                let interface =
                    self.links.len() + self.with_faces.partition_point(|other| *other < node);
                let (node, face) = (network.name(node).into(), face.to_string());
                if is_arrival { (interface, face, node) } else { (interface, node, face) }
            }
        };
        let record = Record {
            at,
            interface: interface as u32,
            from,
            to,
            is_arrival,
            length: frame.len(),
            frame,
        };
        self.writer.write(&record).map_err(RunError::of)
    }

    pub(super) fn flush(&mut self) -> Result<(), RunError> {
        self.writer.flush().map_err(RunError::of)
    }
}
