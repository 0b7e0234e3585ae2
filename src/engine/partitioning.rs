//! Which partition runs each node, and where that partition keeps the node's state.
//!
//! A partition stores only its own nodes and the link directions that they send on, packed in the
//! order of the topology. The tables here are shared by all the partitions of a process. They are
//! empty in a run with one partition, where a number is its own position.

use std::sync::Arc;

use super::{Direction, Network, NodeId};

/// The partition of every node.
#[derive(Debug, Clone)]
pub(crate) struct Partitioning {
    count: usize,
    owners: Arc<[u8]>,
    /// Each node's position among the nodes of its partition.
    node_positions: Arc<[u32]>,
    /// Each direction's position among those that its sender's partition sends on.
    direction_positions: Arc<[u32]>,
}

impl Partitioning {
    /// The most partitions of a run. Each pair of them has an entry in several tables.
    pub(crate) const MAX_COUNT: usize = 128;

    /// Keeps all nodes in one partition.
    pub(crate) fn whole() -> Self {
        let (owners, node_positions, direction_positions) = Default::default();
        Self { count: 1, owners, node_positions, direction_positions }
    }

    /// Takes the partition of each node, which must be below `count`.
    pub(crate) fn new(network: &Network, owners: &[u8], count: usize) -> Self {
        if count == 1 {
            return Self::whole();
        }
        let positions = |owners: &mut dyn Iterator<Item = u8>| {
            let mut sizes = vec![0; count];
            let next = |owner: u8| {
                sizes[usize::from(owner)] += 1;
                sizes[usize::from(owner)] - 1
            };
            owners.map(next).collect()
        };
        let senders = network.directions().map(|direction| network.sender(direction));
        Self {
            count,
            owners: owners.into(),
            node_positions: positions(&mut owners.iter().copied()),
            direction_positions: positions(&mut senders.map(|node| owners[node.index()])),
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// The partition of each node, as [`Self::new`] takes it.
    pub(crate) fn owners(&self) -> &[u8] {
        &self.owners
    }

    #[inline(always)]
    pub(crate) fn owner(&self, node: NodeId) -> usize {
        self.owners.get(node.index()).map_or(0, |owner| (*owner).into())
    }

    /// The nodes of a partition, in order.
    pub(crate) fn nodes(
        &self,
        network: &Network,
        partition: usize,
    ) -> impl Iterator<Item = NodeId> + use<'_> {
        network.nodes().filter(move |node| self.owner(*node) == partition)
    }

    /// The directions on which a partition's nodes send, in order.
    pub(super) fn directions(
        &self,
        network: &Network,
        partition: usize,
    ) -> impl Iterator<Item = Direction> {
        network.directions().filter(move |way| self.owner(network.sender(*way)) == partition)
    }

    /// The partitions of a direction's sender and receiver.
    pub(crate) fn ends(&self, network: &Network, direction: Direction) -> [usize; 2] {
        [network.sender(direction), network.receiver(direction).0].map(|end| self.owner(end))
    }

    /// Where its partition keeps a node's state.
    #[inline(always)]
    pub(super) fn position(&self, node: NodeId) -> usize {
        self.node_positions.get(node.index()).map_or(node.index(), |position| *position as usize)
    }

    /// Where its sender's partition keeps a direction's state.
    #[inline(always)]
    pub(super) fn outgoing(&self, direction: Direction) -> usize {
        let position = self.direction_positions.get(direction.index());
        position.map_or(direction.index(), |position| *position as usize)
    }

    /// Where its receiver's partition keeps a direction's state.
    #[inline(always)]
    pub(super) fn incoming(&self, direction: Direction) -> usize {
        let position = self.direction_positions.get(direction.reverse().index());
        position.map_or(direction.index(), |position| *position as usize)
    }
}
