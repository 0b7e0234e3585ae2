//! The status that a live run publishes to the API and the dashboard.
//!
//! The run only replaces or appends values, and a reader that falls behind misses updates. So no
//! reader can slow the run.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard},
};

use serde::Serialize;
use tokio::sync::broadcast;

use crate::{control::inspect::FaultRecord, engine::NodeId, metrics::Figures};

const KEPT_SAMPLES: usize = 1_200;
const KEPT_COMMANDS: usize = 1_000;

/// The current state of a live run.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct State {
    pub(crate) time_s: f64,
    /// The mode of the clock: `warmup`, `running`, `paused`, `stepping` or `ended`.
    pub(crate) clock: &'static str,
    pub(crate) speed: f64,
    pub(crate) lateness_p99_ms: Option<f64>,
    pub(crate) incomplete: bool,
    /// One letter for each node: `u` (up), `d` (down), `o` (outage) or `c` (crashed).
    pub(crate) nodes: String,
    /// A digit for each link: 1 if it is cut from its first end, plus 2 if from its second.
    pub(crate) links: String,
    /// The frames that each link has delivered.
    pub(crate) traffic: Vec<u64>,
    /// The latest faults that are in force, and the number of all.
    pub(crate) faults: Vec<FaultRecord>,
    pub(crate) fault_count: usize,
    /// The nodes that `slow` has given a service time.
    pub(crate) slow_nodes: Vec<NodeId>,
    /// The links to which `link` has given other settings.
    pub(crate) changed_links: Vec<usize>,
    /// The worker of each node, from 1. It is empty if the run has no workers.
    pub(crate) processes: Vec<usize>,
    pub(crate) metrics: Figures,
}

/// The metrics of one interval of virtual time.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Sample {
    pub(crate) time_s: f64,
    pub(crate) span_s: f64,
    /// The number of nodes that were up at the end of the interval.
    pub(crate) nodes_up: usize,
    pub(crate) metrics: Figures,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct CommandRecord {
    /// The command's sequence number, from 0, by which a reader can tell which it has seen.
    pub(crate) number: u64,
    pub(crate) time_s: f64,
    pub(crate) command: String,
}

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct History {
    samples: VecDeque<Arc<Sample>>,
    commands: VecDeque<Arc<CommandRecord>>,
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub(crate) enum StatusUpdate {
    State(Arc<State>),
    Sample(Arc<Sample>),
    Command(Arc<CommandRecord>),
    Reply {
        text: Arc<str>,
    },
    /// The run has gone back to this time, and what came after it is void.
    Rewound {
        time_s: f64,
    },
}

impl StatusUpdate {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::State(_) => "state",
            Self::Sample(_) => "sample",
            Self::Command(_) => "command",
            Self::Reply { .. } => "reply",
            Self::Rewound { .. } => "rewound",
        }
    }
}

#[derive(Debug)]
pub(crate) struct StatusBoard {
    kept: Mutex<(Arc<State>, History)>,
    updates: broadcast::Sender<StatusUpdate>,
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl StatusBoard {
    pub(crate) fn new() -> Arc<Self> {
        let state = State { clock: "warmup", ..State::default() };
        Arc::new(Self {
            kept: Mutex::new((state.into(), History::default())),
            updates: broadcast::Sender::new(128),
        })
    }

    fn kept(&self) -> MutexGuard<'_, (Arc<State>, History)> {
        self.kept.lock().expect("no holder panics")
    }

    pub(super) fn post(&self, update: StatusUpdate) {
        match &update {
            StatusUpdate::State(state) => self.kept().0 = state.clone(),
            StatusUpdate::Sample(sample) => {
                push_bounded(&mut self.kept().1.samples, sample.clone(), KEPT_SAMPLES)
            }
            StatusUpdate::Command(record) => {
                push_bounded(&mut self.kept().1.commands, record.clone(), KEPT_COMMANDS)
            }
            StatusUpdate::Reply { .. } => {}
            StatusUpdate::Rewound { time_s } => {
                let history = &mut self.kept().1;
                history.samples.retain(|sample| sample.time_s <= *time_s);
                history.commands.retain(|command| command.time_s < *time_s);
            }
        }
        // Sending fails only if there is no subscriber.
        let _ = self.updates.send(update);
    }

    pub(crate) fn state(&self) -> Arc<State> {
        self.kept().0.clone()
    }

    pub(crate) fn history(&self) -> History {
        self.kept().1.clone()
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<StatusUpdate> {
        self.updates.subscribe()
    }
}
