//! The commands that only look at a run.

mod faults;
mod help;
mod links;
mod nodes;
mod rows;

pub(super) use faults::{FaultRecord, faults};
pub(super) use help::help;
pub(super) use links::links;
pub(super) use nodes::{nodes, show};
pub(super) use rows::some_targets;
