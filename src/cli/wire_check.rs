//! `cachemu wire check`.

use super::{Failure, output, run::interruptible};
use crate::{
    builtin::SYSTEMS,
    conformance::{Check, Rule, RuleOutcome, Suite, Target},
    input::{Address, unknown},
    topology::Registry,
    units::Span,
};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The role whose rules are checked
    #[arg(long, value_parser = clap::builder::PossibleValuesParser::new(suites().map(|it| it.name)))]
    role: String,
    /// Listen here for a program that connects by socket, such as tcp://127.0.0.1:7000
    address: Option<Address>,
    /// The program to start. Without an address, it answers on its standard input and output
    #[arg(last = true)]
    command: Vec<String>,
    /// Check only this rule
    #[arg(long, value_name = "NAME")]
    rule: Vec<String>,
    /// How long an answer may take
    #[arg(long, value_name = "SPAN", default_value = "2s", value_parser = parse_wait)]
    wait: Span,
    /// How long a program that is started may take over one event, or to connect [default: 10s]
    #[arg(long, value_name = "SPAN")]
    patience: Option<Span>,
}

fn suites() -> impl Iterator<Item = &'static Suite> {
    SYSTEMS.iter().flat_map(|system| system.conformance())
}

fn parse_wait(text: &str) -> Result<Span, String> {
    let span = text.parse::<Span>().map_err(|error| error.to_string())?;
    let is_allowed = (Span::from_millis(20)..=Span::from_secs(3_600)).contains(&span);
    is_allowed.then_some(span).ok_or_else(|| "it must be from 20ms to 1h".into())
}

fn print_outcome(Rule { name, text, .. }: &Rule, outcome: &RuleOutcome) {
    output::print_line(&match outcome {
        RuleOutcome::Passed => format!("ok    {name}: {text}"),
        RuleOutcome::Skipped => format!("skip  {name}: A forwarder's face cannot carry this test."),
        RuleOutcome::Failed(cause) => {
            format!("FAIL  {name}: {text}\n{cause}").replace('\n', "\n      ")
        }
    });
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<(), Failure> {
    let suite = suites().find(|suite| suite.name == args.role).expect("clap has checked the role");
    let mut rules = (suite.rules)();
    let names = || rules.iter().map(|rule| rule.name);
    if let Some(name) = args.rule.iter().find(|name| names().all(|known| known != *name)) {
        return Err(Failure::BadInput(format!("--rule: {}", unknown("rule", name, names()))));
    }
    rules.retain(|rule| args.rule.is_empty() || args.rule.iter().any(|name| name == rule.name));
    let names = Vec::from_iter(rules.iter().map(|rule| rule.name));
    if args.address.is_none() && args.command.is_empty() {
        tracing::info!("no program is named, so the built-in {} is checked", suite.kind);
    }
    let target = Target { address: args.address.clone(), command: args.command.clone() };
    let check = Check { suite, rules, target, wait: args.wait, patience: args.patience, registry };
    let (runtime, interrupt) = interruptible()?;
    let outcomes = check.run(runtime.handle(), &interrupt, print_outcome)?;
    let with = |is_meant: fn(&RuleOutcome) -> bool| {
        Vec::from_iter(names.iter().zip(&outcomes).filter(|it| is_meant(it.1)).map(|it| *it.0))
    };
    let (passed, failed) = (
        with(|it| matches!(it, RuleOutcome::Passed)),
        with(|it| matches!(it, RuleOutcome::Failed(_))),
    );
    match &failed[..] {
        _ if outcomes.len() < names.len() => Err(Failure::Interrupted),
        [] => output::print(&format!("All {} rules that were checked hold.", passed.len())),
        _ => Err(Failure::Failed(format!(
            "{} of {} rules are broken: {}",
            failed.len(),
            failed.len() + passed.len(),
            failed.join(", ")
        ))),
    }
}
