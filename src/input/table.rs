//! Rows of fields from delimited text.

use super::{InputError, Place};

/// One line of a table.
pub(crate) struct Row<'a> {
    pub(crate) fields: &'a [&'a str],
    /// Whether a comma inside a number marks decimals, as it does between semicolons.
    pub(crate) decimal_comma: bool,
    file: &'a Place,
    number: usize,
    text: &'a str,
}

impl Row<'_> {
    pub(crate) fn place(&self) -> Place {
        self.file.at_line(self.number, self.text)
    }
}

/// Calls `visit` with each line that is neither blank nor a `#` comment.
///
/// The first few such lines decide the delimiter: a tab, a semicolon, a comma, or else any white space.
/// A quoted field may hold the delimiter but not a line break.
pub(crate) fn read_rows(
    text: &str,
    file: &Place,
    mut visit: impl FnMut(Row<'_>) -> Result<(), InputError>,
) -> Result<(), InputError> {
    let lines = || text.lines().enumerate().filter(|(_, line)| holds_data(line));
    let delimiter_in = |line: &str| ['\t', ';', ','].into_iter().find(|c| line.trim().contains(*c));
    let delimiter = lines().take(5).find_map(|(_, line)| delimiter_in(line));
    for (index, line) in lines() {
        let quoted;
        let fields: Vec<&str> = match delimiter {
            None => line.split_whitespace().map(unquote).collect(),
            Some(delimiter) if line.contains('"') => {
                quoted = split_quoted(line, delimiter)
                    .map_err(|cause| file.at_line(index + 1, line).error(cause))?;
                quoted.iter().map(str::trim).collect()
            }
            Some(delimiter) => line.split(delimiter).map(str::trim).collect(),
        };
        visit(Row {
            fields: &fields,
            decimal_comma: delimiter == Some(';'),
            file,
            number: index + 1,
            text: line,
        })?;
    }
    Ok(())
}

/// A spreadsheet's `#N/A` is not a comment: skipping it would silently lose the row.
fn holds_data(line: &str) -> bool {
    let line = line.trim_matches(|c: char| c.is_whitespace() || c == ',' || c == ';');
    let is_error_cell = ["#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NUM!", "#NAME?", "#NULL!"]
        .iter()
        .any(|cell| line.starts_with(cell));
    let is_comment = line.starts_with('#') && !is_error_cell;
    !(line.is_empty() || is_comment || line == "sep=" || line.starts_with("```"))
}

fn unquote(field: &str) -> &str {
    let inner = field.strip_prefix('"').and_then(|f| f.strip_suffix('"'));
    inner.unwrap_or(field)
}

fn split_quoted(line: &str, delimiter: char) -> Result<csv::StringRecord, String> {
    if !line.matches('"').count().is_multiple_of(2) {
        return Err("a quotation mark is never closed".into());
    }
    let mut record = csv::StringRecord::new();
    csv::ReaderBuilder::new()
        .has_headers(false)
        .buffer_capacity(line.len())
        .delimiter(delimiter as u8)
        .from_reader(line.as_bytes())
        .read_record(&mut record)
        .map_err(|error| error.to_string())?;
    Ok(record)
}
