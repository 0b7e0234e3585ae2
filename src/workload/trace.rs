//! Request traces: one id a line, `time id size`, or a table with a header.

use rustc_hash::FxHashMap;

use super::Catalog;
use crate::{
    input::{DataFile, InputError, Row, did_you_mean, read_rows},
    units::{ByteSize, Span},
};

/// Headers that are recognised without being named, best first. Case, spaces and `_` are ignored.
const ID_HEADERS: &[&str] =
    &["id", "objid", "objectid", "contentid", "content", "object", "key", "lbn", "url", "name"];
const TIME_HEADERS: &[&str] = &["time", "timestamp", "clocktime", "ts", "seconds", "t"];
const SIZE_HEADERS: &[&str] = &["size", "objsize", "objectsize", "bytes", "length"];

/// One line of a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Request {
    /// After the first request; zero in a trace without times.
    pub(super) at: Span,
    pub(super) content: u64,
    pub(super) size: Option<u32>,
}

/// What the user said about a trace's columns: each a header, or a position from 1.
#[derive(Debug, Default)]
pub(super) struct Format {
    pub(super) id: Option<String>,
    pub(super) time: Option<String>,
    pub(super) size: Option<String>,
    pub(super) time_unit: Option<Span>,
}

#[derive(Debug)]
pub(super) struct Trace {
    pub(super) requests: Vec<Request>,
    pub(super) is_timed: bool,
    /// What was put right, to be told to the user.
    pub(super) warnings: Vec<String>,
}

/// Where each value stands in a row.
#[derive(Debug, Clone, Copy)]
struct Columns {
    id: usize,
    time: Option<usize>,
    size: Option<usize>,
    width: usize,
}

/// A plain number is its own id. Any other name, `007` too, is hashed, into a range that small numbers never reach.
pub(super) fn content_id(name: &str) -> u64 {
    let hashed = || xxhash_rust::xxh3::xxh3_64(name.as_bytes()) | 1 << 63;
    let digits = name.strip_suffix(".0").unwrap_or(name);
    let is_plain = matches!(digits.as_bytes(), [b'0'] | [b'1'..=b'9', ..]);
    digits.parse().ok().filter(|_| is_plain).unwrap_or_else(hashed)
}

fn plain(header: &str) -> String {
    header.to_lowercase().replace([' ', '_', '-'], "")
}

fn is_number(field: &str) -> bool {
    field.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
}

impl Format {
    /// The columns, and whether the first row is a header.
    fn columns(&self, first: &Row<'_>) -> Result<(Columns, bool), String> {
        let fields = first.fields;
        let find = |names: &[&str]| {
            let position = |name: &&str| fields.iter().position(|f| plain(f) == plain(name));
            names.iter().find_map(position)
        };
        let named = [&self.id, &self.time, &self.size];
        let mut headers = named.into_iter().flatten();
        let is_header = headers.any(|name| name.parse::<usize>().is_err() && name != "none")
            || match fields {
                [_] => find(ID_HEADERS).is_some(),
                _ => !fields.iter().any(|field| is_number(field)),
            };
        let by_position = match (is_header, fields.len()) {
            (false, 1) => [Some(0), None, None],
            (false, 2) => [Some(1), Some(0), None],
            (false, 3) => [Some(1), Some(0), Some(2)],
            (false, _) => [None; 3],
            (true, _) => [ID_HEADERS, TIME_HEADERS, SIZE_HEADERS].map(find),
        };
        let pick = |index: usize| match named[index].as_deref() {
            None => Ok(by_position[index]),
            Some("none") => Ok(None),
            Some(name) => match name.parse::<usize>() {
                Ok(number) if (1..=fields.len()).contains(&number) => Ok(Some(number - 1)),
                Ok(number) => Err(format!("there is no column {number} among {}", fields.len())),
                Err(_) => find(&[name]).map(Some).ok_or_else(|| {
                    let hint = did_you_mean(name, fields.iter().copied());
                    format!("no column is headed `{name}`{hint}")
                }),
            },
        };
        let id = pick(0)?.ok_or(
            "cannot tell which column holds the content's id; name the columns beside `trace`, \
             by header or position, as in columns = { id = \"video\", time = 1, size = 3 }",
        )?;
        let (time, size, width) = (pick(1)?, pick(2)?, fields.len());
        if time == Some(id) || size == Some(id) || time.is_some() && time == size {
            return Err("one column is given two meanings; name each in `columns`".into());
        }
        Ok((Columns { id, time, size, width }, is_header))
    }

    fn request(&self, row: &Row<'_>, columns: Columns) -> Result<Request, String> {
        let (fields, width) = (row.fields, columns.width);
        if fields.len() != width {
            let found = fields.len();
            return Err(format!("this line has {found} field(s), but the first has {width}"));
        }
        if fields[columns.id].is_empty() {
            return Err("the id is empty".into());
        }
        let unit = self.time_unit.unwrap_or(Span::from_secs(1));
        let time = |column: usize| {
            let time = match row.decimal_comma {
                true => Span::parse_in(&fields[column].replace(',', "."), unit),
                false => Span::parse_in(fields[column], unit),
            };
            time.map_err(|error| format!("bad time: {error} (`time_unit` sets the unit)"))
        };
        Ok(Request {
            at: columns.time.map(time).transpose()?.unwrap_or_default(),
            content: content_id(fields[columns.id]),
            size: columns.size.map(|i| parse_size(fields[i])).transpose()?,
        })
    }
}

fn parse_size(field: &str) -> Result<u32, String> {
    let whole = field.strip_suffix(".0").unwrap_or(field);
    let size = whole.parse().map(ByteSize).or_else(|_| field.parse());
    match size {
        Ok(size) if size <= Catalog::MAX_SIZE => Ok(size.0 as u32),
        Ok(_) => Err(format!("the size `{field}` is above the limit of {}", Catalog::MAX_SIZE)),
        Err(_) => Err(format!("the size `{field}` is not a whole number of bytes")),
    }
}

impl Trace {
    pub(super) fn read(file: &DataFile, format: &Format) -> Result<Self, InputError> {
        let (mut columns, mut requests) = (None, Vec::new());
        let mut warnings = Vec::new();
        read_rows(&file.text()?, &file.place, |row| {
            let fail = |cause| row.place().error(cause);
            let columns = match columns {
                Some(columns) => columns,
                None => {
                    let (found, is_header) = format.columns(&row).map_err(fail)?;
                    columns = Some(found);
                    if is_header {
                        return Ok(());
                    }
                    found
                }
            };
            requests.push(format.request(&row, columns).map_err(fail)?);
            Ok(())
        })?;
        let Some(start) = requests.iter().map(|request| request.at).min() else {
            return Err(file.place.error("this trace holds no request"));
        };
        // Columns that are passed over may hold what was not recognised.
        if let Some(Columns { time, size, width, .. }) = columns
            && width > 1 + [time, size].iter().flatten().count()
        {
            let missing = [
                (time, &format.time, "time", "`rate` sets the pace"),
                (size, &format.size, "size", "the catalog's is used"),
            ];
            for (_, _, what, instead) in
                missing.iter().filter(|(found, named, ..)| found.is_none() && named.is_none())
            {
                warnings.push(format!("no column was recognised as the {what}, so {instead}; name one, or \"none\", in `columns`"));
            }
        }
        let late = requests.windows(2).filter(|pair| pair[1].at < pair[0].at);
        if let late @ 1.. = late.count() {
            warnings.push(format!("{late} request(s) are out of order; they were sorted by time"));
            requests.sort_by_key(|request| request.at);
        }
        let mut sizes = FxHashMap::default();
        let mut resized = 0;
        for request in &mut requests {
            request.at = request.at - start;
            if request.size.is_some() {
                let first = *sizes.entry(request.content).or_insert(request.size);
                resized += usize::from(first != request.size);
            }
        }
        if resized > 0 {
            warnings.push(format!(
                "{resized} request(s) give their content a new size; each content keeps its first"
            ));
        }
        Ok(Self {
            requests,
            is_timed: columns.is_some_and(|columns| columns.time.is_some()),
            warnings: warnings.iter().map(|w| format!("{}: {w}", file.place)).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Place;

    fn read_as(text: &str, format: &Format) -> Result<Vec<(u64, u64, Option<u32>)>, String> {
        let file = DataFile { place: Place::named("t"), bytes: text.to_owned().into() };
        let trace = Trace::read(&file, format).map_err(|error| error.to_string())?;
        let row = |r: &Request| (r.at.as_nanos() / 1_000_000, r.content, r.size);
        Ok(trace.requests.iter().map(row).collect())
    }

    fn read(text: &str) -> Result<Vec<(u64, u64, Option<u32>)>, String> {
        read_as(text, &Format::default())
    }

    #[test]
    fn every_form_gives_the_same_requests() {
        for text in [
            "100 7 512\n100.5 9 64",
            "```csv\nsep=,\ntime,id,size\n100.0,7.0,512.0\n100.5,9.0,64.0\n```",
            "op,Size,Time Stamp,obj_id\r\nr,512,100,7\r\n\r\nw,64,100.5,9\r\n,,,\r\n",
            "\u{feff}time;id;size\n100;7;512\n100,5;9;64\n",
            "# made by hand\n\"time\"\t\"id\"\t\"size\"\n100.5\t\"9\"\t64\n100\t7\t512\n",
        ] {
            assert_eq!(read(text), Ok(vec![(0, 7, Some(512)), (500, 9, Some(64))]), "{text}");
        }
    }

    #[test]
    fn a_list_of_ids_may_hold_names_and_have_a_header() {
        let requests = read("id\n/a.png\n5\n/a.png").unwrap();
        assert!(content_id("007") != 7 && content_id("+7") != 7);
        assert_eq!(requests.len(), 3);
        assert_eq!((requests[0].1, requests[1].1), (requests[2].1, 5));
    }

    #[test]
    fn columns_can_be_named_or_numbered() {
        let format = Format {
            id: Some("video".into()),
            time: Some("3".into()),
            size: Some("none".into()),
            time_unit: Some(Span::from_millis(1)),
        };
        let requests = read_as("size,video,when\n1,7,20\n1,9,50", &format);
        assert_eq!(requests, Ok(vec![(0, 7, None), (30, 9, None)]));
    }

    #[test]
    fn faults_are_named_with_their_line() {
        for (text, expected) in [
            ("", "t: this trace holds no request"),
            ("time,id\n", "t: this trace holds no request"),
            ("1 2 3\n4 5", "t:2: this line has 2 field(s)"),
            ("1 2 3\nnoon 5 6", "t:2: bad time"),
            ("time,id\n#N/A,5", "t:2: bad time"),
            ("report\ntime,id\n1,5", "t:2: this line has 2 field(s)"),
            ("1 2 3\n4 5 -6", "t:2: the size `-6`"),
            ("1 2 99999999999", "t:1: the size `99999999999` is above"),
            ("a,b\n1,2", "t:1: cannot tell which column"),
            ("1 2 3 4", "t:1: cannot tell which column"),
            ("time,id\n1,\"x", "t:2: a quotation mark"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.starts_with(expected), "{text}: {error}");
        }
    }
}
