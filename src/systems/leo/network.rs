//! Generates the nodes, links and channel that `[leo]` describes.

use std::sync::Arc;

use super::{CELL, GATEWAY, Ground, Location, ORIGIN, SATELLITE};
use crate::{
    engine::{Channel, Cohort, Network, NodeId, RelayRouting, Shared},
    input::{InputError, Settings},
    link::LinkSettings,
    medium::satellite::{SpaceSegment, next_relay, orbit::Constellation},
    topology::{GroupSize, NetworkGenerator},
    units::Span,
};

/// The default delay of a link. Light travels 150 km in this time, which is less than the distance
/// between the ends of any link in a shell.
const LEAST_DELAY: Span = Span::from_micros(500);

/// The parts of `[leo]` that must be known before `[nodes]` can be read.
pub(super) struct Generator {
    constellation: Constellation,
    ground: Ground,
}

impl Generator {
    /// Returns `None` if the topology has no `[leo]`.
    pub(super) fn read(
        root: &Settings<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>, InputError> {
        if !root.has("leo") {
            return Ok(None);
        }
        let settings = root.table("leo")?;
        Ok(Some(Self {
            constellation: Constellation::read(&settings, warnings)?,
            ground: Ground::read(&settings, warnings)?,
        }))
    }

    fn sizes(&self) -> [(&'static str, usize); 3] {
        [
            (SATELLITE, self.constellation.satellites.len()),
            (CELL, self.ground.cells.len()),
            (ORIGIN, self.ground.origins.len()),
        ]
    }
}

impl NetworkGenerator for Generator {
    fn group_sizes(&self) -> Vec<GroupSize> {
        self.sizes().map(|(kind, count)| GroupSize { kind, count, table: "leo" }).into()
    }

    fn build(
        self: Box<Self>,
        root: &Settings<'_>,
        cohorts: &[Cohort<'_>],
        network: &mut Network,
        shared: &mut Shared,
    ) -> Result<(), InputError> {
        let settings = root.table("leo")?;
        let members = |(kind, count): (&str, usize)| {
            let mut nodes: Vec<_> = cohorts
                .iter()
                .filter(|cohort| cohort.role == kind)
                .flat_map(|cohort| cohort.nodes.clone())
                .collect();
            nodes.sort_unstable();
            let cause = format!(
                "it needs exactly one table in [nodes] with kind = \"{kind}\", and all its members must keep that kind, or be external nodes in that role"
            );
            Some(nodes)
                .filter(|nodes| nodes.len() == count && network.group_size(nodes[0]) == count)
                .ok_or_else(|| settings.table_error(cause))
        };
        let [satellites, cells, origins] = self.sizes().map(members);
        let (satellites, cells, origins) = (satellites?, cells?, origins?);
        let link = |key| LinkSettings::read_with_delay(&settings.table(key)?, LEAST_DELAY);

        network.link_tables.push(("leo.crosslink".into(), link("crosslink")?));
        self.constellation
            .links
            .iter()
            .for_each(|ends| network.add_link(ends.map(|end| satellites[end as usize])));
        let gateways = || cohorts.iter().filter(|cohort| cohort.role == GATEWAY);
        let mut stations: Vec<NodeId> = [&satellites[..], &cells, &origins].concat();
        stations.extend(gateways().flat_map(|cohort| &cohort.nodes));
        stations.sort_unstable();
        let (uplink, downlink) = (link("uplink")?, link("downlink")?);

        let mut sites = vec![None; network.nodes().len()];
        for (node, place) in
            cells.iter().zip(&self.ground.cells).chain(origins.iter().zip(&self.ground.origins))
        {
            sites[node.index()] = Some(self.constellation.site(place.up));
        }
        for cohort in gateways() {
            let site = self.constellation.site(Location::read(&cohort.settings)?.up());
            cohort.nodes.iter().for_each(|node| sites[node.index()] = Some(site));
        }
        let least_elevation: f64 = settings.within("least_elevation", 0.0..=89.0)?.unwrap_or(25.0);
        let interval =
            settings.within("route_interval", Span::from_millis(100)..=Span::from_secs(60))?;
        let medium = Arc::new(SpaceSegment {
            uplink,
            downlink,
            constellation: self.constellation,
            first: satellites[0],
            links: 0..network.link_count(),
            sites,
            min_elevation_sine: libm::sin(least_elevation.to_radians()),
            route_interval: interval.unwrap_or(Span::from_secs(15)),
        });
        network.add_channel(Channel { name: "leo".into(), medium, stations });
        shared.insert(self.ground.into());
        shared.insert(Arc::new(next_relay as RelayRouting));
        Ok(())
    }
}
