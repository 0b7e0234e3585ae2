//! The arguments that name a topology.

use std::path::PathBuf;

use crate::{
    input::InputError,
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
pub(super) struct Overrides {
    /// Override a key, as in nodes.es.count=30. An empty value removes it
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Override the seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl TopologyArgs {
    pub(super) fn load(&self, registry: &Registry) -> Result<Scenario, InputError> {
        self.overrides.load(Topology::open(&self.topology)?, registry)
    }
}

impl Overrides {
    /// Loads the topology with these overrides, and logs its warnings.
    pub(super) fn load(
        &self,
        topology: Topology,
        registry: &Registry,
    ) -> Result<Scenario, InputError> {
        let seed = self.seed.map(|seed| format!("seed=\"{seed}\""));
        let scenario = self.set.iter().chain(&seed).fold(topology, Topology::set).load(registry)?;
        for warning in scenario.warnings() {
            tracing::warn!("{warning}");
        }
        Ok(scenario)
    }
}
