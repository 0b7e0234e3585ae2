//! The routing view: a stand-in for a link-state protocol.
//!
//! The view is a second copy of the network's state, which learns of every change one convergence
//! delay late.

mod paths;
mod view;

pub use paths::NextHop;
pub(super) use view::{Change, Routes};
