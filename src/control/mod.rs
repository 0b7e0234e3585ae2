//! Steering a run: its schedule, the real clock, the console and the API, and what it leaves behind.

mod api;
mod capture;
mod completion;
mod console;
mod finish;
mod launch;
mod live;
mod look;
mod replay;
mod run;
mod signals;

pub(crate) use api::{Api, Ctl, CtlError};
pub(crate) use console::Console;
pub(crate) use launch::{Launch, LaunchError};
pub(crate) use live::{Board, Live, Remote};
pub use run::{CommandError, Run};
pub(crate) use signals::{on_interrupt, survive_file_size_limit};
