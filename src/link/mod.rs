//! What happens to a frame between two nodes.

mod settings;
mod wired;

pub use settings::LinkSettings;
pub(crate) use settings::{LINK_KEYS, LinkChange};
pub(crate) use wired::{Fate, Transmitter};
