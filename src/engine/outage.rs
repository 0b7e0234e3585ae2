//! The outages that a topology declares: what fails, and when.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Links, NodeId};
use crate::{
    random::Random,
    units::{Span, Time},
};

/// What fails as one.
#[derive(Debug, Clone)]
pub(crate) enum Subject {
    Nodes(SmallVec<[NodeId; 4]>),
    Links(Box<Links>),
}

/// When a subject is down.
#[derive(Debug, Clone)]
pub(crate) enum Timing {
    /// The periods up and down are exponentially distributed.
    Random { availability: f64, mean_down: Span },
    /// These times are in rising order, and alternately begin and end an outage.
    Trace(Arc<[Time]>),
}

/// One subject of a table of `[outages]`.
#[derive(Debug, Clone)]
pub(crate) struct Outage {
    pub(crate) subject: Subject,
    pub(crate) timing: Timing,
    /// The name of the table, which gives the subject a random stream apart from that of any other
    /// table. It is `None` for a node's own outages, of which there is only one kind.
    pub(crate) table: Option<Arc<str>>,
    /// The bit that marks the subject as being in this outage. Tables that overlap have different
    /// bits.
    pub(crate) bit: u16,
    /// Whether nodes lose their state.
    pub(crate) crashes: bool,
}

/// The alternation of one subject between up and down.
#[derive(Debug)]
pub(super) struct OutageProcess {
    pub(super) is_down: bool,
    /// The number of changes so far.
    changes: usize,
    random: Random,
}

impl OutageProcess {
    /// Starts random outages in their steady state, so that they need no warm-up.
    pub(super) fn new(timing: &Timing, mut random: Random) -> Self {
        let is_down = match timing {
            Timing::Random { availability, .. } => !random.chance(*availability),
            Timing::Trace(times) => times.first() == Some(&Time::ZERO),
        };
        Self { is_down, changes: is_down.into(), random }
    }

    pub(super) fn toggle(&mut self) {
        (self.is_down, self.changes) = (!self.is_down, self.changes + 1);
    }

    /// The time at which the period that begins `now` ends, if it ever does.
    pub(super) fn end_of_period(&mut self, timing: &Timing, now: Time) -> Option<Time> {
        match *timing {
            Timing::Random { availability: 0.0 | 1.0, .. } => None,
            Timing::Random { availability, mean_down } => {
                let odds = if self.is_down { 1.0 } else { availability / (1.0 - availability) };
                let mean = Span::from_secs_f64(mean_down.as_secs_f64() * odds);
                Some(now + self.random.exponential(mean).max(Span::from_nanos(1)))
            }
            Timing::Trace(ref times) => times.get(self.changes).copied(),
        }
    }
}
