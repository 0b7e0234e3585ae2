//! What Named Data Networking adds to the emulator.

use super::{
    conformance, consumer,
    holding::Holding,
    import, kinds, naming, origin, router,
    steering::messages::{RouteAnswer, RouteSearch},
};
use crate::{
    cli::Subcommand,
    conformance::Suite,
    control::{Asset, dashboard_files},
    engine::{NodeId, trace::Mention},
    report::{
        Summary,
        diagnosis::{Cause, Evidence, FinalState, Symptom},
    },
    system::System,
    topology::{BuiltIn, Capability, Registry, built_in_files},
    wire::{
        Envelope, Frame,
        json::MessageType,
        ndn::{Packet, json::type_and_name},
    },
};

/// The metrics that count Interests without a route.
const NO_ROUTE: &[&str] = &["fetch.no_route", "ndn.discoveries"];

fn full_pit(run: &FinalState<'_>, router: NodeId) -> Option<Cause> {
    let cause =
        format!("The table of pending Interests at {} was full", run.model.network.name(router));
    Some(Cause::new(&cause, "Raise", run.node_key(router, "pit_limit")))
}

fn unknown_content(run: &FinalState<'_>, origin: NodeId) -> Option<Cause> {
    let name = run.model.network.name(origin);
    let cause = format!("{name} was asked for contents that are not in the catalog");
    Some(Cause::new(&cause, "Raise", "catalog.contents".into()))
}

/// A cache that does not verify serves its damaged copy again for every retry.
fn damaged_cache(run: &FinalState<'_>, _: NodeId) -> Option<Cause> {
    let cache = run.node_with_most(&["ndn.retry_hits", "ndn.cache_hits"])?;
    let cause = "Caches kept serving packets that a `corrupt` command had damaged";
    run.injected.corruption.then(|| Cause::new(cause, "Turn on", run.node_key(cache, "verify")))
}

pub(crate) struct Ndn;

impl System for Ndn {
    fn register(&self, registry: Registry) -> Registry {
        registry
            .with_client(kinds::CONSUMER, consumer::configure)
            .with_capability(kinds::CONSUMER, Capability::ServesHttp)
            .with_capability(kinds::CONSUMER, Capability::FetchesByLinkOrRadio)
            .with_kind(kinds::ROUTER, router::configure)
            .with_capability(kinds::ROUTER, Capability::AcceptsFaces)
            .with_kind("origin", origin::configure)
    }

    fn messages(&self) -> &'static [MessageType] {
        const {
            &[
                MessageType::of::<RouteSearch>("route-search"),
                MessageType::of::<RouteAnswer>("route-answer"),
                MessageType::of::<Holding>("holding"),
            ]
        }
    }

    fn mention(&self, frame: &Frame) -> Option<Mention> {
        if Envelope::starts(frame) {
            let Holding { content } = Envelope::parse(frame).ok()?.read().ok()?;
            return Some(Mention::of_content(content, true));
        }
        let packet = Packet::decode(frame).ok()?;
        let (kind, name) = type_and_name(&packet);
        Some(Mention::of_content(naming::parse(name?)?.0, kind != "interest"))
    }

    fn routine_counts(&self) -> &'static [&'static str] {
        &[
            "ndn.interests",
            "ndn.pit_entries",
            "ndn.data_received",
            "fetch.interests",
            "origin.interests",
        ]
    }

    fn conformance(&self) -> &'static [Suite] {
        &conformance::SUITES
    }

    fn topologies(&self) -> &'static [BuiltIn] {
        built_in_files![
            "topologies",
            "ndn-line",
            "ndn-gateway",
            "ndn-active",
            "ndn-merge-2",
            "ndn-merge-3",
            "ndn-merge-wired",
            "ndn-field"
        ]
    }

    fn studies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies/studies", "paper-ndn"]
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["ndn.hit_ratio", "ndn.rtt_ms.mean"]
    }

    fn subcommands(&self) -> &'static [Subcommand] {
        const { &[Subcommand::of::<import::Command>()] }
    }

    fn dashboard(&self) -> &'static [Asset] {
        dashboard_files!["systems/ndn/dashboard", "view.js"]
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(hits) = summary.percentage("ndn.request_hit_ratio") {
            let at_least = if summary.value("ndn.completed") < summary.value("ndn.requests") {
                "at least "
            } else {
                ""
            };
            lines.push(format!(
            "{hits} of {} requests were served wholly from caches, and the mean wait was {at_least}{} ms.\n\
             {} failed, and {} were still open.",
            summary.formatted("ndn.requests"),
            summary.formatted("ndn.mean_wait_ms"),
            summary.formatted("ndn.failed"),
            summary.formatted("ndn.pending"),
        ));
        } else if let Some(hits) = summary.percentage("ndn.hit_ratio") {
            // A run saved by release 0.1 has only the per-packet hit ratio.
            lines.push(format!(
            "{hits} of the Data for {} requests came from a router's cache, with a mean round trip of {} ms.\n\
             {} failed, and {} were still open.",
            summary.formatted("ndn.requests"),
            summary.formatted("ndn.rtt_ms.mean"),
            summary.formatted("ndn.failed"),
            summary.formatted("ndn.pending"),
        ));
        }
        lines
    }

    /// Blames a missing route if a client on a CSMA (carrier-sense multiple access) channel had
    /// none for most of its lost Interests. Its broadcasts collide in that case, which would
    /// otherwise look like an overloaded channel.
    fn cause(&self, run: &FinalState<'_>, _: &Symptom) -> Option<Cause> {
        let client = run
            .node_with_most(&["fetch.timeouts"])
            .filter(|client| run.contended(*client).is_some())?;
        let unrouted: f64 = NO_ROUTE.iter().map(|metric| run.node_metric(client, metric)).sum();
        (2.0 * unrouted > run.node_metric(client, "fetch.timeouts")).then(|| run.no_route(client))
    }

    /// An unknown content also shows up as a missing route, so it is listed later in order to win a
    /// tie.
    fn evidence(&self) -> &'static [Evidence] {
        &[
            Evidence { metrics: NO_ROUTE, cause: |run, node| Some(run.no_route(node)) },
            Evidence { metrics: &["ndn.pit_overflows"], cause: full_pit },
            Evidence { metrics: &["net.frames_malformed"], cause: damaged_cache },
            Evidence { metrics: &["origin.nacks"], cause: unknown_content },
        ]
    }
}
