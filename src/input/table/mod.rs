//! The reader for every trace and table, in the forms that programs and spreadsheets write. This
//! file finds a table's header and its columns.

mod grid;
mod number;
mod split;
mod times;
mod values;

use std::{cell::OnceCell, cmp::Reverse};

pub(crate) use grid::{Row, Table};
pub(crate) use times::{TimeReader, find_by_hints, title_words};

use super::{DataFile, InputError, Place, did_you_mean, narrow};

/// The number of leading rows that are searched for the header. Rows above the header are titles.
const MAX_TITLES: usize = 30;

/// Whether two titles differ only in case, spaces and punctuation.
pub(crate) fn is_same_name(a: &str, b: &str) -> bool {
    let letters = |name| narrow(name).to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    letters(a) == letters(b)
}

impl Table {
    /// Reads a table that may have no header. The caller continues with [`Self::start_at`].
    pub(crate) fn read(file: &DataFile) -> Result<Self, InputError> {
        Self::split(&file.text()?, &file.place, false)
    }

    /// Like [`Self::read`], but keeps a comment directly above the first row of data as a row, if
    /// it has as many fields and `is_header` accepts it.
    pub(crate) fn read_with_header_in_comment(
        file: &DataFile,
        is_header: impl Fn(&Self, Row<'_>) -> bool,
    ) -> Result<Self, InputError> {
        let text = file.text()?;
        let mut table = Self::split(&text, &file.place, false)?;
        let first = table.rows().next().filter(|row| !row.is_words()).map(|row| row.extent);
        if let Some(first) = first
            && let Some(above) =
                (first.line as usize).checked_sub(2).and_then(|at| text.lines().nth(at))
            && let Some(comment) = above.trim_start().strip_prefix('#')
            && let Some(extent) = table.fields.add_row(comment, table.delimiter, first.line - 1)
            && extent.width == first.width
            && is_header(&table, table.row(extent))
        {
            table.rows.insert(0, extent);
        }
        Ok(table)
    }

    fn split(text: &str, place: &Place, keeps_tags: bool) -> Result<Self, InputError> {
        let place = place.clone();
        let delimiter = split::find_delimiter(text);
        let (fields, rows) = split::split(text, delimiter, keeps_tags, &place)?;
        Ok(Self { place, delimiter, fields, header: None, rows, inferred_mark: OnceCell::new() })
    }

    /// Reads a table that has a header and data. The header is the row that has one of `names`.
    pub(crate) fn read_named(file: &DataFile, names: &[&str]) -> Result<Self, InputError> {
        let mut table = Self::split(&file.text()?, &file.place, true)?;
        let is_named = |field: &str| names.iter().any(|name| is_same_name(field, name));
        // If no row has one, take the likeliest header, so that an error can name the missing
        // columns.
        let header = (table.find_header(|row| row.fields().any(is_named)))
            .or_else(|| table.find_header(|row| row.filled() > 1));
        header.map(|header| table.start_at(header, true)).transpose()?;
        match header.is_none() || table.rows.is_empty() {
            true => Err(file
                .place
                .error("expected a row that names the columns, and rows of data below it")),
            false => Ok(table),
        }
    }

    /// Returns the index of the row with the most non-empty fields, among the leading rows that
    /// `is_header` accepts. The first such row wins a tie.
    pub(crate) fn find_header(&self, is_header: impl Fn(Row<'_>) -> bool) -> Option<usize> {
        let candidates =
            self.rows().take(MAX_TITLES).enumerate().filter(|(_, row)| is_header(*row));
        candidates.min_by_key(|(_, row)| Reverse(row.filled())).map(|(index, _)| index)
    }

    /// Drops the titles above the row at `index`, which is the header or the first row of data.
    pub(crate) fn start_at(&mut self, index: usize, is_header: bool) -> Result<(), InputError> {
        let is_rule = |row: Row<'_>| row.fields().all(|text| text.trim_matches('-').is_empty());
        let has_rule = self.rows().nth(index + 1).is_some_and(is_rule);
        match is_header {
            true => self.start_below(Some(index), index + 1 + usize::from(has_rule)),
            false => self.start_below(None, index),
        }
    }

    /// Keeps the rows from `start` on, except repeats of the header, and checks that they all have
    /// the same number of fields.
    pub(crate) fn start_below(
        &mut self,
        header: Option<usize>,
        start: usize,
    ) -> Result<(), InputError> {
        self.header = header.map(|index| self.rows[index]);
        let mut rows = std::mem::take(&mut self.rows);
        rows.drain(..start);
        rows.retain(|extent| !self.row(*extent).fields().eq(self.titles()));
        self.rows = rows;
        let Some(first) = self.header.or(self.rows.first().copied()) else { return Ok(()) };
        match self.rows().find(|row| row.extent.width != first.width) {
            Some(other) => Err(other.error(format!(
                "this row has {} field(s), but the {} has {}",
                other.width(),
                if header.is_some() { "header" } else { "first" },
                first.width
            ))),
            None => Ok(()),
        }
    }

    /// Finds the column titled with the earliest of `names` that occurs, ignoring case and
    /// punctuation.
    pub(crate) fn find(&self, names: &[&str]) -> Result<Option<usize>, InputError> {
        for name in names {
            let mut found =
                self.titles().enumerate().filter(|(_, title)| is_same_name(title, name));
            match (found.next(), found.next()) {
                (Some((column, _)), None) => return Ok(Some(column)),
                (Some(_), Some(_)) => {
                    return Err(self.header_error(format!("two columns are called `{name}`")));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    pub(crate) fn require(&self, names: &[&str]) -> Result<usize, InputError> {
        self.find(names)?.ok_or_else(|| {
            let hint = did_you_mean(names[0], self.titles()).replacen("; valid", "; it has", 1);
            self.header_error(format!("there is no column `{}`{hint}", names[0]))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(text: &str) -> Result<Table, InputError> {
        Table::read_named(&DataFile::new("t", text.to_owned()), &["a"])
    }

    #[test]
    fn every_layout_gives_the_same_fields() {
        for text in [
            "a,b\n1,\"x, \"\"y\"\"\"\n2,z",
            "sep=;\nReport;\n;\nMade on;1 May\nA;B\n-;-\n1;x, \"y\"\nA;B\n2;z\n;\n",
            "# one, two\n\"a\"\t\"b\"\n1\t\"x, \"\"y\"\"\"\n2\tz\n",
            "A report, with a comma\n\na, b\n1, \"x, \"\"y\"\"\" \n# a remark, too\n2, z\n",
            "  a   b\n  1   \"x, \"\"y\"\"\"\n  2   z  \n",
        ] {
            let table = named(text).unwrap_or_else(|error| panic!("{error}"));
            let rows: Vec<Vec<_>> = table.rows().map(|row| row.fields().collect()).collect();
            assert_eq!(rows, [["1", "x, \"y\""], ["2", "z"]], "{text}");
            assert_eq!(table.find(&["b"]), Ok(Some(1)));
        }
    }

    #[test]
    fn a_quoted_field_may_span_lines_which_still_count() {
        let error = named("a,b\n#tag,\"x\n# y\nz\"\n1,2,3\n").err().unwrap();
        assert!(
            error.to_string().starts_with("t:5: this row has 3 field(s), but the header has 2")
        );
    }

    #[test]
    fn a_mark_for_thousands_is_told_from_a_decimal_one_or_else_refused() {
        for (row, expected) in [
            ("1;9,733,276", Some(9_733_276.0)),
            ("1;9.733.276", Some(9_733_276.0)),
            ("1;286\u{A0}615,5", Some(286_615.5)),
            ("1;1.250,5", Some(1_250.5)),
            ("1;1,250.5", Some(1_250.5)),
            ("1;1,5", Some(1.5)),
            ("1;0,125", Some(0.125)),
            ("1;1,25E+03", Some(1_250.0)),
            ("1;１２．５", Some(12.5)),
            ("1;1234.567", Some(1_234.567)),
            ("1;963.395", None),
            ("1;963,395", None),
            ("0,5;963,395", Some(963.395)),
            ("0,5;963.395", Some(963_395.0)),
            ("0.5;963,395", Some(963_395.0)),
            ("1,963.395", Some(963.395)),
            ("1\t963.395", Some(963.395)),
            ("0,5\t963.395", None),
            ("1;1,2,3", None),
            ("1;inf", None),
        ] {
            let delimiter = [';', '\t', ','].into_iter().find(|mark| row.contains(*mark)).unwrap();
            let table = named(&format!("a{delimiter}b\n{row}\n")).unwrap();
            assert_eq!(table.rows().next().unwrap().number(1, 0.0..=1e9).ok(), expected, "{row}");
        }
    }
}
