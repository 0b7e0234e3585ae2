//! Reading the columns of a table that hold times: dates, numbers with units, or bare numbers.

use chrono::NaiveDateTime;

use super::{Row, Table};
use crate::{
    input::{DateOrder, InputError},
    units::Span,
};

/// The words of a column's title. A unit such as `Mbit/s` is one word.
pub(crate) fn title_words(title: &str) -> impl Iterator<Item = &str> {
    title.split(|c: char| !c.is_alphanumeric() && c != '/')
}

/// Finds the first title with a word that starts with a hint, trying the hints in order.
pub(crate) fn find_by_hints<'a>(
    titles: impl Iterator<Item = &'a str> + Clone,
    hints: &[&str],
) -> Option<usize> {
    hints.iter().find_map(|hint| {
        let has_hint =
            |title: &str| title_words(&title.to_lowercase()).any(|it| it.starts_with(hint));
        titles.clone().position(has_hint)
    })
}

/// Reads times in seconds. Dates count from the first one that it reads.
#[derive(Debug)]
pub(crate) struct TimeReader {
    /// The seconds that a bare number stands for.
    unit: f64,
    is_dated: bool,
    order: Option<DateOrder>,
    origin: Option<NaiveDateTime>,
}

impl TimeReader {
    /// `unit` is the user's, and overrides one in the title of the column `start`. `how_to_name`
    /// shows how to give the unit `d`.
    pub(crate) fn new(
        table: &Table,
        (start, end): (usize, Option<usize>),
        unit: Option<Span>,
        how_to_name: &str,
    ) -> Result<Self, InputError> {
        let in_title = title_words(table.title(start)).find_map(Span::unit_nanos);
        let unit = unit.or(in_title.map(Span::from_nanos));
        if unit.is_none() && table.rows().len() > 0 && table.has_serial_dates(start) {
            return Err(table.header_error(format!(
                "its times look like a spreadsheet's dates, in days; \
                 name their unit, as in {how_to_name}, or \"s\""
            )));
        }
        let is_dated = table.rows().next().is_some_and(|first| first.is_date(start));
        let dates = [start].into_iter().chain(end).flat_map(|column| table.column(column));
        let order = is_dated.then(|| DateOrder::for_intervals(dates)).flatten();
        Ok(Self { unit: unit.map_or(1.0, Span::as_secs_f64), is_dated, order, origin: None })
    }

    pub(crate) fn read(&mut self, row: Row<'_>, column: usize) -> Result<f64, InputError> {
        match row.quantity::<Span>(column) {
            _ if self.is_dated => (row.date(column, self.order))
                .map(|time| (time - *self.origin.get_or_insert(time)).as_seconds_f64()),
            Some(time) => Ok(time.as_secs_f64()),
            None => Ok(row.number(column, 0.0..=1e19)? * self.unit),
        }
    }
}
