//! The times of an export, in any of the ways that Trends, pytrends and spreadsheets write them.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta};

use crate::units::Span;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const MAX_SLOTS: i64 = 5_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    DayFirst,
    MonthFirst,
}

/// `None` if it is no date in that order. A date that begins with its year is the same in both.
pub(super) fn parse(text: &str, order: Order) -> Option<NaiveDateTime> {
    // Old exports name both ends of a week.
    let text = text.split(" - ").next()?.trim().to_lowercase();
    let (text, zone) = match text.rfind(['+', '-']).filter(|sign| text[..*sign].contains(':')) {
        Some(sign) => {
            let zone: i64 = text[sign..].replace(':', "").parse::<i16>().ok()?.into();
            (
                &text[..sign],
                if text.len() - sign <= 3 { zone * 60 } else { zone / 100 * 60 + zone % 100 },
            )
        }
        None => (&text[..], 0),
    };
    let groups: Vec<_> =
        text.split(|c: char| !c.is_ascii_digit()).filter(|group| !group.is_empty()).collect();
    let mut numbers: Vec<u32> =
        groups.iter().take(6).map(|group| group.parse().ok()).collect::<Option<_>>()?;
    let month = text
        .split(|c: char| !c.is_alphabetic())
        .find_map(|word| MONTHS.iter().position(|month| word.starts_with(month)));
    let (year, month, day, clock) = match (month.map(|month| month as u32 + 1), &mut numbers[..]) {
        (Some(month), [year]) => (*year, month, 1, &mut [][..]),
        (Some(month), [day, year, clock @ ..]) => (*year, month, *day, clock),
        _ if !text.starts_with(|c: char| c.is_ascii_digit()) => return None,
        (None, [year @ 1900..=2200, month]) | (None, [month, year @ 1900..=2200])
            if !text.contains([',', '.']) || groups[1].len() == 4 =>
        {
            (*year, *month, 1, &mut [][..])
        }
        (None, [year @ 1900..=2200, month, day, clock @ ..]) => (*year, *month, *day, clock),
        (None, [day, month, year, clock @ ..]) if order == Order::DayFirst => {
            (*year, *month, *day, clock)
        }
        (None, [month, day, year, clock @ ..]) => (*year, *month, *day, clock),
        _ => return None,
    };
    if let Some(hour) = clock.first_mut().filter(|_| text.ends_with("am") || text.ends_with("pm")) {
        *hour = *hour % 12 + if text.ends_with("pm") { 12 } else { 0 };
    }
    let [hour, minute, second] = [0, 1, 2].map(|part| clock.get(part).copied().unwrap_or(0));
    let year = Some(if year < 100 { year + 2000 } else { year })
        .filter(|year| (1900..=2200).contains(year))?;
    Some(
        NaiveDate::from_ymd_opt(year as i32, month, day)?.and_hms_opt(hour, minute, second)?
            - TimeDelta::minutes(zone),
    )
}

/// Times as slots of one length.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Grid {
    pub(super) start: NaiveDateTime,
    /// `None` for calendar months.
    pub(super) step: Option<Span>,
    /// Of each row.
    pub(super) slots: Vec<usize>,
    pub(super) length: usize,
    pub(super) distinct: usize,
}

impl Grid {
    /// Fails with the row that is to blame, and why.
    pub(super) fn new(stamps: &[&str], order: Order) -> Result<Self, (usize, String)> {
        let read = |(row, text): (usize, &&str)| {
            parse(text, order).ok_or_else(|| (row, format!("`{text}` is no date")))
        };
        let times: Vec<_> = stamps.iter().enumerate().map(read).collect::<Result<_, _>>()?;
        let start = times.iter().copied().min().unwrap_or_default();
        let is_monthly =
            times.iter().all(|time| (time.day(), time.time()) == (start.day(), start.time()));
        let months = |time: &NaiveDateTime| i64::from(time.year()) * 12 + i64::from(time.month());
        let offsets: Vec<_> = times
            .iter()
            .map(|time| {
                if is_monthly {
                    months(time) - months(&start)
                } else {
                    (*time - start).num_seconds()
                }
            })
            .collect();
        let mut sorted = offsets.clone();
        sorted.sort_unstable();
        sorted.dedup();
        let mut steps: Vec<_> = sorted.array_windows().map(|[a, b]| b - a).collect();
        steps.sort_unstable();
        let commonest =
            steps.chunk_by(|a, b| a == b).rev().max_by_key(|same| same.len()).map(|same| same[0]);
        let step =
            commonest.ok_or((0, "a time series needs at least two different times".to_owned()))?;
        let span = (!is_monthly).then(|| Span::from_secs(step as u64));
        if let Some(row) = offsets.iter().position(|offset| offset / step >= MAX_SLOTS) {
            let cause =
                format!("`{}` is beyond the limit of {MAX_SLOTS} steps from {start}", stamps[row]);
            return Err((row, cause));
        }
        if let Some(row) = offsets.iter().position(|offset| offset % step != 0) {
            let usual = span.map_or_else(|| format!("{step} months"), |span| span.to_string());
            return Err((
                row,
                format!("`{}` does not fit the steps of {usual} from {start}", stamps[row]),
            ));
        }
        let slots: Vec<_> = offsets.iter().map(|offset| (offset / step) as usize).collect();
        Ok(Self {
            start,
            step: span,
            length: slots.iter().max().map_or(0, |last| last + 1),
            distinct: sorted.len(),
            slots,
        })
    }

    pub(super) fn is_dense(&self) -> bool {
        self.distinct * 2 > self.length
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_read() {
        for (text, expected) in [
            ("2004-02", "2004-02-01 00:00:00"),
            ("2004年2月", "2004-02-01 00:00:00"),
            ("Feb-04", "2004-02-01 00:00:00"),
            ("2023-01-25T12", "2023-01-25 12:00:00"),
            ("2023-01-25T12:08:00+09:00", "2023-01-25 03:08:00"),
            ("2023-01-25 12:08:00-0330", "2023-01-25 15:38:00"),
            ("2004-01-04 - 2004-01-10", "2004-01-04 00:00:00"),
            ("30.04.2015 07:00", "2015-04-30 07:00:00"),
            ("3/4/15 12:30 AM", "2015-04-03 00:30:00"),
            ("May 17, 2015", "2015-05-17 00:00:00"),
        ] {
            assert_eq!(parse(text, Order::DayFirst).unwrap().to_string(), expected, "{text}");
        }
        assert_eq!(
            ["Iron Man 3", "17", "2004.5", "31/2/2015", "Marshall Islands"]
                .map(|text| parse(text, Order::DayFirst)),
            [None; 5]
        );
    }
}
