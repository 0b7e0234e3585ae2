//! Carrying out commands, whether they are scheduled or typed.

use super::{
    Run, inspect,
    run::{Notice, Reply},
};
use crate::{
    cluster::RunError,
    engine::{Action, Command, Effect, Fault},
    report::metrics_table,
    topology::{Scheduled, preview_link_changes},
};

/// Why a command had no effect.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The command is invalid, or cannot be applied in the current state. The run is unaffected.
    #[error("{0}")]
    Refused(String),
    /// The run has failed.
    #[error(transparent)]
    Failed(#[from] RunError),
}

impl CommandError {
    fn refused(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string())
    }
}

impl Run {
    /// Ends the faults whose time is up, and then carries out the commands that are due.
    pub(super) fn execute_due(&mut self) -> Result<(), RunError> {
        let now = self.now();
        while let Some((_, number, line)) = self.in_force.expired_by(now) {
            if self.logs_faults {
                tracing::info!("end of {line}");
            }
            let (line, undo) = (format!("undo {number}"), Action::Undo(number));
            self.act(&line, &undo)?;
            self.notify(&line, &Command::Action(undo));
        }
        while let Some(next) =
            self.scenario.schedule.get(self.scheduled_done).filter(|next| next.at <= now)
        {
            let Scheduled { line, command, .. } = next.clone();
            self.scheduled_done += 1;
            let text = self.execute(&line, &command)?;
            if !text.is_empty() {
                self.reply(Reply {
                    at: now,
                    node: None,
                    text: format!("{line}\n{text}"),
                    result: None,
                });
            }
        }
        Ok(())
    }

    /// Carries out one line of the command language now, and returns what it prints.
    pub fn command(&mut self, line: &str) -> Result<String, CommandError> {
        let command = self.parse_command(line)?;
        self.run_command(line.trim(), &command)
    }

    pub(super) fn parse_command(&self, line: &str) -> Result<Command, CommandError> {
        Command::parse(line, &self.scenario.model).map_err(CommandError::refused)
    }

    pub(super) fn run_command(
        &mut self,
        line: &str,
        command: &Command,
    ) -> Result<String, CommandError> {
        match command {
            _ if self.failure.is_some() => {}
            Command::Action(action) => {
                self.check(line, action).map_err(CommandError::Refused)?;
                if let Action::Restart(nodes) = action {
                    self.coordinator.restart_workers(nodes).map_err(CommandError::refused)?;
                }
                self.typed_commands.push((self.now(), line.to_owned()));
            }
            Command::Why(question) => return self.why(*question).map_err(CommandError::Refused),
            _ if command.needs_live_run() && !self.is_live => {
                return Err(CommandError::Refused("only a live run has a clock to set".into()));
            }
            _ => {}
        }
        let text = self.failure.is_none().then(|| self.attempt(|run| run.execute(line, command)));
        self.failure
            .clone()
            .map_or(Ok(text.flatten().unwrap_or_default()), |failure| Err(failure.into()))
    }

    /// Checks that a typed command can be carried out now.
    fn check(&self, line: &str, action: &Action) -> Result<(), String> {
        let network = self.scenario.network();
        if let Some(Effect::Rule(rule)) = action.effect() {
            let (nodes, place) =
                (rule.counting_nodes(network), |n| self.coordinator.partition_of(n));
            if let Some(other) = nodes.iter().find(|other| place(**other) != place(nodes[0])) {
                let [one, other] = [nodes[0], *other].map(|node| network.name(node));
                return Err(format!(
                    "{one} and {other} are in different processes or threads, so they cannot share \
                     a count; name one node after `from` or `to`, or add `each` to count on each link"
                ));
            }
        }
        match action {
            Action::Undo(number) if self.in_force.get(*number).is_none() => {
                Err(format!("fault {number} is not in force; `faults` lists those that are"))
            }
            _ => self.check_links(line, action),
        }
    }

    /// Checks that the links' settings are valid after a typed command, and stay so after the
    /// scheduled commands and the ends of faults that follow it.
    fn check_links(&self, line: &str, action: &Action) -> Result<(), String> {
        let later = &self.scenario.schedule[self.scheduled_done..];
        let may_matter = match action {
            Action::Undo(_) | Action::Reset | Action::Begin { effect: Effect::Link(_), .. } => true,
            // A new fault changes which one a scheduled `undo` means.
            Action::Begin { .. } => {
                later.iter().any(|it| matches!(it.action(), Some(Action::Undo(_))))
            }
            _ => false,
        };
        if !may_matter {
            return Ok(());
        }
        let (mut state, mut changes) = (self.coordinator.state().clone(), 0);
        let check = |fault: &Fault| {
            changes += 1;
            self.coordinator.check(&mut state, fault).map_err(|cause| cause.to_string())
        };
        let typed = Scheduled {
            at: self.now(),
            line: line.into(),
            command: Command::Action(action.clone()),
        };
        let commands = [&typed].into_iter().chain(later);
        preview_link_changes(&self.in_force, commands, self.end, check).map_err(|invalid| {
            let is_own = changes == 1 && matches!(action.effect(), Some(Effect::Link(_)));
            if is_own { invalid.cause } else { invalid.to_string() }
        })
    }

    pub(super) fn execute(&mut self, line: &str, command: &Command) -> Result<String, RunError> {
        let (coordinator, model) = (&mut self.coordinator, &self.scenario.model);
        match command {
            Command::Nodes(nodes) => return inspect::nodes(coordinator, model, nodes),
            Command::Links(nodes) => return inspect::links(coordinator, model, nodes),
            Command::Faults => return inspect::faults(coordinator, model, &self.in_force),
            Command::Show(node) => return inspect::show(coordinator, model, *node),
            Command::Metrics => return Ok(metrics_table(&self.figures(false)?)),
            Command::Help => return Ok(inspect::help()),
            Command::Action(action) => {
                self.log(line, action);
                self.act(line, action)?;
            }
            Command::Quit => self.end = coordinator.now(),
            Command::Why(question) => return Ok(self.why(*question).unwrap_or_else(|cause| cause)),
            Command::Pause | Command::Resume | Command::Step(_) | Command::Speed(_) => {}
            Command::Break(_) | Command::Next | Command::Rewind(_) => {}
        }
        self.notify(line, command);
        Ok(String::new())
    }

    fn notify(&mut self, line: &str, command: &Command) {
        if self.is_live {
            self.notices.push(Notice::Command(self.now(), line.to_owned(), command.clone()));
        }
    }

    /// Logs a command with the nodes that it has drawn, and warns if it will not do what it says.
    fn log(&self, line: &str, action: &Action) {
        let network = self.scenario.network();
        let has_drawn = !action.nodes().is_empty() && line.split_whitespace().any(|it| it == "of");
        match (self.logs_faults, has_drawn) {
            (true, true) => {
                tracing::info!("{line} ({})", inspect::some_targets(network, action.nodes()))
            }
            (true, false) => tracing::info!("{line}"),
            (false, _) => {}
        }
        match action {
            Action::Up(nodes) => {
                let crashed =
                    nodes.iter().find(|node| self.coordinator.state().has_crashed(**node));
                if let Some(name) = crashed.map(|node| network.name(*node)) {
                    tracing::warn!("{name} has crashed, and stays so until `restart`");
                }
            }
            Action::Undo(number) if self.in_force.get(*number).is_none() => {
                tracing::warn!("{line}: there is no such fault in force");
            }
            _ => {}
        }
    }

    fn act(&mut self, line: &str, action: &Action) -> Result<(), RunError> {
        let now = self.now();
        action.effect().inspect(|effect| self.injected.add(effect));
        let faults = self.in_force.execute(now, line, action);
        for fault in &faults {
            match fault {
                Fault::AddRule(number, _) => _ = self.rules.insert(*number, (now, line.to_owned())),
                Fault::Get(clients, content) => self.note_get(clients, *content),
                Fault::Restart(nodes) => {
                    if let Err(cause) = self.coordinator.restart_workers(nodes) {
                        tracing::warn!("{line}: {cause}");
                    }
                }
                _ => {}
            }
            if self.is_live && !fault.dropped_tasks().is_empty() {
                self.notices.push(Notice::Crashed(fault.dropped_tasks().to_vec()));
            }
        }
        self.coordinator.apply(faults.into())
    }
}
