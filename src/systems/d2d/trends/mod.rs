//! Reading exports of Google Trends.

mod stamps;

use chrono::NaiveDateTime;
use stamps::Grid;
pub(crate) use stamps::Order;

use crate::{
    input::{DataFile, InputError, Place, read_rows},
    units::Span,
};

const MAX_VALUES: usize = 50_000_000;

#[derive(Debug)]
pub(crate) struct Column {
    pub(crate) term: String,
    /// Empty if the file names none.
    pub(crate) region: String,
    /// By slot; NaN where there is none.
    pub(crate) values: Vec<f32>,
}

impl Column {
    pub(crate) fn title(&self) -> String {
        if self.region.is_empty() {
            self.term.clone()
        } else {
            format!("{} ({})", self.term, self.region)
        }
    }
}

/// It has at least one column and two slots.
#[derive(Debug)]
pub(crate) struct Export {
    pub(crate) columns: Vec<Column>,
    pub(crate) start: NaiveDateTime,
    /// `None` for calendar months.
    pub(crate) step: Option<Span>,
    pub(crate) rows: usize,
    /// Rows whose time a later row has too. The later one counts.
    pub(crate) repeated: usize,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Options {
    pub(crate) order: Option<Order>,
    /// Trends writes 0 where it has too little data.
    pub(crate) zero_is_gap: bool,
}

impl Export {
    /// The slots in a day, and 1 if a slot is longer.
    pub(crate) fn day(&self) -> usize {
        self.step.map_or(1, |step| (86_400.0 / step.as_secs_f64()).round().max(1.0) as usize)
    }

    /// `flags` says how the user can give the order of day and month.
    pub(crate) fn read(file: &DataFile, options: Options, flags: &str) -> Result<Self, InputError> {
        let Table { header, time_column, rows } = Table::read(file)?;
        let stamps: Vec<_> = rows.iter().map(|(_, fields)| fields[time_column].as_str()).collect();
        let grids = options
            .order
            .map_or([Order::DayFirst, Order::MonthFirst], |order| [order; 2])
            .map(|order| Grid::new(&stamps, order));
        let grid = match grids {
            [Ok(one), Ok(other)] if one != other && one.is_dense() == other.is_dense() => {
                return Err(file.place.error(format!("its dates, such as `{}`, make sense with the day first and with the month first; say which, with {flags}", stamps[1])));
            }
            [Ok(one), Ok(other)] => {
                if one.is_dense() {
                    one
                } else {
                    other
                }
            }
            [Ok(only), Err(_)] | [Err(_), Ok(only)] => only,
            [Err(one), Err(other)] => {
                let (row, cause) = one.max(other);
                return Err(rows[row].0.error(cause));
            }
        };
        if grid.length > 20 * grid.distinct {
            return Err(file.place.error(format!(
                "its {} times are spread over {} steps; is one of the dates wrong?",
                grid.distinct, grid.length
            )));
        }
        if grid.length * rows[0].1.len() > MAX_VALUES {
            let cause =
                format!("its steps and columns make more than the limit of {MAX_VALUES} values");
            return Err(file.place.error(cause));
        }
        let mut columns = Vec::new();
        for index in time_column + 1..rows[0].1.len() {
            let title = header.get(index).filter(|title| !title.is_empty()).cloned();
            if title.as_ref().map_or_else(
                || rows.iter().all(|row| row.1[index].is_empty()),
                |title| title.replace(['_', ' '], "").eq_ignore_ascii_case("ispartial"),
            ) {
                continue;
            }
            let mut values = vec![f32::NAN; grid.length];
            for ((place, fields), slot) in rows.iter().zip(&grid.slots) {
                let value = interest(&fields[index]).ok_or_else(|| {
                    place.error(format!(
                        "`{}` is no search interest; expected a number from 0 up with no mark for thousands, <1, or nothing",
                        fields[index]
                    ))
                })?;
                values[*slot] = if value == 0.0 && options.zero_is_gap { f32::NAN } else { value };
            }
            let (term, region) =
                split_title(&title.unwrap_or_else(|| format!("column {}", index + 1)));
            columns.push(Column { term, region, values });
        }
        if columns.iter().all(|column| column.values.iter().all(|value| value.is_nan())) {
            return Err(file.place.error("it has times, but no values beside them"));
        }
        Ok(Self {
            columns,
            start: grid.start,
            step: grid.step,
            rows: rows.len(),
            repeated: rows.len() - grid.distinct,
        })
    }
}

struct Table {
    /// The last row above the first date, but for one that says less, such as a row of units.
    header: Vec<String>,
    /// A row number may come before it.
    time_column: usize,
    rows: Vec<(Place, Vec<String>)>,
}

impl Table {
    fn read(file: &DataFile) -> Result<Self, InputError> {
        let mut table = Self { header: Vec::new(), time_column: 0, rows: Vec::new() };
        let is_date = |text: &&str| {
            [Order::DayFirst, Order::MonthFirst]
                .iter()
                .any(|order| stamps::parse(text, *order).is_some())
        };
        read_rows(&file.text()?, &file.place, |row| {
            let fields: Vec<_> = row.fields.iter().map(|field| (*field).to_owned()).collect();
            // A title may pass for a date, but it does not begin with a digit. So a bad first value is an error, and no header.
            let has_values = |column: &usize| {
                let are_numbers = fields[..=*column]
                    .iter()
                    .all(|field| field.starts_with(|c: char| c.is_ascii_digit()));
                fields.get(column + 1).is_some_and(|field| are_numbers || interest(field).is_some())
            };
            let words = |fields: &[String]| {
                fields.iter().filter(|field| field.contains(char::is_alphanumeric)).count()
            };
            match (
                table.rows.first(),
                row.fields.iter().take(2).position(is_date).filter(has_values),
            ) {
                (None, None)
                    if words(&fields) < words(&table.header)
                        && fields.len() == table.header.len() => {}
                (None, None) => table.header = fields,
                (None, Some(column)) => {
                    (table.time_column, table.rows) = (column, vec![(row.place(), fields)])
                }
                _ if fields == table.header => {}
                (Some((_, first)), _) if first.len() == fields.len() => {
                    table.rows.push((row.place(), fields))
                }
                (Some((_, first)), _) => {
                    return Err(row.place().error(format!(
                        "this row has {} field(s), but the first has {}",
                        fields.len(),
                        first.len()
                    )));
                }
            }
            Ok(())
        })?;
        let cause = "this is no time series: no row begins with a date, such as 2020-01-31, and goes on with numbers. In Google Trends, download \"Interest over time\"";
        Some(table).filter(|table| !table.rows.is_empty()).ok_or_else(|| file.place.error(cause))
    }
}

/// `<1` counts as a half, and nothing as a gap.
fn interest(text: &str) -> Option<f32> {
    let plain: String = text.chars().filter(|c| !c.is_whitespace()).collect();
    match plain.to_lowercase().as_str() {
        "" | "na" | "n/a" | "#n/a" | "nan" | "null" | "-" => Some(f32::NAN),
        "<1" | "＜1" | "&lt;1" | "1未満" => Some(0.5),
        // As in 1,031, which may be a thousand and more.
        number
            if !number.starts_with('0')
                && number.split_once(',').is_some_and(|(_, rest)| rest.len() == 3) =>
        {
            None
        }
        number => {
            number.replace(',', ".").parse().ok().filter(|value| (0.0..=1e12).contains(value))
        }
    }
}

/// `Boruto: Naruto Next Generations: (United States)` has a term and a region.
fn split_title(title: &str) -> (String, String) {
    let split = title.strip_suffix([')', '）']).and_then(|open| {
        let (term, region) = open.rsplit_once([':', '：'])?;
        Some((term.trim(), region.trim().strip_prefix(['(', '（'])?))
    });
    let (term, region) = split.unwrap_or((title, ""));
    (term.into(), region.into())
}
