//! Caches on LEO satellites, grouped by regional demand (Kuwata and Kamiyama). `docs/leo.md` describes it.

pub(crate) mod cell;
pub(crate) mod demand;
mod dish;
pub(crate) mod gateway;
mod ground;
mod library;
pub(crate) mod places;
pub(crate) mod satellite;
mod system;
mod trip;
pub(crate) mod youtube;

pub(crate) use ground::{Ground, Location};
pub(crate) use system::System;

use crate::{
    engine::{Behaviour, Setup},
    input::InputError,
    systems::ndn::origin,
};

pub(crate) const SATELLITE: &str = "leo-satellite";
pub(crate) const CELL: &str = "leo-cell";
pub(crate) const GATEWAY: &str = "leo-gateway";
pub(crate) const ORIGIN: &str = "leo-origin";

const UPLINK_BYTES: &str = "leo.uplink_bytes";

pub(crate) fn configure_origin(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    System::shared(setup)?;
    let uplink_bytes = setup.metrics().counter(UPLINK_BYTES);
    origin::configure_for_sky(setup, uplink_bytes)
}
