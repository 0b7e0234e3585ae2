//! The client's half of adaptive insertion: how many more chunks a content should have, and the
//! price of each.
//!
//! The client is told neither popularity nor availability. It estimates availability from how many
//! servers answer, and counts a content's holders from the answers. So it knows A(y), the
//! probability of restoring the content from y holders, and what j more chunks would add. Each
//! server that lacks the chunk states an asking price, or ask, which already allows for popularity
//! (see [`super::valuation`]). The client buys the j cheapest slots for which the gain most exceeds
//! the asks.

use super::{
    lookup::Answer,
    plan::ahm::{best_bundle, restore_chances},
};
use crate::cache::{Cache, Capacity};

/// A new chunk must beat the one that it displaces by this factor, or noise would keep chunks
/// moving.
const HYSTERESIS: f64 = 1.1;
/// A holder is told its new price only if that differs by more than this share.
const TOLERANCE: f64 = 0.05;
/// The weight of old answers in the estimate of availability, per request.
const MEMORY: f64 = 0.9995;
const MAX_REMEMBERED: u64 = 65_536;

/// The message that a client should send to one server.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Offer {
    Store { price: f64 },
    Reprice { price: f64 },
}

pub(super) struct Pricer {
    k: usize,
    asked: f64,
    answered: f64,
    /// The servers that held each content when they last answered. A server that is down cannot
    /// say.
    holders: Cache<u64, Vec<bool>>,
}

impl Pricer {
    pub(super) fn new(k: usize) -> Self {
        Self { k, asked: 0.0, answered: 0.0, holders: Cache::lru(Capacity::Count(MAX_REMEMBERED)) }
    }

    /// The estimated share of the time that a server answers.
    pub(super) fn availability(&self) -> f64 {
        (self.answered + 1.0) / (self.asked + 2.0)
    }

    /// Handles all servers' answers to one request. Returns the offers, each with its server's
    /// index in `answers`.
    pub(super) fn decide(&mut self, content: u64, answers: &[Answer]) -> Vec<(usize, Offer)> {
        let heard = answers.iter().filter(|a| !matches!(a, Answer::Silent | Answer::Damaged));
        self.answered = self.answered * MEMORY + heard.count() as f64;
        self.asked = self.asked * MEMORY + answers.len() as f64;
        let chances = restore_chances(answers.len(), self.k, self.availability());

        let mut holds = self.holders.remove(&content).unwrap_or_else(|| vec![false; answers.len()]);
        let mut sellers = Vec::new();
        for (server, answer) in answers.iter().enumerate() {
            match *answer {
                Answer::Silent => {}
                Answer::Holds { .. } | Answer::Damaged => holds[server] = true,
                Answer::Lacks { wanted, ask } => {
                    holds[server] = false;
                    sellers.extend((wanted && ask >= 0.0).then_some((ask, server)));
                }
            }
        }
        sellers.sort_by(|a, b| a.0.total_cmp(&b.0));
        let held = holds.iter().filter(|holds| **holds).count();
        for (_, server) in &sellers[..worth_buying(&chances[held..], &sellers)] {
            holds[*server] = true;
        }

        let offers = price_holders(content, &holds, answers, &chances);
        if holds.contains(&true) {
            self.holders.insert(content, holds, 1);
        }
        offers
    }
}

/// Returns how many of the cheapest servers to buy a slot from. `sellers` holds their asks in
/// ascending order, and `chances` starts at the current number of holders.
fn worth_buying(chances: &[f64], sellers: &[(f64, usize)]) -> usize {
    let (mut best, mut best_profit, mut cost) = (0, 0.0, 0.0);
    for (count, (ask, _)) in (1..).zip(sellers) {
        cost += ask * HYSTERESIS;
        let profit = chances[count] - chances[0] - cost;
        if profit > best_profit {
            (best, best_profit) = (count, profit);
        }
    }
    best
}

/// Ranks the holders, and prices each at the slope of A's concave envelope at its rank.
///
/// If every chunk had the marginal price, all would look cheap at once and the content would
/// vanish. With ranks, only the last chunk is cheap. The ranking depends only on the content, so
/// all clients agree on it.
fn price_holders(
    content: u64,
    holds: &[bool],
    answers: &[Answer],
    chances: &[f64],
) -> Vec<(usize, Offer)> {
    let mut holders: Vec<_> = (0..holds.len()).filter(|server| holds[*server]).collect();
    holders.sort_by_cached_key(|server| {
        xxhash_rust::xxh3::xxh3_64_with_seed(&(*server as u32).to_le_bytes(), content)
    });
    let bundle = best_bundle(chances, holders.len());
    let offer = |(rank, server): (usize, usize)| {
        let price = match rank <= bundle {
            true => chances[bundle] / bundle as f64,
            false => chances[rank] - chances[rank - 1],
        };
        match answers[server] {
            Answer::Lacks { .. } | Answer::Damaged => Some((server, Offer::Store { price })),
            Answer::Holds { price: old } if (price - old).abs() > TOLERANCE * price.max(1e-4) => {
                Some((server, Offer::Reprice { price }))
            }
            _ => None,
        }
    };
    (1..).zip(holders).filter_map(offer).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pricer for k = 2 that has seen half of all servers answer.
    fn pricer() -> Pricer {
        Pricer { asked: 2e12, answered: 1e12, ..Pricer::new(2) }
    }

    fn lacks(ask: f64) -> Answer {
        Answer::Lacks { wanted: true, ask }
    }

    /// A(2), A(3) and A(4) are 1/4, 1/2 and 11/16.
    #[test]
    fn it_buys_the_bundle_with_the_best_profit_or_nothing() {
        let mut offers = pricer().decide(1, &[0.1, 0.2, 0.1, 0.1].map(lacks));
        offers.sort_by_key(|(server, _)| *server);
        assert_eq!(offers.iter().map(|(server, _)| *server).collect::<Vec<_>>(), [0, 2, 3]);
        assert!(matches!(offers[0].1, Offer::Store { price } if (price - 0.5 / 3.0).abs() < 1e-9));
        assert_eq!(pricer().decide(1, &[0.2; 4].map(lacks)), []);
    }

    #[test]
    fn a_holder_that_is_down_is_not_replaced() {
        let mut pricer = pricer();
        pricer.decide(1, &[0.0, 0.0, 0.0, 0.2].map(lacks));
        let holds = Answer::Holds { price: 0.5 / 3.0 };
        assert_eq!(pricer.decide(1, &[Answer::Silent, holds, holds, lacks(0.2)]), []);
    }
}
