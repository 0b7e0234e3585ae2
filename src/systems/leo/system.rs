//! What caching on satellites adds to the emulator.

use std::sync::Arc;

use axum::{Router, routing::get};

use super::{
    CELL, GATEWAY, ORIGIN, SATELLITE, SharedConfig, UPLINK_BYTES, cell, command::Command, gateway,
    network::Generator, routes, satellite,
};
use crate::{
    cli::Subcommand,
    control::{ApiState, Asset, dashboard_files},
    engine::{Behaviour, Model, NodeId, Setup},
    input::{InputError, Settings},
    medium::satellite::SpaceSegment,
    report::{
        Diagnosis, Summary,
        diagnosis::{Cause, Evidence, FinalState, Wait},
    },
    system::System,
    systems::ndn::{origin, router},
    topology::{BuiltIn, Capability, NetworkGenerator, Registry, built_in_files, warn_about},
};

const PROBES: Wait = Wait {
    asked: "leo.probes",
    late: "leo.late_answers",
    what: "probes of satellites",
    key: "leo.probe_margin",
};

fn configure_origin(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    SharedConfig::shared(setup)?;
    let uplink_bytes = setup.metrics().counter(UPLINK_BYTES);
    origin::configure_ground_origin(setup, uplink_bytes)
}

/// Explains Interests for which a ground node found no satellite, or none with a route.
fn no_uplink_route(run: &FinalState<'_>, node: NodeId) -> Option<Cause> {
    match run.injected.breaks && run.total("leo.no_satellite") == 0.0 {
        true => Some(run.faults()),
        false => too_few_satellites(run, node),
    }
}

/// Blames the constellation's coverage. Returns `None` if the node is neither a satellite nor a
/// ground site.
fn too_few_satellites(run: &FinalState<'_>, node: NodeId) -> Option<Cause> {
    let (network, segment) = (&run.model.network, run.model.network.medium::<SpaceSegment>()?);
    (segment.satellite(node).is_some() || segment.sites[node.index()].is_some()).then(|| {
        let cause =
            format!("Too few satellites are in view of {} or of the origins", network.name(node));
        Cause::new(&cause, "Add satellites, or lower", "leo.least_elevation".into())
    })
}

pub(crate) struct Leo;

impl System for Leo {
    fn register(&self, registry: Registry) -> Registry {
        registry
            .with_kind(SATELLITE, satellite::configure)
            .with_client(CELL, cell::configure)
            .with_capability(CELL, Capability::ServesHttp)
            .with_capability(CELL, Capability::DrawsFromCatalog)
            .with_kind(GATEWAY, gateway::configure)
            .with_kind(ORIGIN, configure_origin)
    }

    fn routine_counts(&self) -> &'static [&'static str] {
        &["leo.probe_frames"]
    }

    fn topologies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies", "leo", "leo-small", "leo-tunnel"]
    }

    fn studies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies/studies", "paper-leo"]
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["leo.hit_ratio", "leo.delay_saved_ms.mean"]
    }

    fn subcommands(&self) -> &'static [Subcommand] {
        const { &[Subcommand::of::<Command>()] }
    }

    fn dashboard(&self) -> &'static [Asset] {
        dashboard_files![
            "systems/leo/dashboard",
            "view.js",
            "land.js",
            "orbits.js",
            "request_path.js",
            "world.js"
        ]
    }

    fn network_generator(
        &self,
        root: &Settings<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Box<dyn NetworkGenerator>>, InputError> {
        Ok(Generator::read(root, warnings)?.map(|generator| Box::new(generator) as _))
    }

    fn warnings(&self, model: &Model) -> Vec<String> {
        let kind = |node| model.program(node).kind.as_str();
        let is_linked_to_satellite = |node| {
            (router::KINDS.contains(&kind(node)) || kind(node) == GATEWAY)
                && model.network.peers(node).any(|peer| kind(peer) == SATELLITE)
        };
        let cause = "a link to a satellite carries nothing; a leo-gateway reaches the satellites by its own radio";
        Vec::from_iter(warn_about(model, is_linked_to_satellite, cause))
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(hits) = summary.percentage("leo.hit_ratio") {
            let is_synthetic = summary.value("leo.demand_is_synthetic") == Some(1.0);
            lines.push(format!(
                "Of {} requests from cells, {hits} were served from a satellite's cache, which saved {} ms one way on average.\n\
                 {} failed, and {} were still open.{}",
                summary.formatted("leo.requests"),
                summary.formatted("leo.delay_saved_ms.mean"),
                summary.formatted("leo.failed"),
                summary.formatted("leo.pending"),
                if is_synthetic { " The demand matrix is synthetic." } else { "" },
            ));
        }
        if summary.value("leo.no_satellite") > Some(0.0) {
            let times = summary.formatted("leo.no_satellite");
            lines.push(format!("{times} times, a cell or a gateway had no satellite in view."));
        }
        lines
    }

    fn evidence(&self) -> &'static [Evidence] {
        &[
            Evidence { metrics: &["net.dropped.range"], cause: too_few_satellites },
            Evidence { metrics: &["leo.no_satellite", "leo.unroutable"], cause: no_uplink_route },
        ]
    }

    fn diagnoses(&self, run: &FinalState<'_>) -> Vec<Diagnosis> {
        Vec::from_iter(run.late_answers(PROBES))
    }

    fn api_routes(&self, router: Router<Arc<ApiState>>) -> Router<Arc<ApiState>> {
        router
            .route("/api/sky", get(routes::facts))
            .route("/api/sky/{seconds}", get(routes::positions))
    }
}
