//! Results: the summary, the timeline, their text and plots for people, and the folder that keeps them.

mod chart;
mod compare;
mod d2d;
mod demand;
mod folder;
mod headlines;
mod node_figures;
mod outcome;
mod page;
mod plan;
mod run_page;
mod saved;
mod sky;
mod spreadsheet;
mod summary;
mod text;
mod tiers;
mod timeline;

pub(crate) use chart::{Across, Chart, Line, MAX_LINES, Point, metric_label};
pub(crate) use compare::compare;
pub(crate) use d2d::{export_json, export_text, trial_json, trial_text};
pub(crate) use demand::log_matrix;
pub(crate) use folder::{Folder, SWEEP_FILE, holds_run};
pub use node_figures::NodeFigures;
pub use outcome::Outcome;
pub(crate) use page::{Page, Tone};
pub(crate) use plan::{plan_json, plan_text};
use run_page::{run_page, totals};
use saved::SavedRun;
pub(crate) use sky::{sky_json, sky_text};
pub(crate) use spreadsheet::to_csv;
pub use summary::{Summary, Verdict};
pub(crate) use text::{Align, clip, metrics_table, number, table};
pub(crate) use tiers::stack_tiers;
pub(crate) use timeline::Timeline;
