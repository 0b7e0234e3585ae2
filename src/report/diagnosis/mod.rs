//! Diagnosing a run: what went wrong, the likely cause, and the topology key to change.
//!
//! A diagnosis uses only the final counts and the network, so a replay gives the same result.

mod causes;
mod final_state;
mod links;
mod symptoms;
mod types;

pub(crate) use causes::Evidence;
pub(crate) use final_state::{FinalState, Injected};
pub(crate) use symptoms::Wait;
pub use types::Diagnosis;
pub(crate) use types::{Cause, Symptom, Trouble};
