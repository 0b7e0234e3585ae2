//! The virtual clock, and the tasks that it drives.
//!
//! A node is an `async fn` that takes a [`Context`]. A node kind is a function that reads its
//! settings from a [`Setup`] and returns that `async fn` as a [`Behaviour`].

mod air;
mod command;
mod context;
mod event;
mod exchange;
mod faults;
mod log;
mod mailbox;
mod model;
mod net_metrics;
mod network;
mod partition;
mod queue;
mod request;
mod routing;
mod setup;
mod sky;
mod state;
mod task;
mod wheel;
mod world;

pub(crate) use command::{COMMANDS, Command, Fault, changes_the_run, parse_speed};
pub use context::{Context, TimerId};
pub use event::Event;
pub use exchange::Face;
pub(crate) use exchange::{Arrival, Output, Path, Route, Sighting};
pub(crate) use log::{clear_log_time, current_position, set_log_time};
pub use model::Behaviour;
pub(crate) use model::{Model, Program};
pub(crate) use net_metrics::{check_books, net_layout};
pub(crate) use network::{Channel, Direction, Outage, Station};
pub use network::{Network, NodeId, Port};
pub(crate) use partition::{Partition, Snapshot};
pub use request::Request;
pub use routing::NextHop;
pub use setup::Setup;
pub(crate) use setup::{Cohort, Draft, Shared};
pub(crate) use sky::{Sighted, Sky, SkyView};
pub(crate) use state::{NetworkState, NodeStatus};
pub(crate) use task::NodeError;
