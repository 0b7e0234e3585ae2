//! The node kinds and cache policies that a topology can name.

use std::{any::Any, fmt, sync::Arc};

use indexmap::IndexMap;

use crate::{
    builtin::SYSTEMS,
    cache::{Capacity, Policies, Policy},
    engine::{Behaviour, Extension, Setup},
    input::{InputError, unknown},
    random::Random,
};

type Configure = Arc<dyn Fn(&mut Setup<'_>) -> Result<Behaviour, InputError> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Kind {
    pub(super) configure: Configure,
    /// Whether the kind has a workload and accepts the `get` command.
    pub(super) is_client: bool,
}

/// Something that the loader must know about a kind before the kind reads its settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Capability {
    /// The kind fetches contents from an origin, whether or not it reads a workload.
    Fetches,
    /// The kind fetches only over its links, even if the node has a radio.
    FetchesByLink,
    /// The kind fetches over its links, or by radio if the node has one.
    FetchesByLinkOrRadio,
    /// The kind's requests follow the catalog's popularity, whether or not it reads a workload.
    DrawsFromCatalog,
    /// Outside programs can connect to the kind, so it accepts the keys `listen` and `replay`.
    AcceptsFaces,
    /// The kind answers `get` with the bytes, so `listen` can give it an HTTP gateway.
    ServesHttp,
}

/// Node kinds, cache policies, forwarding strategies and placements by name. The default holds all that are built in.
#[derive(Clone)]
pub struct Registry {
    kinds: IndexMap<String, Kind>,
    capabilities: Vec<(&'static str, Capability)>,
    pub(super) policies: Policies,
    pub(super) extensions: Vec<Extension>,
    allows_commands: bool,
}

impl Default for Registry {
    fn default() -> Self {
        let (kinds, capabilities, policies, extensions) = Default::default();
        let empty = Self { kinds, capabilities, policies, extensions, allows_commands: false };
        SYSTEMS.iter().fold(empty, |registry, system| system.register(registry))
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.kinds.keys()).finish()
    }
}

impl Registry {
    /// Adds a node kind, or replaces the one of that name. `configure` is called once for each
    /// group.
    pub fn with_kind(
        mut self,
        name: &str,
        configure: impl Fn(&mut Setup<'_>) -> Result<Behaviour, InputError> + Send + Sync + 'static,
    ) -> Self {
        self.kinds
            .insert(name.to_owned(), Kind { configure: Arc::new(configure), is_client: false });
        self
    }

    /// Adds a kind that makes requests. Its groups take `rate` or `trace`, and the `get` command.
    pub fn with_client(
        self,
        name: &str,
        configure: impl Fn(&mut Setup<'_>) -> Result<Behaviour, InputError> + Send + Sync + 'static,
    ) -> Self {
        let mut registry = self.with_kind(name, configure);
        registry.kinds[name].is_client = true;
        registry
    }

    /// Adds a cache policy, or replaces the one of that name. `make` is called once for each cache.
    pub fn with_policy<P: Policy + 'static>(
        mut self,
        name: &str,
        make: impl Fn(Capacity, Random) -> P + Send + Sync + 'static,
    ) -> Self {
        self.policies.add(name, make);
        self
    }

    /// Lets topologies start the programs that their `command` keys name, as `--allow-commands`
    /// does. Without this, such a topology does not load.
    #[must_use]
    pub fn allow_commands(mut self) -> Self {
        self.allows_commands = true;
        self
    }

    pub(crate) fn allows_commands(&self) -> bool {
        self.allows_commands
    }

    pub(crate) fn with_extension(mut self, extension: impl Any + Send + Sync) -> Self {
        self.extensions.push(Arc::new(extension));
        self
    }

    pub(crate) fn with_capability(mut self, kind: &'static str, capability: Capability) -> Self {
        self.capabilities.push((kind, capability));
        self
    }

    pub(super) fn can(&self, kind: &str, capability: Capability) -> bool {
        self.capabilities.contains(&(kind, capability))
    }

    pub(super) fn kind(&self, name: &str) -> Result<&Kind, String> {
        self.kinds
            .get(name)
            .ok_or_else(|| unknown("kind", name, self.kinds.keys().map(String::as_str)))
    }
}
