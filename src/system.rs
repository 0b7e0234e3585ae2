//! What a system adds to the emulator.
//!
//! The core names no system. It asks each entry of [`SYSTEMS`](crate::builtin::SYSTEMS) through this
//! trait instead. Every method has a default, so a system implements only what it has.

use std::sync::Arc;

use axum::Router;
use serde_json::Value;

use crate::{
    cli::Subcommand,
    conformance::Suite,
    control::{ApiState, Asset},
    engine::{Model, NodeId, Shared, trace::Mention},
    input::{InputError, Settings},
    report::{
        Diagnosis, Page, SavedRun, Summary, TimeAxis,
        diagnosis::{Cause, Evidence, FinalState, Symptom},
    },
    topology::{BuiltIn, NetworkGenerator, Registry},
    wire::{Frame, json::MessageType},
};

/// Tells whether a run has the metric of that name.
pub(crate) type HasMetric<'a> = &'a dyn Fn(&str) -> bool;

/// A family of node kinds, with their messages, reports, commands and dashboard view.
pub(crate) trait System: Sync {
    /// Adds its node kinds and cache policies. Each kind reads its own settings.
    fn register(&self, registry: Registry) -> Registry {
        registry
    }

    /// Its messages, so that `cachemu wire` can decode and encode them.
    fn messages(&self) -> &'static [MessageType] {
        &[]
    }

    /// The content that a frame asks for or answers about, if the frame is one of its own. The story
    /// of a request is found by this.
    fn mention(&self, _frame: &Frame) -> Option<Mention> {
        None
    }

    /// Its counts that rise for nearly every message, and so would add nothing to a story.
    fn routine_counts(&self) -> &'static [&'static str] {
        &[]
    }

    /// The rules for its roles, against which `cachemu wire check` tests an implementation.
    fn conformance(&self) -> &'static [Suite] {
        &[]
    }

    /// Its built-in topologies.
    fn topologies(&self) -> &'static [BuiltIn] {
        &[]
    }

    /// Its built-in studies.
    fn studies(&self) -> &'static [BuiltIn] {
        &[]
    }

    /// Reads a table of its own that stands for nodes, links or a channel, if the topology has one.
    fn network_generator(
        &self,
        _root: &Settings<'_>,
        _warnings: &mut Vec<String>,
    ) -> Result<Option<Box<dyn NetworkGenerator>>, InputError> {
        Ok(None)
    }

    /// Warnings about a topology that loads, but cannot do what it seems meant for.
    fn warnings(&self, _model: &Model) -> Vec<String> {
        Vec::new()
    }

    /// Whether its results sum up those of the other systems in a run. Its headline then comes
    /// first, and its default plots replace theirs.
    fn summarises_others(&self, _has: HasMetric<'_>) -> bool {
        false
    }

    /// A paragraph on each of its main results, or none if it took no part in the run.
    fn headlines(&self, _summary: &Summary) -> Vec<String> {
        Vec::new()
    }

    /// Tables for the report on a terminal. It is asked only if it sums up the run.
    fn report_text(&self, _run: &SavedRun) -> String {
        String::new()
    }

    /// Adds sections to a run's HTML report. `label` names the run if the page has several.
    fn report_sections(&self, _page: &mut Page, _label: &str, _run: &SavedRun, _axis: &TimeAxis) {}

    /// The metrics that a sweep plots when the user names none. Those that a run lacks are left out.
    fn default_plots(&self) -> &'static [&'static str] {
        &[]
    }

    /// Trouble that only this system knows of, for a run whose requests show none of the usual kinds.
    fn symptom(&self, _run: &FinalState<'_>) -> Option<Symptom> {
        None
    }

    /// The cause of a symptom, if the system can tell it better than the counts of frames do.
    fn cause(&self, _run: &FinalState<'_>, _symptom: &Symptom) -> Option<Cause> {
        None
    }

    /// Its counts that point to a cause of trouble.
    fn evidence(&self) -> &'static [Evidence] {
        &[]
    }

    /// Further trouble, of which it knows both the symptom and the cause.
    fn diagnoses(&self, _run: &FinalState<'_>) -> Vec<Diagnosis> {
        Vec::new()
    }

    /// Its commands of the `cachemu` program.
    fn subcommands(&self) -> &'static [Subcommand] {
        &[]
    }

    /// Adds its routes to the control API.
    fn api_routes(&self, router: Router<Arc<ApiState>>) -> Router<Arc<ApiState>> {
        router
    }

    /// Adds members to a node's entry in `/api/topology`.
    fn describe_node(&self, _shared: &Shared, _node: NodeId, _entry: &mut Value) {}

    /// The files of its dashboard view. The page loads each `view.js` and each style sheet.
    fn dashboard(&self) -> &'static [Asset] {
        &[]
    }
}
