//! Conservative synchronisation: how far each partition may run without missing a frame.
//!
//! Frames go straight to the partition that owns their receiver. Each batch carries the sender's
//! *promise*, which is the earliest time at which it could next affect that peer. A partition runs
//! as far as the promises of all its peers allow. This is the algorithm of Chandy, Misra and Bryant.
//!
//! Promises alone would cross idle time in steps of one link delay. So one partition is the
//! *leader*. The others tell it their *status* when they have run and must wait. From those it
//! knows each partition's earliest event, and *grants* a waiting partition all the time up to the
//! first moment at which another could affect it. The leader also sees when all have reached the
//! controller's stop. Statuses and grants travel with the frames, so two partitions, or a star with
//! the leader at its centre, need no messages but those that carry frames.
//!
//! Nothing here does I/O or knows what a frame is.

mod lookahead;
mod messages;
mod status_table;
mod synchroniser;
#[cfg(test)]
mod tests;

pub(super) use lookahead::{Lookahead, UNCONNECTED};
pub(super) use messages::{Header, Stop};
pub(super) use status_table::Arrived;
pub(super) use synchroniser::Synchroniser;
