//! The story of one request, as data, as text and as a sequence diagram.

mod diagram;
mod messages;
mod rows;
mod text;

pub(crate) use messages::Story;
