//! What the video proxy adds to the emulator.

use super::{
    CLIENT, PROXY, SERVER, client,
    command::Command,
    messages::{Ack, Close, Fetch, Fragment, Numbered, Ping, Request},
    proxy, server,
};
use crate::{
    cli::Subcommand,
    control::{Asset, dashboard_files},
    engine::trace::{Mention, Topic},
    report::{
        Diagnosis, Summary,
        diagnosis::{Cause, FinalState, Symptom, Trouble},
    },
    system::System,
    topology::{BuiltIn, Capability, Registry, built_in_files},
    wire::{Envelope, Frame, Message, json::MessageType},
};

pub(crate) struct Video;

impl System for Video {
    fn register(&self, registry: Registry) -> Registry {
        registry
            .with_kind(SERVER, server::configure)
            .with_kind(PROXY, proxy::configure)
            .with_kind(CLIENT, client::configure)
            .with_capability(CLIENT, Capability::DrawsFromCatalog)
    }

    fn messages(&self) -> &'static [MessageType] {
        const {
            &[
                MessageType::of::<Numbered<Request>>("gop-request"),
                MessageType::of::<Numbered<Fetch>>("gop-fetch"),
                MessageType::of::<Numbered<Fragment>>("gop-fragment"),
                MessageType::of::<Numbered<Ping>>("session-ping"),
                MessageType::of::<Ack>("session-ack"),
                MessageType::of::<Close>("session-close"),
            ]
        }
    }

    fn mention(&self, frame: &Frame) -> Option<Mention> {
        let envelope = Envelope::parse(frame).ok()?;
        let (gop, is_answer) = match envelope.kind() {
            <Numbered<Request>>::KIND => {
                (envelope.read::<Numbered<Request>>().ok()?.body.gop, false)
            }
            <Numbered<Fetch>>::KIND => (envelope.read::<Numbered<Fetch>>().ok()?.body.gop, false),
            _ => (envelope.read::<Numbered<Fragment>>().ok()?.body.gop, true),
        };
        Some(Mention {
            topic: Topic { content: gop.stream.into(), part: Some(gop.number.into()) },
            is_answer,
        })
    }

    fn topologies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies", "video", "video-wide"]
    }

    fn studies(&self) -> &'static [BuiltIn] {
        built_in_files!["topologies/studies", "paper-video"]
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["video.startup_wait_s.mean", "video.satisfaction.mean"]
    }

    fn subcommands(&self) -> &'static [Subcommand] {
        const { &[Subcommand::of::<Command>()] }
    }

    fn dashboard(&self) -> &'static [Asset] {
        dashboard_files!["systems/video/dashboard", "view.js", "view.css", "strip.js"]
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let mut lines = Vec::new();
        let stalled = summary.value("video.stalled_viewers").unwrap_or(0.0);
        if stalled > 0.0 || summary.value("video.requests") > Some(0.0) {
            let wait = summary.formatted("video.startup_wait_s.mean");
            let bound = if stalled > 0.0 { "at least " } else { "" };
            let experience = match summary.percentage("video.satisfaction.mean") {
                Some(satisfaction) => format!(
                    "On average a client must wait {bound}{wait} s to play without a pause, and gets {satisfaction} of the quality that it wants."
                ),
                None if stalled > 0.0 => {
                    format!("No client got a GoP, and on average each must wait at least {wait} s.")
                }
                None => "No client got a GoP.".into(),
            };
            let caveat = match stalled > 0.0 {
                true => format!(
                    "\nThe wait is a lower bound: {} of the clients {} stalled on leaving or when the run ended.",
                    summary.formatted("video.stalled_viewers"),
                    if stalled == 1.0 { "was" } else { "were" },
                ),
                false => String::new(),
            };
            lines.push(format!(
                "{experience}{caveat}\n\
                 Of {} GoPs, {} were abandoned or lost, and {} were still open. \
                 The cache held {} of those that a proxy looked up.",
                summary.formatted("video.requests"),
                summary.formatted("video.failed"),
                summary.formatted("video.pending"),
                summary.percentage("video.hit_ratio").unwrap_or("none".into()),
            ));
        }
        lines
    }

    fn cause(&self, run: &FinalState<'_>, symptom: &Symptom) -> Option<Cause> {
        let is_stalled = symptom.prefix == "video" && symptom.trouble == Trouble::Unfinished;
        (is_stalled && run.cause_in_counts(symptom.trouble).is_none()).then(|| {
            let cause =
                "Nothing was lost, so the streams likely need more than their sessions' rates";
            Cause::new(cause, "Raise those, or accept less quality with", "video.beta".into())
        })
    }

    /// Sessions may have died although no frame was dropped.
    fn diagnoses(&self, run: &FinalState<'_>) -> Vec<Diagnosis> {
        let many = run.share_over_threshold(run.total("video.reconnections"), "video.requests", "");
        if many.is_none() || run.total("net.frames_dropped") > 0.0 {
            return Vec::new();
        }
        let symptom =
            format!("{} video sessions timed out.", run.summary.formatted("video.reconnections"));
        let cause = "Nothing was lost, so an answer likely takes longer than the clients wait";
        vec![Diagnosis::new(
            symptom,
            Cause::new(cause, "Raise or leave out", "video.timeout".into()),
        )]
    }
}
