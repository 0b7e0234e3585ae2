//! Reading and checking topology files, and the registry of what they can name.

mod builtin;
mod channels;
mod dials;
mod expect;
mod external;
mod generator;
mod hunt;
mod links;
mod lints;
mod load;
mod nodes;
mod outage_trace;
mod outages;
mod programs;
mod registry;
mod scenario;
mod schedule;
mod source;
mod tunnels;

pub(crate) use builtin::{BuiltIn, built_in, built_in_files, built_ins};
pub(crate) use channels::ReadMedium;
pub(crate) use dials::{Dial, read_dials};
pub(crate) use expect::Expectation;
pub(crate) use external::{Attachment, External, FrameSource, HttpSettings, Startup};
pub(crate) use generator::{GroupSize, NetworkGenerator};
pub(crate) use hunt::HuntRules;
pub(crate) use lints::warn_about;
pub(crate) use load::FORMAT;
pub(crate) use programs::{Programs, StdioProgram};
pub(crate) use registry::Capability;
pub use registry::Registry;
pub(crate) use scenario::Bundle;
pub use scenario::Scenario;
pub(crate) use schedule::{Scheduled, preview_link_changes};
pub(crate) use source::MAX_FILE;
pub use source::Topology;
