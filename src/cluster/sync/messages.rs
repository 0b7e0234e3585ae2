//! What partitions tell each other about time.

use serde::{Deserialize, Serialize};

use crate::units::Time;

/// The time to which the controller wants all partitions to run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stop {
    /// Stops are numbered. Between two of them the controller may add events or shorten a link, so
    /// a promise or a grant holds only for the stop that it was made under.
    pub(crate) serial: u64,
    pub(crate) until: Time,
}

/// The part of every message between partitions that is about time.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(super) stop: Stop,
    /// No later message from the sender has a frame that arrives before this time.
    pub(super) promise: Time,
    /// The time of the sender's earliest event, which tells what promise would be of use to it.
    pub(super) next_event: Time,
    pub(super) status: Option<Status>,
    pub(super) grant: Option<Grant>,
}

/// A batch of frames, which is identified by its number among those from one partition to another.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct SentBatch {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) number: u64,
    /// The time at which its first frame arrives.
    pub(super) earliest: Time,
}

/// What a partition has done since it last told the leader.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Status {
    pub(super) sent: Vec<SentBatch>,
    /// The peers from which batches have come, each with the number of the last.
    pub(super) received: Vec<(usize, u64)>,
    /// How many frames the partition has sent to others in all.
    pub(super) departures: u64,
    /// Whether it holds captured frames or replies that the controller must collect.
    pub(super) has_output: bool,
    pub(super) has_failed: bool,
}

/// The leader's permission to run, which the receiver must shorten when it sends a frame.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Grant {
    pub(super) horizon: Time,
    /// The grant is void if the receiver has sent more frames than these, since the leader has not
    /// allowed for the answers to them.
    pub(super) departures: u64,
    /// The batches that the receiver must have first, each as its sender and its number.
    pub(super) awaited: Vec<(usize, u64)>,
}
