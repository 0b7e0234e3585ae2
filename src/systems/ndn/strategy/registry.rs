//! Choosing forwarding strategies and placements by name, from the keys `forwarding` and `placement`.

use std::sync::Arc;

use super::{
    betweenness::betweenness,
    forwarding::{Forwarding, ForwardingKind, StrategyTable},
    placement::{Chance, Down, MakePlacement, MostCentral, Placement, ProbCache},
};
use crate::{
    cache::Capacity,
    engine::{Context, Setup},
    input::{FromSetting, InputError, Scalar, Settings, did_you_mean, unknown},
    topology::Registry,
    units::Probability,
    wire::ndn::Name,
};

const PLACEMENTS: [&str; 4] = ["everywhere", "down", "probcache", "betweenness"];

struct OwnPlacement(String, MakePlacement);

/// The one built-in placement with labels that a topology uses.
struct LabelledPlacement(String);

/// Each node's betweenness in thousandths, so that equal values are equal despite rounding.
struct Centralities(Vec<u64>);

fn boxed<P: Placement + 'static>(
    make: impl Fn(&Context, Capacity) -> P + Send + Sync + 'static,
) -> MakePlacement {
    Arc::new(move |context, capacity| Box::new(make(context, capacity)))
}

impl Registry {
    /// Adds a forwarding strategy for NDN routers, or replaces the one of that name. `make` is called
    /// once for each router and prefix that use it.
    #[must_use]
    pub fn with_forwarding<F: Forwarding + 'static>(
        self,
        name: &str,
        make: impl Fn(&Context) -> F + Send + Sync + 'static,
    ) -> Self {
        let make =
            Arc::new(move |context: &Context| Box::new(make(context)) as Box<dyn Forwarding>);
        self.with_extension(ForwardingKind::own(name, make))
    }

    /// Adds a placement for NDN routers, or replaces the one of that name. `make` is called once for
    /// each router, with the capacity of its cache.
    #[must_use]
    pub fn with_placement<P: Placement + 'static>(
        self,
        name: &str,
        make: impl Fn(&Context, Capacity) -> P + Send + Sync + 'static,
    ) -> Self {
        self.with_extension(OwnPlacement(name.to_owned(), boxed(make)))
    }
}

/// The strategies that a topology gives a group of routers.
pub(crate) struct ForwardingConfig {
    /// All that can be named. Of two with one name, the later counts.
    kinds: Vec<ForwardingKind>,
    chosen: Vec<(Name, ForwardingKind)>,
}

impl ForwardingConfig {
    /// The key `forwarding` holds one strategy for all names, or a table of prefixes.
    pub(crate) fn read(setup: &Setup<'_>) -> Result<Self, InputError> {
        let kinds = ForwardingKind::built_in().into_iter().chain(setup.extensions().cloned());
        let mut config = Self { kinds: kinds.collect(), chosen: Vec::new() };
        let settings = setup.settings();
        if !settings.is_table("forwarding") {
            config.read_choice(settings, "forwarding", Name::default())?;
            return Ok(config);
        }
        let table = settings.table("forwarding")?;
        for key in table.keys() {
            let cause = || format!("`{key}` is no name prefix, such as \"/sync\"");
            let prefix = key.parse().ok().filter(|_| key.starts_with('/'));
            config.read_choice(&table, key, prefix.ok_or_else(|| table.error(key, cause()))?)?;
        }
        Ok(config)
    }

    fn read_choice(
        &mut self,
        settings: &Settings<'_>,
        key: &str,
        prefix: Name,
    ) -> Result<(), InputError> {
        let Some(name) = settings.get::<String>(key)? else { return Ok(()) };
        let names = self.kinds.iter().map(|kind| &*kind.name);
        let kind = self
            .find(&name)
            .ok_or_else(|| settings.error(key, unknown("strategy", &name, names)))?;
        if self.chosen.iter().any(|(other, _)| *other == prefix) {
            return Err(
                settings.error(key, format!("the prefix {prefix:#} has a strategy already"))
            );
        }
        self.chosen.push((prefix, kind.clone()));
        Ok(())
    }

    pub(crate) fn find(&self, name: &str) -> Option<&ForwardingKind> {
        self.kinds.iter().rfind(|kind| kind.name.eq_ignore_ascii_case(name))
    }

    pub(crate) fn build(&self, context: &Context) -> StrategyTable {
        let default = self.find(&self.kinds[0].name).unwrap_or(&self.kinds[0]);
        let mut table = StrategyTable::new(default.start(Some(context)));
        self.chosen.iter().for_each(|(prefix, kind)| table.set(prefix, kind.start(Some(context))));
        table
    }
}

/// The value of `placement`.
enum Written {
    Name(String),
    Chance(f64),
}

impl FromSetting for Written {
    fn from_setting(value: &Scalar) -> Result<Self, String> {
        match value.to_string() {
            word if word.starts_with(char::is_alphabetic) => Ok(Self::Name(word)),
            _ => Probability::from_setting(value).map(|chance| Self::Chance(chance.get())),
        }
    }
}

fn centralities(setup: &mut Setup<'_>) -> Result<Centralities, InputError> {
    let network = setup.network();
    let neighbours = |node| {
        let mut peers = Vec::from_iter(network.peers(node).map(|peer| peer.index()));
        peers.sort_unstable();
        peers.dedup();
        peers
    };
    let values = betweenness(&Vec::from_iter(network.nodes().map(neighbours)));
    Ok(Centralities(values.iter().map(|value| (value * 1e3).round() as u64).collect()))
}

/// Reads `placement`, where `None` stands for `everywhere`.
///
/// Only routers pass labels on, so other kinds cannot have a placement that needs
/// them.
pub(crate) fn read_placement(
    setup: &mut Setup<'_>,
    is_router: bool,
) -> Result<Option<MakePlacement>, InputError> {
    let settings = setup.settings();
    let name = match settings.get("placement")? {
        None | Some(Written::Chance(1.0)) => PLACEMENTS[0].into(),
        Some(Written::Chance(chance)) => return Ok(Some(boxed(move |_, _| Chance(chance)))),
        Some(Written::Name(name)) => name,
    };
    let own = Vec::from_iter(setup.extensions::<OwnPlacement>());
    if let Some(OwnPlacement(_, make)) = own.iter().rfind(|it| it.0.eq_ignore_ascii_case(&name)) {
        return Ok(Some(make.clone()));
    }
    let word = name.to_lowercase();
    if PLACEMENTS[2..].contains(&word.as_str()) {
        let LabelledPlacement(first) = &*setup.shared(|_| Ok(LabelledPlacement(word.clone())))?;
        let cause = if !is_router {
            format!("`{name}` needs a fixed path, so only an ndn-router can have it")
        } else {
            format!("other routers have `{first}`, and the two would misread each other's labels")
        };
        if !is_router || *first != word {
            return Err(settings.error("placement", cause));
        }
    }
    Ok(Some(match word.as_str() {
        "everywhere" => return Ok(None),
        "down" => boxed(|_, _| Down),
        "probcache" => boxed(|_, capacity| ProbCache::new(capacity)),
        "betweenness" => {
            let all = setup.shared(centralities)?;
            boxed(move |context, capacity| MostCentral::new(all.0[context.id().index()], capacity))
        }
        word => {
            let hint =
                did_you_mean(word, PLACEMENTS.into_iter().chain(own.iter().map(|it| &*it.0)));
            let cause = format!("`{name}` is no placement and no probability{hint}");
            return Err(settings.error("placement", cause));
        }
    }))
}
