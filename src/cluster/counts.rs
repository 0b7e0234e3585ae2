//! Collects what the partitions have counted, and keeps it in case a worker is lost.

use std::time::Instant;

use super::{
    partitions::Partitions,
    protocol::{Done, Job},
};
use crate::{
    engine::{Model, NodeStatus, Partitioning, Snapshot},
    metrics::Tally,
    units::Time,
};

/// A topology with no more nodes than this saves its workers' counts at every timeline row.
const FEW_NODES: usize = 200;
/// For a larger one, the pause between two saves is at least this many times as long as one takes.
const IDLE_TO_WORK_RATIO: u32 = 50;

#[derive(Debug, Default)]
struct Saved {
    /// The last snapshot from the current worker.
    latest: Option<Snapshot>,
    /// The sum of the last snapshots from the workers that were lost.
    inherited: Option<Snapshot>,
}

#[derive(Debug)]
pub(super) struct Counts {
    partitioning: Partitioning,
    /// An entry for each partition that is a process, and none if they are threads.
    saved: Vec<Saved>,
    next_save: Instant,
}

impl Counts {
    pub(super) fn new(partitioning: Partitioning, are_processes: bool) -> Self {
        let saved = (0..partitioning.count()).filter(|_| are_processes).map(|_| Saved::default());
        Self { saved: saved.collect(), partitioning, next_save: Instant::now() }
    }

    pub(super) fn on_loss(&mut self, partition: usize) {
        let Some(Saved { latest, inherited }) = self.saved.get_mut(partition) else { return };
        match (inherited, latest.take()) {
            (Some(inherited), Some(latest)) => inherited.merge(&latest),
            (inherited, latest) => *inherited = inherited.take().or(latest),
        }
    }

    /// Sums the metrics of all nodes. Each partition sends only its own sum, unless it is time to
    /// save the counts of each node.
    pub(super) fn totals(
        &mut self,
        partitions: &mut Partitions,
        model: &Model,
        now: Time,
    ) -> Tally {
        let is_save_due =
            model.network.nodes().len() <= FEW_NODES || Instant::now() >= self.next_save;
        if !self.saved.is_empty() && (is_save_due || partitions.has_had_loss()) {
            return model.schema.sum(&self.snapshot(partitions, model, now).0.tally);
        }
        partitions.settle();
        let mut all = model.schema.empty_totals();
        for (_, done) in partitions.call_all(&Job::Totals(now)) {
            if let Done::Totals(totals) = done {
                all.merge(&totals);
            }
        }
        if partitions.has_had_loss() && !self.saved.is_empty() {
            return self.totals(partitions, model, now);
        }
        all
    }

    /// Collects the counters and the status of every node.
    pub(super) fn snapshot(
        &mut self,
        partitions: &mut Partitions,
        model: &Model,
        now: Time,
    ) -> (Snapshot, Vec<NodeStatus>) {
        partitions.settle();
        let (started, partitioning) = (Instant::now(), &self.partitioning);
        let mut statuses = vec![NodeStatus::Crashed; model.network.nodes().len()];
        let mut parts = Vec::new();
        for (index, done) in partitions.call_all(&Job::Snapshot(now)) {
            let Done::Snapshot(part, theirs) = done else { continue };
            let nodes = partitioning.nodes(&model.network, index);
            nodes.zip(theirs).for_each(|(node, status)| statuses[node.index()] = status);
            match self.saved.get_mut(index) {
                Some(saved) => saved.latest = Some(*part),
                None if partitioning.count() == 1 => return (*part, statuses),
                None => parts.push((index, *part)),
            }
        }
        let saved = self.saved.iter().enumerate().flat_map(|(index, saved)| {
            saved.latest.iter().chain(&saved.inherited).map(move |part| (index, part))
        });
        let mut all = Snapshot::empty(model);
        for (index, part) in parts.iter().map(|(index, part)| (*index, part)).chain(saved) {
            all.add(model, partitioning, index, part);
        }
        self.next_save = Instant::now() + started.elapsed() * IDLE_TO_WORK_RATIO;
        (all, statuses)
    }
}
