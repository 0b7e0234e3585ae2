//! What a node may know of the satellites: which are in view, and the routes through them.

use std::any::Any;

use super::{VisibleSatellite, orbit::light_time, routes::GroundRoute, state::SatelliteState};
use crate::{
    engine::{Context, MediumState, Network, NetworkState, NodeId, Relay},
    units::Time,
};

/// The constellation at the current time, as the routing view knows it.
pub(crate) struct ConstellationView<'a> {
    network: &'a Network,
    state: &'a NetworkState,
    cache: &'a mut SatelliteState,
    now: Time,
}

impl ConstellationView<'_> {
    /// Calls `inspect` with the view, if the node is a station of the constellation. `inspect` must
    /// not use `context`.
    #[inline]
    pub(crate) fn with<T>(
        context: &Context,
        inspect: impl FnOnce(&mut ConstellationView<'_>) -> Option<T>,
    ) -> Option<T> {
        context.with_medium(|cache: &mut SatelliteState, state, now| {
            cache.update_epoch(now);
            inspect(&mut ConstellationView { network: context.network(), state, cache, now })
        })
    }

    /// Whether any satellite is above the minimum elevation from a node on the ground.
    pub(crate) fn has_any_above(&mut self, ground: NodeId) -> bool {
        !self.cache.epoch.in_view(&self.cache.segment, ground, self.now).is_empty()
    }

    /// The satellites above the minimum elevation from a node on the ground, nearest first. Failed
    /// ones are among them, but those that are cut off from the node in either direction are not.
    pub(crate) fn in_view(&mut self, ground: NodeId) -> &[VisibleSatellite] {
        let SatelliteState { segment, epoch, usable, .. } = &mut *self.cache;
        let (all, impairments) =
            (epoch.in_view(segment, ground, self.now), &self.state.impairments);
        if impairments.is_empty() {
            return all;
        }
        usable.clear();
        usable.extend(
            all.iter().filter(|visible| impairments.works_both_ways(ground, visible.satellite)),
        );
        usable
    }

    /// The distance from a node on the ground to a satellite, in metres.
    pub(crate) fn distance(&self, ground: NodeId, satellite: NodeId) -> Option<f64> {
        let position =
            self.cache.epoch.position(self.cache.segment.satellite(satellite)?, self.now);
        Some((position - self.cache.segment.sites[ground.index()]?.position).length())
    }

    /// The shortest route from a satellite to a node on the ground.
    #[inline(always)]
    pub(crate) fn route(&mut self, satellite: NodeId, ground: NodeId) -> Option<GroundRoute> {
        let SatelliteState { segment, epoch, trees, .. } = &mut *self.cache;
        trees.route(segment, self.network, self.state, epoch, segment.satellite(satellite)?, ground)
    }

    /// The satellites on the shortest route, starting with `satellite`. The list ends early if it
    /// reaches `last`.
    pub(crate) fn path(&mut self, satellite: NodeId, ground: NodeId, last: NodeId) -> Vec<NodeId> {
        let next = |at: &NodeId| {
            Some(
                self.network
                    .peer(*at, self.route(Some(*at).filter(|at| *at != last)?, ground)?.port?),
            )
        };
        std::iter::successors(Some(satellite), next).collect()
    }
}

/// The first hop towards a node on the ground. From the ground, that is the satellite through which
/// the whole way is shortest.
pub(crate) fn next_relay(
    medium: &mut dyn MediumState,
    now: Time,
    (network, state): (&Network, &NetworkState),
    [from, to]: [NodeId; 2],
) -> Option<Relay> {
    let cache: &mut SatelliteState = (medium as &mut dyn Any).downcast_mut()?;
    cache.update_epoch(now);
    let mut view = ConstellationView { network, state, cache, now };
    if view.cache.segment.satellite(from).is_some() {
        return Some(view.route(from, to)?.port.map_or(Relay::Station(to), Relay::Link));
    }
    let in_view = view.in_view(from).to_vec();
    let delays = in_view.into_iter().filter_map(|VisibleSatellite { satellite, metres }| {
        Some((light_time(metres) + view.route(satellite, to)?.delay, satellite))
    });
    delays.min().map(|(_, satellite)| Relay::Station(satellite))
}
