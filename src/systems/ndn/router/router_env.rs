//! The forwarder's environment in a plain router: its links, its routes and its counters.

use super::{
    env::{ForwarderEnv, Stat},
    faces::FaceTable,
    rib::{Match, Rib},
    settings::Config,
};
use crate::{
    engine::{Context, NextHop},
    link::SendQueue,
    systems::ndn::{
        hop::Hop,
        strategy::{Upstream, Upstreams},
    },
    wire::{Frame, ndn::Name},
};

pub(super) struct RouterEnv<'a> {
    pub(super) context: &'a Context,
    pub(super) config: &'a Config,
    pub(super) rib: &'a Rib,
    /// Only a router that programs can connect to has this.
    pub(super) faces: Option<&'a mut FaceTable>,
}

/// The cost of a route from the routing view, which is its distance in milliseconds, rounded up.
#[inline]
pub(super) fn link_cost(hop: &NextHop) -> u64 {
    hop.distance.as_nanos().div_ceil(1_000_000)
}

/// The next hops for a name, best first. Of the router's own routes and those of the routing view, the
/// ones for the longer prefix come first. For the same prefix, the cost decides.
#[inline(always)]
pub(super) fn fib_entry(context: &Context, rib: &Rib, name: &Name) -> Upstreams {
    match &*context.next_hops(name) {
        learnt if !rib.prefixes.is_empty() => merge_routes(rib, name, learnt),
        [only] => Upstreams::from_buf_and_len([link(only); 2], 1),
        learnt => learnt.iter().map(link).collect(),
    }
}

#[inline]
fn link(hop: &NextHop) -> Upstream {
    Upstream::new(Hop::Link(hop.port), link_cost(hop))
}

#[cold]
fn merge_routes(rib: &Rib, name: &Name, learnt: &[NextHop]) -> Upstreams {
    let Match { upstreams: own, longest, shortest } = rib.matches(name);
    let learnt = learnt.iter().filter(|hop| hop.prefix_len >= shortest);
    let all = own
        .into_iter()
        .map(|it| (longest, it))
        .chain(learnt.map(|hop| (hop.prefix_len, link(hop))));
    let mut all = Vec::from_iter(all);
    all.sort_by_key(|(length, upstream)| (std::cmp::Reverse(*length), upstream.cost));
    let mut upstreams = Upstreams::new();
    for (_, upstream) in all {
        upstreams.extend(upstreams.iter().all(|it| it.hop != upstream.hop).then_some(upstream));
    }
    upstreams
}

impl ForwarderEnv for RouterEnv<'_> {
    #[inline(always)]
    fn send(&mut self, hop: Hop, mut frame: Frame) {
        if let Some(faces) = &mut self.faces {
            frame = faces.on_send(hop, frame);
        }
        hop.send(self.context, frame);
    }

    #[inline(always)]
    fn next_hops(&mut self, name: &Name) -> Upstreams {
        match self.faces.as_ref().and_then(|faces| faces.named_next_hop) {
            Some(hop) => Upstreams::from_slice(&[Upstream::new(hop, 0)]),
            None => fib_entry(self.context, self.rib, name),
        }
    }

    fn default_hops(&mut self, name: &Name) -> Upstreams {
        let ports = self.context.default_ports(name);
        ports.iter().map(|port| Upstream::new(Hop::Link(*port), u64::MAX)).collect()
    }

    #[inline]
    fn send_queue(&self, hop: Hop) -> Option<SendQueue> {
        hop.send_queue(self.context)
    }

    #[inline]
    fn is_router(&self, hop: Hop) -> bool {
        hop.node(self.context).is_some_and(|node| self.context.forwards(node))
    }

    #[inline]
    fn count(&mut self, stat: Stat) {
        self.config.core.count(self.context, stat);
    }
}
