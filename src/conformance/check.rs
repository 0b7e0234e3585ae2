//! Setting up the runs of a check.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::{
    rule::{Rule, Suite},
    tester::{self, Plan, RuleOutcome},
};
use crate::{
    cluster::{Faces, RunError},
    control::{Clock, Launch, LaunchError, Live, RunHandle, StatusBoard},
    engine::{Behaviour, EXTERNAL, clear_log_time},
    input::{Address, Origin},
    topology::{Capability, Registry, Topology},
    units::Span,
};

const TESTER: &str = "tester";

/// The tester's two ports lead to those of the node under test, the second by way of a relay.
const LINKED: &str = r#"
[nodes.neighbour]
kind = "relay"
frames = 0

[links.direct]
between = ["tester", "subject"]
delay = "100us"

[links.indirect]
line = ["tester", "neighbour", "subject"]
delay = "100us"
"#;

/// The implementation to check. With neither member set, that is the built-in one.
#[derive(Debug)]
pub(crate) struct Target {
    /// Where to listen for the program.
    pub(crate) address: Option<Address>,
    pub(crate) command: Vec<String>,
}

pub(crate) struct Check<'a> {
    pub(crate) suite: &'static Suite,
    pub(crate) rules: Vec<Rule>,
    pub(crate) target: Target,
    /// How long an answer may take on the run's clock.
    pub(crate) wait: Span,
    /// How long a program may take over one event, or to connect, in real time.
    pub(crate) patience: Option<Span>,
    pub(crate) registry: &'a Registry,
}

impl Check<'_> {
    fn topology(&self, is_on_face: bool) -> Topology {
        let Self { suite: Suite { kind, tables, .. }, target: Target { address, command }, .. } =
            self;
        let nodes = format!("nodes.tester.kind = '{TESTER}'\nnodes.subject.kind = '{kind}'");
        let text = format!("duration = '30d'\n{nodes}\n");
        let mut table: toml::Table = text.parse().expect("the text is TOML");
        for part in [*tables, if is_on_face { "" } else { LINKED }] {
            merge(&mut table, part.parse().expect("the text is TOML"));
        }
        let mut topology = Topology::from_text("wire check", &table.to_string());
        let node = if is_on_face { "tester" } else { "subject" };
        let mut set = |place: &str, key: &str, value: toml::Value| {
            let origin = Origin::typed(place.into());
            topology = topology.clone().set_from(format!("nodes.{node}.{key}={value}"), origin);
        };
        if address.is_some() || !command.is_empty() {
            if !is_on_face {
                set("--role", "kind", EXTERNAL.into());
                set("--role", "role", (*kind).into());
            }
            self.patience.inspect(|span| set("--patience", "patience", span.to_string().into()));
        }
        if let Some(address) = address {
            set("the address", "listen", address.to_string().into());
            set("the address", "await_connection", true.into());
        }
        if !command.is_empty() {
            set("the command", "command", command.clone().into());
        }
        topology
    }

    /// Checks the rules, and calls `report` as each is done. The list is shorter than that of the
    /// rules if `interrupt` was cancelled.
    pub(crate) fn run(
        self,
        runtime: &Handle,
        interrupt: &CancellationToken,
        report: fn(&Rule, &RuleOutcome),
    ) -> Result<Vec<RuleOutcome>, LaunchError> {
        let is_on_face = self.suite.register.is_some() && self.target.address.is_some();
        let topology = self.topology(is_on_face);
        let Self { suite, rules, wait, registry, .. } = self;
        let progress = Default::default();
        let plan = Arc::new(Plan { suite, rules, is_on_face, wait, progress, report });
        // A rule that brings the program down ends the run, and a new run takes the other rules.
        while plan.next_rule().is_some() && !interrupt.is_cancelled() {
            let failure = run_once(&topology, registry, &plan, runtime, interrupt.child_token())?;
            let has_begun = plan.progress().transcript.is_some();
            match failure {
                Some(failure) if has_begun => {
                    plan.conclude(RuleOutcome::Failed(failure.to_string()))
                }
                Some(failure) => return Err(failure.into()),
                None => {}
            }
        }
        Ok(plan.progress().outcomes.clone())
    }
}

fn merge(base: &mut toml::Table, top: toml::Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(toml::Value::Table(base)), toml::Value::Table(top)) => merge(base, top),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Runs until the tester cancels `done`. Returns the failure, if one ends the run before that.
fn run_once(
    topology: &Topology,
    registry: &Registry,
    plan: &Arc<Plan>,
    runtime: &Handle,
    done: CancellationToken,
) -> Result<Option<RunError>, LaunchError> {
    let shared = (plan.clone(), done.clone());
    let behaviour = move |context| tester::run(context, shared.0.clone(), shared.1.clone());
    // The user has typed the command, so it needs no other permission.
    let registry = (registry.clone().allow_commands())
        .with_kind(TESTER, move |_| Ok(Behaviour::new(behaviour.clone())))
        .with_capability(TESTER, Capability::AcceptsFaces);
    let (scenario, (handle, inbox)) = (topology.load(&registry)?, RunHandle::new());
    let to_run = handle.clone();
    let faces = Faces::open(&scenario, runtime, move |frame| to_run.deliver(frame))?;
    let launch = Launch { is_live: true, ..Launch::plain(done) };
    let run = launch.clone().start(scenario)?;
    let clock = Clock { speed: 1.0, is_real_time: !faces.addresses.is_empty(), is_scripted: false };
    let (run, _) = Live::new(run, clock, faces, StatusBoard::new(), launch).run(inbox, |_| {});
    clear_log_time();
    Ok(run.finish().failure().cloned())
}
