//! The only list of the systems and the media that are built in.

use crate::{medium, system::System, systems, topology::ReadMedium};

/// The systems, in the order in which lists, reports and the dashboard show them.
pub(crate) const SYSTEMS: &[&dyn System] = &[
    &systems::edge::Edge,
    &systems::ndn::Ndn,
    &systems::leo::Leo,
    &systems::video::Video,
    &systems::d2d::D2d,
    &systems::village::Village,
    &systems::synthetic::Synthetic,
    &systems::external::ExternalNodes,
    #[cfg(test)]
    &systems::example::Example,
];

/// The values of `channels.NAME.access`. The first is the default.
pub(crate) const MEDIA: &[(&str, ReadMedium)] =
    &[("csma", medium::csma::read), ("range", medium::range::read)];

/// The messages that are public. They appear in [`crate::wire`].
pub(crate) mod public_messages {
    pub use crate::systems::edge::messages as edge;
}
