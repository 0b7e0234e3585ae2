//! The progress bar of a run on the virtual clock.

use std::io::{IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use crate::units::{Span, Time};

const STEPS: u64 = 10_000;

/// Drawn only on a terminal, and gone when dropped.
pub(super) struct Progress {
    bar: ProgressBar,
    duration: Span,
    _notes: Option<output::Diversion>,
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
        let notes = output::divert(move |text| {
            shared.suspend(|| drop(writeln!(std::io::stderr(), "{text}")))
        });
        Self { bar, duration, _notes: Some(notes) }
    }

    pub(super) fn show(&self, now: Time) {
        let position = (now.as_secs_f64() / self.duration.as_secs_f64() * STEPS as f64) as u64;
        if position != self.bar.position() {
            self.bar.set_position(position);
        }
    }
}
