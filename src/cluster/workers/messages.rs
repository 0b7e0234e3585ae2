//! The messages between a controller and a worker, other than the coordinator's orders.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use serde::{Deserialize, Serialize};

use crate::cluster::{protocol::Report, quic::Fingerprint};

/// The first message to a worker. The content of each data file follows as a message of its own, so
/// that the controller needs no copy of it.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Assignment {
    pub(super) name: String,
    pub(super) index: usize,
    pub(super) topology: String,
    pub(super) file_names: Vec<String>,
    /// The number of blocks of the catalog's files that follow the data files, each as a message.
    pub(super) block_count: u64,
    /// The number of partitions, and the partition of each node.
    pub(super) count: usize,
    pub(super) owners: Vec<u8>,
    /// Whether the frames of each node are captured.
    pub(super) captured: Vec<bool>,
    /// The address to which the controller's listener is bound.
    pub(super) controller_ip: IpAddr,
    pub(super) timeouts: Timeouts,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Timeouts {
    /// A process that is silent for this long is dead, or cut off.
    pub(crate) worker: Duration,
    /// A node that takes this long over one event hangs.
    pub(crate) node: Duration,
}

/// A worker's answer to its assignment: where it listens for its peers, or why it cannot take part.
pub(super) type Readiness = Result<(SocketAddr, Fingerprint), String>;

/// Every later message from a worker.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Notice {
    Report(Box<Report>),
    /// A node is slow, and the user should know what the run is waiting for.
    Busy(String),
    /// A node hangs, so the worker must be given up.
    Hung(String),
    /// The connection to this peer has failed, for this reason.
    PeerLost(usize, String),
}
