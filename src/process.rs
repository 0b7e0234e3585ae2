//! Starting a user's program so that neither it nor its children outlive this process.

use std::{
    collections::VecDeque,
    fmt, io,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
    sync::Once,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process_group, setrlimit};

use crate::input::printable;

/// The environment variable that gives a worker the run's token. An argument would be visible to
/// every user of the machine.
pub(crate) const TOKEN_VARIABLE: &str = "CACHEMU_TOKEN";
/// How long a program has to end by itself when the run is over.
pub(crate) const EXIT_GRACE: Duration = Duration::from_millis(250);
/// The number of a program's last lines that an error shows.
const KEPT_LINES: usize = 12;

/// A program with its arguments, which no shell ever reads.
#[derive(Debug, Clone)]
pub(crate) struct CommandLine {
    /// The program, and then its arguments. The list is not empty.
    pub(crate) words: Vec<String>,
    /// The absolute path of the working folder.
    pub(crate) folder: PathBuf,
}

impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |word: &String| match word.contains(char::is_whitespace) || word.is_empty() {
            true => format!("{word:?}"),
            false => word.clone(),
        };
        write!(f, "`{}`", printable(&Vec::from_iter(self.words.iter().map(quoted)).join(" ")))
    }
}

impl CommandLine {
    /// Starts the program. `prepare` sets its standard streams and any environment variables.
    pub(crate) fn start(&self, prepare: impl FnOnce(&mut Command)) -> Result<ProcessGroup, String> {
        let (program, folder) = (&self.words[0], &self.folder);
        let mut command = match program.contains('/') {
            true => Command::new(folder.join(program)),
            false => Command::new(program),
        };
        command.args(&self.words[1..]).current_dir(folder).env_remove(TOKEN_VARIABLE);
        // By default Python holds back what it prints to a pipe, and orders sets of strings anew in
        // each process.
        for (name, value) in [("PYTHONUNBUFFERED", "1"), ("PYTHONHASHSEED", "0")] {
            command.env(name, std::env::var_os(name).unwrap_or_else(|| value.into()));
        }
        prepare(&mut command);
        ProcessGroup::start(command).map_err(|error| match folder.is_dir() {
            true => format!("cannot start {self}: {error}"),
            false => format!("cannot start {self}: there is no folder {}", folder.display()),
        })
    }
}

/// A program in a process group of its own, which is killed when this value is dropped.
///
/// The group's leader is a watchdog that reads a pipe from this process. If this process dies in
/// any way, the pipe closes and the watchdog kills the group.
#[derive(Debug)]
pub(crate) struct ProcessGroup {
    pub(crate) program: Child,
    watchdog: Child,
}

impl ProcessGroup {
    fn start(mut command: Command) -> io::Result<Self> {
        raise_file_limit();
        let mut watchdog = Command::new("/bin/sh")
            .args(["-c", "read line; kill -s KILL 0"])
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        match command.process_group(watchdog.id() as i32).spawn() {
            Ok(program) => Ok(Self { program, watchdog }),
            // Waiting closes the watchdog's input, which ends it.
            Err(error) => watchdog.wait().and(Err(error)),
        }
    }

    /// Waits for the program to exit, but no longer than `limit`.
    pub(crate) fn wait_within(&mut self, limit: Duration) -> Option<ExitStatus> {
        let started = Instant::now();
        loop {
            match self.program.try_wait() {
                Ok(None) if started.elapsed() < limit => std::thread::sleep(limit / 500),
                status => return status.ok().flatten(),
            }
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.watchdog), Signal::KILL);
        // The program may have left the group.
        let _ = self.program.kill();
        let _ = (self.program.wait(), self.watchdog.wait());
    }
}

/// Each program takes up to four pipes, so the usual soft limit would allow only 250 programs.
fn raise_file_limit() {
    static RAISE: Once = Once::new();
    RAISE.call_once(|| {
        let limit = getrlimit(Resource::Nofile);
        let wanted = limit.maximum.unwrap_or(u64::MAX).min(1 << 16);
        if limit.current.is_some_and(|current| current < wanted) {
            let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
        }
    });
}

/// Cuts a text that is too long for a message, and escapes its control characters.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(300) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// Splits what a program logs into lines, and keeps the last few for an error message.
#[derive(Debug, Default)]
pub(crate) struct LogLines {
    unfinished: Vec<u8>,
    last: VecDeque<String>,
}

impl LogLines {
    /// Takes more bytes, and calls `log` with each line that they complete.
    pub(crate) fn extend(&mut self, bytes: &[u8], log: impl Fn(&str)) {
        for part in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.unfinished.extend(part);
            if part.ends_with(b"\n") || self.unfinished.len() > 1 << 16 {
                self.end_line(&log);
            }
        }
    }

    /// Logs a last line that lacks its line break.
    pub(crate) fn end_line(&mut self, log: impl Fn(&str)) {
        let bytes = std::mem::take(&mut self.unfinished);
        if let line @ [_, ..] = bytes.trim_ascii_end() {
            let line = String::from_utf8_lossy(line);
            log(&line);
            self.last.push_back(excerpt(&line));
            self.last.drain(..self.last.len().saturating_sub(KEPT_LINES));
        }
    }
}

impl fmt::Display for LogLines {
    /// Writes the last lines as an indented part of a message, or nothing if there are none.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.last.is_empty() {
            f.write_str("\n  Its last lines of standard error:")?;
        }
        self.last.iter().try_for_each(|line| write!(f, "\n    {line}"))
    }
}
