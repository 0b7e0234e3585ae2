//! Polls the nodes' tasks, and detects one that panics or awaits a foreign future.

use std::{
    any::Any,
    cell::RefCell,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
    task::{self, Wake, Waker},
};

use serde::{Deserialize, Serialize};

use super::{Activity, Behaviour, Context, NodeId, Partitioning, behaviour::Task, world::World};
use crate::units::Time;

/// A node did something that ends the run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("at {at}, node {node} {cause}")]
pub(crate) struct NodeError {
    pub(crate) at: Time,
    node: String,
    cause: String,
}

impl NodeError {
    pub(super) fn new(world: &World, node: NodeId, cause: impl Into<String>) -> Self {
        let node = world.model.network.name(node).to_owned();
        Self { at: world.now, node, cause: cause.into() }
    }
}

/// A waker that does nothing, because the engine knows when to poll. Only a foreign future would
/// keep a clone, so the reference count reveals one.
struct NoopWaker;

impl Wake for NoopWaker {
    fn wake(self: Arc<Self>) {}
}

/// The task of every node that runs here.
pub(super) struct Tasks {
    tasks: Vec<Option<Task>>,
    partitioning: Partitioning,
    pub(super) activity: Arc<Activity>,
    behaviours: Arc<[Behaviour]>,
    noop_waker: Arc<NoopWaker>,
    waker: Waker,
}

impl Tasks {
    pub(super) fn new(world: &World, behaviours: Arc<[Behaviour]>) -> Self {
        let noop_waker = Arc::new(NoopWaker);
        let tasks = std::iter::repeat_with(|| None).take(world.nodes.len()).collect();
        let (partitioning, activity) =
            (world.partitioning.clone(), Activity::new(world.model.clone()));
        Self {
            tasks,
            partitioning,
            activity,
            behaviours,
            waker: noop_waker.clone().into(),
            noop_waker,
        }
    }

    /// Makes the node's task. It runs when it is first polled.
    pub(super) fn start(
        &mut self,
        world: &Rc<RefCell<World>>,
        node: NodeId,
        now: Time,
    ) -> Result<(), NodeError> {
        let context = Context::new(world.clone(), node);
        let behaviour = &self.behaviours[world.borrow().model.program_of[node.index()] as usize];
        self.activity.enter(now, node);
        let task = catch_unwind(AssertUnwindSafe(|| behaviour.start(context)));
        let fail =
            |panic: Box<dyn Any + Send>| NodeError::new(&world.borrow(), node, describe(&*panic));
        self.tasks[self.partitioning.position(node)] = Some(task.map_err(fail)?);
        Ok(())
    }

    /// The address and the length of the task at this position, if it is running.
    #[inline(always)]
    pub(super) fn memory_of(&self, position: usize) -> Option<(*const u8, usize)> {
        let task = &**self.tasks[position].as_ref()?;
        Some((std::ptr::from_ref(task).cast(), size_of_val(task)))
    }

    pub(super) fn stop(&mut self, node: NodeId) {
        self.tasks[self.partitioning.position(node)] = None;
    }

    /// Lets the node handle its mailbox. A node whose task has returned ignores all events.
    #[inline]
    pub(super) fn poll(
        &mut self,
        world: &RefCell<World>,
        node: NodeId,
        now: Time,
    ) -> Result<(), NodeError> {
        let Some(task) = &mut self.tasks[self.partitioning.position(node)] else {
            world.borrow_mut().mailbox.clear();
            return Ok(());
        };
        self.activity.enter(now, node);
        let mut context = task::Context::from_waker(&self.waker);
        let cause = match catch_unwind(AssertUnwindSafe(|| task.as_mut().poll(&mut context))) {
            Ok(_) if world.borrow().abort_reason.is_some() => {
                world.borrow_mut().abort_reason.take().unwrap_or_default()
            }
            Ok(task::Poll::Ready(())) => {
                self.stop(node);
                world.borrow_mut().mailbox.clear();
                return Ok(());
            }
            Ok(task::Poll::Pending) => {
                let awaits_us = std::mem::take(&mut world.borrow_mut().mailbox.is_awaited);
                if awaits_us && Arc::strong_count(&self.noop_waker) == 2 {
                    return Ok(());
                }
                "awaited something other than its context, which the virtual clock cannot drive"
                    .into()
            }
            Err(panic) => describe(&*panic),
        };
        self.stop(node);
        world.borrow_mut().mailbox.clear();
        Err(NodeError::new(&world.borrow(), node, cause))
    }
}

fn describe(panic: &dyn Any) -> String {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    let message = owned.or(panic.downcast_ref::<&str>().copied());
    format!("panicked: {}", message.unwrap_or("no message"))
}
