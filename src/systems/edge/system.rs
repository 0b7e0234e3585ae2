//! What erasure-coded edge caching adds to the emulator.

use serde_json::Value;

use super::{
    CLIENT, SERVER, SharedConfig, client,
    command::Command,
    conformance,
    messages::{Chunk, Miss, Piece, Price, Query, Store},
    server,
};
use crate::{
    cli::Subcommand,
    conformance::Suite,
    control::{Asset, dashboard_files},
    engine::{Model, NodeId, Shared, trace::Mention},
    report::{
        Diagnosis, Summary,
        diagnosis::{FinalState, Symptom, Wait},
    },
    system::System,
    systems::ndn::router,
    topology::{BuiltIn, Capability, Registry, built_in_files, warn_about},
    wire::{Envelope, Frame, Message, json::MessageType},
};

const QUERIES: Wait = Wait {
    asked: "edge.requests",
    late: "edge.late_answers",
    what: "requests to edge servers",
    key: "edge.timeout",
};

pub(crate) struct Edge;

impl System for Edge {
    fn register(&self, registry: Registry) -> Registry {
        registry
            .with_client(CLIENT, client::configure)
            .with_capability(CLIENT, Capability::ServesHttp)
            .with_capability(CLIENT, Capability::FetchesByLink)
            .with_kind(SERVER, server::configure)
    }

    fn messages(&self) -> &'static [MessageType] {
        const {
            &[
                MessageType::of::<Query>("query"),
                MessageType::of::<Chunk>("chunk"),
                MessageType::of::<Miss>("miss"),
                MessageType::of::<Store>("store"),
                MessageType::of::<Price>("price"),
                MessageType::of::<Piece>("piece"),
            ]
        }
    }

    fn mention(&self, frame: &Frame) -> Option<Mention> {
        let envelope = Envelope::parse(frame).ok()?;
        let (content, is_answer) = match envelope.kind() {
            Query::KIND => (envelope.read::<Query>().ok()?.content, false),
            Store::KIND => (envelope.read::<Store>().ok()?.label.content, false),
            Price::KIND => (envelope.read::<Price>().ok()?.content, false),
            Chunk::KIND => (envelope.read::<Chunk>().ok()?.label.content, true),
            _ => (envelope.read::<Miss>().ok()?.content, true),
        };
        Some(Mention::of_content(content, is_answer))
    }

    fn routine_counts(&self) -> &'static [&'static str] {
        &["edge.queries"]
    }

    fn conformance(&self) -> &'static [Suite] {
        &[conformance::SUITE]
    }

    fn topologies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies", "edge", "edge-http"]
    }

    fn studies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies/studies", "paper-edge", "edge-failures"]
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["edge.success_ratio", "edge.latency_ms.mean"]
    }

    fn subcommands(&self) -> &'static [Subcommand] {
        const { &[Subcommand::of::<Command>()] }
    }

    fn dashboard(&self) -> &'static [Asset] {
        dashboard_files!["systems/edge/dashboard", "view.js"]
    }

    fn warnings(&self, model: &Model) -> Vec<String> {
        let (network, kind) = (&model.network, |node| model.program(node).kind.as_str());
        let is_behind_routers = |node| {
            kind(node) == SERVER
                && network.peers(node).len() > 0
                && network.peers(node).all(|peer| router::KINDS.contains(&kind(peer)))
        };
        let cause = "an edge server hears only from the clients and terminals that are linked to it, not through routers";
        Vec::from_iter(warn_about(model, is_behind_routers, cause))
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let mut lines = Vec::new();
        if let (Some(success), Some(optimum)) =
            (summary.percentage("edge.success_ratio"), summary.percentage("edge.static_optimum"))
        {
            let cached = match summary.value("edge.from_caches") > Some(0.0) {
                true => {
                    format!("{} came from other caches, ", summary.formatted("edge.from_caches"))
                }
                false => String::new(),
            };
            lines.push(format!(
            "{success} of {} requests were restored from edge chunks alone (the best fixed placement: {optimum}).\n\
             {cached}{} came from the origin, {} failed, and {} were still open.",
            summary.formatted("edge.requests"),
            summary.formatted("edge.from_origin"),
            summary.formatted("edge.failed"),
            summary.formatted("edge.pending"),
        ));
        }
        lines
    }

    fn symptom(&self, run: &FinalState<'_>) -> Option<Symptom> {
        // Late answers have a diagnosis of their own.
        run.timeouts("edge", QUERIES.asked, QUERIES.what)
            .filter(|_| run.late_answers(QUERIES).is_none())
    }

    fn diagnoses(&self, run: &FinalState<'_>) -> Vec<Diagnosis> {
        // Late answers do no harm to a request that has its k chunks, so they are reported only
        // together with timeouts.
        let timeouts = run.timeouts("edge", QUERIES.asked, QUERIES.what);
        Vec::from_iter(timeouts.and(run.late_answers(QUERIES)))
    }

    fn describe_node(&self, shared: &Shared, node: NodeId, entry: &mut Value) {
        let config = shared.get::<SharedConfig>();
        entry["cluster"] = config.and_then(|config| Some(config.cluster_of(node)?.number)).into();
    }
}
