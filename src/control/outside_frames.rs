//! Keeping what programs on sockets send, so that a live run can be repeated.

use crate::{
    engine::CapturedFrame,
    units::{ByteSize, Time},
};

/// The most that is kept of what programs on sockets send.
pub(super) const MAX_KEPT: ByteSize = ByteSize(256 << 20);
/// The bytes that are charged for each kept frame, in addition to its length.
const FRAME_OVERHEAD: u64 = 200;

/// The frames that programs on sockets have sent, for as long as they fit in memory.
#[derive(Debug, Default)]
pub(super) struct OutsideFrames {
    pub(super) frames: Vec<CapturedFrame>,
    /// The number of all frames, and their size.
    pub(super) count: u64,
    size: u64,
    /// The time of the first frame that did not fit.
    pub(super) full_since: Option<Time>,
}

impl OutsideFrames {
    pub(super) fn push(&mut self, captured: &CapturedFrame) {
        self.count += 1;
        self.size += captured.frame.len() as u64 + FRAME_OVERHEAD;
        match self.size <= MAX_KEPT.0 {
            true => self.frames.push(captured.clone()),
            false => self.full_since = self.full_since.or(Some(captured.at)),
        }
    }
}
