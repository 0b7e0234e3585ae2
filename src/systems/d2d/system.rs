//! What device-to-device caching adds to the emulator.

use super::{BASE_STATION, TERMINAL, command::Command, terminal};
use crate::{
    cli::Subcommand,
    control::{Asset, dashboard_files},
    engine::{Behaviour, Setup},
    input::InputError,
    report::{
        Diagnosis, Summary,
        diagnosis::{FinalState, Wait},
    },
    system::{HasMetric, System},
    systems::ndn::router,
    topology::{BuiltIn, Capability, Registry, built_in_files},
};

const PROBES: Wait = Wait {
    asked: "d2d.probes",
    late: "d2d.late_answers",
    what: "probes of neighbours",
    key: "d2d.timeout",
};

/// Configures an NDN router that counts the bytes that reach it from any node but a terminal.
fn configure_base_station(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let (bytes, terminals) =
        (setup.metrics().counter("d2d.backhaul_bytes"), setup.nodes_in_role(TERMINAL));
    router::configure_metered(setup, Some(router::Meter { bytes, exempt: terminals }))
}

/// Whether terminals have further systems behind them, so that the tiers say more than their hit
/// ratio.
pub(crate) fn is_stacked(has: HasMetric<'_>) -> bool {
    has("served.own") && (has("edge.queries") || has("leo.probes"))
}

pub(crate) struct D2d;

impl System for D2d {
    fn register(&self, registry: Registry) -> Registry {
        registry
            .with_kind(TERMINAL, terminal::configure)
            .with_capability(TERMINAL, Capability::ServesHttp)
            .with_capability(TERMINAL, Capability::Fetches)
            .with_capability(TERMINAL, Capability::FetchesByLink)
            .with_kind(BASE_STATION, configure_base_station)
            .with_capability(BASE_STATION, Capability::AcceptsFaces)
    }

    fn topologies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies", "d2d", "d2d-city"]
    }

    fn studies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies/studies", "paper-d2d"]
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["d2d.hit_ratio", "d2d.backhaul_bytes"]
    }

    fn subcommands(&self) -> &'static [Subcommand] {
        const { &[Subcommand::of::<Command>()] }
    }

    fn dashboard(&self) -> &'static [Asset] {
        dashboard_files!["systems/d2d/dashboard", "view.js", "regions.js"]
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let mut lines = Vec::new();
        if let (Some(hits), Some(own)) =
            (summary.percentage("d2d.hit_ratio"), summary.percentage("d2d.own_hit_ratio"))
            && !is_stacked(&|metric| summary.has(metric))
        {
            let requests = summary.formatted("d2d.requests");
            let is_synthetic = summary.value("d2d.demand_is_synthetic") == Some(1.0);
            lines.push(format!(
            "Of {requests} requests, {hits} were served without the base station: {own} from a terminal's own cache, and {} by a neighbour.\n\
                 {} failed, and {} were still open.{}",
            summary.percentage("d2d.neighbour_hit_ratio").unwrap_or_default(),
            summary.formatted("d2d.failed"),
            summary.formatted("d2d.pending"),
            if is_synthetic { " The demand is synthetic." } else { "" },
        ));
        }
        lines
    }

    fn diagnoses(&self, run: &FinalState<'_>) -> Vec<Diagnosis> {
        Vec::from_iter(run.late_answers(PROBES))
    }
}
