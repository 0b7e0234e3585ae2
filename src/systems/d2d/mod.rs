//! Device-to-device caching by predicted demand (Tsunekiyo and Kamiyama). `docs/d2d.md` describes it.

mod demand;
mod forecast;
pub(crate) mod gaps;
pub(crate) mod lstm;
mod route;
mod shelf;
mod sources;
mod synthetic;
mod system;
pub(crate) mod terminal;
pub(crate) mod trends;
pub(crate) mod trial;

use system::System;

use crate::{
    engine::{Behaviour, Setup},
    input::InputError,
    systems::ndn::router,
};

pub(crate) const TERMINAL: &str = "terminal";
pub(crate) const BASE_STATION: &str = router::KINDS[1];

/// An NDN router that counts what reaches it from anything but a terminal.
pub(crate) fn configure_base_station(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (bytes, terminals) =
        (setup.metrics().counter("d2d.backhaul_bytes"), setup.nodes_in_role(TERMINAL));
    router::configure_metered(setup, Some(router::Meter { bytes, exempt: terminals }))
}
