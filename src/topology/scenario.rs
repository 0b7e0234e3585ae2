//! A topology that has been checked and is ready to run.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Expectation, External, HuntRules, Programs, Scheduled, expect};
use crate::{
    engine::{Behaviour, Executable, Model, Network, Shared},
    units::{Span, Time},
};

/// Everything that a replay needs: a topology with its overrides applied, and its data files.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Bundle {
    pub(crate) text: String,
    /// The contents of the data files, keyed by their paths in `text`.
    pub(crate) files: BTreeMap<String, Bytes>,
}

/// A topology that has been checked, and is ready to run.
#[derive(Debug, Clone)]
pub struct Scenario {
    pub(crate) name: String,
    pub(crate) model: Arc<Model>,
    /// The behaviour for each of the model's programs.
    pub(super) behaviours: Arc<[Behaviour]>,
    /// The scheduled commands, in order of time.
    pub(crate) schedule: Vec<Scheduled>,
    pub(crate) expectations: Vec<Expectation>,
    pub(crate) hunt: HuntRules,
    pub(crate) externals: Vec<External>,
    pub(crate) programs: Arc<Programs>,
    /// The time between two rows of the timeline.
    pub(crate) interval: Span,
    pub(crate) shared: Shared,
    /// The process to which each node is pinned, counted from 0.
    pub(crate) pins: Vec<Option<u32>>,
    /// The topology with its overrides applied, and with data files named by their keys in `files`.
    pub(crate) resolved: toml::Table,
    pub(crate) files: BTreeMap<String, Bytes>,
    /// The hashes of the data files, keyed by their paths as written.
    pub(crate) file_hashes: BTreeMap<String, String>,
    pub(super) warnings: Vec<String>,
}

impl Scenario {
    /// The nodes and links.
    pub fn network(&self) -> &Network {
        &self.model.network
    }

    /// How long the run lasts, warm-up included.
    pub fn duration(&self) -> Span {
        self.model.end - Time::ZERO
    }

    /// Returns the warnings about settings that are valid but probably unintended.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Checks that the run will have this `METRIC` or `NODE/METRIC`.
    pub(crate) fn check_metric(&self, name: &str) -> Result<(), String> {
        expect::resolve(name, &self.model).map(drop)
    }

    pub(crate) fn executable(&self) -> Executable {
        Executable { model: self.model.clone(), behaviours: self.behaviours.clone() }
    }

    pub(crate) fn bundle(&self) -> Bundle {
        Bundle { text: self.resolved.to_string(), files: self.files.clone() }
    }
}
