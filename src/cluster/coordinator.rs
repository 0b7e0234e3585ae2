//! Advances partitions in conservative windows, and carries frames between them.
//!
//! A window starts at the earliest event anywhere, and lasts as long as the least delay between two
//! partitions. So nothing that happens within it can reach another partition before it ends.

use std::sync::Arc;

use serde_json::Value;

use super::{
    RunError,
    host::Host,
    protocol::{Channel, Done, Job, Order},
};
use crate::{
    engine::{
        Arrival, Direction, Fault, Model, NetworkState, NodeId, NodeStatus, Output, Snapshot,
    },
    units::{Span, Time},
};

struct Member {
    channel: Box<dyn Channel>,
    /// Frames that it has yet to be handed.
    inbox: Vec<Arrival>,
    /// Its earliest event, those in `inbox` included.
    next_event: Time,
}

pub(crate) struct Coordinator {
    model: Arc<Model>,
    members: Vec<Member>,
    /// The member that runs each node.
    owners: Vec<u32>,
    /// The directions that lead from one member to another.
    crossings: Vec<Direction>,
    /// What commands have done. Random outages are not in it.
    state: NetworkState,
    window: Span,
    now: Time,
    output: Output,
}

impl Coordinator {
    /// All nodes in this thread.
    pub(crate) fn local(model: Arc<Model>, captured: &[bool]) -> Self {
        let host = Host::new(model.clone(), &vec![true; captured.len()], captured);
        Self::new(model, vec![0; captured.len()], vec![Box::new(host)])
    }

    pub(super) fn new(
        model: Arc<Model>,
        owners: Vec<u32>,
        channels: Vec<Box<dyn Channel>>,
    ) -> Self {
        let network = &model.network;
        let crosses = |way: &Direction| {
            owners[network.sender(*way).index()] != owners[network.receiver(*way).0.index()]
        };
        let member = |channel| Member { channel, inbox: Vec::new(), next_event: Time::ZERO };
        let mut coordinator = Self {
            members: channels.into_iter().map(member).collect(),
            crossings: network.directions().filter(crosses).collect(),
            state: NetworkState::new(network),
            window: Span::ZERO,
            now: Time::ZERO,
            output: Output::default(),
            owners,
            model,
        };
        coordinator.renew_window();
        coordinator
    }

    fn renew_window(&mut self) {
        let delays = self.crossings.iter().map(|way| self.state.way(*way).settings.least_delay());
        self.window = delays.min().unwrap_or(Time::NEVER - Time::ZERO);
    }

    /// Every event before this has happened, and none after.
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn next_event(&self) -> Time {
        self.members.iter().map(|member| member.next_event).min().unwrap_or(Time::NEVER)
    }

    pub(crate) fn state(&self) -> &NetworkState {
        &self.state
    }

    /// What nodes have captured, replied or passed outside since the last call.
    pub(crate) fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// Moves the clock towards `until`: by one window, or by one slice of work if there is one partition.
    pub(crate) fn advance(&mut self, until: Time) -> Result<(), RunError> {
        let end = until.min(self.next_event() + self.window);
        loop {
            let is_due = |index: &usize| self.members[*index].next_event < end;
            let due: Vec<_> = (0..self.members.len()).filter(is_due).collect();
            if due.is_empty() {
                self.now = self.now.max(end);
                return Ok(());
            }
            if let [Done::Reached(reached)] = self.ask(&due, |_| Job::Advance(end))?[..]
                && self.members.len() == 1
            {
                self.now = reached;
                return Ok(());
            }
        }
    }

    /// Says why a command cannot be applied to the network in this state.
    pub(crate) fn check(&self, state: &NetworkState, fault: &Fault) -> Result<(), String> {
        state.check(fault, &self.model.network)
    }

    /// Applies a command, which `line` spells, now.
    pub(crate) fn apply(&mut self, line: &str, fault: &Fault) -> Result<(), RunError> {
        self.state.apply(fault);
        self.renew_window();
        let now = self.now;
        self.ask(&self.everyone(), |_| Job::Apply(now, line.to_owned())).map(drop)
    }

    /// The counts of all nodes, and how each is doing.
    pub(crate) fn snapshot(&mut self) -> Result<(Snapshot, Vec<NodeStatus>), RunError> {
        let (mut all, mut statuses) =
            (Snapshot::empty(&self.model), vec![NodeStatus::Crashed; self.owners.len()]);
        for (index, done) in self.ask(&self.everyone(), |_| Job::Snapshot)?.into_iter().enumerate()
        {
            if let Done::Snapshot(snapshot, theirs) = done {
                all.merge(&snapshot);
                let own = (0..theirs.len()).filter(|node| self.owners[*node] as usize == index);
                own.for_each(|node| statuses[node] = theirs[node]);
            }
        }
        Ok((all, statuses))
    }

    /// What a node says about itself.
    pub(crate) fn show(&mut self, node: NodeId) -> Result<Value, RunError> {
        let owner = self.owners[node.index()] as usize;
        Ok(match &self.ask(&[owner], |_| Job::Show(vec![node]))?[..] {
            [Done::Shown(texts)] => serde_json::from_str(&texts[0]).unwrap_or_default(),
            _ => Value::Null,
        })
    }

    pub(crate) fn post(&mut self, arrival: Arrival) {
        let member = &mut self.members[self.owners[arrival.node(&self.model).index()] as usize];
        member.next_event = member.next_event.min(arrival.at);
        member.inbox.push(arrival);
    }

    fn everyone(&self) -> Vec<usize> {
        (0..self.members.len()).collect()
    }

    /// Gives each of these members a job, and waits for them all.
    fn ask(
        &mut self,
        members: &[usize],
        job: impl Fn(usize) -> Job,
    ) -> Result<Vec<Done>, RunError> {
        for &index in members {
            let member = &mut self.members[index];
            member
                .channel
                .send(Order { arrivals: std::mem::take(&mut member.inbox), job: job(index) });
        }
        let (mut results, mut departures) = (Vec::new(), Vec::new());
        for &index in members {
            let member = &mut self.members[index];
            let mut report = member.channel.receive().map_err(RunError)?;
            member.next_event = report.next_event;
            departures.append(&mut report.output.departures);
            self.output.captured.append(&mut report.output.captured);
            self.output.outside.append(&mut report.output.outside);
            self.output.replies.append(&mut report.output.replies);
            results.push(report.result);
        }
        departures.into_iter().for_each(|arrival| self.post(arrival));
        Ok(results.into_iter().collect::<Result<_, _>>()?)
    }
}
