//! The contents: which language and concept each has, who asks for it, and which origin holds it.

use std::ops::Range;

use indexmap::IndexMap;

use super::{Ground, demand::Matrix, places::nearest};
use crate::{random::Random, units::Time, workload::Catalog};

/// Cumulative weights, for drawing an index at random.
#[derive(Debug)]
struct Weights(Vec<f64>);

impl Weights {
    fn new(weights: impl Iterator<Item = f64>) -> Self {
        Self(
            weights
                .scan(0.0, |sum, weight| {
                    *sum += weight;
                    Some(*sum)
                })
                .collect(),
        )
    }

    fn total(&self) -> f64 {
        self.0[self.0.len() - 1]
    }

    fn index_at(&self, point: f64) -> usize {
        self.0.partition_point(|sum| *sum <= point).min(self.0.len() - 1)
    }

    fn draw(&self, random: &mut Random) -> usize {
        self.index_at(random.unit() * self.total())
    }

    /// Draws an index other than `own`. There must be at least two weights.
    fn draw_other_than(&self, own: usize, random: &mut Random) -> usize {
        let start = own.checked_sub(1).map_or(0.0, |before| self.0[before]);
        let width = self.0[own] - start;
        let point = random.unit() * (self.total() - width);
        self.index_at(if point < start { point } else { point + width })
    }
}

/// The volume and the preferences of one cell's requests.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CellDemand {
    /// The cell's share of all requests (equation 16 of the paper).
    pub(crate) share: f64,
    /// The cell's row in the demand matrix.
    pub(crate) row: usize,
    language: usize,
}

#[derive(Debug)]
pub(crate) struct ContentLibrary {
    /// The demand of each cell.
    pub(crate) cell_demands: Vec<CellDemand>,
    /// Each language's range of contents, the most requested language first. Within a range, the
    /// concepts alternate.
    pub(crate) languages: IndexMap<String, Range<u64>>,
    language_weights: Weights,
    /// The weights of the concepts, for each row of the demand matrix.
    concept_weights: Vec<Weights>,
    /// The origin of each content, indexed by the content's id minus one.
    origins: Vec<u32>,
    origin_count: usize,
}

impl ContentLibrary {
    /// Fails with the number of languages if there are fewer synthetic contents than languages. A user
    /// cannot simply ask for more files, so languages share those.
    pub(super) fn new(
        ground: &Ground,
        matrix: &Matrix,
        catalog: &Catalog,
        mut random: Random,
    ) -> Result<Self, usize> {
        let mut rows = IndexMap::new();
        let mut weights: IndexMap<&str, f64> = IndexMap::new();
        let mut cell_demands = Vec::new();
        for cell in &ground.cells {
            let row =
                *rows.entry(&cell.country.code).or_insert_with(|| matrix.row_for(cell.country));
            let (language, share) =
                (matrix.language_of(cell.country), cell.population * matrix.rows[row].total);
            *weights.entry(language).or_default() += share;
            cell_demands.push((share, row, language));
        }
        weights.sort_by(|_, a, _, b| b.total_cmp(a));
        let language_weights = Weights::new(weights.values().copied());
        let cell_demand = |(share, row, language): (f64, usize, &str)| CellDemand {
            share: share / language_weights.total(),
            row,
            language: weights.get_index_of(language).unwrap_or(0),
        };
        let cell_demands: Vec<_> = cell_demands.into_iter().map(cell_demand).collect();

        // Each language has one content, and its share of the rest.
        let spare = catalog.contents().checked_sub(weights.len() as u64);
        let spare = spare.or(catalog.files().map(|_| 0)).ok_or(weights.len())?;
        let (mut languages, mut origins) = (IndexMap::new(), Vec::new());
        for (number, name) in weights.keys().enumerate() {
            let shared = (spare as f64 * language_weights.0[number] / language_weights.total())
                .round() as u64;
            let ids = origins.len() as u64 + 1..shared + number as u64 + 2;
            let speaks =
                |origin: &usize| matrix.language_of(ground.origins[*origin].country) == *name;
            let mut hosts: Vec<_> = (0..ground.origins.len()).filter(speaks).collect();
            if hosts.is_empty() {
                let home = &ground.cells[cell_demands
                    .iter()
                    .position(|cell_demand| cell_demand.language == number)
                    .unwrap_or(0)];
                hosts.extend(nearest(0..ground.origins.len(), home.up, |origin| {
                    ground.origins[*origin].up
                }));
            }
            let sizes = Weights::new(hosts.iter().map(|host| ground.origins[*host].population));
            origins.extend(ids.clone().map(|_| hosts[sizes.draw(&mut random)] as u32));
            languages.insert((*name).to_owned(), ids);
        }
        let concept_weights =
            matrix.rows.iter().map(|row| Weights::new(row.shares.iter().copied())).collect();
        Ok(Self {
            cell_demands,
            languages,
            language_weights,
            concept_weights,
            origins,
            origin_count: ground.origins.len(),
        })
    }

    /// Draws a content for a cell. It is in another language with probability `foreign` (the
    /// paper's B).
    pub(super) fn draw(
        &self,
        cell: usize,
        foreign: f64,
        catalog: &Catalog,
        at: Time,
        random: &mut Random,
    ) -> u64 {
        let CellDemand { row, mut language, .. } = self.cell_demands[cell];
        if self.languages.len() > 1 && random.chance(foreign) {
            language = self.language_weights.draw_other_than(language, random);
        }
        let (ids, shares) = (&self.languages[language], &self.concept_weights[row]);
        let (count, concepts) = (ids.end - ids.start, shares.0.len() as u64);
        // In a language with fewer contents than concepts, one content stands for several.
        let concept = shares.draw(random) as u64 % count;
        let rank = catalog.draw_among((count - concept).div_ceil(concepts), at, random);
        (ids.start + concept + (rank - 1) * concepts - 1) % catalog.contents() + 1
    }

    /// The index of the origin that holds a content. Contents that traces add are assigned to the
    /// origins round robin.
    #[inline]
    pub(super) fn origin_of(&self, content: u64) -> usize {
        let listed = self.origins.get(content.wrapping_sub(1) as usize);
        listed.map_or((content % self.origin_count as u64) as usize, |origin| *origin as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Registry, Topology, systems::leo::SharedConfig};

    /// Japan has 3 million people with a demand of 1, and France 1 million with a demand of 2.
    #[test]
    fn requests_follow_population_demand_language_concept_and_rank() {
        let folder = tempfile::tempdir().unwrap();
        let file = |key: &str, text: &str| {
            let path = folder.path().join(key);
            std::fs::write(&path, text).unwrap();
            format!("leo.{key}={}", path.display())
        };
        let population =
            file("population", "lat,lon,pop,country\n35,139,2e6,JP\n34,135,1e6,JP\n48,2,1e6,FR\n");
        let demand = file("demand", "country,group,total,a,b\nJP,1,1,0.75,0.25\nFR,2,2,0.5,0.5\n");
        let topology = Topology::open("leo-small")
            .unwrap()
            .set(&population)
            .set(&demand)
            .set("catalog.contents=1002");
        let scenario = topology.set("catalog.zipf=1").load(&Registry::default()).unwrap();
        let library = &scenario.shared.get::<SharedConfig>().unwrap().library;

        assert_eq!(
            library.cell_demands.iter().map(|cell_demand| cell_demand.share).collect::<Vec<_>>(),
            [0.4, 0.2, 0.4]
        );
        assert_eq!(library.languages.values().cloned().collect::<Vec<_>>(), [1..602, 602..1003]);
        let held = |origin| {
            (1..=1002).filter(|content| library.origin_of(*content) == origin).count() as f64
        };
        assert!((held(0) - 400.0).abs() < 35.0 && held(2) == 401.0, "{} {}", held(0), held(2));

        let mut random = Random::new(1, "test");
        let draws: Vec<_> = (0..200_000)
            .map(|_| library.draw(0, 0.3, &scenario.model.catalog, Time::ZERO, &mut random))
            .collect();
        let harmonic = |count: u32| (1..=count).map(|rank| 1.0 / f64::from(rank)).sum::<f64>();
        for (content, expected) in [
            (1, 0.7 * 0.75 / harmonic(301)),
            (2, 0.7 * 0.25 / harmonic(300)),
            (3, 0.7 * 0.75 / 2.0 / harmonic(301)),
            (602, 0.3 * 0.75 / harmonic(201)),
        ] {
            let share = draws.iter().filter(|drawn| **drawn == content).count() as f64 / 2e5;
            assert!((share - expected).abs() < 0.002, "content {content}: {share}, not {expected}");
        }
    }
}
