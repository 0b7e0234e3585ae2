//! Where the proxy's clients are in their streams, and which quality they have wanted.

use std::collections::BTreeSet;

use crate::systems::video::messages::Gop;

/// What the replacement policy knows about a client.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reader {
    pub(super) at: Gop,
    /// The finest scale that the client has wanted so far: its highest Q_pc.
    pub(super) finest: u8,
}

/// The readers in two orders, so that no question about them has to look at all. Each entry ends
/// with its client's number.
#[derive(Debug, Default)]
pub(super) struct Readers {
    by_position: BTreeSet<(Gop, u32)>,
    by_scale: BTreeSet<(u32, u8, u32, u32)>,
}

impl Readers {
    pub(super) fn insert(&mut self, client: u32, Reader { at, finest }: Reader) {
        self.by_position.insert((at, client));
        self.by_scale.insert((at.stream, finest, at.number, client));
    }

    pub(super) fn remove(&mut self, client: u32, Reader { at, finest }: Reader) {
        self.by_position.remove(&(at, client));
        self.by_scale.remove(&(at.stream, finest, at.number, client));
    }

    /// Predicts the scale that `gop` will be wanted at (equation 3 of the thesis). This is the
    /// finest among `own` and the scales wanted by the clients that have yet to pass `gop`.
    pub(super) fn predict(&self, gop: Gop, own: u8) -> u8 {
        // For each scale, only the client that is furthest behind matters.
        let hindmost =
            |scale| self.by_scale.range((gop.stream, scale, 0, 0)..(gop.stream, own, 0, 0)).next();
        let mut scales = std::iter::successors(hindmost(0), |(_, scale, ..)| hindmost(scale + 1));
        scales.find(|(.., number, _)| *number <= gop.number).map_or(own, |(_, scale, ..)| *scale)
    }

    /// The position of the nearest client of the same stream that has not passed `gop`.
    pub(super) fn nearest_behind(&self, gop: Gop) -> Option<Gop> {
        let (at, _) = self.by_position.range(..=(gop, u32::MAX)).next_back()?;
        (at.stream == gop.stream).then_some(*at)
    }
}
