//! The forwarder's environment in a router that uses steering, for radio or for a strategy.

use bytes::Bytes;

use super::{
    env::{DataTags, ForwarderEnv, InterestTags, Stat, data_frame},
    router_env::RouterEnv,
};
use crate::{
    link::SendQueue,
    systems::ndn::{
        hop::{Hop, Hops},
        steering::{Arrival, RouterStrategy},
        strategy::{Upstream, Upstreams},
    },
    wire::{
        Frame,
        ndn::{Data, Name},
    },
};

pub(super) struct SteeredEnv<'a> {
    pub(super) plain: RouterEnv<'a>,
    pub(super) strategy: &'a mut RouterStrategy,
    pub(super) arrival: Arrival,
}

impl ForwarderEnv for SteeredEnv<'_> {
    /// Only Nacks are sent through this method. A broadcast Interest gets none, since it was not
    /// addressed to this router in particular.
    fn send(&mut self, hop: Hop, frame: Frame) {
        if !self.arrival.is_broadcast {
            self.plain.send(hop, frame);
        }
    }

    fn send_interest(&mut self, hop: Hop, name: &Name, bare: &Frame, tags: &InterestTags) {
        if !hop.is_emulated() {
            return self.plain.send_interest(hop, name, bare, tags);
        }
        let headers = tags.onto(hop, self.strategy.interest_headers(&self.arrival, hop, name));
        self.plain.send(
            hop,
            headers
                .padded(bare.len(), self.strategy.config().interest_len)
                .around_bytes(bare.head()),
        );
    }

    fn send_data(&mut self, hop: Hop, data: &Data, pit_token: Option<Bytes>, tags: DataTags) {
        if !hop.is_emulated() {
            return self.plain.send(hop, data_frame(data, hop, pit_token, tags));
        }
        let mut headers =
            tags.onto(self.strategy.data_headers(self.plain.context, &self.arrival, hop));
        headers.pit_token = pit_token;
        self.plain.send(
            hop,
            headers.padded(data.wire().len(), self.strategy.config().data_len).around_data(data),
        );
    }

    fn next_hops(&mut self, name: &Name) -> Upstreams {
        let mut upstreams = self.plain.next_hops(name);
        let hops = Hops::from_iter(upstreams.iter().map(|upstream| upstream.hop));
        if let Some(chosen) = self.strategy.choose(self.plain.context, &self.arrival, name, &hops) {
            upstreams.retain(|upstream| upstream.hop != chosen);
            upstreams.insert(0, Upstream::new(chosen, 0));
        }
        upstreams
    }

    fn default_hops(&mut self, name: &Name) -> Upstreams {
        self.plain.default_hops(name)
    }

    fn send_queue(&self, hop: Hop) -> Option<SendQueue> {
        self.plain.send_queue(hop)
    }

    fn is_router(&self, hop: Hop) -> bool {
        self.plain.is_router(hop)
    }

    /// Copies of a broadcast that neighbours repeat are not counted as loops.
    fn count(&mut self, stat: Stat) {
        if !(self.arrival.is_broadcast && stat == Stat::Loop) {
            self.plain.count(stat);
        }
    }
}
