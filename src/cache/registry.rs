//! The eviction policies that a topology can select by name.

use std::{fmt, sync::Arc};

use super::{
    Cache, Capacity, Policy, fifo::Queue, lfu::Lfu, random::RandomEviction, s3fifo::S3Fifo,
    sieve::Sieve,
};
use crate::{
    input::{InputError, Settings, unknown},
    random::Random,
};

type Factory = Arc<dyn Fn(Capacity, Random) -> Box<dyn Policy> + Send + Sync>;

/// The policies that a topology can name. The default holds the six that are built in.
#[derive(Clone)]
pub struct Policies(Vec<(String, Factory)>);

impl Default for Policies {
    fn default() -> Self {
        let mut policies = Self(Vec::new());
        policies.add("lru", |_, _| Queue::lru());
        policies.add("fifo", |_, _| Queue::fifo());
        policies.add("random", |_, random| RandomEviction::new(random));
        policies.add("lfu", |_, _| Lfu::default());
        policies.add("sieve", |_, _| Sieve::default());
        policies.add("s3fifo", |capacity, _| S3Fifo::new(capacity.limit()));
        policies
    }
}

impl fmt::Debug for Policies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}

impl Policies {
    /// Adds a policy, or replaces the one of that name. `make` is called once for each cache.
    pub fn add<P: Policy + 'static>(
        &mut self,
        name: &str,
        make: impl Fn(Capacity, Random) -> P + Send + Sync + 'static,
    ) {
        self.0.retain(|(other, _)| other != name);
        let factory: Factory = Arc::new(move |capacity, random| Box::new(make(capacity, random)));
        self.0.push((name.to_owned(), factory));
    }

    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// Returns the configuration for caches of this policy and capacity, or `None` if no policy has
    /// that name.
    pub fn config(&self, name: &str, capacity: Capacity) -> Option<CacheConfig> {
        let (name, factory) = self.0.iter().find(|(n, _)| n.eq_ignore_ascii_case(name))?;
        Some(CacheConfig { policy: name.clone(), capacity, factory: factory.clone() })
    }

    /// Reads the keys `capacity`, which must be set, and `policy`, which is `lru` by default.
    pub(crate) fn read(&self, settings: &Settings<'_>) -> Result<CacheConfig, InputError> {
        let capacity = settings.require("capacity", "100")?;
        let name = settings.get_or("policy", "lru".to_owned())?;
        self.config(&name, capacity)
            .ok_or_else(|| settings.error("policy", unknown("policy", &name, self.names())))
    }
}

/// A policy and a capacity, from which each node builds its own cache.
#[derive(Clone)]
pub struct CacheConfig {
    policy: String,
    capacity: Capacity,
    factory: Factory,
}

impl fmt::Debug for CacheConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.policy, self.capacity)
    }
}

impl CacheConfig {
    /// The policy's name.
    pub fn policy(&self) -> &str {
        &self.policy
    }

    /// How much each cache holds.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    pub(crate) fn with_capacity(&self, capacity: Capacity) -> Self {
        Self { capacity, ..self.clone() }
    }

    /// Builds an empty cache. `random` is the stream for policies that make random choices.
    pub fn build<K, V>(&self, random: Random) -> Cache<K, V> {
        Cache::new(self.capacity, (self.factory)(self.capacity, random))
    }
}
