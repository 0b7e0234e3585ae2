//! The results of a run: the summary, the timeline, the text and HTML reports, and the output
//! folder.

mod chart;
mod compare;
pub(crate) mod diagnosis;
mod folder;
mod headlines;
mod node_figures;
mod outcome;
mod page;
mod run_page;
mod saved;
mod spreadsheet;
mod story;
mod summary;
mod text;
mod timeline;

pub(crate) use chart::{Chart, Line, MAX_LINES, Point, XAxis, metric_label};
pub(crate) use compare::compare;
pub use diagnosis::Diagnosis;
pub(crate) use diagnosis::FinalState;
pub(crate) use folder::{Folder, SWEEP_FILE, holds_run};
pub use node_figures::NodeFigures;
pub use outcome::Outcome;
pub(crate) use page::{Page, Severity, escape};
pub(crate) use run_page::TimeAxis;
use run_page::{run_page, totals};
pub(crate) use saved::SavedRun;
pub(crate) use spreadsheet::to_csv;
pub(crate) use story::Story;
pub use summary::{RuleReport, Summary, Verdict};
pub(crate) use text::{Align, clip, metrics_table, number, table};
pub(crate) use timeline::Timeline;
