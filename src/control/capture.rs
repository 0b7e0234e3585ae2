//! Writing frames to a pcapng file as the run goes.

use std::{
    fs::File,
    io::{self, BufWriter},
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    cluster::RunError,
    engine::{Direction, Model, Sighting},
    wire::pcapng::{Record, Writer},
};

pub(super) struct Capture {
    writer: Writer<BufWriter<File>>,
    path: PathBuf,
    model: Arc<Model>,
    /// The link behind each interface, in order.
    links: Vec<usize>,
}

impl Capture {
    /// It has an interface for each link of the nodes that `chosen` marks.
    pub(super) fn new(
        file: File,
        path: &Path,
        model: &Arc<Model>,
        chosen: &[bool],
        snap_len: usize,
    ) -> Result<Self, RunError> {
        let network = &model.network;
        let is_chosen = |way: &Direction| {
            chosen[network.sender(*way).index()] || chosen[network.receiver(*way).0.index()]
        };
        let ways: Vec<_> = network.directions().step_by(2).filter(is_chosen).collect();
        let names = ways.iter().map(|way| network.end_names(*way)).map(|(a, b)| format!("{a}:{b}"));
        let writer = Writer::new(BufWriter::new(file), names, snap_len)
            .map_err(|error| cannot_write(path, &error))?;
        Ok(Self {
            writer,
            path: path.to_owned(),
            model: model.clone(),
            links: ways.iter().map(|way| way.link()).collect(),
        })
    }

    pub(super) fn write(&mut self, sighting: Sighting) -> Result<(), RunError> {
        let Sighting { at, direction, is_arrival, frame } = sighting;
        let (from, to) = self.model.network.end_names(direction);
        let interface = self.links.partition_point(|link| *link < direction.link()) as u32;
        let record = Record {
            at,
            interface,
            from: from.into(),
            to: to.into(),
            is_arrival,
            length: frame.len(),
            frame,
        };
        self.writer.write(&record).map_err(|error| cannot_write(&self.path, &error))
    }

    pub(super) fn flush(&mut self) -> Result<(), RunError> {
        self.writer.flush().map_err(|error| cannot_write(&self.path, &error))
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> RunError {
    RunError(format!("cannot write {}: {error}", path.display()))
}
