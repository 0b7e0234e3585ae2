//! Which node a partition is running, and at what virtual time.
//!
//! Log lines are labelled with both, and another thread can see from them that a node hangs. A
//! tracing span for each event would cost more than the event, so two plain stores hold them.

use std::{
    cell::{Cell, RefCell},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{Model, NodeId};
use crate::units::Time;

thread_local! {
    static RUNNING: RefCell<Option<Arc<Activity>>> = const { RefCell::new(None) };
    static LOG_TIME: Cell<Option<Time>> = const { Cell::new(None) };
}

/// The low half of [`Activity::step`] while no node is running.
const NO_NODE: u32 = u32::MAX;

/// What one partition is doing. Only the partition's own thread writes it, and the alignment keeps
/// the data of other threads out of its cache line.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Activity {
    model: Arc<Model>,
    /// The high half counts the events, and the low half is the node that is running.
    step: AtomicU64,
    at: AtomicU64,
}

/// One node's handling of one event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Step {
    pub(crate) node: NodeId,
    pub(crate) at: Time,
    /// This tells apart the events that a node handles at one instant.
    count: u32,
}

impl Activity {
    pub(super) fn new(model: Arc<Model>) -> Arc<Self> {
        Arc::new(Self { model, step: u64::from(NO_NODE).into(), at: 0.into() })
    }

    /// Marks this thread as running the partition's nodes until the guard is dropped.
    pub(super) fn begin(self: &Arc<Self>) -> impl Drop + use<> {
        struct Guard;
        impl Drop for Guard {
            fn drop(&mut self) {
                if let Some(activity) = RUNNING.take()
                    && let Some(step) = activity.step()
                {
                    LOG_TIME.set(Some(step.at));
                    activity.enter(step.at, NodeId(NO_NODE));
                }
            }
        }
        RUNNING.set(Some(self.clone()));
        Guard
    }

    #[inline(always)]
    pub(super) fn enter(&self, now: Time, node: NodeId) {
        let next = (self.step.load(Relaxed) | u64::from(u32::MAX)).wrapping_add(1);
        self.step.store(next | u64::from(node.0), Relaxed);
        self.at.store(now.as_nanos(), Relaxed);
    }

    /// The event that is being handled, unless the partition is idle.
    pub(crate) fn step(&self) -> Option<Step> {
        let (step, at) = (self.step.load(Relaxed), Time::from_nanos(self.at.load(Relaxed)));
        let (count, node) = ((step >> 32) as u32, step as u32);
        (node != NO_NODE).then_some(Step { node: NodeId(node), at, count })
    }
}

/// Tells the watchdog that the running node does not hang, although it is still handling the same
/// event. A node calls this between the parts of a long piece of work.
pub(crate) fn note_progress() {
    RUNNING.with_borrow(|running| {
        if let Some((activity, step)) = running.as_ref().and_then(|it| Some((it, it.step()?))) {
            activity.enter(step.at, step.node);
        }
    });
}

/// Sets the time for what this thread logs outside any node.
pub(crate) fn set_log_time(now: Time) {
    LOG_TIME.set(Some(now));
}

/// Removes the virtual time from what this thread logs after the run.
pub(crate) fn clear_log_time() {
    LOG_TIME.set(None);
}

/// The virtual time on this thread, and the node that is running, if any.
pub(crate) fn current_position() -> Option<(Time, Option<String>)> {
    let in_node = RUNNING.with_borrow(|running| {
        let (activity, step) = (running.as_ref()?, running.as_ref()?.step()?);
        Some((step.at, Some(activity.model.network.name(step.node).to_owned())))
    });
    in_node.or(LOG_TIME.get().map(|time| (time, None)))
}
