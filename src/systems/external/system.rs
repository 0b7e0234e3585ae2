//! What external nodes add to the emulator.

use super::node;
use crate::{
    engine::{Behaviour, EXTERNAL, Event, Setup},
    input::InputError,
    report::{
        Summary,
        diagnosis::{Cause, FinalState, Symptom},
    },
    system::System,
    topology::{Programs, Registry},
};

pub(crate) struct ExternalNodes;

impl System for ExternalNodes {
    fn register(&self, registry: Registry) -> Registry {
        registry.with_kind(EXTERNAL, configure)
    }

    fn default_plots(&self) -> &'static [&'static str] {
        &["program.latency_ms.mean"]
    }

    fn cause(&self, run: &FinalState<'_>, symptom: &Symptom) -> Option<Cause> {
        let cause = "No frame was lost, so your programs failed these requests or left them open";
        let is_loss_free = run.summary.value("net.frames_dropped") == Some(0.0);
        (symptom.prefix == "program" && is_loss_free)
            .then(|| Cause::new(cause, "See", "nodes".into()))
    }

    fn headlines(&self, summary: &Summary) -> Vec<String> {
        let headline = summary.value("program.requests").map(|_| {
            let [requests, completed, failed, pending] =
                ["requests", "completed", "failed", "pending"]
                    .map(|name| summary.formatted(&format!("program.{name}")));
            format!(
                "Your programs completed {completed} of {requests} requests. {failed} failed, and \
                 {pending} were still open."
            )
        });
        let of_tunnels = summary.value("tunnel.sent").map(|_| {
            let [sent, delivered] =
                ["tunnel.sent", "tunnel.delivered"].map(|it| summary.formatted(it));
            format!("The tunnels delivered {delivered} of {sent} datagrams.")
        });
        headline.into_iter().chain(of_tunnels).collect()
    }
}

fn configure(setup: &mut Setup<'_>) -> Result<Behaviour, InputError> {
    let programs = setup.shared(|_| Ok(Programs::default()))?;
    if let Some(program) = programs.on_stdio.get(&setup.cohort().name) {
        return node::configure(setup, program.clone());
    }
    // The sockets belong to the controller. The node only hands over what arrives, so that links
    // and faults treat it like any other.
    Ok(Behaviour::new(|mut context| async move {
        loop {
            if let Event::Frame { port, frame } = context.next().await {
                context.pass_outside(port, frame);
            }
        }
    }))
}
