//! Satellites: where they are, which are linked, and which can be seen from the ground.

mod elements;
mod real_shells;
mod satellite;
mod vector;
mod walker;

pub(crate) use real_shells::Skipped;
use satellite::{CircularOrbit, MAX_SATELLITES, Orbit, Satellite};
pub(crate) use vector::{EARTH_RADIUS, Site, Vector};

use crate::{
    input::{InputError, Settings, parse_utc},
    units::Span,
};

/// The Earth's rate of rotation, in radians per second.
const EARTH_ROTATION: f64 = 7.292_115_9e-5;
const LIGHT_NANOS_PER_METRE: f64 = 1e9 / 299_792_458.0;
/// A link that would pass closer than this to the Earth's centre is blocked by the Earth or its
/// atmosphere.
const GRAZING_RADIUS: f64 = EARTH_RADIUS + 80e3;

/// The time that light needs for a distance. It is rounded up, so that no frame is faster than
/// light.
#[inline]
pub(crate) fn light_time(metres: f64) -> Span {
    Span::from_nanos((metres * LIGHT_NANOS_PER_METRE) as u64 + 1)
}

/// The distance between two satellites at about the same altitude, if they can see each other.
#[inline]
pub(crate) fn line_of_sight(a: Vector, b: Vector) -> Option<f64> {
    let middle = (a + b) * 0.5;
    (middle.dot(middle) > GRAZING_RADIUS * GRAZING_RADIUS).then(|| (a - b).length())
}

#[derive(Debug)]
pub(crate) struct Constellation {
    pub(crate) satellites: Vec<Satellite>,
    /// The pairs of linked satellites. No link leaves its shell.
    pub(crate) links: Vec<[u32; 2]>,
    /// For real satellites, the Earth's rotation angle at the start and the skipped element sets.
    real: Option<(f64, Skipped)>,
}

impl Constellation {
    /// Reads `shells`, or `orbits` with `start` and `max_age`, from `[leo]`.
    pub(crate) fn read(
        settings: &Settings<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Self, InputError> {
        let (mut satellites, mut links) = (Vec::new(), Vec::new());
        for shell in settings.tables("shells")? {
            walker::read(&shell, &mut satellites, &mut links)?;
        }
        let start = settings.get::<String>("start")?.map(|text| parse_utc(&text, None));
        let start = start.transpose().map_err(|cause| settings.error("start", cause))?;
        let max_age = settings.get_or("max_age", Span::from_secs(14 * 86_400))?;
        // A file takes the place of the shells, so that `--set leo.orbits=FILE` is enough.
        let Some(file) = settings.file("orbits")? else {
            warnings.extend(settings.unused(&["start", "max_age"], "there is no `orbits` file"));
            let cause = "there is no satellite; add [[leo.shells]], or a line such as orbits = \"starlink.tle\"";
            return (!satellites.is_empty())
                .then_some(Self { satellites, links, real: None })
                .ok_or_else(|| settings.table_error(cause));
        };
        let sets = elements::read(&file)?;
        if sets.len() > MAX_SATELLITES {
            return Err(file.place.error(format!(
                "it has {} element sets, and the limit is {MAX_SATELLITES}",
                sets.len()
            )));
        }
        let mut epochs: Vec<_> = sets.iter().map(|set| set.datetime).collect();
        let (all, middle) = (epochs.len(), epochs.len() / 2);
        let median_epoch = *epochs.select_nth_unstable(middle).1;
        let start = start.unwrap_or(median_epoch);
        let (satellites, skipped) = real_shells::build_satellites(sets, start, max_age);
        let Skipped { stale, decayed, repeated } = skipped;
        let why = format!(
            "{stale} more than {max_age} from the start at {start} UTC, {decayed} decayed, {repeated} repeated"
        );
        if satellites.is_empty() {
            return Err(file.place.error(format!(
                "no element set can be used: {why}; most are from about {median_epoch}"
            )));
        } else if satellites.len() < all {
            warnings.push(format!(
                "{}: skipped {} of {all} element sets: {why}",
                file.place,
                all - satellites.len()
            ));
        }
        let angle = sgp4::iau_epoch_to_sidereal_time(sgp4::julian_years_since_j2000(&start));
        Ok(Self {
            links: real_shells::links(&satellites),
            satellites,
            real: Some((angle, skipped)),
        })
    }

    pub(crate) fn skipped(&self) -> Skipped {
        self.real.map_or_else(Skipped::default, |(_, skipped)| skipped)
    }

    /// The site in a direction from [`Vector::towards`], on the Earth model that suits these
    /// orbits.
    pub(crate) fn site(&self, up: Vector) -> Site {
        if self.real.is_some() { Site::on_wgs84(up) } else { Site::on_sphere(up) }
    }

    /// A lower bound on the time that light needs between the ground and any satellite. It is zero
    /// for real satellites, which may sink during a run.
    pub(crate) fn least_light_time(&self) -> Span {
        // Interpolation moves a satellite by far less than this.
        const MARGIN: f64 = 1_000.0;
        let radii = self.satellites.iter().map(|satellite| satellite.circle.radius);
        let lowest = radii.reduce(f64::min).filter(|_| self.real.is_none());
        lowest.map_or(Span::ZERO, |radius| light_time(radius - EARTH_RADIUS - MARGIN))
    }

    /// The position of every satellite at `seconds` into the run.
    pub(crate) fn positions(&self, seconds: f64) -> impl Iterator<Item = Vector> {
        let angle = self.real.map_or(0.0, |(angle, _)| angle) + EARTH_ROTATION * seconds;
        let position = move |satellite: &Satellite| match &satellite.orbit {
            Orbit::Circular => {
                CircularOrbit { node: satellite.circle.node - angle, ..satellite.circle }
                    .position(seconds)
            }
            Orbit::Sgp4(tracked) => {
                tracked.state(seconds).map_or(Vector::NOWHERE, |[at, _]| at.rotated(-angle))
            }
        };
        self.satellites.iter().map(position)
    }
}
