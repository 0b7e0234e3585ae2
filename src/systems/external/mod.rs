//! The node kind `external`, which a user's program implements.
//!
//! A program on the virtual clock is a child process of whichever process runs its node. It is
//! asked about one event at a time, and the clock waits for its answer. A program that connects by
//! socket talks to the controller instead, and runs in real time.

mod actions;
mod events;
mod node;
mod source;
mod stdio;
mod system;
mod timers;

pub(crate) use system::ExternalNodes;
