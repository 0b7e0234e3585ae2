//! The control of a run: its schedule, the real clock, the console, the API, and the files that it
//! writes.

mod answer_file;
mod api;
mod blame;
mod capture;
mod commands;
mod completion;
mod console;
mod explain;
mod finish;
mod gateway;
mod history;
mod http_server;
mod inspect;
mod launch;
mod live;
mod outside_frames;
mod replay;
mod run;
mod signals;

#[cfg(test)]
pub(crate) use api::dashboard_page;
pub(crate) use api::{Api, ApiContext, ApiError, ApiState, Asset, Ctl, CtlError, dashboard_files};
pub use commands::CommandError;
pub(crate) use console::Console;
pub(crate) use explain::explain;
pub(crate) use gateway::Gateways;
pub(crate) use history::quietly;
pub(crate) use launch::{Launch, LaunchError};
pub(crate) use live::{Clock, Live, RunHandle, StatusBoard};
pub use run::Run;
pub(crate) use signals::{on_interrupt, survive_file_size_limit};
