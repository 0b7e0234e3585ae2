//! The configuration that satellites, cells and origins share: the cache groups, and which origin
//! holds each content.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::{CELL, GATEWAY, Ground, Location, ORIGIN, demand::Matrix, library::ContentLibrary};
use crate::{
    engine::{NodeId, Setup},
    input::InputError,
    link::LinkSettings,
    medium::satellite::{SpaceSegment, orbit::light_time},
    random::Random,
    systems::ndn::{
        naming,
        probes::{PROBE_LEN, Wait},
    },
    units::{Frequency, Probability, Span},
};

/// What decides a request's group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Grouping {
    All,
    Random,
    Demand,
    Content,
}

const GROUPINGS: [(&str, Grouping); 4] = [
    ("all", Grouping::All),
    ("random", Grouping::Random),
    ("demand", Grouping::Demand),
    ("content", Grouping::Content),
];

/// The timing of probes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Probe {
    /// The `delay` settings of the uplink and the downlink. No frame is faster than these.
    min_delays: [Span; 2],
    /// What is added to the round trip to the farthest satellite in view.
    pub(super) margin: Wait,
}

impl Probe {
    /// The round-trip time to a satellite that is `metres` away.
    pub(super) fn round_trip(self, metres: Option<f64>) -> Span {
        let ([up, down], light) = (self.min_delays, metres.map_or(Span::ZERO, light_time));
        up.max(light) + down.max(light)
    }
}

#[derive(Debug)]
pub(crate) struct SharedConfig {
    pub(crate) ground: Arc<Ground>,
    pub(crate) library: ContentLibrary,
    pub(crate) is_synthetic: bool,
    /// The nodes of the ground's cells and origins.
    pub(crate) cells: Vec<NodeId>,
    pub(crate) origins: Vec<NodeId>,
    pub(crate) gateways: Vec<(NodeId, Location)>,
    grouping: Grouping,
    pub(crate) groups: u64,
    /// The group of each cell. It is empty if requests are grouped by content.
    cell_groups: Vec<u64>,
    pub(super) probe: Option<Probe>,
    /// The request rate of all cells together.
    pub(super) rate: Option<Frequency>,
    /// The probability that a request is for another language, B in the paper.
    pub(super) foreign: f64,
}

impl SharedConfig {
    pub(super) fn shared(setup: &mut Setup<'_>) -> Result<Arc<Self>, InputError> {
        let missing = |setup: &mut Setup<'_>| {
            Err(setup.settings().error(
                "kind",
                "this kind needs a table [leo]; `cachemu init leo-small` writes one",
            ))
        };
        let ground = setup.shared::<Ground>(missing)?;
        setup.shared(|setup| Self::read(setup, ground))
    }

    fn read(setup: &mut Setup<'_>, ground: Arc<Ground>) -> Result<Self, InputError> {
        let settings = setup.system_settings("leo")?;
        let file = settings.file("demand")?;
        let matrix = file.as_ref().map_or_else(|| Ok(Matrix::synthetic()), Matrix::read)?;
        let seed = setup.seed();
        let stream = |name| Random::new(seed, name);
        let catalog = setup.system_settings("catalog")?;
        if setup.catalog().categories() > 1 {
            return Err(catalog.error(
                "categories",
                "below satellites, the demand matrix sorts the contents; remove this line",
            ));
        }
        let library = ContentLibrary::new(&ground, &matrix, setup.catalog(), stream("leo origins"))
            .map_err(|languages| {
                catalog.error(
                    "contents",
                    format!("the cells speak {languages} languages, and each needs a content"),
                )
            })?;

        let grouping = settings.choice("grouping", &GROUPINGS)?.unwrap_or(Grouping::Demand);
        let (asked, clusters) = (settings.within("groups", 1..=1_000u64)?, matrix.groups() as u64);
        let groups = match grouping {
            Grouping::All => 1,
            Grouping::Demand => clusters,
            Grouping::Random | Grouping::Content => asked.unwrap_or(clusters),
        };
        let satellites = setup
            .network()
            .medium::<SpaceSegment>()
            .map_or(0, |segment| segment.constellation.satellites.len() as u64);
        if groups > satellites {
            setup.warn(format!("{}: there are {groups} groups but only {satellites} satellites, so some requests are never cached", settings.place_of("groups")));
        }
        let mut random = stream("leo groups");
        let cell_group = |cell_demand: &super::library::CellDemand| match grouping {
            Grouping::All => Some(0),
            Grouping::Random => Some(random.below(groups)),
            Grouping::Demand => Some(matrix.rows[cell_demand.row].group as u64),
            Grouping::Content => None,
        };
        let cell_groups = library.cell_demands.iter().filter_map(cell_group).collect();
        if asked.is_some_and(|asked| asked != groups) {
            setup.warn_unused(&settings, &["groups"], &format!("this grouping has {groups}"));
        }

        let segment = setup.network().medium::<SpaceSegment>();
        let links = segment.map(|segment| [&segment.uplink, &segment.downlink]);
        let min_delays = links.map(|links| links.map(|link| link.delay));
        // On satellite links jitter only adds to the light time, by up to twice its value.
        let overhead = |link: &LinkSettings| link.crossing_time(PROBE_LEN) - link.least_delay();
        let guess = links.map_or(Span::ZERO, |[up, down]| overhead(up) + overhead(down));
        let mut gateways = Vec::new();
        for cohort in setup.cohorts_in_role(GATEWAY) {
            let location = Location::read(&cohort.settings)?;
            gateways.extend(cohort.nodes.iter().map(|node| (*node, location)));
        }
        let margin = settings
            .within("probe_margin", Span::ZERO..=Span::from_secs(10))?
            .map_or(Wait::Measured { least: Span::from_micros(500), guess }, Wait::Fixed);
        Ok(Self {
            ground,
            library,
            is_synthetic: file.is_none(),
            cells: setup.nodes_in_role(CELL),
            origins: setup.nodes_in_role(ORIGIN),
            gateways,
            grouping,
            groups,
            cell_groups,
            probe: settings
                .get_or("probe", true)?
                .then_some(Probe { min_delays: min_delays.unwrap_or_default(), margin }),
            rate: settings.get("rate")?,
            foreign: settings.get::<Probability>("foreign")?.map_or(0.1, Probability::get),
        })
    }

    pub(crate) fn grouping(&self) -> &'static str {
        GROUPINGS[self.grouping as usize].0
    }

    /// The cache group of a satellite. Groups are assigned round robin along each plane, and the
    /// count continues into the next plane.
    #[inline]
    pub(crate) fn satellite_group(&self, satellite: usize) -> u64 {
        satellite as u64 % self.groups
    }

    pub(crate) fn cell_group(&self, cell: usize) -> Option<u64> {
        self.cell_groups.get(cell).copied()
    }

    pub(super) fn request_group(&self, cell: usize, content: u64) -> u64 {
        self.cell_group(cell)
            .unwrap_or_else(|| xxh3_64(naming::segment_name(content, 0).as_bytes()) % self.groups)
    }

    #[inline]
    pub(super) fn origin_of(&self, content: u64) -> NodeId {
        self.origins[self.library.origin_of(content)]
    }
}
