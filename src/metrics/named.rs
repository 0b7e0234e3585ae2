//! The names under which a user's program may count.

use super::{Schema, schema::Source};

/// Checks what can be known from the name alone.
fn check_name(name: &str) -> Result<(), String> {
    let is_word = |word: &str| {
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    if name.len() > 100 || !name.split('.').all(is_word) {
        return Err(
            "a metric's name is letters, digits and `_`, joined by dots, such as my.hits".into()
        );
    }
    if ["time_s", "seed", "digest", "grid", "error"].contains(&name) {
        return Err(format!("`{name}` is a column of the result tables; try my.{name}"));
    }
    match name.split('.').next() {
        Some(prefix @ ("net" | "radio")) => Err(format!("only the emulator counts `{prefix}.*`")),
        _ => Ok(()),
    }
}

impl Schema {
    /// Adds a count to the totals, so that it is known before the run. All layouts must have been
    /// added.
    pub(crate) fn declare_named(&mut self, name: &str) -> Result<(), String> {
        self.check_countable(name).map(|()| _ = self.totals.counter(name))
    }

    /// Checks that adding to this metric cannot falsify another figure.
    pub(crate) fn check_countable(&self, name: &str) -> Result<(), String> {
        check_name(name)?;
        let is_of_requests = name.rsplit_once('.').is_some_and(|(prefix, last)| {
            self.totals.request_metrics.contains_key(prefix)
                && ["requests", "completed", "failed", "over_limit", "waited"].contains(&last)
        });
        let is_count = match self.totals.metrics.get(name) {
            Some((source, _)) => matches!(source, Source::Count(_)),
            None => !self.total_figures(&self.empty_totals(), true).contains_key(name),
        };
        match (is_of_requests, is_count) {
            (true, _) => Err(format!("only the emulator counts `{name}`")),
            (_, false) => Err(format!("`{name}` is a metric of this topology, but not a count")),
            _ => Ok(()),
        }
    }
}
