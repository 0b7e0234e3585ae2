//! The routing information base (RIB): the routes that programs have registered at one router, and
//! those to the forwarders that it dials.

use std::collections::BTreeMap;

use crate::{
    systems::ndn::{
        hop::Hop,
        strategy::{Upstream, Upstreams},
    },
    units::Time,
    wire::ndn::Name,
};

const MAX_ROUTES: usize = 4_096;
/// The flag for a route that also serves longer prefixes with routes of their own.
pub(super) const CHILD_INHERIT: u64 = 1;
/// The flag that stops the routes of shorter prefixes from serving this prefix.
const CAPTURE: u64 = 2;
/// NFD's number for the origin of a route that an operator has set.
pub(super) const STATIC: u64 = 255;

#[derive(Debug, Clone)]
pub(super) struct Route {
    pub(super) hop: Hop,
    pub(super) origin: u64,
    pub(super) cost: u64,
    pub(super) flags: u64,
    pub(super) expiry: Time,
}

/// The routes that serve a name.
#[derive(Debug, Default)]
pub(super) struct Match {
    /// The routes of the longest prefix and those that it inherits, cheapest first.
    pub(super) upstreams: Upstreams,
    /// The length of that prefix.
    pub(super) longest: usize,
    /// The length of the shortest prefix that may serve the name.
    pub(super) shortest: usize,
}

#[derive(Debug, Default)]
pub(super) struct Rib {
    /// Each prefix's routes, cheapest first.
    pub(super) prefixes: BTreeMap<Name, Vec<Route>>,
    /// The prefixes whose offer has changed, each with its cost unless it is withdrawn. The caller
    /// announces them to other routers.
    pub(super) changes: Vec<(Name, Option<u64>)>,
}

/// The cost at which a router offers a prefix. A route over a link only steers, and offers nothing.
fn offer(routes: &[Route]) -> Option<u64> {
    routes.iter().find(|route| !route.hop.is_emulated()).map(|route| route.cost)
}

impl Rib {
    /// Adds a route, or renews the one of the same hop and origin. Returns false if the RIB is full.
    pub(super) fn add(&mut self, prefix: &Name, new: Route) -> bool {
        let is_same = |route: &Route| (route.hop, route.origin) == (new.hop, new.origin);
        let is_renewal = self.prefixes.get(prefix).is_some_and(|routes| routes.iter().any(is_same));
        if !is_renewal && self.prefixes.values().map(Vec::len).sum::<usize>() >= MAX_ROUTES {
            return false;
        }
        let routes = self.prefixes.entry(prefix.clone()).or_default();
        let before = offer(routes);
        routes.retain(|route| !is_same(route));
        routes.push(new);
        routes.sort_by_key(|route| (route.cost, route.hop));
        self.changes.extend((offer(routes) != before).then(|| (prefix.clone(), offer(routes))));
        true
    }

    pub(super) fn remove(&mut self, is_gone: impl Fn(&Name, &Route) -> bool) {
        self.prefixes.retain(|prefix, routes| {
            let before = offer(routes);
            routes.retain(|route| !is_gone(prefix, route));
            self.changes.extend((offer(routes) != before).then(|| (prefix.clone(), offer(routes))));
            !routes.is_empty()
        });
    }

    pub(super) fn next_expiry(&self) -> Time {
        self.prefixes.values().flatten().map(|route| route.expiry).min().unwrap_or(Time::NEVER)
    }

    pub(super) fn matches(&self, name: &Name) -> Match {
        let prefixes: Vec<_> = [Name::default()].into_iter().chain(name.prefixes()).collect();
        let mut found = Match::default();
        for (length, prefix) in prefixes.iter().enumerate().rev() {
            let Some(routes) = self.prefixes.get(prefix) else { continue };
            let is_longest = found.upstreams.is_empty();
            found.longest = found.longest.max(length);
            for route in
                routes.iter().filter(|route| is_longest || route.flags & CHILD_INHERIT != 0)
            {
                // A hop keeps the cost of its longest prefix.
                if found.upstreams.iter().all(|other| other.hop != route.hop) {
                    found.upstreams.push(Upstream::new(route.hop, route.cost));
                }
            }
            if routes.iter().any(|route| route.flags & CAPTURE != 0) {
                found.shortest = length;
                break;
            }
        }
        found.upstreams.sort_by_key(|upstream| upstream.cost);
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Face, Port};

    fn add(rib: &mut Rib, prefix: &str, hop: Hop, cost: u64, flags: u64) -> bool {
        rib.add(
            &prefix.parse().unwrap(),
            Route { hop, origin: 0, cost, flags, expiry: Time::NEVER },
        )
    }

    fn program(number: u32) -> Hop {
        Hop::Program(Face(number))
    }

    #[test]
    fn a_router_takes_4096_routes_and_their_renewals_but_no_more() {
        let mut rib = Rib::default();
        let mut is_taken = |face| add(&mut rib, "/demo", program(face), 0, 0);
        assert!((1..=4_096).all(&mut is_taken));
        assert_eq!([is_taken(4_097), is_taken(1)], [false, true]);
    }

    #[test]
    fn a_prefix_is_offered_at_the_cost_of_its_cheapest_program() {
        let mut rib = Rib::default();
        for (hop, cost) in
            [(Hop::Link(Port(0)), 0), (program(256), 5), (program(258), 9), (program(260), 2)]
        {
            add(&mut rib, "/demo", hop, cost, 0);
        }
        [260, 258, 256]
            .into_iter()
            .for_each(|face| rib.remove(|_, route| route.hop == program(face)));
        assert_eq!(
            Vec::from_iter(rib.changes.iter().map(|it| it.1)),
            [Some(5), Some(2), Some(5), None]
        );
    }

    #[test]
    fn a_cheaper_route_of_a_shorter_prefix_comes_first_if_it_is_inherited_and_not_captured() {
        for (short_flags, long_flags, faces) in
            [(1, 1, &[256, 258][..]), (0, 1, &[258]), (1, 2, &[258])]
        {
            let mut rib = Rib::default();
            add(&mut rib, "/k", program(256), 0, short_flags);
            add(&mut rib, "/k/l", program(258), 100, long_flags);
            let hops = |name: &str| {
                rib.matches(&name.parse().unwrap()).upstreams.into_iter().map(|it| it.hop)
            };
            assert!(hops("/k/l/m").eq(faces.iter().copied().map(program)));
            assert!(hops("/k/other").eq([program(256)]));
        }
    }
}
