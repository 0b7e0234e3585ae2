//! The programs that connect to a live run by socket: starting them, waiting for their connections,
//! and killing them when their nodes crash.

use std::{
    collections::BTreeMap,
    io::{self, Read},
    process::{ExitStatus, Stdio},
    sync::{Arc, Mutex, mpsc},
    thread,
    time::{Duration, Instant},
};

use tokio_util::sync::CancellationToken;

use crate::{
    cluster::{Faces, RunError},
    control::Run,
    engine::NodeId,
    process::{CommandLine, EXIT_GRACE, LogLines, ProcessGroup},
    topology::{Attachment, FrameSource, Startup},
};

/// How often the run looks for a connection that it waits for.
const POLL: Duration = Duration::from_millis(2);

/// A program that runs, and a thread that logs all that it prints.
struct Process {
    group: ProcessGroup,
    log: Arc<Mutex<LogLines>>,
    /// This channel is disconnected when the last line has been logged.
    output_end: mpsc::Receiver<()>,
}

impl Process {
    fn start(
        command: &CommandLine,
        name: &str,
        faces: &Faces,
        node: NodeId,
    ) -> Result<Self, String> {
        let cannot = |error: io::Error| format!("cannot start {command}: {error}");
        let (mut output, stdout) = io::pipe().map_err(cannot)?;
        let stderr = stdout.try_clone().map_err(cannot)?;
        let group = command.start(|command| {
            command
                .envs(faces.environment(node))
                .stdin(Stdio::null())
                .stdout(stdout)
                .stderr(stderr);
        })?;
        let (log, (is_open, output_end)) = (Arc::<Mutex<LogLines>>::default(), mpsc::channel());
        let (lines, name) = (log.clone(), name.to_owned());
        let copy_to_log = move || {
            let (_is_open, mut buffer) = (is_open, [0; 1 << 12]);
            let (lines, log) = (
                || lines.lock().expect("no holder panics"),
                |line: &str| tracing::info!("{name}: {line}"),
            );
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                lines().extend(&buffer[..length], log);
            }
            lines().end_line(log);
        };
        thread::Builder::new().spawn(copy_to_log).map_err(cannot)?;
        Ok(Self { group, log, output_end })
    }

    /// Kills what is left of the program, and returns its last lines for a message.
    fn end(self) -> String {
        drop(self.group);
        let _ = self.output_end.recv_timeout(EXIT_GRACE);
        self.log.lock().expect("no holder panics").to_string()
    }
}

struct Program {
    name: String,
    startup: Startup,
    process: Option<Process>,
}

impl Program {
    fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process.as_mut()?.group.wait_within(Duration::ZERO)
    }

    fn failure(&mut self, what: &str) -> String {
        let (name, last_lines) = (&self.name, self.process.take().map(Process::end));
        match &self.startup.command {
            Some(command) => {
                format!(
                    "node {name} runs {command}, which {what}{}",
                    last_lines.unwrap_or_default()
                )
            }
            None => format!("node {name} waits for a program, which {what}"),
        }
    }

    /// Waits until `is_connected` holds or the run is interrupted.
    fn await_connection(
        &mut self,
        is_connected: impl Fn() -> bool,
        interrupt: &CancellationToken,
    ) -> Result<(), String> {
        let Some(patience) = self.startup.wait else { return Ok(()) };
        if self.process.is_none() && !is_connected() {
            tracing::info!("waiting for a program to connect to {}", self.name);
        }
        let (started, mut exited) = (Instant::now(), None);
        while !is_connected() && !interrupt.is_cancelled() {
            exited = exited.or_else(|| self.exit_status().map(|status| (status, Instant::now())));
            match exited {
                // A quick program may be gone before its connection has been accepted.
                Some((status, at)) if at.elapsed() > EXIT_GRACE => {
                    return Err(self.failure(&format!("has ended ({status}) before it connected")));
                }
                None if started.elapsed() > patience => {
                    return Err(self.failure(&format!(
                        "did not connect within {patience:?}. A command finds the address in \
                         CACHEMU_ADDRESS; if it is only slow, raise `patience`"
                    )));
                }
                _ => thread::sleep(POLL),
            }
        }
        Ok(())
    }
}

/// The programs of the nodes that have `listen`, and either `command` or `await_connection`.
pub(super) struct Programs {
    programs: BTreeMap<NodeId, Program>,
    /// The nodes whose programs must be started, or waited for, once the node is not crashed.
    unstarted: Vec<NodeId>,
}

impl Programs {
    pub(super) fn new(run: &Run) -> Self {
        let programs = run.scenario.externals.iter().filter_map(|external| {
            let (name, startup) = (run.scenario.network().name(external.node), &external.startup);
            let is_managed = startup.command.is_some() || startup.wait.is_some();
            (is_managed && matches!(external.feed, FrameSource::Live(..))).then(|| {
                (
                    external.node,
                    Program { name: name.into(), startup: startup.clone(), process: None },
                )
            })
        });
        let programs = BTreeMap::from_iter(programs);
        Self { unstarted: programs.keys().copied().collect(), programs }
    }

    /// Kills the program of a node that has crashed or is being restarted, if the run started it.
    pub(super) fn on_crash(&mut self, node: NodeId, faces: &Faces) {
        let Some(program) = self.programs.get_mut(&node) else { return };
        if program.startup.command.is_some() && !self.unstarted.contains(&node) {
            program.process = None;
            faces.disconnect(node);
            self.unstarted.push(node);
        }
    }

    /// Ends the programs and the connections that cannot go back in time, and says what has become of
    /// the programs of each kind.
    pub(super) fn on_rewind(&mut self, run: &Run, faces: &Faces) -> String {
        let mut notes = std::collections::BTreeSet::new();
        for external in
            run.scenario.externals.iter().filter(|it| matches!(it.feed, FrameSource::Live(..)))
        {
            if external.attachment.is_internal() {
                notes.insert(
                    "HTTP transfers under way are broken off. Programs on tunnels carry on, and may \
                     miss a datagram or get one twice.",
                );
                continue;
            }
            let is_router = external.attachment == Attachment::Router;
            let is_connected = faces.connections(external.node) > Some(0);
            self.on_crash(external.node, faces);
            notes.extend(match external.startup.command {
                Some(_) => Some("The programs that the run started on sockets start again, with empty memories."),
                None if !is_connected => None,
                None if is_router => Some("Programs on routers are disconnected, and must connect again."),
                None => Some("Programs on sockets stay connected, and still remember what has been undone."),
            });
            if is_router {
                faces.disconnect(external.node);
            }
        }
        notes.into_iter().map(|note| format!("\n{note}")).collect()
    }

    /// Starts the programs that are due, and waits for them. Returns whether there were any.
    pub(super) fn start_due(
        &mut self,
        run: &Run,
        faces: &Faces,
        interrupt: &CancellationToken,
    ) -> Result<bool, RunError> {
        let failed = |cause| RunError(format!("at {}, {cause}", run.now()));
        let mut started = Vec::new();
        for node in
            self.unstarted.extract_if(.., |node| !run.coordinator.state().has_crashed(*node))
        {
            let Program { name, startup, process } =
                self.programs.get_mut(&node).expect("it is listed");
            let earlier = if startup.command.is_some() { faces.connections_made(node) } else { 0 };
            let start = |command| Process::start(command, name, faces, node);
            let result = startup.command.as_ref().map(start).transpose();
            *process = result.map_err(|cause| failed(format!("node {name} {cause}")))?;
            started.push((node, earlier));
        }
        for &(node, earlier) in &started {
            let program = self.programs.get_mut(&node).expect("it is listed");
            let is_connected = || faces.connections_made(node) > earlier;
            program.await_connection(is_connected, interrupt).map_err(failed)?;
        }
        Ok(!started.is_empty())
    }

    /// Fails if a program has ended with an error. One that has ended well has done its work.
    pub(super) fn check(&mut self, run: &Run) -> Result<(), RunError> {
        for program in self.programs.values_mut() {
            match program.exit_status() {
                Some(status) if status.success() => {
                    program.process.take().map(Process::end);
                    tracing::info!("the program of {} has ended", program.name);
                }
                Some(status) => {
                    let cause = program.failure(&format!("has ended ({status})"));
                    return Err(RunError(format!("at {}, {cause}", run.now())));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Closes the programs' connections, and gives them a moment to end by themselves.
    pub(super) fn finish(self, faces: Faces) {
        faces.close();
        let deadline = Instant::now() + EXIT_GRACE;
        for mut process in self.programs.into_values().filter_map(|program| program.process) {
            process.group.wait_within(deadline.saturating_duration_since(Instant::now()));
            process.end();
        }
    }
}
