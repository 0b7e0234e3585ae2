//! Commands on standard input: a line editor on a terminal, and plain lines from a pipe.

use std::{
    io::{self, BufRead, IsTerminal, Read, Write},
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::Duration,
};

use rustix::termios::{self, OptionalActions, Termios};
use rustyline::{
    Behavior, CompletionType, Config, Editor, ExternalPrinter, error::ReadlineError,
    history::MemHistory,
};
use tokio_util::sync::CancellationToken;

use super::{RunHandle, completion::Completion, live::Order};
use crate::{input::printable, topology::Scenario};

const PROMPT: &str = "cachemu> ";
const MAX_LINE: u64 = 1 << 20;
/// The most lines that may be queued for a slow terminal. Any more are dropped, so that the run is
/// not held up.
const BACKLOG: usize = 4_096;

enum Print {
    Line(String),
    /// A request to signal when all earlier lines are on the screen.
    Flush(SyncSender<()>),
}

/// Writes lines above the prompt without blocking.
#[derive(Debug, Clone)]
pub(crate) struct Printer(SyncSender<Print>);

impl Printer {
    pub(crate) fn print(&self, text: &str) {
        let _ = self.0.try_send(Print::Line(format!("{text}\n")));
    }

    fn flush(&self) {
        let (done, wait) = mpsc::sync_channel(1);
        if self.0.try_send(Print::Flush(done)).is_ok() {
            let _ = wait.recv_timeout(Duration::from_millis(500));
        }
    }
}

/// Reads commands until it is dropped, which puts the terminal back as it was.
#[derive(Debug)]
pub(crate) struct Console {
    terminal: Option<(Printer, Termios)>,
    /// The reading thread holds this lock while it executes a command and prints the answer.
    busy: std::sync::Arc<std::sync::Mutex<()>>,
}

/// The state of the thread that reads commands.
struct Session {
    run_handle: RunHandle,
    busy: std::sync::Arc<std::sync::Mutex<()>>,
}

impl Console {
    /// Starts to read commands. Without a line editor, `print` gets their output and `print_error`
    /// gets the reason why one was refused.
    pub(crate) fn start(
        scenario: &Scenario,
        run_handle: RunHandle,
        interrupt: CancellationToken,
        print: fn(&str),
        print_error: fn(&str),
    ) -> Self {
        let mut console = Self { terminal: None, busy: Default::default() };
        let (stdin, session) = (io::stdin(), Session { run_handle, busy: console.busy.clone() });
        if !stdin.is_terminal() {
            thread::spawn(move || session.read_pipe(print, print_error));
        // A job in the background would be stopped if it touched the terminal.
        } else if termios::tcgetpgrp(&stdin).is_ok_and(|group| group == rustix::process::getpgrp())
        {
            match open_editor(scenario) {
                Ok((editor, printer, saved)) => {
                    console.terminal = Some((printer.clone(), saved));
                    thread::spawn(move || session.read_terminal(editor, &printer, &interrupt));
                }
                // The terminal does not support the editor, as with TERM=dumb.
                Err(_) => drop(thread::spawn(move || session.read_pipe(print, print_error))),
            }
        }
        console
    }

    /// The printer through which all output must go while the console is open, if it is on a
    /// terminal.
    pub(crate) fn printer(&self) -> Option<Printer> {
        self.terminal.as_ref().map(|(printer, _)| printer.clone())
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        drop(self.busy.lock());
        if let Some((printer, saved)) = &self.terminal {
            printer.flush();
            // The editor's thread cannot be woken from its read, so its prompt is wiped from here.
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, saved);
            let _ = std::fs::File::options()
                .write(true)
                .open("/dev/tty")
                .and_then(|mut tty| tty.write_all(b"\r\x1b[K"));
        }
    }
}

fn open_editor(
    scenario: &Scenario,
) -> rustyline::Result<(Editor<Completion, MemHistory>, Printer, Termios)> {
    let saved = termios::tcgetattr(io::stdin()).map_err(io::Error::from)?;
    let config = Config::builder()
        .behavior(Behavior::PreferTerm)
        .completion_type(CompletionType::List)
        .auto_add_history(true)
        .bracketed_paste(false)
        .max_history_size(1_000)?
        .build();
    let mut editor = Editor::with_history(config.clone(), MemHistory::with_config(&config))?;
    editor.set_helper(Some(Completion(scenario.model.clone())));
    let (screen, (sender, queue)) =
        (editor.create_external_printer()?, mpsc::sync_channel(BACKLOG));
    thread::spawn(move || print_all(&queue, screen));
    Ok((editor, Printer(sender), saved))
}

fn print_all(queue: &Receiver<Print>, mut screen: impl ExternalPrinter) {
    for item in queue {
        match item {
            Print::Line(line) => drop(screen.print(line)),
            Print::Flush(done) => drop(done.send(())),
        }
    }
}

impl Session {
    /// Executes one line, and returns whether to go on reading.
    fn execute(&self, line: &str, print: impl Fn(&str), print_error: impl Fn(&str)) -> bool {
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with('#') {
            return true;
        }
        let _busy = self.busy.lock();
        let order = Order { line: line.into(), wait: None, wants_data: false };
        match self.run_handle.command(order).blocking_recv() {
            Ok(Ok(response)) if response.output.is_empty() => {}
            Ok(Ok(response)) => print(&response.output),
            Ok(Err(refusal)) => print_error(&printable(&refusal.to_string())),
            Err(_) => return false,
        }
        !["quit", "exit"].contains(&line.to_lowercase().as_str())
    }

    /// Reads commands from a pipe or a file, and tells the run when a script has ended.
    fn read_pipe(&self, print: fn(&str), print_error: fn(&str)) {
        let (mut stdin, mut line) = (io::stdin().lock(), Vec::new());
        for number in 1.. {
            line.clear();
            let print_error = |cause: &str| {
                print_error(&format!("error: standard input, line {number}: {cause}"))
            };
            match stdin.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
                Ok(0) if number > 1 => return self.run_handle.end_script(),
                Ok(0) | Err(_) => return,
                Ok(length) if length as u64 == MAX_LINE => {
                    return print_error("this is too long for a command; no more is read");
                }
                Ok(_) if self.execute(&String::from_utf8_lossy(&line), print, print_error) => {}
                Ok(_) => return,
            }
        }
    }

    fn read_terminal(
        &self,
        mut editor: Editor<Completion, MemHistory>,
        printer: &Printer,
        interrupt: &CancellationToken,
    ) {
        printer.print("Type `help` for the commands. Tab completes, and `quit` ends the run.");
        loop {
            printer.flush();
            let line = match editor.readline(PROMPT) {
                Ok(line) => line,
                Err(ReadlineError::Eof) => "quit".to_owned(),
                Err(_) => break interrupt.cancel(),
            };
            if !self.execute(
                &line,
                |text| printer.print(text),
                |cause| printer.print(&format!("error: {cause}")),
            ) {
                break;
            }
        }
        // Dropping the editor would close the terminal while the printer still uses it.
        std::mem::forget(editor);
    }
}
