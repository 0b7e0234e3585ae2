//! The exchange of lines with a child process, over its standard input and output.

use std::{
    io::{self, ErrorKind, Read, Write},
    os::fd::AsFd,
    process::{ChildStderr, ChildStdin, ChildStdout, Stdio},
    time::{Duration, Instant},
};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::{
    engine::note_progress,
    process::{CommandLine, EXIT_GRACE, LogLines, ProcessGroup, excerpt},
};

/// The longest single wait. A wait that took much longer means that this process was suspended, and
/// that time does not count against the program.
const TICK: Duration = Duration::from_millis(100);
/// The longest answer, which leaves room for several frames of the largest size in hex.
const MAX_LINE: usize = 256 << 20;

pub(super) struct Process {
    /// This is `None` once the program's input has been closed.
    input: Option<ChildStdin>,
    output: ChildStdout,
    /// This is `None` once the program has closed its standard error.
    errors: Option<ChildStderr>,
    pub(super) log: LogLines,
    /// What the program has done wrong, if it must not be asked again.
    pub(super) failure: Option<String>,
    patience: Duration,
    group: ProcessGroup,
}

fn log(line: &str) {
    tracing::info!("{line}");
}

/// Turns the result of a read or write that would have had to wait into `None`.
fn unless_blocked(result: io::Result<usize>) -> Option<io::Result<usize>> {
    let is_blocked = |kind| matches!(kind, ErrorKind::WouldBlock | ErrorKind::Interrupted);
    Some(result).filter(|result| !result.as_ref().is_err_and(|error| is_blocked(error.kind())))
}

impl Process {
    pub(super) fn start(command: &CommandLine, patience: Duration) -> Result<Self, String> {
        let mut group = command.start(|command| {
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        })?;
        let program = &mut group.program;
        let (Some(input), Some(output), Some(errors)) =
            (program.stdin.take(), program.stdout.take(), program.stderr.take())
        else {
            unreachable!("all three are piped");
        };
        for pipe in [input.as_fd(), output.as_fd(), errors.as_fd()] {
            rustix::io::ioctl_fionbio(pipe, true).map_err(|error| error.to_string())?;
        }
        let (input, errors, log) = (Some(input), Some(errors), LogLines::default());
        Ok(Self { input, output, errors, log, failure: None, patience, group })
    }

    pub(super) fn id(&self) -> u32 {
        self.group.program.id()
    }

    /// Sends a line, and returns the one that answers it. An error says what the program did.
    pub(super) fn ask(&mut self, line: &str) -> Result<Vec<u8>, String> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let answer = self.exchange(&[line.as_bytes(), b"\n"].concat());
        if answer.is_err() {
            self.read_errors();
            self.log.end_line(log);
        }
        answer
    }

    fn exchange(&mut self, mut unsent: &[u8]) -> Result<Vec<u8>, String> {
        let (mut answer, mut waited, mut buffer) = (Vec::new(), Duration::ZERO, [0; 1 << 14]);
        let mut checked = Instant::now();
        while waited < self.patience {
            if let Some(input) = self.input.as_mut().filter(|_| !unsent.is_empty()) {
                match unless_blocked(input.write(unsent)) {
                    Some(Ok(length)) => unsent = &unsent[length..],
                    Some(Err(_)) => return Err(self.describe_end("closed its standard input")),
                    None => {}
                }
            }
            let [has_output, has_errors] = self.wait(!unsent.is_empty());
            if has_errors {
                self.read_errors();
            }
            match has_output.then(|| unless_blocked(self.output.read(&mut buffer))).flatten() {
                Some(Ok(length @ 1..)) => {
                    answer.extend(&buffer[..length]);
                    if buffer[..length].contains(&b'\n') {
                        return only_line(answer, unsent.is_empty());
                    } else if answer.len() > MAX_LINE {
                        return Err(format!("printed a line of more than {MAX_LINE} bytes"));
                    }
                }
                Some(_) => return Err(self.describe_end("closed its standard output")),
                // A child of the program may keep the pipe open after the program has gone.
                None if !has_errors && self.group.wait_within(Duration::ZERO).is_some() => {
                    return Err(self.describe_end("ended"));
                }
                None => {}
            }
            waited += std::mem::replace(&mut checked, Instant::now()).elapsed().min(2 * TICK);
            note_progress();
        }
        let hint = match answer.is_empty() {
            true => "It must print one line for each event, and flush it",
            false => "It has printed a line without its line break",
        };
        Err(format!(
            "gave no answer within {:?}. {hint}; if it is only slow, raise `patience`",
            self.patience
        ))
    }

    /// Waits until a pipe is ready, and returns whether the output and the errors are.
    fn wait(&self, wants_to_write: bool) -> [bool; 2] {
        let mut pipes = vec![PollFd::new(&self.output, PollFlags::IN)];
        pipes.extend(self.errors.iter().map(|pipe| PollFd::new(pipe, PollFlags::IN)));
        let input = self.input.iter().filter(|_| wants_to_write);
        pipes.extend(input.map(|pipe| PollFd::new(pipe, PollFlags::OUT)));
        // A signal only ends the wait early.
        let _ = poll(&mut pipes, Timespec::try_from(TICK.min(self.patience)).ok().as_ref());
        let is_ready = |index: usize| !pipes[index].revents().is_empty();
        [is_ready(0), self.errors.is_some() && is_ready(1)]
    }

    /// Logs what the program has written to standard error. One read takes all that a pipe holds.
    fn read_errors(&mut self) {
        let mut buffer = vec![0; 1 << 16];
        match self.errors.as_mut().and_then(|errors| unless_blocked(errors.read(&mut buffer))) {
            Some(Ok(length @ 1..)) => self.log.extend(&buffer[..length], log),
            Some(_) => self.errors = None,
            None => {}
        }
    }

    /// Says how the program has ended. If it still runs, it has done what `otherwise` says.
    fn describe_end(&mut self, otherwise: &str) -> String {
        let status = self.group.wait_within(4 * EXIT_GRACE);
        status.map_or_else(|| otherwise.to_owned(), |status| format!("has ended ({status})"))
    }

    /// Closes the program's input, and gives it a moment to end by itself. `node` is its node's name.
    pub(super) fn finish(&mut self, node: &str) {
        self.input = None;
        self.group.wait_within(EXIT_GRACE);
        let (mut buffer, log) = (vec![0; 1 << 16], |line: &str| tracing::info!("{node}: {line}"));
        let length = self.errors.as_mut().and_then(|errors| errors.read(&mut buffer).ok());
        self.log.extend(&buffer[..length.unwrap_or(0)], log);
        self.log.end_line(log);
    }
}

/// Checks that the program has printed just one line, and only after it had the whole event.
fn only_line(mut answer: Vec<u8>, has_event: bool) -> Result<Vec<u8>, String> {
    if has_event && answer.iter().position(|byte| *byte == b'\n') == Some(answer.len() - 1) {
        answer.pop();
        return Ok(answer);
    }
    Err(format!(
        "printed more than one line for an event; any other output belongs on standard error\n  \
         It printed: {}",
        excerpt(&String::from_utf8_lossy(&answer))
    ))
}
