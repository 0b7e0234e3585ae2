//! The setup of a run: its processes, its capture, and the recording of outside programs.

use std::{fs::File, io::Read, path::Path};

use super::{Run, answer_file::AnswerFile, capture::Capture};
use crate::{
    cluster::{Coordinator, Placement, PoolOptions, Processes, RunError, WorkerPool},
    engine::NodeId,
    input::{InputError, Place},
    report::Folder,
    save::{Destination, SaveError},
    topology::{Attachment, FrameSource, Scenario},
    wire::{
        Frame,
        pcapng::{WIRESHARK_SNAP_LEN, is_pcapng},
    },
};

#[derive(Debug, thiserror::Error)]
pub(crate) enum LaunchError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Save(#[from] SaveError),
    #[error(transparent)]
    Run(#[from] RunError),
}

/// How to run a scenario, as opposed to what happens in it. None of this changes the result.
#[derive(Debug, Clone)]
pub(crate) struct Launch<'a> {
    pub(crate) processes: Processes,
    /// The number of threads. With more than one, no worker process is used.
    pub(crate) threads: usize,
    pub(crate) pool: PoolOptions,
    pub(crate) pcap: Option<&'a Path>,
    /// The nodes at which to capture. An empty list means all nodes.
    pub(crate) pcap_nodes: &'a [String],
    pub(crate) folder: Option<&'a Folder>,
    pub(crate) force: bool,
    pub(crate) is_live: bool,
    /// Whether each fault is logged. A sweep turns this off, because it makes many runs.
    pub(crate) logs_faults: bool,
}

impl Launch<'_> {
    /// Options for a run in this thread and on the virtual clock, which saves nothing.
    pub(crate) fn plain(interrupt: tokio_util::sync::CancellationToken) -> Self {
        let pool = PoolOptions {
            listen: ([127, 0, 0, 1], 0).into(),
            awaited: 0,
            timeout: std::time::Duration::MAX,
            node_timeout: std::time::Duration::MAX,
            arguments: Vec::new(),
            log: |_| {},
            interrupt,
        };
        Self {
            processes: Processes::Count(1),
            threads: 1,
            pool,
            logs_faults: false,
            pcap: None,
            pcap_nodes: &[],
            folder: None,
            force: false,
            is_live: false,
        }
    }

    pub(crate) fn start(self, scenario: Scenario) -> Result<Run, LaunchError> {
        let placement = self.place(&scenario)?;
        let (captured, outside) = (self.captured(&scenario)?, self.outside(&scenario)?);
        let pcap = self.pcap.map(|path| self.claim_pcap(path)).transpose()?;
        let claim_data = |name, is_needed: bool| {
            let claim = |folder: &Folder| {
                let (name, path) = folder.data_file(name, &scenario)?;
                Destination::claim(&path, self.force).map(|file| (name, file))
            };
            self.folder.filter(|_| is_needed).map(claim).transpose()
        };
        let recording = claim_data("outside.pcapng", outside.contains(&true))?;
        let answers = claim_data("programs.answers", scenario.programs.starts_any())?;
        let node_files = self.node_files(&scenario)?;

        let interrupt = self.pool.interrupt.clone();
        let coordinator = if self.threads > 1 {
            let placement = Placement::for_threads(&scenario, self.threads);
            Coordinator::threaded(&scenario, placement, &captured, self.is_live)?
        } else if placement.count() == 1 && self.pool.awaited == 0 {
            Coordinator::local(&scenario, &captured, None)
        } else {
            let (address, place) = (self.pool.listen, Place::named("--worker-listen"));
            let pool = WorkerPool::new(&scenario, placement, &captured, self.pool, self.is_live);
            Coordinator::remote(
                &scenario,
                pool.map_err(|error| place.error(format!("cannot listen on {address}: {error}")))?,
            )?
        };
        // Earlier files are overwritten only now that the run is sure to start.
        let mut run = Run::unstarted(scenario, coordinator);
        (run.is_live, run.logs_faults, run.interrupt) = (self.is_live, self.logs_faults, interrupt);
        if let Some(file) = pcap {
            run.capture =
                Some(Capture::new(file.stream()?, &run.scenario, &captured, WIRESHARK_SNAP_LEN)?);
        }
        if let Some((name, file)) = recording {
            let capture = Capture::new(file.stream()?, &run.scenario, &outside, Frame::MAX_LEN)?;
            run.recording = Some((name, capture));
        }
        if let Some((name, file)) = answers {
            run.answer_file = Some(AnswerFile::new(name, file.stream()?, &run.scenario)?);
        }
        for (node, file) in node_files {
            run.saved.insert(node, file.stream()?);
        }
        Ok(run.started())
    }

    fn node_files(&self, scenario: &Scenario) -> Result<Vec<(NodeId, Destination)>, SaveError> {
        let mut files = Vec::new();
        for node in scenario.network().nodes() {
            let Some(extension) = &scenario.model.program(node).saves else { continue };
            let name = format!("{}.{extension}", scenario.network().name(node));
            let folder = self.folder.ok_or_else(|| {
                Place::named("--out")
                    .error(format!("a node saves {name}, so it needs `cachemu run` with --out DIR"))
            })?;
            files.push((node, Destination::claim(&folder.path().join(name), self.force)?));
        }
        Ok(files)
    }

    /// Claims the capture file. `--force` replaces an earlier capture, but never another kind of
    /// file, so that a mistyped path cannot destroy a topology or a result.
    fn claim_pcap(&self, path: &Path) -> Result<Destination, SaveError> {
        let mut start = Vec::new();
        if path.is_file() {
            let _ = File::open(path).and_then(|file| file.take(4).read_to_end(&mut start));
        }
        let cause = match path {
            _ if path.as_os_str() == "-" => {
                "standard output is for the report; name a file or a named pipe"
            }
            _ if self.folder.is_some_and(|folder| folder.will_write(path)) => {
                "--out writes a result there"
            }
            _ if !start.is_empty() && !is_pcapng(&start) => {
                "this file exists and is no capture, so it is not overwritten"
            }
            _ => return Destination::claim(path, self.force),
        };
        Err(Place::named(format!("--pcap {}", path.display())).error(cause).into())
    }

    fn place(&self, scenario: &Scenario) -> Result<Placement, InputError> {
        let placement = Placement::new(scenario, self.processes)
            .map_err(|cause| Place::named("--processes").error(cause))?;
        let (count, awaited) = (placement.count(), self.pool.awaited);
        if awaited > count {
            return Err(Place::named("--await-workers").error(format!(
                "{awaited} is more than the {count} process(es) that --processes and the nodes make"
            )));
        }
        if matches!(self.processes, Processes::Count(wanted) if wanted > count) {
            tracing::warn!(
                "the topology can be split into only {count} part(s), so that many processes run"
            );
        }
        Ok(placement)
    }

    fn captured(&self, scenario: &Scenario) -> Result<Vec<bool>, InputError> {
        let mut captured = vec![
            self.pcap.is_some() && self.pcap_nodes.is_empty();
            scenario.network().nodes().len()
        ];
        for targets in self.pcap_nodes {
            let nodes = scenario
                .network()
                .select(targets)
                .map_err(|cause| Place::named("--pcap-node").error(cause))?;
            nodes.iter().for_each(|node| captured[node.index()] = true);
        }
        Ok(captured)
    }

    /// Marks the nodes that wait for an outside program.
    pub(super) fn outside(&self, scenario: &Scenario) -> Result<Vec<bool>, InputError> {
        let mut outside = vec![false; scenario.network().nodes().len()];
        for external in &scenario.externals {
            match &external.feed {
                // A run can do without the programs on faces, and so without the real clock.
                FrameSource::Live(..)
                    if !self.is_live
                        && external.attachment != Attachment::Node
                        && external.startup.command.is_none() => {}
                FrameSource::Live(_, place) if !self.is_live => {
                    return Err(place.error("an outside program needs the real clock: add --live, or name a recording in `replay`"));
                }
                FrameSource::Live(..) => outside[external.node.index()] = true,
                FrameSource::Recorded(_) => {}
            }
        }
        Ok(outside)
    }
}
