//! Who hears whom on a CSMA channel, and how well.

use std::cell::RefCell;

use crate::{
    engine::{Impairments, NodeId},
    link::{Coverage, Grid, LinkSettings},
    units::Time,
};

/// The stations' positions, together with the impairments that commands have set between them.
/// Stations are numbered within their channel.
#[derive(Debug, Clone, Copy)]
pub(super) struct Propagation<'a> {
    pub(super) coverage: &'a Coverage,
    pub(super) grid: &'a RefCell<Grid>,
    /// The channel as a link, which applies wherever no command has changed it.
    pub(super) link: &'a LinkSettings,
    pub(super) impairments: &'a Impairments,
    pub(super) nodes: &'a [NodeId],
}

impl Propagation<'_> {
    #[inline]
    pub(super) fn is_impaired(&self, from: u32) -> bool {
        self.impairments.affects(self.nodes[from as usize])
    }

    /// The stations that hear `from` now, in order. Across a cut, not even the carrier is sensed.
    pub(super) fn audience(&self, from: u32, now: Time) -> Vec<u32> {
        let is_cut = |to: u32| {
            self.impairments.is_broken(self.nodes[from as usize], self.nodes[to as usize])
        };
        let mut audience = self.grid.borrow_mut().audience(self.coverage, from, now);
        audience.retain(|to| !is_cut(*to));
        audience
    }

    /// The settings that commands have given a pair, if they have given it any.
    #[inline]
    pub(super) fn changed(&self, from: u32, to: u32) -> Option<&LinkSettings> {
        Some(self.impairments.settings(self.nodes[from as usize], self.nodes[to as usize])?)
    }

    /// The link settings that give a frame its rate. A broadcast uses the channel's settings.
    #[inline]
    pub(super) fn link_to(&self, from: u32, to: Option<u32>) -> &LinkSettings {
        to.and_then(|to| self.changed(from, to)).unwrap_or(self.link)
    }
}
