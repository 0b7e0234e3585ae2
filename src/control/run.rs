//! A run in progress.

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    io::Write,
};

use tokio_util::sync::CancellationToken;

use super::{answer_file::AnswerFile, capture::Capture, outside_frames::OutsideFrames};
use crate::{
    cluster::{Coordinator, RunError},
    engine::{
        Action, Arrival, CapturedFrame, Command, Effect, Face, FailedRequest, Fault, FaultsInForce,
        GetResult, Links, NodeId, Path, Question, set_log_time, trace::SharedTracer,
    },
    input::printable,
    metrics::Figures,
    report::{Story, Timeline, diagnosis::Injected},
    save::Stream,
    topology::{FrameSource, Scenario},
    units::{Span, Time},
    wire::{Frame, outside::HttpGet},
};

/// Replies that nobody collects are dropped beyond this many, oldest first.
const MAX_REPLIES: usize = 10_000;

/// Something that a live run's loop must act on.
#[derive(Debug)]
pub(super) enum Notice {
    /// A command has been executed, or a command that sets the clock is due.
    Command(Time, String, Command),
    /// The tasks of these nodes have been dropped.
    Crashed(Vec<NodeId>),
    /// A frame is for an outside program.
    Outside(CapturedFrame),
    /// A request of this node's gateway has ended.
    Fetched(Time, NodeId, GetResult),
}

/// Something that a node or a scheduled command has said.
#[derive(Debug)]
pub(super) struct Reply {
    pub(super) at: Time,
    /// The node that said it, if a node did.
    pub(super) node: Option<NodeId>,
    /// The line as it is printed, with the time.
    pub(super) text: String,
    pub(super) result: Option<GetResult>,
}

/// A client's latest `get`.
#[derive(Debug, Clone, Copy)]
pub(super) struct LastGet {
    pub(super) at: Time,
    pub(super) content: u64,
    /// The time at which its request ended, if it has.
    pub(super) ended: Option<Time>,
}

/// What the partitions report beyond the usual, while breakpoints or a hunt need it.
#[derive(Debug, Default)]
pub(crate) struct Observed {
    /// Whether frames are reported, and whether failures are.
    is_on: (bool, bool),
    /// The frames that have arrived, in order.
    pub(crate) arrivals: Vec<CapturedFrame>,
    pub(super) failures: Vec<FailedRequest>,
}

/// A scenario on the virtual clock, which moves only when told to.
///
/// ```
/// use cachemu::{Registry, Run, Topology, units::Span};
///
/// let topology = Topology::open("edge")?.set("warmup=0s").set("duration=1min");
/// let mut run = Run::new(topology.load(&Registry::default())?);
/// run.advance(Span::from_secs(30))?;
/// run.command("down es")?;
/// let outcome = run.complete()?;
/// assert_eq!(outcome.summary().value("edge.failed"), Some(0.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Run {
    pub(super) scenario: Scenario,
    pub(super) coordinator: Coordinator,
    /// The duration, or the time of `quit`.
    pub(super) end: Time,
    /// How many of the scenario's commands have been carried out.
    pub(super) scheduled_done: usize,
    /// The commands that were typed and that a replay needs.
    pub(super) typed_commands: Vec<(Time, String)>,
    pub(super) in_force: FaultsInForce,
    /// The time and the text of every rule on messages so far, by its number.
    pub(super) rules: BTreeMap<u32, (Time, String)>,
    pub(super) injected: Injected,
    pub(super) timeline: Timeline,
    pub(super) failure: Option<RunError>,
    /// Whether the failure came from something that a replay lacks, such as a program on a socket.
    pub(super) has_failed_outside: bool,
    /// The replies that have not been collected.
    pub(super) replies: VecDeque<Reply>,
    pub(super) capture: Option<Capture>,
    /// The recording of what outside programs send, with the path by which the saved topology names
    /// it.
    pub(super) recording: Option<(String, Capture)>,
    pub(super) answer_file: Option<AnswerFile>,
    /// The output file of each node that saves one.
    pub(super) saved: BTreeMap<NodeId, Stream>,
    pub(super) outside_frames: OutsideFrames,
    pub(crate) observed: Observed,
    pub(super) last_gets: BTreeMap<NodeId, LastGet>,
    /// What a bare `why` asks about.
    pub(super) latest_question: Question,
    pub(super) last_story: Option<Story>,
    /// Cancelling this token ends a command that takes long.
    pub(super) interrupt: CancellationToken,
    /// Whether the run is live. A live run survives the loss of a worker, and collects `notices`.
    pub(super) is_live: bool,
    pub(super) logs_faults: bool,
    pub(super) notices: Vec<Notice>,
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Run({} at {})", self.scenario.name, self.now())
    }
}

impl Run {
    /// Sets the scenario up in this thread, at time zero. An external node without a recording
    /// stays silent.
    pub fn new(scenario: Scenario) -> Self {
        Self::local(scenario, None).started()
    }

    /// Sets the scenario up in this thread, without the commands of time zero.
    pub(super) fn local(scenario: Scenario, tracer: Option<SharedTracer>) -> Self {
        let captured = vec![false; scenario.network().nodes().len()];
        let coordinator = Coordinator::local(&scenario, &captured, tracer);
        Self::unstarted(scenario, coordinator)
    }

    pub(super) fn unstarted(scenario: Scenario, coordinator: Coordinator) -> Self {
        Self {
            end: scenario.model.end,
            timeline: Timeline::new(&scenario.model.schema, scenario.interval),
            scenario,
            coordinator,
            scheduled_done: 0,
            typed_commands: Vec::new(),
            failure: None,
            has_failed_outside: false,
            replies: VecDeque::new(),
            capture: None,
            recording: None,
            answer_file: None,
            saved: BTreeMap::new(),
            outside_frames: OutsideFrames::default(),
            observed: Observed::default(),
            last_gets: BTreeMap::new(),
            latest_question: Question::Latest,
            last_story: None,
            interrupt: CancellationToken::new(),
            is_live: false,
            logs_faults: true,
            in_force: FaultsInForce::default(),
            rules: BTreeMap::new(),
            injected: Injected::default(),
            notices: Vec::new(),
        }
    }

    pub(super) fn started(mut self) -> Self {
        for external in &self.scenario.externals {
            let FrameSource::Recorded(frames) = &external.feed else { continue };
            for (serial, frame) in frames.iter().cloned() {
                self.coordinator.post(Arrival::from_outside(&self.scenario.model, frame, serial));
            }
        }
        self.attempt(Self::execute_due);
        self
    }

    /// What is being run.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.coordinator.now()
    }

    /// Whether the run has reached its end, or failed.
    pub fn is_over(&self) -> bool {
        self.now() >= self.end || self.failure.is_some()
    }

    /// Runs for `span` of virtual time, or to the end if that comes first.
    pub fn advance(&mut self, span: Span) -> Result<(), RunError> {
        let until = self.now() + span;
        while self.now() < until && !self.is_over() {
            self.step(until);
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Runs `work`, and then handles lost workers. The first failure is kept for [`Self::finish`].
    pub(super) fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, RunError>,
    ) -> Option<T> {
        let result = work(self).and_then(|value| self.handle_lost_workers().map(|()| value));
        result.map_err(|error| self.failure.get_or_insert(error)).ok()
    }

    /// Like [`Self::attempt`], for work whose failure a replay would not repeat.
    pub(super) fn attempt_outside<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, RunError>,
    ) -> Option<T> {
        let had_failed = self.failure.is_some();
        let result = self.attempt(work);
        self.has_failed_outside |= result.is_none() && !had_failed;
        result
    }

    /// Treats the loss of a worker as a crash of its nodes in a live run, and as a failure
    /// otherwise.
    pub(super) fn handle_lost_workers(&mut self) -> Result<(), RunError> {
        while let Some(loss) = self.coordinator.take_lost_worker() {
            if !self.is_live {
                return Err(RunError(loss.message));
            }
            tracing::warn!(
                "{}. Its nodes have crashed; `restart` brings the process back",
                loss.message
            );
            if !loss.nodes.is_empty() {
                let line = format!("crash {}", self.scenario.network().format_targets(&loss.nodes));
                self.typed_commands.push((self.now(), line.clone()));
                let (effect, links) = (Effect::Crash, Links::default());
                let crash = Action::Begin { effect, nodes: loss.nodes, links, duration: None };
                self.execute(&line, &Command::Action(crash))?;
            }
        }
        Ok(())
    }

    /// Advances towards `until` for a short slice of real time.
    pub(crate) fn step(&mut self, until: Time) {
        if !self.is_over() {
            self.attempt(|run| run.try_step(until.min(run.next_stop())));
        }
    }

    /// The time of the next scheduled command, end of a fault or timeline row, or that of the
    /// run's end, whichever is first.
    pub(super) fn next_stop(&self) -> Time {
        let command =
            self.scenario.schedule.get(self.scheduled_done).map_or(Time::NEVER, |next| next.at);
        self.end.min(command).min(self.in_force.next_expiry()).min(self.timeline.next_row())
    }

    fn try_step(&mut self, until: Time) -> Result<(), RunError> {
        let advanced = self.coordinator.advance(until);
        set_log_time(self.now());
        self.collect_output()?;
        advanced?;
        self.handle_lost_workers()?;
        self.execute_due()?;
        if self.now() >= self.timeline.next_row() {
            let totals = self.coordinator.totals()?;
            self.timeline.add_row(self.now(), &self.scenario.model.schema, totals);
        }
        Ok(())
    }

    /// Collects the output of the partitions. Stable sorts by time and node give the same order
    /// however the nodes are spread over processes.
    fn collect_output(&mut self) -> Result<(), RunError> {
        let mut output = self.coordinator.take_output();
        output.replies.sort_by_key(|reply| (reply.at, reply.node));
        for reply in output.replies {
            if let (Some(get), Some(result)) = (self.last_gets.get_mut(&reply.node), &reply.result)
                && (result.content, get.at + result.latency) == (get.content, reply.at)
            {
                get.ended = Some(reply.at);
            }
            if reply.is_for_gateway {
                let result = reply.result.filter(|_| self.is_live);
                self.notices.extend(result.map(|it| Notice::Fetched(reply.at, reply.node, it)));
                continue;
            }
            let name = self.scenario.network().name(reply.node);
            let text = format!("{name}: {}", printable(&reply.text));
            self.reply(Reply { at: reply.at, node: Some(reply.node), text, result: reply.result });
        }
        if let Some(file) = &mut self.answer_file {
            file.write(output.answers, self.scenario.network())?;
        }
        self.notices
            .extend(output.outside.into_iter().filter(|_| self.is_live).map(Notice::Outside));
        for (node, bytes) in output.saved {
            if let Some(file) = self.saved.get_mut(&node) {
                file.write_all(&bytes).map_err(RunError::of)?;
            }
        }
        output.failures.sort_by_key(|failure| (failure.at, failure.client));
        self.observed.failures.append(&mut output.failures);
        let model = &self.scenario.model;
        output.captured.sort_by_key(|captured| (captured.at, captured.node(model)));
        let arrivals = output.captured.iter().filter(|it| it.is_arrival && self.observed.is_on.0);
        self.observed.arrivals.extend(arrivals.cloned());
        let Some(capture) = &mut self.capture else { return Ok(()) };
        output.captured.retain(|captured| capture.chosen[captured.node(model).index()]);
        output.captured.into_iter().try_for_each(|captured| capture.write(captured))
    }

    /// Sets whether every frame that arrives, and every request that fails, is added to `observed`.
    pub(crate) fn observe(&mut self, frames: bool, failures: bool) {
        if std::mem::replace(&mut self.observed.is_on, (frames, failures)) != (frames, failures) {
            self.attempt(|run| run.coordinator.apply([Fault::Observe { frames, failures }].into()));
        }
    }

    /// Queues a reply, and puts its time before its text.
    pub(super) fn reply(&mut self, reply: Reply) {
        if self.replies.len() == MAX_REPLIES {
            self.replies.pop_front();
        }
        let text = format!("[{:.3}s] {}", reply.at.as_secs_f64(), reply.text);
        self.replies.push_back(Reply { text, ..reply });
    }

    /// What nodes and scheduled commands have said since the last call, such as how a `get` went.
    pub fn take_replies(&mut self) -> Vec<String> {
        self.replies.drain(..).map(|reply| reply.text).collect()
    }

    /// Notes what these clients are asked for now, so that `why` can tell the story.
    pub(super) fn note_get(&mut self, clients: &[NodeId], content: u64) {
        let get = LastGet { at: self.now(), content, ended: None };
        self.last_gets.extend(clients.iter().map(|client| (*client, get)));
        self.latest_question =
            clients.first().map_or(Question::Latest, |it| Question::LastGet(*it));
    }

    /// Injects a frame from an outside program at the current time, and records it.
    pub(super) fn inject(&mut self, path: Path, frame: Frame) -> Result<(), RunError> {
        if let Path::Face(node, Face::INTERNAL) = path
            && let Some(HttpGet { content }) = HttpGet::open(&frame)
        {
            self.note_get(&[node], content);
        }
        let captured = CapturedFrame {
            at: self.now(),
            path,
            is_arrival: matches!(path, Path::Face(..)),
            frame,
        };
        self.coordinator.post(Arrival::from_outside(
            &self.scenario.model,
            captured.clone(),
            self.outside_frames.count,
        ));
        self.outside_frames.push(&captured);
        self.recording.as_mut().map_or(Ok(()), |(_, recording)| recording.write(captured))
    }

    pub(super) fn flush(&mut self) -> Result<(), RunError> {
        self.answer_file.iter_mut().try_for_each(AnswerFile::flush)?;
        let recording = self.recording.iter_mut().map(|(_, recording)| recording);
        recording.chain(&mut self.capture).try_for_each(Capture::flush)
    }

    pub(super) fn figures(&mut self, details: bool) -> Result<Figures, RunError> {
        let schema = &self.scenario.model.schema;
        Ok(schema.total_figures(&self.coordinator.totals()?, details))
    }

    /// The run's totals so far.
    pub fn metrics(&mut self) -> Result<Figures, RunError> {
        self.figures(true)
    }
}
