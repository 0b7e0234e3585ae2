//! Which runs a sweep makes, and in which order.

use std::{fmt, ops::Range, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    build::Build,
    claims::Claim,
    grid::{Grid, MAX_RUNS},
    plots::Plot,
};

/// Everything that a sweep's folder records about the sweep, apart from its runs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    /// The program that makes the runs.
    #[serde(flatten)]
    pub(super) build: Build,
    pub(super) title: String,
    pub(super) about: Vec<String>,
    /// The metrics that plots and claims treat on a logarithmic scale.
    pub(super) geometric: Vec<String>,
    pub(super) grids: Vec<Grid>,
    pub(super) plots: Vec<Plot>,
    pub(super) claims: Vec<Claim>,
}

/// The position of a run in a plan.
#[derive(Debug, Clone, Copy)]
pub(super) struct RunPosition {
    pub(super) grid: usize,
    pub(super) cell: usize,
    pub(super) seed: u64,
}

impl Plan {
    fn runs_before(&self, grid: usize) -> usize {
        let counts = self.grids[..grid].iter().map(|grid| grid.cells().saturating_mul(grid.seeds));
        counts.fold(0, usize::saturating_add)
    }

    pub(super) fn is_geometric(&self, metric: &str) -> bool {
        self.geometric.iter().any(|other| other == metric)
    }

    /// Returns the number of runs. They are numbered by grid, then cell, then seed.
    pub(super) fn runs(&self) -> usize {
        self.runs_before(self.grids.len())
    }

    pub(super) fn runs_of(&self, grid: usize, cell: usize) -> Range<usize> {
        let (before, seeds) = (self.runs_before(grid), self.grids[grid].seeds);
        before + cell * seeds..before + (cell + 1) * seeds
    }

    pub(super) fn position(&self, run: usize) -> RunPosition {
        let grid = (0..self.grids.len()).rfind(|grid| self.runs_before(*grid) <= run).unwrap_or(0);
        let (offset, Grid { seeds, first_seed, .. }) =
            (run - self.runs_before(grid), &self.grids[grid]);
        RunPosition {
            grid,
            cell: offset / seeds,
            seed: first_seed.wrapping_add((offset % seeds) as u64),
        }
    }

    /// Describes a run's settings. The journal stores this text, so changing it changes the
    /// journal's format.
    pub(super) fn describe(&self, run: usize) -> String {
        let RunPosition { grid, cell, seed } = self.position(run);
        let grid = &self.grids[grid];
        let pairs = grid
            .vary
            .iter()
            .zip(grid.values(cell))
            .map(|(choice, value)| format!("{}={value}", choice.key));
        let name = (!grid.name.is_empty()).then(|| format!("grid {}", grid.name));
        name.into_iter().chain(pairs).chain([format!("seed {seed}")]).collect::<Vec<_>>().join(", ")
    }

    /// Names the setting that prevents the runs of two plans from being merged, if there is one.
    /// Plots and claims are ignored, and callers compare the builds themselves.
    pub(super) fn differs_from(&self, other: &Self) -> Option<&'static str> {
        let mut pairs = self.grids.iter().zip(&other.grids);
        (self.grids.len() != other.grids.len())
            .then_some("grids")
            .or_else(|| pairs.find_map(|(ours, theirs)| ours.differs_from(theirs)))
    }

    /// Whether the plan's sizes and grid indices are in range. A file edited by hand may fail this
    /// check.
    pub(super) fn is_valid(&self) -> bool {
        let has_runs = |grid: &Grid| grid.cells() > 0 && grid.seeds > 0;
        let mut named = self
            .plots
            .iter()
            .map(|plot| plot.grid)
            .chain(self.claims.iter().flat_map(|claim| claim.grids.iter().copied()));
        !self.grids.is_empty()
            && self.grids.iter().all(has_runs)
            && self.runs() <= MAX_RUNS
            && named.all(|grid| grid < self.grids.len())
    }
}

/// One of several equal parts of a sweep. A shard takes every `count`th run, so that all shards
/// take about the same time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    /// The shard's number, counted from 1.
    pub(crate) number: usize,
    pub(crate) count: usize,
}

impl Shard {
    pub(crate) const WHOLE: Self = Self { number: 1, count: 1 };

    pub(super) fn runs(self, plan: &Plan) -> impl Iterator<Item = usize> + use<> {
        (self.number - 1..plan.runs()).step_by(self.count)
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = text
            .split_once('/')
            .and_then(|(number, count)| number.trim().parse().ok().zip(count.trim().parse().ok()));
        match numbers {
            Some((_, count)) if count > MAX_RUNS => Err(format!("the limit is {MAX_RUNS} shards")),
            Some((number, count)) if (1..=count).contains(&number) => Ok(Self { number, count }),
            Some(_) => {
                Err("shards are numbered from 1 to their count, as in 1/3, 2/3 and 3/3".into())
            }
            None => Err("expected I/N, such as 2/3".into()),
        }
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}
