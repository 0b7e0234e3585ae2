//! The node kinds and cache policies that a topology can name.

use std::{fmt, sync::Arc};

use indexmap::IndexMap;

use crate::{
    cache::{Capacity, Policies, Policy},
    engine::{Behaviour, Setup},
    input::{InputError, unknown},
    random::Random,
    systems::{d2d, edge, external, leo, ndn, relay, saturation, video},
};

type Configure = Arc<dyn Fn(&mut Setup<'_>) -> Result<Behaviour, InputError> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Kind {
    pub(super) configure: Configure,
    /// Whether it has a workload, and takes the `get` command.
    pub(super) is_client: bool,
}

/// Node kinds and cache policies by name. The default holds all that are built in.
#[derive(Clone)]
pub struct Registry {
    kinds: IndexMap<String, Kind>,
    pub(super) policies: Policies,
}

impl Default for Registry {
    fn default() -> Self {
        Self { kinds: IndexMap::new(), policies: Policies::default() }
            .with_client(edge::CLIENT, edge::client::configure)
            .with_kind(edge::SERVER, edge::server::configure)
            .with_client(ndn::consumer::KIND, ndn::consumer::configure)
            .with_kind(ndn::router::KIND, ndn::router::configure)
            .with_kind("origin", ndn::origin::configure)
            .with_kind(leo::SATELLITE, leo::satellite::configure)
            .with_client(leo::CELL, leo::cell::configure)
            .with_kind(leo::GATEWAY, leo::gateway::configure)
            .with_kind(leo::ORIGIN, leo::configure_origin)
            .with_kind(video::SERVER, video::server::configure)
            .with_kind(video::PROXY, video::proxy::configure)
            .with_kind(video::CLIENT, video::client::configure)
            .with_kind(d2d::TERMINAL, d2d::terminal::configure)
            .with_kind(d2d::BASE_STATION, d2d::configure_base_station)
            .with_kind(external::KIND, external::configure)
            .with_kind("relay", relay::configure)
            .with_kind("radio-sender", saturation::configure_sender)
            .with_kind("radio-receiver", saturation::configure_receiver)
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.kinds.keys()).finish()
    }
}

impl Registry {
    /// Adds a node kind, or replaces the one of that name. `configure` is called once for each group.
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

    pub(super) fn kind(&self, name: &str) -> Result<&Kind, String> {
        self.kinds
            .get(name)
            .ok_or_else(|| unknown("kind", name, self.kinds.keys().map(String::as_str)))
    }
}
