//! The least delays between partitions, which commands can change.

use super::sync::UNCONNECTED;
use crate::{
    engine::{Direction, Network, NetworkState, Partitioning},
    units::Span,
};

/// A command would leave no delay between two partitions, so that neither could ever run ahead of
/// the other.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ZeroDelay {
    #[error(
        "{from} and {to} are in different processes or threads, so their delay less its jitter \
         must stay above zero"
    )]
    Link { from: String, to: String },
    #[error(
        "the stations of `{0}` are in different processes or threads, so their delay less its \
         jitter must stay above zero"
    )]
    Channel(String),
}

/// The links and channels that lead from one partition to another.
#[derive(Debug)]
pub(super) struct Crossings {
    count: usize,
    /// Each direction that crosses, with the partitions of its sender and its receiver.
    directions: Vec<(Direction, [usize; 2])>,
    /// For each channel, the partitions that have a station of it.
    channels: Vec<Vec<usize>>,
}

impl Crossings {
    pub(super) fn new(network: &Network, partitioning: &Partitioning) -> Self {
        let directions = network.directions().map(|way| (way, partitioning.ends(network, way)));
        let channels = network.channels.iter().map(|channel| {
            let mut owners =
                Vec::from_iter(channel.stations.iter().map(|n| partitioning.owner(*n)));
            owners.sort_unstable();
            owners.dedup();
            owners
        });
        Self {
            count: partitioning.count(),
            directions: directions.filter(|(_, [from, to])| from != to).collect(),
            channels: channels.collect(),
        }
    }

    /// The least delay from each partition to each other one in this state of the network.
    pub(super) fn delays(
        &self,
        network: &Network,
        state: &NetworkState,
    ) -> Result<Vec<Vec<Span>>, ZeroDelay> {
        let mut delays = vec![vec![UNCONNECTED; self.count]; self.count];
        for &(direction, [from, to]) in &self.directions {
            delays[from][to] = delays[from][to].min(state.way(direction).settings.least_delay());
            if delays[from][to] == Span::ZERO {
                let (from, to) = network.end_names(direction);
                return Err(ZeroDelay::Link { from: from.into(), to: to.into() });
            }
        }
        let channels = self.channels.iter().zip(state.least_channel_delays(network));
        for ((owners, delay), channel) in channels.zip(&network.channels) {
            if owners.len() > 1 && delay == Span::ZERO {
                return Err(ZeroDelay::Channel(channel.name.clone()));
            }
            for (&from, &to) in
                owners.iter().flat_map(|from| owners.iter().map(move |to| (from, to)))
            {
                delays[from][to] = delays[from][to].min(delay);
            }
        }
        Ok(delays)
    }
}
