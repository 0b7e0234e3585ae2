//! Following one request through a run, in order to tell its story.
//!
//! A traced run is a second run of the same history, in one partition. The engine tells the tracer
//! of every frame once the request has begun, and the tracer keeps those that belong to it.

mod record;
mod search;
mod topic;
mod tracer;

pub(crate) use record::{Change, Closed, Fate, Message, Occasion, Party, Trace};
pub(crate) use search::{Search, Sought};
pub(crate) use topic::{Mention, Topic};
pub(crate) use tracer::{Selector, SharedTracer, Tracer};
