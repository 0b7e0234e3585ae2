//! The worker processes that a controller starts itself.

use std::{
    io::{self, BufRead, BufReader, PipeReader, PipeWriter, Read},
    net::SocketAddr,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::watch;

use super::RunToken;
use crate::process::TOKEN_VARIABLE;

/// The files that a controller has open besides one for each worker, with some to spare.
const OTHER_OPEN_FILES: u64 = 48;

/// Makes sure that this process may open the files that so many workers need, or says what it needs.
pub(super) fn reserve_files(workers: usize) -> Result<(), String> {
    let (needed, limit) = (workers as u64 + OTHER_OPEN_FILES, getrlimit(Resource::Nofile));
    match limit.current {
        Some(current) if current < needed => {
            setrlimit(Resource::Nofile, Rlimit { current: Some(needed), ..limit }).map_err(|_| {
                format!(
                    "{workers} workers need {needed} open files, and the limit is {current}; \
                     raise it with `ulimit -n {needed}`, or use fewer processes"
                )
            })
        }
        _ => Ok(()),
    }
}

/// Starts workers.
pub(super) struct Spawner {
    /// All workers have the reading end as their standard input. The controller's death, even by
    /// SIGKILL, closes the writing end, and so ends them.
    stdin: (PipeReader, PipeWriter),
    arguments: Vec<String>,
    log: fn(&str),
}

impl Spawner {
    /// `log` is called with each line that a worker writes to standard error.
    pub(super) fn new(arguments: Vec<String>, log: fn(&str)) -> io::Result<Self> {
        Ok(Self { stdin: io::pipe()?, arguments, log })
    }

    pub(super) fn spawn(
        &self,
        controller: SocketAddr,
        token: &RunToken,
        index: usize,
    ) -> io::Result<Process> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["worker", "--join", &controller.to_string(), "--seat", &index.to_string()])
            .args(&self.arguments)
            .env(TOKEN_VARIABLE, token.to_string())
            // A process group of its own keeps Ctrl-C from the worker. The controller handles that
            // signal, and still needs the worker's counters.
            .process_group(0)
            .stdin(self.stdin.0.try_clone()?)
            .stderr(Stdio::piped())
            .spawn()?;
        let (mut errors, log) =
            (BufReader::new(child.stderr.take().expect("it is piped")), self.log);
        let (alive_sender, alive) = watch::channel(());
        let process = Process { child, alive };
        thread::Builder::new().spawn(move || {
            let (_alive_sender, mut line) = (alive_sender, Vec::new());
            while errors
                .by_ref()
                .take(1 << 16)
                .read_until(b'\n', &mut line)
                .is_ok_and(|length| length > 0)
            {
                log(String::from_utf8_lossy(&line).trim_end());
                line.clear();
            }
        })?;
        Ok(process)
    }
}

/// A child process, which is killed when this value is dropped.
pub(super) struct Process {
    child: Child,
    /// The sender of this channel is dropped when the child closes its standard error, which it
    /// does by exiting.
    alive: watch::Receiver<()>,
}

impl Process {
    /// Returns a future that is ready when the process has ended, and never if there is none.
    pub(super) fn end(process: Option<&Self>) -> impl Future<Output = ()> + use<> {
        let alive = process.map(|process| process.alive.clone());
        async move {
            let Some(mut alive) = alive else { return std::future::pending().await };
            while alive.changed().await.is_ok() {}
        }
    }

    /// Says how the process has ended.
    pub(super) fn describe_end(&mut self) -> String {
        let status =
            self.child.wait().map_or_else(|error| error.to_string(), |status| status.to_string());
        format!("its process {} has ended ({status})", self.child.id())
    }

    pub(super) fn kill(&mut self) {
        let _ = self.child.kill();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        let _ = self.child.wait();
    }
}
