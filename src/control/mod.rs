//! Steering a run: its schedule, commands, and what it leaves behind.

mod finish;
mod look;
mod replay;
mod run;
mod signals;

pub use run::{CommandError, Run};
pub(crate) use signals::on_interrupt;
