//! Which columns of a rate trace hold its times and rates, and in which units.

use crate::{
    input::{
        InputError, Row, Settings, Table, TimeReader, find_by_hints, is_same_name, title_words,
    },
    units::{BitRate, Span},
};

/// How many seconds the time may go back, which happens when a logger starts a new file.
const MAX_OVERLAP_SECS: f64 = 1.0;
pub(super) const BACKWARDS: &str = "the time goes backwards here";

/// Prefixes of the words that identify a column by its title, the likeliest first.
const TIME_WORDS: &[&str] = &["time", "sec", "start", "date"];
const RATE_WORDS: &[&str] =
    &["download", "throughput", "rate", "bitrate", "bandwidth", "mbps", "mbit", "kbps", "kbit"];

#[derive(Debug, Default)]
pub(super) struct Format {
    time: Option<String>,
    end: Option<String>,
    rate: Option<String>,
    /// The unit of the rates, in bits per second.
    unit: Option<f64>,
    time_unit: Option<Span>,
    pub(super) scale: Option<f64>,
}

impl Format {
    pub(super) fn read(settings: &Settings<'_>) -> Result<Self, InputError> {
        let (unit, time_unit) =
            (settings.unit::<BitRate>("unit")?, settings.unit::<Span>("time_unit")?);
        Ok(Self {
            time: settings.get("time")?,
            end: settings.get("end")?,
            rate: settings.get("rate")?,
            unit: unit.map(|unit| unit.bits_per_second() as f64),
            time_unit,
            scale: settings.within("scale", 1e-6..=1e6)?,
        })
    }

    pub(super) fn names_rate(&self, row: Row<'_>) -> bool {
        match &self.rate {
            Some(name) => row.fields().any(|title| is_same_name(title, name)),
            None => row.is_words() && find_by_hints(row.fields(), RATE_WORDS).is_some(),
        }
    }
}

/// One row of a trace, with its times in seconds and its rate in bits per second.
pub(super) struct Sample {
    pub(super) time: f64,
    pub(super) end: Option<f64>,
    pub(super) rate: f64,
}

/// Returns the unit that a title names, in bits per second. Letter case matters here, since it
/// distinguishes `MB/s` from `Mb/s`.
fn rate_unit(title: &str) -> Option<f64> {
    let units = title_words(title).filter(|word| word.starts_with(char::is_alphabetic));
    let unit = units.filter_map(|word| format!("1{word}").parse::<BitRate>().ok()).next()?;
    Some(unit.bits_per_second() as f64)
}

pub(super) struct Columns {
    time: usize,
    end: Option<usize>,
    rate: usize,
    /// The unit of the rates according to the file, in bits per second.
    unit: Option<f64>,
    /// How many seconds the time may go back from one row to the next.
    overlap: f64,
}

impl Columns {
    /// The layout of a file without a header: seconds and then rates. The file's title may name the
    /// unit of the rates.
    pub(super) fn unnamed(title: &str) -> Self {
        let unit = title_words(title)
            .filter(|word| !word.starts_with("bit") || word.contains('/'))
            .find_map(rate_unit);
        Self { time: 0, end: None, rate: 1, unit, overlap: 0.0 }
    }

    pub(super) fn named(table: &Table, format: &Format) -> Result<Self, InputError> {
        let column = |named: &Option<String>, key: &str, hints| match named {
            Some(name) => table.require(&[name]),
            None => find_by_hints(table.titles(), hints).ok_or_else(|| {
                table.header_error(format!(
                    "cannot tell which column has the {key}; \
                     name it, as in {{ file = \"…\", {key} = \"COLUMN\" }}"
                ))
            }),
        };
        let time = column(&format.time, "time", TIME_WORDS)?;
        let rate = column(&format.rate, "rate", RATE_WORDS)?;
        let end = match &format.end {
            Some(name) => Some(table.require(&[name])?),
            None => table
                .find(&[&table.title(time).to_lowercase().replace("start", "end")])?
                .filter(|column| *column != time),
        };
        Ok(Self { time, end, rate, unit: rate_unit(table.title(rate)), overlap: MAX_OVERLAP_SECS })
    }

    pub(super) fn read(&self, table: &Table, format: &Format) -> Result<Vec<Sample>, InputError> {
        let unit = format.unit.or(self.unit).unwrap_or(1e6);
        let how_to_name = "{ file = \"…\", time_unit = \"d\" }";
        let mut times =
            TimeReader::new(table, (self.time, self.end), format.time_unit, how_to_name)?;
        let mut samples: Vec<Sample> = Vec::new();
        for row in table.rows() {
            let sample = Sample {
                time: times.read(row, self.time)?,
                end: self.end.map(|column| times.read(row, column)).transpose()?,
                rate: read_rate(row, self.rate, unit)?,
            };
            if samples.last().is_some_and(|last| sample.time < last.time - self.overlap)
                || sample.end.is_some_and(|end| end < sample.time)
            {
                return Err(row.error(BACKWARDS));
            }
            samples.push(sample);
        }
        Ok(samples)
    }
}

/// Reads a rate in bits per second. A unit in the field itself overrides `unit`.
fn read_rate(row: Row<'_>, column: usize, unit: f64) -> Result<f64, InputError> {
    let (text, own) = (row.text(column), row.quantity::<BitRate>(column));
    // A `BitRate` cannot be zero, so a field such as `0 Mbps` needs its own case.
    let after_zero =
        text.strip_prefix('0').map(|rest| rest.trim_start_matches(['0', '.', ',', ' ']));
    match own {
        Some(rate) => Ok(rate.bits_per_second() as f64),
        None if after_zero.is_some_and(|unit| rate_unit(unit).is_some()) => Ok(0.0),
        None => Ok(row.number(column, 0.0..=1e15)? * unit),
    }
}
