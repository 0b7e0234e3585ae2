//! `cachemu hunt`: a search of seeds and random fault schedules for a run that goes wrong, and the
//! shrinking of what it finds.

mod generator;
mod parallel;
mod schedule;
mod search;
mod shrink;
mod trial;

pub(crate) use search::Hunt;
pub(crate) use trial::{Finding, Trial};
