//! Reading recorded outages: a table with a row for each, which has a node, a start and an end.

use std::sync::Arc;

use indexmap::IndexMap;

use crate::{
    input::{DataFile, InputError, Row, Settings, Table, TimeReader, find_by_hints},
    units::{Span, Time},
};

/// Prefixes of the words that identify a column by its title, the likeliest first.
const NODE_WORDS: &[&str] = &["node", "server", "host", "machine", "device", "link", "name", "id"];
const START_WORDS: &[&str] = &["start", "begin", "from", "down", "fail", "time"];
const END_WORDS: &[&str] = &["end", "until", "stop", "finish", "recover", "repair", "up", "to"];
const LENGTH_WORDS: &[&str] = &["duration", "length"];
/// A trace whose first outage begins after so many seconds has Unix times.
const UNIX_TIMES: f64 = 6e8;

/// The outages of one of the trace's nodes.
#[derive(Debug)]
pub(super) struct Series {
    /// The first row that names the node, as a place for errors.
    pub(super) line: usize,
    /// The times are in rising order, and alternately begin and end an outage.
    pub(super) times: Arc<[Time]>,
}

#[derive(Debug)]
pub(super) struct OutageTrace {
    /// The nodes by their names. A trace without a column for them has one, whose name is empty.
    pub(super) series: IndexMap<String, Series>,
    /// The time of the last change.
    pub(super) end: Time,
}

struct Columns {
    node: Option<usize>,
    start: usize,
    /// The column of the ends, or of the durations if `has_durations` is set.
    end: usize,
    has_durations: bool,
}

impl Columns {
    /// Finds the header, if there is one, and the columns. `named` is the user's `columns`.
    fn find(table: &mut Table, named: &Settings<'_>) -> Result<Self, InputError> {
        let [node, start, end, length] =
            ["node", "start", "end", "duration"].map(|key| named.get::<String>(key));
        let [node, start, end, length] = [node?, start?, end?, length?];
        let Some(header) = table.find_header(|row| row.is_words() && row.filled() > 1) else {
            table.start_at(0, false)?;
            return match table.used_width() {
                Some(2) => Ok(Self { node: None, start: 0, end: 1, has_durations: false }),
                Some(3) => Ok(Self { node: Some(0), start: 1, end: 2, has_durations: false }),
                _ => Err(table.header_error("expected rows of a node, a start and an end")),
            };
        };
        table.start_at(header, true)?;
        let mut titles = Vec::from_iter(table.titles());
        let mut column = |name: &Option<String>, hints: &[&str]| {
            let found = name.as_ref().map(|name| table.require(&[name])).transpose()?;
            let found = found.or_else(|| find_by_hints(titles.iter().copied(), hints));
            Ok::<_, InputError>(found.inspect(|column| titles[*column] = ""))
        };
        let start = column(&start, START_WORDS)?;
        let end = if length.is_some() { None } else { column(&end, END_WORDS)? };
        let (has_durations, end) = (end.is_none(), end.or(column(&length, LENGTH_WORDS)?));
        let missing = |key: &str| {
            table.header_error(format!(
                "cannot tell which column has the {key} of each outage; \
                 name it, as in columns = {{ {key} = \"COLUMN\" }}"
            ))
        };
        let (start, end) =
            (start.ok_or_else(|| missing("start"))?, end.ok_or_else(|| missing("end"))?);
        match column(&node, NODE_WORDS)? {
            None if table.used_width() > Some(2) => Err(missing("node")),
            node => Ok(Self { node, start, end, has_durations }),
        }
    }
}

impl OutageTrace {
    /// Reads the file with the keys `columns`, `time_unit` and `time_scale` of its table.
    pub(super) fn read(file: &DataFile, settings: &Settings<'_>) -> Result<Self, InputError> {
        let unit = settings.unit::<Span>("time_unit")?;
        if unit == Some(Span::ZERO) {
            return Err(settings.error("time_unit", "a unit cannot be zero"));
        }
        let scale = settings.within("time_scale", 1e-12..=1e6)?.unwrap_or(1.0);
        let mut table = Table::read(file)?;
        let columns = Columns::find(&mut table, &settings.table("columns")?)?;
        let rows = read_rows(&table, &columns, unit)?;
        let Some(origin) = rows.iter().map(|row| row.start).min_by(f64::total_cmp) else {
            return Err(file.place.error("the trace has no outages"));
        };
        let is_dated = table.rows().next().is_some_and(|first| first.is_date(columns.start));
        let origin = if is_dated || origin > UNIX_TIMES { origin } else { 0.0 };
        let mut periods = IndexMap::<&str, (usize, Vec<[Time; 2]>)>::new();
        for OutageRow { row, start, end } in rows {
            let time = |seconds: f64| match (seconds - origin) * scale {
                seconds if seconds <= Span::MAX_INPUT.as_secs_f64() => {
                    Ok(Time::ZERO + Span::from_secs_f64(seconds))
                }
                _ => Err(row.error("this is over 100 years into the trace; check `time_unit`")),
            };
            let name = columns.node.map_or("", |column| row.text(column));
            if name.is_empty() && columns.node.is_some() {
                return Err(row.error("this row names no node"));
            }
            let period = [time(start)?, end.map_or(Ok(Time::NEVER), time)?];
            periods.entry(name).or_insert((row.line(), Vec::new())).1.push(period);
        }
        let series: IndexMap<_, _> = (periods.into_iter())
            .map(|(name, (line, own))| (name.to_owned(), Series { line, times: merge(own) }))
            .collect();
        let ends = series.values().filter_map(|series| series.times.last().copied());
        Ok(Self { end: ends.max().unwrap_or(Time::ZERO), series })
    }

    /// The share of the trace's length for which a node with these outages is up.
    pub(super) fn availability(&self, times: &[Time]) -> f64 {
        let down =
            times.chunks(2).map(|it| (*it.get(1).unwrap_or(&self.end) - it[0]).as_secs_f64());
        1.0 - down.sum::<f64>() / self.end.as_secs_f64().max(1e-9)
    }
}

/// One outage, in seconds. An outage without an end lasts for the rest of the run.
struct OutageRow<'a> {
    row: Row<'a>,
    start: f64,
    end: Option<f64>,
}

fn read_rows<'a>(
    table: &'a Table,
    columns: &Columns,
    unit: Option<Span>,
) -> Result<Vec<OutageRow<'a>>, InputError> {
    let reader = |columns| TimeReader::new(table, columns, unit, "time_unit = \"d\"");
    let mut times = reader((columns.start, Some(columns.end).filter(|_| !columns.has_durations)))?;
    let mut durations = columns.has_durations.then(|| reader((columns.end, None))).transpose()?;
    let read = |row: Row<'a>| {
        let start = times.read(row, columns.start)?;
        let end = match &mut durations {
            _ if row.text(columns.end).is_empty() => None,
            Some(durations) => Some(start + durations.read(row, columns.end)?),
            None => Some(times.read(row, columns.end)?),
        };
        match end.is_some_and(|end| end < start) {
            true => Err(row.error("this outage ends before it starts")),
            false => Ok(OutageRow { row, start, end }),
        }
    };
    table.rows().map(read).collect()
}

/// Joins the periods that overlap or touch, and leaves out those without length.
fn merge(mut periods: Vec<[Time; 2]>) -> Arc<[Time]> {
    periods.sort_unstable();
    let mut times = Vec::new();
    for [start, end] in periods.into_iter().filter(|[start, end]| start < end) {
        match times.last_mut() {
            Some(last) if start <= *last => *last = end.max(*last),
            _ => times.extend([start, end]),
        }
    }
    times.pop_if(|last| *last == Time::NEVER);
    times.into()
}
