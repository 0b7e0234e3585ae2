//! The messages between the coordinator and the partitions, and between partitions.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{
    quic::Fingerprint,
    sync::{Arrived, Header, Lookahead, Stop},
};
use crate::{
    engine::{Arrival, Fault, NodeError, NodeId, NodeStatus, Output, Snapshot},
    metrics::Tally,
    units::Time,
};

/// A message from the coordinator. Each gets one report, except [`Job::Forget`].
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Order {
    /// The frames from outside programs and the route announcements to queue before the job runs.
    pub(super) arrivals: Vec<Arrival>,
    pub(super) job: Job,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Job {
    /// Run the events before this time without regard to other partitions, or as many of them as
    /// fit in one time slice.
    RunAlone(Time),
    /// Lead all partitions to this stop. The list has the earliest event of each partition that has
    /// reported since the last stop.
    Advance(Stop, Vec<(usize, Time)>),
    /// Stop running at once, and send the frames that are held back.
    Halt,
    /// Wait for the batches that the peers sent before they halted, and start the synchronisation
    /// afresh.
    Reset(Reset),
    /// Drop a lost peer, and wait for it no longer.
    Forget(usize),
    /// Exchange frames with a lost peer again, because it has been replaced.
    Welcome(usize),
    /// Let these peers connect. `neighbours` is the number of the run's busy processes on this host.
    Expect {
        peers: Vec<usize>,
        neighbours: usize,
    },
    Connect(Vec<PeerAddress>),
    /// Only take the arrivals, and report.
    Collect,
    /// Apply these changes at this time.
    Apply(Time, Arc<[Fault]>),
    /// Report each node's counts as they stand at this time.
    Snapshot(Time),
    /// Report the sum of the nodes' counts as they stand at this time.
    Totals(Time),
    LinkOutages,
    Show(Time, Vec<NodeId>),
    /// While dormant, no task starts.
    SetDormant(bool),
    /// The run is over.
    Finish,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Reset {
    pub(super) first_serial: u64,
    /// The sender and the number of each batch to wait for.
    pub(super) awaited: Vec<(usize, u64)>,
    /// The lookahead, if it has changed.
    pub(super) lookahead: Option<Arc<Lookahead>>,
}

/// Where a worker listens for its peers, and the certificate that it shows there.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct PeerAddress {
    pub(super) index: usize,
    pub(super) socket: SocketAddr,
    pub(super) fingerprint: Fingerprint,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) next_event: Time,
    pub(super) output: Output,
    pub(super) done: Done,
    /// The failure of a node, if there has been one since the last report.
    pub(super) failure: Option<NodeError>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Done {
    /// The job has no result, or was cut short.
    Nothing,
    /// Every event of this partition before this time has run.
    Reached(Time),
    Arrived(Arrived),
    /// No event at or after `reached` has run. `sent` has the number of the last batch to each peer.
    Halted {
        reached: Time,
        sent: Vec<(usize, u64)>,
    },
    Snapshot(Box<Snapshot>, Vec<NodeStatus>),
    Totals(Tally),
    /// The changes that put the present outages of links into a copy of the network's state.
    LinkOutages(Vec<Fault>),
    /// The description of each node, as JSON text.
    Shown(Vec<String>),
}

/// A message from one partition to another.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Batch {
    pub(super) header: Header,
    pub(super) arrivals: Vec<Arrival>,
}

/// What a partition waits for.
#[derive(Debug)]
pub(super) enum Input {
    Order(Order),
    Batch(usize, Batch),
    /// The coordinator has gone.
    Closed,
}

/// How a partition reaches the coordinator and its peers.
pub(super) trait Transport {
    /// How many events a partition runs between two looks at its inputs. That should take several
    /// times as long as sending a message does.
    const EVENTS_PER_POLL: u64;

    fn report(&mut self, report: Report);

    fn send(&mut self, to: usize, batch: Batch);

    /// Lets queued messages leave and new ones arrive, without waiting.
    fn poll(&mut self) {}

    /// Takes an input that has arrived.
    fn try_receive(&mut self) -> Option<Input>;

    fn receive(&mut self) -> Input;

    /// Carries out [`Job::Expect`], [`Job::Connect`] or [`Job::Forget`].
    fn manage_peers(&mut self, _job: Job) {}
}

/// Why a partition will send no more reports. In the text, "it" is the partition's worker.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Loss(pub(super) String);

/// The coordinator's end of all partitions, which run in this thread, in other threads, or in other
/// processes.
pub(super) trait Backend {
    fn send(&mut self, partition: usize, order: Order);

    /// Waits for a report from any partition, or for the loss of one. Returns `None` only if the
    /// timeout has passed.
    fn receive(&mut self, timeout: Option<Duration>) -> Option<(usize, Result<Report, Loss>)>;

    /// The jobs that connect those peers that are not connected yet. All jobs of one list must be
    /// done before the next list is started.
    fn introductions(&mut self, _lookahead: &Lookahead) -> Vec<Vec<(usize, Job)>> {
        Vec::new()
    }

    /// Starts a replacement for a lost partition.
    fn restart(&mut self, _partition: usize) -> Result<(), String> {
        Err("only a worker process can be started again".into())
    }

    /// Describes the process that runs a partition, unless that is this process.
    fn location(&self, _partition: usize) -> Option<&str> {
        None
    }
}
