//! Helpers that the tests share, for starting runs and for running the program.

use std::{
    io::{BufRead, BufReader, Read, Write},
    path::Path,
    process::{Child, Command, Stdio},
    sync::mpsc::{Receiver, channel},
    time::Duration,
};

use cachemu::{Registry, Run, Summary, Topology, units::Span};

/// The timeout of every wait. No passing test comes near it: it only turns a hang into a failure.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

pub fn start_with(registry: &Registry, topology: Topology, overrides: &str) -> Run {
    let topology = overrides.split_whitespace().fold(topology, Topology::set);
    Run::new(topology.load(registry).unwrap_or_else(|error| panic!("{error}")))
}

/// Starts a built-in topology. `overrides` holds `KEY=VALUE` pairs, separated by spaces.
pub fn start(name: &str, overrides: &str) -> Run {
    start_with(&Registry::default(), Topology::open(name).unwrap(), overrides)
}

/// Turns `KEY=VALUE` pairs that are separated by spaces into flags of the program.
pub fn set_flags(overrides: &str) -> String {
    Vec::from_iter(overrides.split_whitespace().map(|pair| format!("--set {pair}"))).join(" ")
}

pub fn complete(run: Run) -> Summary {
    run.complete().unwrap().summary().clone()
}

/// The overrides that leave `edge` with no requests, outages or warm-up.
pub const QUIET: &str = "nodes.user.rate= outages= warmup=0s edge.insertion=always";

/// Gives each command and then lets a second pass. Returns the last reply.
#[track_caller]
pub fn run_commands(run: &mut Run, commands: &[&str]) -> String {
    for command in commands {
        run.command(command).unwrap_or_else(|error| panic!("`{command}`: {error}"));
        run.advance(Span::from_secs(1)).unwrap();
    }
    run.take_replies().pop().unwrap_or_default()
}

/// A total of a run that is still going.
#[track_caller]
pub fn current(run: &mut Run, metric: &str) -> f64 {
    run.metrics().unwrap()[metric].value().unwrap()
}

pub trait MetricLookup {
    fn get(&self, metric: &str) -> f64;
}

impl MetricLookup for Summary {
    #[track_caller]
    fn get(&self, metric: &str) -> f64 {
        self.value(metric).unwrap_or_else(|| panic!("{metric} has no value"))
    }
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in:\n{text}");
}

/// Splits a command line at spaces, except within single quotes.
fn split_arguments(line: &str) -> Vec<&str> {
    let split = |(index, part)| {
        if index % 2 == 1 { vec![part] } else { str::split_whitespace(part).collect() }
    };
    line.split('\'').enumerate().flat_map(split).collect()
}

/// The exit code and the output of a program that has ended.
#[derive(Debug)]
pub struct ProgramOutput {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl ProgramOutput {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn summary(&self) -> Summary {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|_| panic!("no summary:\n{}", self.stderr))
    }
}

/// A running program. It is killed if the test ends first.
pub struct Program {
    child: Child,
    stderr_lines: Receiver<String>,
    stdout: Receiver<String>,
    stderr: String,
}

impl Program {
    pub fn start(program: &Path, folder: &Path, arguments: &str) -> Self {
        let mut command = Command::new(program);
        command.args(split_arguments(arguments));
        Self::spawn(command, folder)
    }

    fn spawn(mut command: Command, folder: &Path) -> Self {
        command
            .current_dir(folder)
            .env_remove("CACHEMU_LOG")
            .env_remove("YOUTUBE_API_KEY")
            .env("XDG_RUNTIME_DIR", folder);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut out, err) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        let ((send_out, stdout), (send_err, stderr_lines)) = (channel(), channel());
        std::thread::spawn(move || {
            let mut text = String::new();
            out.read_to_string(&mut text).unwrap();
            send_out.send(text)
        });
        std::thread::spawn(move || {
            BufReader::new(err).lines().try_for_each(|line| send_err.send(line.unwrap()))
        });
        Self { child, stderr_lines, stdout, stderr: String::new() }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Reads standard error up to the next line that contains `part`, and returns the rest of that
    /// line.
    #[track_caller]
    pub fn wait_for(&mut self, part: &str) -> String {
        loop {
            let Ok(line) = self.stderr_lines.recv_timeout(WAIT_TIMEOUT) else {
                panic!("`{part}` never came; standard error was:\n{}", self.stderr);
            };
            self.stderr += &format!("{line}\n");
            if let Some((_, rest)) = line.split_once(part) {
                return rest.to_owned();
            }
        }
    }

    /// Waits for `count` workers to start, and maps each worker's number (from 1) to its process
    /// id.
    pub fn workers(&mut self, count: usize) -> std::collections::BTreeMap<u32, u32> {
        let worker = |_| {
            let line = self.wait_for("worker ");
            let number = |word: Option<&str>| word.unwrap().parse().unwrap();
            (number(line.split(' ').next()), number(line.rsplit(' ').next()))
        };
        (0..count).map(worker).collect()
    }

    /// Closes standard input and waits for the program to end. Workers share the program's standard
    /// output, so this waits for them too.
    #[track_caller]
    pub fn wait(mut self) -> ProgramOutput {
        drop(self.child.stdin.take());
        let Ok(stdout) = self.stdout.recv_timeout(WAIT_TIMEOUT) else {
            panic!(
                "the program hangs: {}{:?}",
                self.stderr,
                self.stderr_lines.try_iter().collect::<Vec<_>>()
            );
        };
        let code = self.child.wait().unwrap().code();
        let stderr = self.stderr.clone() + &self.stderr_lines.iter().collect::<Vec<_>>().join("\n");
        ProgramOutput { code, stdout, stderr }
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Sends a signal such as `INT` to a process that the test started.
pub fn send_signal(name: &str, process: u32) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {process}")])
            .status()
            .unwrap()
            .success()
    );
}

/// A temporary working folder for the program.
pub struct WorkDir(tempfile::TempDir);

impl WorkDir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Returns the frames of a capture, as `wire read` describes them.
    pub fn records(&self, file: &str) -> Vec<serde_json::Value> {
        let lines = self.run(&format!("wire read {file}")).expect(0).stdout;
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn start(&self, arguments: &str) -> Program {
        Program::start(Path::new(env!("CARGO_BIN_EXE_cachemu")), self.path(), arguments)
    }

    /// Starts `sh` on a script, in which `$CACHEMU` is the program and `~` is this folder.
    pub fn shell(&self, script: &str) -> Program {
        let mut command = Command::new("sh");
        command
            .args(["-c", script])
            .env("CACHEMU", env!("CARGO_BIN_EXE_cachemu"))
            .env("HOME", self.path());
        Program::spawn(command, self.path())
    }

    /// Returns the sorted names of a folder's entries, including hidden ones.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path().join(folder)).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> ProgramOutput {
        self.start(arguments).wait()
    }

    #[track_caller]
    pub fn run_example(&self, name: &str, arguments: &str) -> ProgramOutput {
        let example =
            Path::new(env!("CARGO_BIN_EXE_cachemu")).with_file_name("examples").join(name);
        assert!(
            example.exists(),
            "`cargo test` builds the examples; with --test, run `cargo build --examples` first"
        );
        Program::start(&example, self.path(), arguments).wait()
    }
}

/// Starts a quiet `edge` that waits for commands.
pub fn start_paused(work_dir: &WorkDir, flags: &str) -> Program {
    let mut run = work_dir.start(&format!("run edge --paused --json {} {flags}", set_flags(QUIET)));
    run.wait_for("dashboard: ");
    run
}

/// Gives a command to the folder's live run, and returns the answer. `code` is the exit code.
#[track_caller]
pub fn ctl(work_dir: &WorkDir, command: &str, code: i32) -> serde_json::Value {
    let answer = work_dir.run(&format!("ctl --json {command}")).expect(code).stdout;
    serde_json::from_str(&answer).unwrap()
}

/// Returns the subcommands that a help text lists.
pub fn subcommands(help: &str) -> Vec<&str> {
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    listed
        .take_while(|line| !line.is_empty())
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect()
}

/// Returns each command, such as ` d2d train`, with the text that `--help` prints for it.
pub fn help_texts() -> Vec<(String, String)> {
    let (work_dir, mut texts, mut waiting) = (WorkDir::new(), Vec::new(), vec![String::new()]);
    while let Some(command) = waiting.pop() {
        // An example that is wrapped at this width cannot be copied, and so fails its test.
        let help = work_dir
            .shell(&format!("COLUMNS=100 exec \"$CACHEMU\" {command} --help"))
            .wait()
            .expect(0)
            .stdout;
        waiting.extend(subcommands(&help).iter().map(|name| format!("{command} {name}")));
        texts.push((command, help));
    }
    texts
}
