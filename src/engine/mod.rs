//! The virtual clock, and the tasks that it drives.
//!
//! A node is an `async fn` that takes a [`Context`]. A node kind is a function that reads its
//! settings from a [`Setup`] and returns that `async fn` as a [`Behaviour`].

mod action;
mod activity;
mod behaviour;
mod breaks;
mod channel;
mod command;
mod context;
mod datagrams;
mod delivery;
mod downtime;
mod event;
mod exchange;
mod fault;
mod ids;
mod impairments;
mod in_force;
mod injection;
mod interception;
mod mailbox;
mod medium;
mod model;
pub(crate) mod net_metrics;
mod network;
mod observation;
mod outage;
mod outage_events;
mod partition;
mod partitioning;
mod prefetch;
mod queue;
mod reply;
mod request;
mod routing;
mod rule;
mod rule_table;
mod scope;
mod selection;
mod service;
mod service_queue;
mod setup;
mod snapshot;
mod state;
mod targets;
mod task;
pub(crate) mod trace;
mod tunnel;
mod wheel;
mod world;

pub(crate) use action::{Action, Effect};
pub(crate) use activity::{
    Activity, clear_log_time, current_position, note_progress, set_log_time,
};
pub use behaviour::Behaviour;
pub(crate) use behaviour::Executable;
pub(crate) use breaks::Breaks;
pub(crate) use command::{
    Break, COMMANDS, Command, FRAMES, Question, RULE_WORDS, Rewind, is_fault_command, parse_speed,
};
pub use context::{Context, TimerId};
pub use event::{Corruption, Event};
pub(crate) use exchange::{Arrival, CapturedFrame, Output, Route};
pub(crate) use fault::Fault;
pub(crate) use ids::Path;
pub(crate) use ids::{Direction, Station};
pub use ids::{Face, NodeId, Port};
pub(crate) use impairments::Impairments;
pub(crate) use in_force::{ActiveFault, FaultsInForce};
pub(crate) use medium::{
    Channel, Medium, MediumIo, MediumState, RadioFrame, StationSetup, Transit,
};
pub(crate) use model::{EXTERNAL, Model, Program};
pub(crate) use net_metrics::check_conservation;
pub use network::Network;
pub(crate) use outage::{Outage, Subject, Timing};
pub(crate) use partition::{Partition, PartitionSetup};
pub(crate) use partitioning::Partitioning;
pub(crate) use reply::{FailedRequest, GetOutcome, GetResult, Reply, Served};
pub use request::Request;
pub use routing::NextHop;
pub(crate) use rule::{MatchCounter, Rule, RuleCounts, Treatment};
pub(crate) use scope::{Key as ScopeKey, Scope};
pub(crate) use selection::Links;
pub use setup::Setup;
pub(crate) use setup::{Cohort, Draft, Extension, Shared};
pub(crate) use snapshot::Snapshot;
pub(crate) use state::{InvalidLink, NetworkState, NodeStatus};
pub(crate) use task::NodeError;
pub(crate) use tunnel::{Relay, RelayRouting, TUNNEL_METRICS, Tunnel};
