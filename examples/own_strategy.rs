//! A `cachemu` with a custom forwarding strategy, which any router can select by name.
//!
//! cargo run --example own_strategy -- run examples/own_strategy.toml

use std::collections::BTreeMap;

use cachemu::{
    Registry,
    random::Random,
    systems::ndn::{Choice, Forwarding, Hop},
    units::Span,
    wire::ndn::Name,
};

/// The share of Interests that also go to a random neighbour, to keep its round trip known.
const PROBE_SHARE: f64 = 0.05;
/// An Interest that gets no answer counts as a round trip of this many milliseconds.
const PENALTY_MS: f64 = 1_000.0;

/// Sends each Interest to the neighbour that has lately answered fastest. Routes know only the
/// delays of links, so they do not avoid a neighbour that is overloaded or loses packets.
struct Fastest {
    round_trips_ms: BTreeMap<Hop, f64>,
    random: Random,
}

impl Fastest {
    fn observe(&mut self, upstream: Hop, sample_ms: f64) {
        let mean = self.round_trips_ms.entry(upstream).or_insert(sample_ms);
        *mean += (sample_ms - *mean) / 4.0;
    }
}

impl Forwarding for Fastest {
    fn choose(&mut self, choice: &mut Choice<'_>) {
        let upstreams = choice.upstreams;
        // A neighbour that has never been measured seems the fastest, and so it gets its turn.
        let known = |hop| self.round_trips_ms.get(hop).copied().unwrap_or(0.0);
        let best = upstreams.iter().min_by(|a, b| {
            // A retransmission prefers a neighbour that it has not tried.
            a.last_sent.cmp(&b.last_sent).then(known(&a.hop).total_cmp(&known(&b.hop)))
        });
        best.into_iter().for_each(|best| choice.forward(best.hop));
        if self.random.chance(PROBE_SHARE) {
            choice.forward(upstreams[self.random.below(upstreams.len() as u64) as usize].hop);
        }
    }

    fn on_data(&mut self, _: &Name, upstream: Hop, round_trip: Span) {
        self.observe(upstream, round_trip.as_millis_f64());
    }

    fn on_timeout(&mut self, _: &Name, upstream: Hop) {
        self.observe(upstream, PENALTY_MS);
    }
}

fn main() -> std::process::ExitCode {
    cachemu::cli::main(&Registry::default().with_forwarding("fastest", |context| Fastest {
        round_trips_ms: BTreeMap::new(),
        random: context.stream("probes"),
    }))
}
