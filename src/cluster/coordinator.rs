//! The controller's view of a run's partitions: the clock, commands, counts and lost workers.

use std::sync::Arc;

use serde_json::Value;

use super::{
    Placement, RunError, WorkerPool,
    counts::Counts,
    delays::{Crossings, ZeroDelay},
    host::InThread,
    huge_pages,
    partitions::Partitions,
    protocol::{Backend, Done, Job},
    sync::Lookahead,
    threads::Threads,
};
use crate::{
    engine::{
        Arrival, Fault, InvalidLink, Model, NetworkState, NodeId, NodeStatus, Output,
        PartitionSetup, Route, Snapshot, Subject, trace::SharedTracer,
    },
    metrics::Tally,
    topology::{Attachment, Scenario},
    units::Time,
};

/// A worker that has died or stopped answering.
#[derive(Debug)]
pub(crate) struct LostWorker {
    /// A message that names the worker and says why it was lost.
    pub(crate) message: String,
    pub(crate) nodes: Vec<NodeId>,
}

/// Why a `link` command cannot be applied.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LinkChangeError {
    #[error(transparent)]
    Invalid(#[from] InvalidLink),
    #[error(transparent)]
    ZeroDelay(#[from] ZeroDelay),
}

/// Drives all the partitions of a run.
pub(crate) struct Coordinator {
    model: Arc<Model>,
    partitions: Partitions,
    placement: Placement,
    crossings: Crossings,
    counts: Counts,
    /// The state in which commands have left the network. It does not include outages.
    state: NetworkState,
    now: Time,
    /// Whether outside programs can register prefixes, which the coordinator passes on.
    has_announcers: bool,
    /// Every change by a command so far, kept to be replayed to a restarted worker. Threads need none.
    history: Option<Vec<(Time, Arc<[Fault]>)>>,
    /// The routes that nodes announce at present, kept to be replayed to a restarted worker.
    announced_routes: Vec<Route>,
    lost_workers: Vec<LostWorker>,
}

impl Coordinator {
    /// Runs all nodes in this thread.
    pub(crate) fn local(
        scenario: &Scenario,
        captured: &[bool],
        tracer: Option<SharedTracer>,
    ) -> Self {
        let placement = Placement::whole(scenario.network());
        let setup =
            PartitionSetup::new(scenario.executable(), placement.partitioning.clone(), captured);
        let setup = PartitionSetup { tracer, ..setup };
        let state = setup.state.clone();
        Self::new(scenario, placement, Box::new(InThread::new(setup)), state, false)
    }

    /// Runs each partition in a thread of its own. The controller of a live run needs a core too.
    pub(crate) fn threaded(
        scenario: &Scenario,
        placement: Placement,
        captured: &[bool],
        is_live: bool,
    ) -> Result<Self, RunError> {
        if placement.count() == 1 {
            return Ok(Self::local(scenario, captured, None));
        }
        let setup =
            PartitionSetup::new(scenario.executable(), placement.partitioning.clone(), captured);
        huge_pages::limit_for(placement.count());
        let threads = Threads::start(&setup, placement.count() + usize::from(is_live))
            .map_err(|error| RunError(format!("cannot start a thread: {error}")))?;
        Ok(Self::new(scenario, placement, Box::new(threads), setup.state, false))
    }

    /// Starts the pool's workers, and runs one partition in each.
    pub(crate) fn remote(scenario: &Scenario, mut pool: WorkerPool) -> Result<Self, RunError> {
        huge_pages::limit_for(pool.placement.count());
        pool.start_all().map_err(RunError::of)?;
        let (placement, state) = (pool.placement.clone(), NetworkState::new(scenario.network()));
        let mut coordinator = Self::new(scenario, placement, Box::new(pool), state, true);
        // The workers connect to each other before the clock starts, and a failure ends the run.
        coordinator.partitions.settle();
        coordinator.handle_losses();
        match coordinator.take_lost_worker() {
            Some(lost) => Err(RunError(lost.message)),
            None => Ok(coordinator),
        }
    }

    fn new(
        scenario: &Scenario,
        placement: Placement,
        backend: Box<dyn Backend>,
        state: NetworkState,
        are_processes: bool,
    ) -> Self {
        let mut coordinator = Self {
            model: scenario.model.clone(),
            partitions: Partitions::new(backend, placement.count()),
            crossings: Crossings::new(scenario.network(), &placement.partitioning),
            counts: Counts::new(placement.partitioning.clone(), are_processes),
            state,
            now: Time::ZERO,
            has_announcers: scenario.externals.iter().any(|it| it.attachment == Attachment::Router),
            history: are_processes.then(Vec::new),
            announced_routes: Vec::new(),
            lost_workers: Vec::new(),
            placement,
        };
        coordinator.renew_lookahead();
        coordinator
    }

    fn renew_lookahead(&mut self) {
        if self.placement.count() > 1 {
            let delays = self.crossings.delays(&self.model.network, &self.state);
            let delays = delays.expect("placement and `check` leave no crossing without delay");
            let loads = self.placement.loads.iter().enumerate();
            let loads =
                loads.map(|(index, load)| (!self.partitions.is_lost(index)).then_some(*load));
            self.partitions.set_lookahead(Lookahead::new(delays, &loads.collect::<Vec<_>>()));
        }
    }

    /// The virtual time. Every event before it has run, and none after it has.
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn next_event(&self) -> Time {
        self.partitions.next_event()
    }

    pub(crate) fn state(&self) -> &NetworkState {
        &self.state
    }

    /// The number of the process or thread in which a node runs, from 0.
    pub(crate) fn partition_of(&self, node: NodeId) -> usize {
        self.placement.owner(node)
    }

    /// The process in which a node runs, if that is not this one.
    pub(crate) fn process_of(&self, node: NodeId) -> Option<&str> {
        let owner = self.placement.owner(node);
        match self.partitions.is_lost(owner) {
            true => Some("process lost"),
            false => self.partitions.backend.location(owner),
        }
    }

    /// Takes the captured frames, replies and other output of the nodes since the last call.
    pub(crate) fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.partitions.output)
    }

    /// Takes a lost worker that has not been reported yet. The other workers go on without it.
    pub(crate) fn take_lost_worker(&mut self) -> Option<LostWorker> {
        self.lost_workers.pop()
    }

    pub(crate) fn has_lost_counts(&self) -> bool {
        self.partitions.has_had_loss()
    }

    /// Detects workers that died while they were idle.
    pub(crate) fn check_workers(&mut self) {
        self.partitions.poll_losses();
        self.handle_losses();
    }

    fn handle_losses(&mut self) {
        let losses = std::mem::take(&mut self.partitions.losses);
        for (index, cause) in &losses {
            let network = &self.model.network;
            self.counts.on_loss(*index);
            let message = format!("lost {}: {cause}", self.placement.name(*index, network));
            let nodes = self.placement.partitioning.nodes(network, *index).collect();
            self.lost_workers.insert(0, LostWorker { message, nodes });
        }
        if !losses.is_empty() {
            self.renew_lookahead();
        }
    }

    /// Deals with what the partitions have reported besides `value`.
    fn conclude<T>(&mut self, value: T) -> Result<T, RunError> {
        self.handle_losses();
        for announcement in std::mem::take(&mut self.partitions.output.routes) {
            self.post(announcement);
        }
        self.partitions.failure.take().map_or(Ok(value), |failure| Err(failure.into()))
    }

    /// Moves the clock towards `until`, for a short slice of real time at most.
    pub(crate) fn advance(&mut self, mut until: Time) -> Result<(), RunError> {
        if self.has_announcers && self.placement.count() > 1 {
            // An announcement is passed on at a stop, so one must come before it takes effect.
            until = until.min(self.next_event() + self.model.announcement_delay());
        }
        let mut outcome = self.partitions.advance(until, self.now);
        while let Err(common_stop) = outcome {
            self.handle_losses();
            outcome = self.partitions.advance(common_stop, common_stop);
        }
        self.conclude(())?;
        self.now = self.now.max(outcome.unwrap_or(self.now));
        Ok(())
    }

    /// Applies a change of links to `state`, and checks that the run could go on from there.
    pub(crate) fn check(
        &self,
        state: &mut NetworkState,
        fault: &Fault,
    ) -> Result<(), LinkChangeError> {
        state.apply(&self.model.network, fault);
        state.check_applied(fault, &self.model.network)?;
        self.crossings.delays(&self.model.network, state)?;
        Ok(())
    }

    /// Applies changes at the current time.
    pub(crate) fn apply(&mut self, faults: Arc<[Fault]>) -> Result<(), RunError> {
        for fault in faults.iter() {
            self.state.apply(&self.model.network, fault);
            self.announced_routes.retain(|route| !fault.dropped_tasks().contains(&route.node));
        }
        if faults.iter().any(|fault| fault.changed_links().is_some()) {
            self.renew_lookahead();
        }
        self.history.iter_mut().for_each(|history| history.push((self.now, faults.clone())));
        self.partitions.call_all(&Job::Apply(self.now, faults));
        self.conclude(())
    }

    /// Like [`Self::state`], but with the links broken that are now in an outage.
    pub(crate) fn state_with_link_outages(&mut self) -> Result<NetworkState, RunError> {
        let mut state = self.state.clone();
        if self.model.outages.iter().any(|outage| matches!(outage.subject, Subject::Links(_))) {
            // Every partition runs all outages of links, so any one can be asked.
            let job = self.partitions.live().first().map(|index| (*index, Job::LinkOutages));
            if let Some((_, Done::LinkOutages(faults))) = self.partitions.call(job).pop() {
                faults.iter().for_each(|fault| state.apply(&self.model.network, fault));
            }
        }
        self.conclude(state)
    }

    /// Restarts the workers of these nodes, if they were lost. The nodes stay crashed.
    pub(crate) fn restart_workers(&mut self, nodes: &[NodeId]) -> Result<(), RunError> {
        for &node in nodes {
            let index = self.placement.owner(node);
            let Some(history) = self.history.as_ref().filter(|_| self.partitions.is_lost(index))
            else {
                continue;
            };
            let restarted = self.partitions.restart(index, history, self.now);
            self.handle_losses();
            restarted.map_err(RunError)?;
            self.renew_lookahead();
            for route in &self.announced_routes {
                self.partitions.post(index, Arrival::of_route(self.now, route.clone()));
            }
        }
        Ok(())
    }

    /// Sums the metrics of all nodes.
    pub(crate) fn totals(&mut self) -> Result<Tally, RunError> {
        let totals = self.counts.totals(&mut self.partitions, &self.model, self.now);
        self.conclude(Tally { measured: self.now - self.model.warmup_end, ..totals })
    }

    /// Collects the counters and the status of every node.
    pub(crate) fn snapshot(&mut self) -> Result<(Snapshot, Vec<NodeStatus>), RunError> {
        let (mut snapshot, statuses) =
            self.counts.snapshot(&mut self.partitions, &self.model, self.now);
        snapshot.tally.measured = self.now - self.model.warmup_end;
        self.conclude((snapshot, statuses))
    }

    /// Asks each of these nodes to describe itself. The value is null if it has no description.
    pub(crate) fn show(&mut self, nodes: &[NodeId]) -> Result<Vec<Value>, RunError> {
        let mut positions = vec![Vec::new(); self.placement.count()];
        (0..nodes.len()).for_each(|at| positions[self.placement.owner(nodes[at])].push(at));
        let jobs =
            positions.iter().enumerate().filter(|(_, own)| !own.is_empty()).map(|(index, own)| {
                (index, Job::Show(self.now, own.iter().map(|at| nodes[*at]).collect()))
            });
        let mut shown = vec![Value::Null; nodes.len()];
        for (index, done) in self.partitions.call(jobs) {
            let Done::Shown(texts) = done else { continue };
            for (at, text) in positions[index].iter().zip(texts) {
                shown[*at] = serde_json::from_str(&text).unwrap_or_default();
            }
        }
        self.conclude(shown)
    }

    /// Queues a frame from outside for the partition of its node, or a route announcement for every
    /// partition except that of the announcing node.
    pub(crate) fn post(&mut self, arrival: Arrival) {
        let owner = self.placement.owner(arrival.node(&self.model));
        let Some(route) = arrival.route() else { return self.partitions.post(owner, arrival) };
        self.announced_routes
            .retain(|other| (other.node, &other.prefix) != (route.node, &route.prefix));
        self.announced_routes.extend(route.cost.map(|_| route.clone()));
        for index in (0..self.placement.count()).filter(|index| *index != owner) {
            self.partitions.post(index, arrival.clone());
        }
    }
}
