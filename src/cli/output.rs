//! Standard output and standard error, shared with whatever is drawn on the terminal.

use std::{
    io::{self, Write},
    sync::Mutex,
};

use super::Failure;

type Printer = Box<dyn FnMut(&str) + Send>;

/// Writes a line above a progress bar or a prompt, while there is one.
static OVERLAY: Mutex<Option<Printer>> = Mutex::new(None);

/// Sends every note through `printer` until the guard is dropped.
pub(super) fn divert_notes(printer: impl FnMut(&str) + Send + 'static) -> impl Drop {
    struct Guard;
    impl Drop for Guard {
        fn drop(&mut self) {
            OVERLAY.lock().iter_mut().for_each(|overlay| **overlay = None);
        }
    }
    if let Ok(mut overlay) = OVERLAY.lock() {
        *overlay = Some(Box::new(printer));
    }
    Guard
}

/// A line on standard error.
pub(super) fn note(text: &str) {
    match OVERLAY.lock().as_deref_mut() {
        Ok(Some(printer)) => printer(text),
        _ => write_error_line(text),
    }
}

pub(super) fn write_error_line(text: &str) {
    // There is nowhere left to complain to.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A result on standard output. A reader that has gone, as `head` does, is no error.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{}", text.trim_end_matches('\n')) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
