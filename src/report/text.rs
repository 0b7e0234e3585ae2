//! Figures and tables as text for a terminal.

use crate::{
    input::printable,
    metrics::{Figure, Figures},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Align {
    Left,
    Right,
}

/// Formats rows as aligned columns, with no final newline. Columns beyond `aligns` are
/// left-aligned.
pub(crate) fn table(rows: &[Vec<String>], aligns: &[Align]) -> String {
    let rows: Vec<Vec<_>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width =
        |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let widths: Vec<_> = (0..columns).map(|column| width(column).unwrap_or(0).min(200)).collect();
    let mut lines = Vec::new();
    for row in &rows {
        let pad = |(column, cell)| match (aligns.get(column), widths[column]) {
            (Some(Align::Right), width) => format!("{cell:>width$}"),
            (_, width) => format!("{cell:<width$}"),
        };
        lines.push(
            row.iter().enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned(),
        );
    }
    lines.join("\n")
}

/// Keeps the first `kept` rows, and replaces the rest with a row that counts them. A single extra
/// row is kept as it is.
pub(crate) fn clip(mut rows: Vec<Vec<String>>, kept: usize) -> Vec<Vec<String>> {
    if rows.len() > kept + 1 {
        let more = rows.drain(kept..).count();
        rows.push(vec![format!("… and {more} more")]);
    }
    rows
}

/// Formats a count with thousands separators, or another number to four significant digits.
pub(crate) fn number(figure: Figure) -> String {
    match figure {
        Figure::Undefined => "-".into(),
        Figure::Count(count) => indicatif::HumanCount(count).to_string(),
        Figure::Real(0.0) => "0".into(),
        Figure::Real(value) if value.abs() < 1e-5 => format!("{value:.3e}"),
        Figure::Real(value) => {
            let decimals = (3.0 - value.abs().log10().floor()).max(0.0) as usize;
            format!("{value:.decimals$}")
        }
    }
}

/// Formats one line for each metric, with all figures of a histogram on one line. The network's
/// error counters are omitted if they are zero.
pub(crate) fn metrics_table(figures: &Figures) -> String {
    let mut rows: Vec<Vec<String>> = Vec::new();
    let mut figures: Vec<_> = figures.iter().collect();
    // The network comes last, and each system's metrics stay together.
    let family = |name: &str| name.split('.').next().unwrap_or_default().to_owned();
    figures.sort_by_cached_key(|(name, _)| (family(name) == "net", family(name)));
    for (name, figure) in figures {
        let is_error_counter = name.starts_with("net.")
            && !["_sent", "_delivered"].iter().any(|end| name.ends_with(end));
        match (name.rsplit_once('.'), rows.last_mut()) {
            _ if is_error_counter && matches!(figure, Figure::Count(0) | Figure::Undefined) => {}
            (Some((stem, part)), Some(row))
                if row[0].trim_start().strip_suffix(".mean") == Some(stem) =>
            {
                row[2] += &format!(" {part} {} ", number(*figure));
            }
            _ => rows.push(vec![format!("  {name}"), number(*figure), String::new()]),
        }
    }
    table(&rows, &[Align::Left, Align::Right])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_four_digits() {
        let shown =
            [0.416_94, 92.054_3, 12_345.6, 0.004_483].map(|value| number(Figure::Real(value)));
        assert_eq!(shown, ["0.4169", "92.05", "12346", "0.004483"]);
        assert_eq!(number(Figure::Count(1_234_567)), "1,234,567");
    }
}
