//! The flag that lets a topology start programs.

use crate::topology::Registry;

#[derive(Debug, Clone, Copy, clap::Args)]
pub(super) struct Permission {
    /// Let the topology start the programs that its `command` keys name
    #[arg(long)]
    allow_commands: bool,
}

impl Permission {
    /// The registry with which topologies are then loaded.
    pub(super) fn grant(self, registry: &Registry) -> Registry {
        if self.allow_commands { registry.clone().allow_commands() } else { registry.clone() }
    }

    /// The flag that gives a worker process the same permission.
    pub(super) fn argument(self) -> Option<String> {
        self.allow_commands.then(|| "--allow-commands".into())
    }
}
