//! A router's settings and metrics.

use std::sync::Arc;

use super::{env::Stat, forwarder::Forwarder, store::ContentStore};
use crate::{
    cache::CacheConfig,
    engine::{Context, NodeId, Setup},
    input::{Address, InputError},
    metrics::{Counter, Level},
    systems::ndn::{
        marking::{MARKS_SET, MarkingRule, has_faces},
        steering::{SteeringConfig, SteeringCounters},
        strategy::{ForwardingConfig, MakePlacement, read_placement},
    },
    topology::{Dial, read_dials},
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
    pub(super) forwarding: ForwardingConfig,
    placement: Option<MakePlacement>,
    pit_limit: usize,
    marking: MarkingRule,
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
    /// Whether outside programs can reach the router, or could in the run that it replays.
    pub(super) has_faces: bool,
    /// The addresses on which it listens, and the forwarders that it dials.
    pub(super) channels: Vec<Address>,
    pub(super) dials: Vec<Dial>,
    pub(super) remote_registration: bool,
    pub(super) steering: Option<(Arc<SteeringConfig>, SteeringCounters)>,
}

impl ForwarderConfig {
    pub(crate) fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        Self::read_for(setup, false)
    }

    fn read_for(setup: &mut Setup<'_>, is_router: bool) -> Result<Self, InputError> {
        let (cache, settings) = (setup.cache()?, setup.settings());
        let (forwarding, placement) =
            (ForwardingConfig::read(setup)?, read_placement(setup, is_router)?);
        let pit_limit =
            settings.within("pit_limit", 1..=100_000_000u64)?.unwrap_or(65_536) as usize;
        let marking = MarkingRule::read(setup)?;
        let verify = settings.get_or("verify", false)?;
        setup.accept_corrupt();
        let metrics = setup.metrics();
        let counters = COUNTERS.map(|name| metrics.counter(name));
        let [interests, hits, insertions] = [Stat::Interest, Stat::CacheHit, Stat::CacheInsertion]
            .map(|stat| counters[stat as usize]);
        metrics.ratio("ndn.cache_hit_ratio", hits, interests);
        metrics.ratio("ndn.references_per_item", hits, insertions);
        let pit_entries = metrics.level("ndn.pit_entries");
        Ok(Self { cache, forwarding, placement, pit_limit, marking, verify, counters, pit_entries })
    }

    pub(crate) fn build(&self, context: &Context) -> Forwarder {
        let mut store = ContentStore::new(self.cache.build(context.stream("cache")));
        store.verifies = self.verify;
        let choices = (
            self.forwarding.build(context),
            self.placement.as_ref().map(|make| make(context, self.cache.capacity())),
        );
        let mut forwarder =
            Forwarder::new(store, self.pit_limit, choices, context.stream("forwarder"));
        forwarder.marker = self.marking.marker();
        forwarder
    }

    #[inline]
    pub(crate) fn count(&self, context: &Context, stat: Stat) {
        context.count(self.counters[stat as usize]);
    }
}

impl Config {
    pub(super) fn read(setup: &mut Setup<'_>, meter: Option<Meter>) -> Result<Self, InputError> {
        let settings = setup.settings();
        Ok(Self {
            meter,
            core: ForwarderConfig::read_for(setup, true)?,
            has_faces: has_faces(settings),
            channels: settings.list("listen")?.unwrap_or_default(),
            dials: read_dials(settings)?,
            remote_registration: setup.settings().get_or("remote_registration", false)?,
            steering: SteeringConfig::shared(setup)?
                .map(|steering_config| (steering_config, SteeringCounters::declare(setup))),
        })
    }
}
