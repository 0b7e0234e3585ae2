//! Partitions in processes of their own, which talk over QUIC.

mod admission;
mod mesh;
mod messages;
mod pipe;
mod pool;
mod process;
mod watchdog;
mod worker;

pub(crate) use admission::{RunToken, secret};
pub(crate) use pool::{PoolOptions, WorkerPool};
pub(crate) use worker::{WorkerOptions, work};
