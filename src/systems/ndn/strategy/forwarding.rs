//! Forwarding strategies, and the table that says which one serves a name.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::{
    engine::Context,
    systems::ndn::hop::{Hop, Hops},
    units::{Span, Time},
    wire::ndn::{Interest, Nack, Name},
};

/// A next hop to which an Interest may go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Upstream {
    /// The neighbour.
    pub hop: Hop,
    /// The route's cost. Each millisecond of delay on the way adds one.
    pub cost: u64,
    /// When this Interest last went there, if it is a retransmission and has been there.
    pub last_sent: Option<Time>,
}

impl Upstream {
    #[inline]
    pub(crate) fn new(hop: Hop, cost: u64) -> Self {
        Self { hop, cost, last_sent: None }
    }
}

pub(crate) type Upstreams = SmallVec<[Upstream; 2]>;

/// An Interest that the cache could not answer, and the ways that it may take.
#[derive(Debug)]
pub struct Choice<'a> {
    /// The virtual time.
    pub now: Time,
    /// The Interest, as it has arrived.
    pub interest: &'a Interest,
    /// The neighbour that it came from.
    pub downstream: Hop,
    /// The next hops, best first. There is at least one, and the downstream is not among them.
    pub upstreams: &'a [Upstream],
    pub(crate) chosen: Hops,
}

impl Choice<'_> {
    /// Sends the Interest to a neighbour. A second call for the same one changes nothing.
    ///
    /// # Panics
    ///
    /// This panics if the neighbour is not one of [`Self::upstreams`].
    #[inline]
    pub fn forward(&mut self, hop: Hop) {
        assert!(self.upstreams.iter().any(|it| it.hop == hop), "{hop:?} is not an upstream");
        if !self.chosen.contains(&hop) {
            self.chosen.push(hop);
        }
    }
}

/// A forwarding strategy. A router has one for each prefix that names it.
///
/// The router itself detects loops, aggregates Interests, suppresses early retransmissions and sends
/// Data back. [`Registry::with_forwarding`](crate::Registry::with_forwarding) adds a strategy.
pub trait Forwarding {
    /// Chooses where an Interest goes. If a new Interest goes nowhere, it gets Nack NoRoute.
    fn choose(&mut self, choice: &mut Choice<'_>);

    /// Data has come from an upstream, this long after the Interest last went there.
    fn on_data(&mut self, _name: &Name, _upstream: Hop, _round_trip: Span) {}

    /// An upstream has refused an Interest.
    fn on_nack(&mut self, _name: &Name, _upstream: Hop, _nack: Nack) {}

    /// An Interest has expired without an answer from this upstream.
    fn on_timeout(&mut self, _name: &Name, _upstream: Hop) {}

    /// Whether the router is to treat the strategy as NFD treats multicast. It then sends no Nack,
    /// suppresses retransmissions for each upstream apart, and offers a pending Interest to a route
    /// that is registered later. The router asks this once.
    fn is_multicast(&self) -> bool {
        false
    }
}

/// Takes the best next hop. A retransmission tries an unused one, or else the least recently used.
struct BestRoute;

impl Forwarding for BestRoute {
    fn choose(&mut self, choice: &mut Choice<'_>) {
        let best = choice.upstreams.iter().min_by_key(|upstream| upstream.last_sent);
        choice.chosen.extend(best.map(|upstream| upstream.hop));
    }
}

struct Multicast;

impl Forwarding for Multicast {
    fn choose(&mut self, choice: &mut Choice<'_>) {
        choice.chosen.extend(choice.upstreams.iter().map(|upstream| upstream.hop));
    }

    fn is_multicast(&self) -> bool {
        true
    }
}

type MakeForwarding = Arc<dyn Fn(&Context) -> Box<dyn Forwarding> + Send + Sync>;

#[derive(Clone)]
enum Maker {
    BestRoute,
    Multicast,
    Own(MakeForwarding),
}

/// A strategy that a topology or a management command can name.
#[derive(Clone)]
pub(crate) struct ForwardingKind {
    pub(crate) name: Arc<str>,
    maker: Maker,
}

impl ForwardingKind {
    /// The default strategy is the first.
    pub(crate) fn built_in() -> [Self; 2] {
        [("best-route", Maker::BestRoute), ("multicast", Maker::Multicast)]
            .map(|(name, maker)| Self { name: name.into(), maker })
    }

    pub(super) fn own(name: &str, make: MakeForwarding) -> Self {
        Self { name: name.into(), maker: Maker::Own(make) }
    }

    /// The version in the strategy's name. The built-in ones have that of NFD's.
    pub(crate) fn version(&self) -> u64 {
        if matches!(self.maker, Maker::Own(_)) { 1 } else { 5 }
    }

    /// Only a user's own strategy needs the context.
    pub(crate) fn start(&self, context: Option<&Context>) -> Strategy {
        let forwarding: Box<dyn Forwarding> = match &self.maker {
            Maker::BestRoute => Box::new(BestRoute),
            Maker::Multicast => Box::new(Multicast),
            Maker::Own(make) => make(context.expect("a node passes its context")),
        };
        let is_own = matches!(self.maker, Maker::Own(_));
        Strategy { is_multicast: forwarding.is_multicast(), is_own, forwarding, kind: self.clone() }
    }
}

/// The strategy of one prefix.
pub(crate) struct Strategy {
    pub(crate) is_multicast: bool,
    /// Whether it is a user's own. The built-in ones need not hear of answers.
    pub(crate) is_own: bool,
    pub(crate) forwarding: Box<dyn Forwarding>,
    pub(crate) kind: ForwardingKind,
}

pub(crate) struct StrategyTable {
    root: Strategy,
    /// The other prefixes in NDN's order of names, in which a prefix comes before all that it covers.
    longer: Vec<(Name, Strategy)>,
}

impl StrategyTable {
    pub(crate) fn new(root: Strategy) -> Self {
        Self { root, longer: Vec::new() }
    }

    /// The strategy of the longest prefix of `name` that has one.
    #[inline]
    pub(crate) fn find(&mut self, name: &Name) -> &mut Strategy {
        let longest = self.longer.iter_mut().rfind(|(prefix, _)| prefix.is_prefix_of(name));
        longest.map_or(&mut self.root, |(_, strategy)| strategy)
    }

    pub(crate) fn set(&mut self, prefix: &Name, strategy: Strategy) {
        match self.longer.binary_search_by(|(other, _)| other.cmp(prefix)) {
            _ if prefix.is_empty() => self.root = strategy,
            Ok(position) => self.longer[position].1 = strategy,
            Err(position) => self.longer.insert(position, (prefix.clone(), strategy)),
        }
    }

    pub(crate) fn unset(&mut self, prefix: &Name) {
        self.longer.retain(|(other, _)| other != prefix);
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (Name, &ForwardingKind)> {
        let longer = self.longer.iter().map(|(prefix, strategy)| (prefix.clone(), &strategy.kind));
        [(Name::default(), &self.root.kind)].into_iter().chain(longer)
    }
}
