//! The shortest paths to one destination, and the next hops that follow from them.
//!
//! They are computed when they are first needed. After a change only the paths that it affects are
//! computed again, so that a failure in a large network costs no more than its surroundings.

use std::{cmp::Reverse, collections::BinaryHeap, rc::Rc};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{
    engine::{Direction, Model, NetworkState, NodeId, Port},
    units::Span,
};

/// A next hop towards a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextHop {
    /// The port on which to send.
    pub port: Port,
    /// The delay along the shortest path that starts there. For a prefix that a program has registered,
    /// each unit of the route's cost adds a millisecond.
    pub distance: Span,
    /// The number of links on that path.
    pub hops: u32,
    /// The number of components in the prefix that the path leads to.
    pub prefix_len: usize,
}

/// The cost of a path: its delay and then its hop count, so that the cost falls even along links
/// without delay.
pub(super) type Cost = (Span, u32);
pub(super) type Costs = FxHashMap<NodeId, Cost>;

/// The network as the routing view knows it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Graph<'a> {
    pub(super) model: &'a Model,
    pub(super) view: &'a NetworkState,
}

impl Graph<'_> {
    /// The view is not told of the outages of a node that neither forwards nor announces, so such a
    /// node counts as up.
    fn is_up(self, node: NodeId) -> bool {
        !self.model.program(node).affects_routes() || self.view.nodes[node.index()].is_up()
    }

    /// The cost of `direction` followed by a path of cost `rest`. Returns `None` unless the link
    /// works in both directions, since Data must be able to come back.
    pub(super) fn extend(self, direction: Direction, rest: Cost) -> Option<Cost> {
        let (out, back) = (self.view.way(direction), self.view.way(direction.reverse()));
        (!out.is_broken() && !back.is_broken()).then(|| (rest.0 + out.settings.delay, rest.1 + 1))
    }

    fn ends(self, direction: Direction) -> [NodeId; 2] {
        [self.model.network.sender(direction), self.model.network.receiver(direction).0]
    }

    fn outgoing(&self, node: NodeId) -> impl Iterator<Item = Direction> {
        self.model.network.nodes[node.index()].ports.iter().copied()
    }

    /// The cost of the best path that starts with this direction.
    fn through(self, costs: &Costs, direction: Direction) -> Option<Cost> {
        self.extend(direction, *costs.get(&self.ends(direction)[1])?)
    }

    /// Whether a shortest path of the direction's sender starts with it.
    fn is_shortest(self, costs: &Costs, direction: Direction) -> bool {
        let own = costs.get(&self.ends(direction)[0]);
        own.is_some() && own.copied() == self.through(costs, direction)
    }

    /// The cost from each node that produces or forwards, and that has a path to a producer.
    pub(super) fn shortest_paths(self, producers: &[NodeId]) -> Costs {
        let mut costs = Costs::default();
        self.improve(&mut costs, producers.iter().map(|node| (Cost::default(), *node)));
        costs
    }

    /// Runs Dijkstra's algorithm outwards from these offers of a cost. Returns the nodes that have
    /// gained a shortest path, whether it is better than their last or as good.
    fn improve(
        self,
        costs: &mut Costs,
        offers: impl Iterator<Item = (Cost, NodeId)>,
    ) -> FxHashSet<NodeId> {
        let (mut open, mut reached) =
            (BinaryHeap::from_iter(offers.map(Reverse)), FxHashSet::default());
        let is_of_use =
            |costs: &Costs, cost, node| costs.get(&node).is_none_or(|known| cost <= *known);
        while let Some(Reverse((cost, node))) = open.pop() {
            if !self.is_up(node) || !is_of_use(costs, cost, node) || !reached.insert(node) {
                continue;
            }
            costs.insert(node, cost);
            for inwards in self.outgoing(node).map(Direction::reverse) {
                let [neighbour, _] = self.ends(inwards);
                if self.model.program(neighbour).forwards
                    && let Some(cost) = self.extend(inwards, cost)
                    && is_of_use(costs, cost, neighbour)
                {
                    open.push(Reverse((cost, neighbour)));
                }
            }
        }
        reached
    }

    /// The next hop over this direction, if the neighbour's own shortest paths do not come back
    /// through the sender. Such neighbours are the loop-free alternates of RFC 5286.
    fn alternate(self, costs: &Costs, direction: Direction, prefix_len: usize) -> Option<NextHop> {
        let ((distance, hops), [node, neighbour]) =
            (self.through(costs, direction)?, self.ends(direction));
        let (_, port) = self.model.network.receiver(direction.reverse());
        let next_hop = NextHop { port, distance, hops, prefix_len };
        (!self.leads_through(costs, neighbour, node)).then_some(next_hop)
    }

    /// Whether any shortest path from `start` to the destination passes `node`. With N for `start`
    /// and S for `node`, that is so when D(N, D) = D(N, S) + D(S, D), which fails inequality 1 of
    /// RFC 5286.
    fn leads_through(self, costs: &Costs, start: NodeId, node: NodeId) -> bool {
        // Costs fall along a shortest path, so the search ends at nodes that are no farther than
        // `node`.
        let Some(own) = costs.get(&node).filter(|own| costs[&start] > **own) else { return false };
        let (mut seen, mut open) = (FxHashSet::default(), vec![start]);
        while let Some(here) = open.pop() {
            for direction in self.outgoing(here).filter(|way| self.is_shortest(costs, *way)) {
                let [_, next] = self.ends(direction);
                if next == node {
                    return true;
                }
                if costs[&next] > *own && seen.insert(next) {
                    open.push(next);
                }
            }
        }
        false
    }
}

/// The nodes and the link directions that one change acts on. A link has both its directions here.
#[derive(Debug, Default)]
pub(super) struct Touched {
    pub(super) nodes: Vec<NodeId>,
    pub(super) directions: Vec<Direction>,
}

#[derive(Debug, Default)]
pub(super) struct Paths {
    /// This is empty until it is needed.
    costs: Costs,
    /// The next hops of each node that has asked for them, best first.
    hops: FxHashMap<NodeId, Rc<[NextHop]>>,
    prefix_len: usize,
}

pub(super) fn sorted(mut hops: Vec<NextHop>) -> Rc<[NextHop]> {
    hops.sort_unstable_by_key(|hop| (hop.distance, hop.hops, hop.port));
    hops.into()
}

impl Paths {
    /// Makes the paths to a prefix of this length.
    pub(super) fn new(prefix_len: usize) -> Self {
        Self { prefix_len, ..Self::default() }
    }

    fn forget(&mut self) {
        if !self.hops.is_empty() || !self.costs.is_empty() {
            *self = Self::new(self.prefix_len);
        }
    }

    #[inline]
    pub(super) fn hops_from(
        &mut self,
        graph: Graph<'_>,
        producers: &[NodeId],
        node: NodeId,
    ) -> &Rc<[NextHop]> {
        let Self { costs, hops, prefix_len } = self;
        hops.entry(node).or_insert_with(|| {
            if costs.is_empty() {
                *costs = graph.shortest_paths(producers);
            }
            sorted(
                graph
                    .outgoing(node)
                    .filter_map(|way| graph.alternate(costs, way, *prefix_len))
                    .collect(),
            )
        })
    }

    /// The first half of a repair, before the view changes. Returns the nodes that have a shortest
    /// path through anything that is touched. If those are most nodes, it forgets all paths instead,
    /// since they may never be needed again.
    pub(super) fn dependants(
        &mut self,
        graph: Graph<'_>,
        touched: &Touched,
    ) -> Option<FxHashSet<NodeId>> {
        let used = touched.directions.iter().filter(|way| graph.is_shortest(&self.costs, **way));
        let mut open =
            Vec::from_iter(used.map(|way| graph.ends(*way)[0]).chain(touched.nodes.clone()));
        let mut found = FxHashSet::default();
        while let Some(node) = open.pop().filter(|_| 2 * found.len() < self.costs.len()) {
            if found.insert(node) {
                let inwards = graph.outgoing(node).map(Direction::reverse);
                let used = inwards.filter(|way| graph.is_shortest(&self.costs, *way));
                open.extend(used.map(|way| graph.ends(way)[0]));
            }
        }
        if 2 * found.len() >= self.costs.len() {
            self.forget();
            return None;
        }
        Some(found)
    }

    /// The second half of a repair, after the view has changed.
    pub(super) fn repair(
        &mut self,
        graph: Graph<'_>,
        producers: &[NodeId],
        touched: &Touched,
        mut changed: FxHashSet<NodeId>,
    ) {
        changed.iter().for_each(|node| _ = self.costs.remove(node));
        let around = |nodes: &FxHashSet<NodeId>| {
            Vec::from_iter(nodes.iter().flat_map(|node| graph.outgoing(*node)))
        };
        let offers =
            around(&changed).into_iter().chain(touched.directions.clone()).filter_map(|way| {
                let sender =
                    Some(graph.ends(way)[0]).filter(|node| graph.model.program(*node).forwards);
                graph.through(&self.costs, way).zip(sender)
            });
        let own = changed.iter().filter(|node| producers.binary_search(node).is_ok());
        let offers = Vec::from_iter(offers.chain(own.map(|node| (Cost::default(), *node))));
        changed.extend(graph.improve(&mut self.costs, offers.into_iter()));

        // Any other node keeps its next hops, except those that lead to a changed node.
        changed.iter().for_each(|node| _ = self.hops.remove(node));
        let mut stale = Vec::from_iter(around(&changed).into_iter().map(Direction::reverse));
        stale.extend(&touched.directions);
        stale.retain(|way| self.hops.contains_key(&graph.ends(*way)[0]));
        stale.sort_unstable_by_key(|way| (graph.ends(*way)[0], *way));
        stale.dedup();
        for ways in stale.chunk_by(|one, other| graph.ends(*one)[0] == graph.ends(*other)[0]) {
            let ([node, _], network) = (graph.ends(ways[0]), &graph.model.network);
            let is_kept =
                |hop: &NextHop| ways.binary_search(&network.direction(node, hop.port)).is_err();
            let kept = self.hops[&node].iter().copied().filter(is_kept);
            let renewed =
                ways.iter().filter_map(|way| graph.alternate(&self.costs, *way, self.prefix_len));
            let hops = sorted(kept.chain(renewed).collect());
            self.hops.insert(node, hops);
        }
    }
}
