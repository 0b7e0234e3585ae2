//! A terminal's cache, which scores contents by the policy and the terminal's route.

use crate::{
    engine::{Context, Corruption},
    systems::d2d::{
        priority_cache::PriorityCache,
        route::{self, Leg},
        shared::{Policy, ScoringInputs, SharedConfig},
    },
    units::Time,
    wire::ndn::Data,
};

pub(super) struct TerminalCache<'a> {
    system: &'a SharedConfig,
    store: PriorityCache<Vec<Data>>,
    route: Vec<Leg>,
    /// The legs that count for scoring: those in the destination region, or all if there is no
    /// destination.
    plan: Vec<Leg>,
    /// When the terminal reaches its destination and stops replacing contents.
    arrival: Time,
    /// The inputs that the cached contents were last scored with.
    scoring_inputs: ScoringInputs,
    /// The number of uses so far. Under the least recently used (LRU) policy, a content's score is
    /// the number of its last use.
    uses: f64,
    /// Whether a `corrupt` command has come. Until then there is no need to check what is read.
    may_be_damaged: bool,
}

fn is_intact(segments: &[Data]) -> bool {
    segments.iter().all(Data::has_valid_digest)
}

impl<'a> TerminalCache<'a> {
    pub(super) fn new(
        context: &Context,
        system: &'a SharedConfig,
        capacity: usize,
        destination: Option<usize>,
    ) -> Self {
        let route = route::legs(context.network().track(context.id()), &system.centres);
        let plan: Vec<_> = route
            .iter()
            .copied()
            .filter(|leg| destination.is_none_or(|region| leg.region == region))
            .collect();
        let arrival = destination.and(plan.first()).map_or(Time::NEVER, |leg| leg.from);
        Self {
            system,
            store: PriorityCache::new(capacity),
            route,
            plan,
            arrival,
            scoring_inputs: ScoringInputs::default(),
            uses: 0.0,
            may_be_damaged: false,
        }
    }

    pub(super) fn region(&self, now: Time) -> usize {
        self.route.get(self.route.partition_point(|leg| leg.to <= now)).map_or(0, |leg| leg.region)
    }

    pub(super) fn contents(&self) -> impl ExactSizeIterator<Item = u64> {
        self.store.contents()
    }

    pub(super) fn holds(&self, content: u64) -> bool {
        self.store.get(content).is_some()
    }

    /// Returns a content's segments in order. This counts as a use.
    pub(super) fn read(&mut self, content: u64) -> Option<&Vec<Data>> {
        if self.system.policy == Policy::Lru {
            self.uses += 1.0;
            self.store.set_score(content, self.uses);
        }
        self.store.get(content)
    }

    /// Damages or repairs every segment of the contents that are meant, and counts those contents.
    pub(super) fn corrupt(&mut self, corruption: &Corruption) -> usize {
        self.may_be_damaged = true;
        let meant = self.store.iter_mut().filter(|(content, segments)| {
            corruption.covers(*content) && is_intact(segments) != corruption.is_repair()
        });
        let mut count = 0;
        for (_, segments) in meant {
            segments.iter_mut().for_each(|data| *data = data.with_bit_flipped());
            count += 1;
        }
        count
    }

    /// A terminal checks its own copy before it uses it, as it checks one from the network.
    pub(super) fn discard_if_damaged(&mut self, content: u64) {
        if self.may_be_damaged && self.store.get(content).is_some_and(|it| !is_intact(it)) {
            self.store.remove(content);
        }
    }

    pub(super) fn offer(&mut self, now: Time, content: u64, segments: Vec<Data>) {
        if self.system.policy == Policy::Lru {
            self.uses += 1.0;
            return self.store.offer(content, self.uses, segments);
        } else if !self.store.is_full() || now >= self.arrival {
            // The content is stored if there is room, and is scored only when an eviction is
            // needed.
            self.scoring_inputs = ScoringInputs::default();
            return self.store.offer(content, 0.0, segments);
        }
        let scoring_inputs = self.system.scoring_inputs(&self.plan, now);
        let score = self.system.scorer(&scoring_inputs);
        if scoring_inputs != self.scoring_inputs {
            self.store
                .contents()
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|held| self.store.set_score(held, score(held)));
            self.scoring_inputs = scoring_inputs;
        }
        self.store.offer(content, score(content), segments);
    }
}
