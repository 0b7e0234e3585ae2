//! A medium that stations share, as `[channels.NAME]` describes it.

use super::{CsmaSettings, LINK_KEYS, LinkSettings};
use crate::{
    input::{InputError, Settings},
    units::Span,
};

/// How stations get their frames onto a channel.
#[derive(Debug, Clone)]
pub(crate) enum Access {
    /// They contend for it.
    Csma(CsmaSettings),
    /// Each has a transmitter of its own, as on a link, and nothing collides.
    Range(LinkSettings),
    /// Likewise, between the ground and the satellites in view: the uplink, and the downlink.
    Sky(Box<[LinkSettings; 2]>),
}

impl Access {
    pub(crate) fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        match settings.choice("access", &[("csma", true), ("range", false)])?.unwrap_or(true) {
            true => {
                let is_foreign =
                    |key: &&str| !["rate", "queue"].contains(key) && settings.contains(key);
                if let Some(key) = LINK_KEYS.into_iter().chain(["rate_trace"]).find(is_foreign) {
                    let cause =
                        "a CSMA channel does not take it; remove it, or say access = \"range\"";
                    return Err(settings.error(key, cause));
                }
                CsmaSettings::read(settings).map(Self::Csma)
            }
            false => LinkSettings::read(settings).map(Self::Range),
        }
    }

    /// No station affects another sooner than this.
    pub(crate) fn least_delay(&self) -> Span {
        match self {
            Self::Csma(_) => Span::ZERO,
            Self::Range(link) => link.least_delay(),
            Self::Sky(links) => links[0].least_delay().min(links[1].least_delay()),
        }
    }
}
