//! The progress bar of a run on the virtual clock.

use std::io::IsTerminal;

use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use crate::units::{Span, Time};

const STEPS: u64 = 10_000;

/// Drawn only on a terminal, and gone when dropped.
pub(super) struct Progress {
    bar: ProgressBar,
    duration: Span,
    _notes: Option<Box<dyn std::any::Any>>,
}

impl Progress {
    pub(super) fn new(duration: Span, quiet: bool) -> Self {
        if quiet || !std::io::stderr().is_terminal() {
            return Self { bar: ProgressBar::hidden(), duration, _notes: None };
        }
        let template = format!("{{wide_bar}} {{percent:>3}}% of {duration}, {{eta}} left");
        let style = ProgressStyle::with_template(&template).expect("the template is valid");
        let bar = ProgressBar::new(STEPS)
            .with_style(style)
            .with_finish(indicatif::ProgressFinish::AndClear);
        let shared = bar.clone();
        let notes =
            output::divert_notes(move |text| shared.suspend(|| output::write_error_line(text)));
        Self { bar, duration, _notes: Some(Box::new(notes)) }
    }

    pub(super) fn show(&self, now: Time) {
        let position = (now.as_secs_f64() / self.duration.as_secs_f64() * STEPS as f64) as u64;
        if position != self.bar.position() {
            self.bar.set_position(position);
        }
    }

    /// Runs `print` with the bar out of the way.
    pub(super) fn above<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }
}
