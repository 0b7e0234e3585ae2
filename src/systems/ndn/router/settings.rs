//! A router's settings and metrics.

use std::sync::Arc;

use super::{
    env::Stat,
    forwarder::{Forwarder, Forwarding, Placement, Rules},
    store::ContentStore,
};
use crate::{
    cache::CacheConfig,
    engine::{Context, NodeId, Setup},
    input::{FromSetting, InputError, Scalar, did_you_mean},
    metrics::{Counter, Level},
    systems::ndn::{
        marking::MARKS_SET,
        steering::{SteeringConfig, SteeringCounters},
    },
    units::Probability,
};

/// The names of the counters, in the order of [`Stat`].
const COUNTERS: [&str; 11] = [
    "ndn.interests",
    "ndn.cache_hits",
    "ndn.cache_insertions",
    "ndn.aggregated",
    "ndn.loops",
    "ndn.no_route",
    "ndn.pit_overflows",
    "ndn.pit_expiries",
    "ndn.unsolicited",
    "ndn.retry_hits",
    MARKS_SET,
];

/// The settings and metrics that every node with a forwarder has.
pub(crate) struct ForwarderConfig {
    pub(super) cache: CacheConfig,
    rules: Rules,
    pub(super) verify: bool,
    counters: [Counter; COUNTERS.len()],
    pub(crate) pit_entries: Level,
}

/// Counts the bytes of NDN traffic that a router receives over links.
pub(crate) struct Meter {
    pub(crate) bytes: Counter,
    /// The peers whose frames are not counted, sorted by id.
    pub(crate) exempt: Vec<NodeId>,
}

pub(super) struct Config {
    pub(super) core: ForwarderConfig,
    pub(super) meter: Option<Meter>,
    pub(super) remote_registration: bool,
    pub(super) steering: Option<(Arc<SteeringConfig>, SteeringCounters)>,
}

impl FromSetting for Placement {
    fn from_setting(value: &Scalar) -> Result<Self, String> {
        match value.to_string().to_lowercase().as_str() {
            "everywhere" => Ok(Self::Chance(1.0)),
            "down" => Ok(Self::Down),
            word if word.starts_with(char::is_alphabetic) => Err(format!(
                "`{value}` is no placement and no probability{}",
                did_you_mean(word, ["everywhere", "down"])
            )),
            _ => Probability::from_setting(value).map(|chance| Self::Chance(chance.get())),
        }
    }
}

impl ForwarderConfig {
    pub(crate) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let (cache, settings) = (setup.cache()?, setup.settings());
        let forwardings =
            [("best-route", Forwarding::BestRoute), ("multicast", Forwarding::Multicast)];
        let rules = Rules {
            forwarding: settings
                .choice("forwarding", &forwardings)?
                .unwrap_or(Forwarding::BestRoute),
            placement: settings.get_or("placement", Placement::Chance(1.0))?,
            pit_limit: settings.within("pit_limit", 1..=100_000_000u64)?.unwrap_or(65_536) as usize,
        };
        let verify = settings.get_or("verify", false)?;
        setup.accept_corrupt();
        let metrics = setup.metrics();
        let counters = COUNTERS.map(|name| metrics.counter(name));
        let [interests, hits, insertions] = [Stat::Interest, Stat::CacheHit, Stat::CacheInsertion]
            .map(|stat| counters[stat as usize]);
        metrics.ratio("ndn.cache_hit_ratio", hits, interests);
        metrics.ratio("ndn.references_per_item", hits, insertions);
        Ok(Self { cache, rules, verify, counters, pit_entries: metrics.level("ndn.pit_entries") })
    }

    pub(crate) fn build(&self, context: &Context) -> Forwarder {
        let mut store = ContentStore::new(self.cache.build(context.stream("cache")));
        store.verifies = self.verify;
        Forwarder::new(self.rules, store, context.stream("forwarder"))
    }

    #[inline]
    pub(crate) fn count(&self, context: &Context, stat: Stat) {
        context.count(self.counters[stat as usize]);
    }
}

impl Config {
    pub(super) fn read(setup: &mut Setup<'_>, meter: Option<Meter>) -> Result<Self, InputError> {
        Ok(Self {
            meter,
            core: ForwarderConfig::read(setup)?,
            remote_registration: setup.settings().get_or("remote_registration", false)?,
            steering: SteeringConfig::shared(setup)?
                .map(|steering_config| (steering_config, SteeringCounters::declare(setup))),
        })
    }
}
