//! Live runs: the same engine, paced by the real clock or by a script, with commands and frames from outside.
//!
//! An input takes effect at a stop of all partitions, at the virtual time that the run has reached, and is
//! recorded with that time. Commands that only inspect the run or set its pace are not recorded,
//! since they do not change the result.

mod board;
mod breakpoints;
mod command_data;
mod driver;
mod fetches;
mod handle;
mod lateness;
mod orders;
mod pace;
mod programs;
mod reporter;
mod rewind;
mod waiter;

pub(crate) use board::{State, StatusBoard, StatusUpdate};
pub(crate) use driver::Live;
pub(super) use fetches::{Fetch, FetchFailure};
pub(crate) use handle::{Order, RunHandle};
pub(crate) use pace::Clock;
