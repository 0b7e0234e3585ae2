//! The positions of the satellites during one routing epoch, and their visibility from the ground.

use rustc_hash::FxHashMap;

use super::{SpaceSegment, orbit::Vector};
use crate::{
    engine::NodeId,
    units::{Span, Time},
};

/// An upper bound on a satellite's speed relative to the ground, in metres per second.
const MAX_SPEED: f64 = 11_500.0;
const GROUP: usize = 8;
/// A bound on the rounding error of a height that is computed from `groups`, in metres.
const ROUNDING: f64 = 1_000.0;

/// A satellite in view.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct VisibleSatellite {
    pub(crate) satellite: NodeId,
    pub(crate) metres: f64,
}

#[derive(Debug, Default)]
pub(super) struct RouteEpoch {
    pub(super) start: Time,
    pub(super) length: Span,
    /// Each satellite's position in the middle of the epoch.
    pub(super) middles: Vec<Vector>,
    /// The same positions with less precision, in groups whose three coordinates lie apart. The
    /// search for nearby satellites rules out a group with a few vector instructions.
    groups: Vec<[[f32; GROUP]; 3]>,
    /// The linear and quadratic coefficients of the parabola through each satellite's positions at
    /// the start, middle and end of the epoch. Over 15 s its error is less than a metre.
    coefficients: Vec<[Vector; 2]>,
    /// For each ground node that has asked, the satellites that may be in view at some time in the
    /// epoch.
    nearby: FxHashMap<NodeId, Vec<u32>>,
    /// The cached last result of [`Self::in_view`], which a node and then its broadcast both ask
    /// for.
    visible: (Option<(NodeId, Time)>, Vec<VisibleSatellite>),
}

impl RouteEpoch {
    #[inline]
    pub(super) fn covers(&self, now: Time) -> bool {
        self.start <= now && now - self.start < self.length
    }

    #[cold]
    pub(super) fn move_to(&mut self, segment: &SpaceSegment, now: Time) {
        self.length = segment.route_interval;
        self.start = Time::ZERO + self.length * (now.as_nanos() / self.length.as_nanos());
        let positions = |share: f64| {
            segment
                .constellation
                .positions(self.start.as_secs_f64() + share * self.length.as_secs_f64())
        };
        self.middles = positions(0.5).collect();
        let group = |middles: &[Vector]| {
            let coordinate =
                |axis: usize, at| middles.get(at).map_or(f32::NAN, |it: &Vector| it.0[axis] as f32);
            [0, 1, 2].map(|axis| std::array::from_fn(|at| coordinate(axis, at)))
        };
        self.groups = self.middles.chunks(GROUP).map(group).collect();
        let fit_parabola = |((first, last), middle): ((Vector, Vector), &Vector)| {
            [(last - first) * 0.5, (first + last) * 0.5 - *middle]
        };
        self.coefficients =
            positions(0.0).zip(positions(1.0)).zip(&self.middles).map(fit_parabola).collect();
        self.nearby.clear();
    }

    /// Interpolates a satellite's position. `share` runs from −1 at the start of the epoch to 1 at
    /// its end.
    #[inline]
    pub(super) fn position_at(&self, satellite: usize, share: f64) -> Vector {
        let [slope, curve] = self.coefficients[satellite];
        self.middles[satellite] + (slope + curve * share) * share
    }

    #[inline]
    fn share(&self, now: Time) -> f64 {
        2.0 * (now - self.start).as_nanos() as f64 / self.length.as_nanos() as f64 - 1.0
    }

    #[inline]
    pub(super) fn position(&self, satellite: usize, now: Time) -> Vector {
        self.position_at(satellite, self.share(now))
    }

    /// Finds the satellites that [`Self::nearby`] returns for `ground`, unless they are known.
    pub(super) fn find_nearby(&mut self, segment: &SpaceSegment, ground: NodeId) {
        self.nearby.entry(ground).or_insert_with(|| {
            let (Some(site), slack) =
                (segment.sites[ground.index()], MAX_SPEED * self.length.as_secs_f64() / 2.0)
            else {
                return Vec::new();
            };
            let horizon = site.position.dot(site.up) - slack;
            let is_near = |at: &Vector| {
                at.dot(site.up) >= horizon
                    && site.sees(*at, segment.min_elevation_sine, slack).is_some()
            };
            let (up, least) = (site.up.0.map(|part| part as f32), (horizon - ROUNDING) as f32);
            let mut near = Vec::new();
            for (first, [x, y, z]) in (0..).step_by(GROUP).zip(&self.groups) {
                let is_above = |at: usize| x[at] * up[0] + y[at] * up[1] + z[at] * up[2] >= least;
                let mut above =
                    (0..GROUP).fold(0u32, |bits, at| bits | u32::from(is_above(at)) << at);
                while above != 0 {
                    let satellite = first + above.trailing_zeros();
                    near.extend(is_near(&self.middles[satellite as usize]).then_some(satellite));
                    above &= above - 1;
                }
            }
            near
        });
    }

    pub(super) fn nearby(&self, ground: NodeId) -> impl Iterator<Item = usize> {
        self.nearby[&ground].iter().map(|satellite| *satellite as usize)
    }

    pub(super) fn in_view(
        &mut self,
        segment: &SpaceSegment,
        ground: NodeId,
        now: Time,
    ) -> &[VisibleSatellite] {
        if self.visible.0 != Some((ground, now)) {
            self.find_nearby(segment, ground);
            let Some(site) = segment.sites[ground.index()] else { return &[] };
            let (mut list, share) = (std::mem::take(&mut self.visible.1), self.share(now));
            let nearby = &self.nearby[&ground];
            list.clear();
            list.resize(nearby.len(), VisibleSatellite { satellite: ground, metres: 0.0 });
            // Each satellite is written, and kept only if it is in view. Without a branch, the
            // processor can fetch the positions of several at once.
            let mut kept = 0;
            for satellite in nearby.iter().map(|satellite| *satellite as usize) {
                let position = self.position_at(satellite, share);
                let (metres, is_seen) = site.look_at(position, segment.min_elevation_sine, 0.0);
                list[kept] = VisibleSatellite { satellite: segment.node(satellite), metres };
                kept += usize::from(is_seen);
            }
            list.truncate(kept);
            list.sort_unstable_by_key(|visible| {
                u128::from(visible.metres.to_bits()) << 32 | u128::from(visible.satellite.0)
            });
            self.visible = (Some((ground, now)), list);
        }
        &self.visible.1
    }
}
