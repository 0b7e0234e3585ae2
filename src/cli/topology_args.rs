//! The arguments that name a topology.

use std::path::PathBuf;

use super::permission::Permission;
use crate::{
    input::{InputError, Place},
    sweep::{Request, Study},
    topology::{Registry, Scenario, Topology},
};

#[derive(Debug, clap::Args)]
pub(super) struct TopologyArgs {
    /// A topology file, or the name of a built-in (see `cachemu list`)
    pub(super) topology: PathBuf,
    #[command(flatten)]
    pub(super) overrides: Overrides,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Overrides {
    /// Override a key, as in nodes.es.count=30. An empty value removes it
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Override the seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    pub(super) permission: Permission,
}

impl TopologyArgs {
    pub(super) fn load(&self, registry: &Registry) -> Result<Scenario, InputError> {
        self.overrides.load(self.open()?, registry)
    }

    /// Reads the topology, without its overrides.
    pub(super) fn open(&self) -> Result<Topology, InputError> {
        if Study::is_at(&self.topology) {
            let place = Place::named(self.topology.display().to_string());
            return Err(place.error("this is a study, not a topology; `cachemu sweep` runs it"));
        }
        Topology::open(&self.topology)
    }
}

impl Overrides {
    /// A request that applies these overrides to every run of a study.
    pub(super) fn request(&self) -> Request {
        Request { set: self.set.clone(), first_seed: self.seed, ..Request::default() }
    }

    pub(super) fn apply(&self, topology: Topology) -> Topology {
        let seed = self.seed.map(|seed| format!("seed=\"{seed}\""));
        self.set.iter().chain(&seed).fold(topology, Topology::set)
    }

    /// Loads the topology with these overrides, and logs its warnings.
    pub(crate) fn load(
        &self,
        topology: Topology,
        registry: &Registry,
    ) -> Result<Scenario, InputError> {
        let scenario = self.apply(topology).load(&self.permission.grant(registry))?;
        for warning in scenario.warnings() {
            tracing::warn!("{warning}");
        }
        Ok(scenario)
    }
}
