//! Reading user input: text in the common encodings, tables, and settings. Values record where they
//! came from, so that every error can name its location.

mod address;
mod convert;
mod date;
mod document;
mod encoding;
mod error;
mod escape;
mod files;
mod item;
mod settings;
mod suggest;
mod table;
mod text;
mod versioned;

pub(crate) use address::{Address, parse_socket};
pub use convert::{FromSetting, Scalar};
pub(crate) use date::{DateOrder, parse_date, parse_utc};
pub(crate) use document::{Document, Origin};
pub use error::{InputError, Place};
pub(crate) use escape::printable;
pub use files::DataFile;
pub(crate) use files::{Files, MAX_DATA_FILE};
pub use settings::Settings;
pub(crate) use suggest::{did_you_mean, unknown};
pub(crate) use table::{Row, Table, TimeReader, find_by_hints, is_same_name, title_words};
pub(crate) use text::{composed, decode_text, narrow};
pub(crate) use versioned::read_versioned;

/// A plainer name for [`Place`].
pub type Location = Place;
