//! Zipf's law over a finite set: rank m has a share in proportion to m^−s.

use crate::random::Random;

#[derive(Debug, Clone)]
pub(super) struct Zipf {
    /// The sum of the weights up to each rank.
    cumulative: Vec<f64>,
    exponent: f64,
}

impl Zipf {
    pub(super) fn new(count: u64, exponent: f64) -> Self {
        let running_sum = |sum: &mut f64, rank| {
            *sum += libm::pow(rank as f64, -exponent);
            Some(*sum)
        };
        Self { cumulative: (1..=count).scan(0.0, running_sum).collect(), exponent }
    }

    fn total(&self) -> f64 {
        self.cumulative.last().copied().unwrap_or(0.0)
    }

    /// The share of `rank`, counted from 1.
    pub(super) fn share(&self, rank: u64) -> f64 {
        libm::pow(rank as f64, -self.exponent) / self.total()
    }

    /// A rank, counted from 1.
    pub(super) fn draw(&self, random: &mut Random) -> u64 {
        let point = random.unit() * self.total();
        let index = self.cumulative.partition_point(|sum| *sum <= point);
        index.min(self.cumulative.len() - 1) as u64 + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_ranks_at_exponent_one_are_drawn_six_to_three_to_two() {
        let (zipf, mut random) = (Zipf::new(3, 1.0), Random::new(1, "test"));
        let mut counts = [0.0f64; 3];
        (0..110_000).for_each(|_| counts[zipf.draw(&mut random) as usize - 1] += 1.0);
        for (count, expected) in counts.into_iter().zip([60_000.0, 30_000.0, 20_000.0]) {
            assert!((count - expected).abs() < 600.0, "{counts:?}");
        }
        assert!((zipf.share(2) - 3.0 / 11.0).abs() < 1e-12);
    }
}
