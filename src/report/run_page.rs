//! The report of one run, or of several side by side.

use indexmap::{IndexMap, IndexSet};

use super::{
    Chart, Line, Page, Point, SavedRun, XAxis, headlines::headlines, metric_label, number,
};
use crate::{builtin::SYSTEMS, units::Span};

/// The maximum number of points in a line, which is about one for each pixel of width.
const MAX_POINTS: usize = 500;
const MAX_LISTED_FAULTS: usize = 1_000;
/// The figures of a histogram that share a plot.
const HISTOGRAM_FIGURES: [&str; 3] = ["mean", "p50", "p99"];

/// Builds the page. Each run is paired with its label, which is empty if there is only one run.
pub(crate) fn run_page(runs: &[(String, SavedRun)]) -> Page {
    let mut page = match runs {
        [(_, run)] => Page::new(&format!(
            "A run of {} nodes, with seed {}",
            run.summary.nodes.len(),
            run.summary.seed
        )),
        _ => Page::new(&format!("{} runs side by side", runs.len())),
    };
    let about = |label: &str, text: &str| {
        if label.is_empty() { text.to_owned() } else { format!("{label}: {text}") }
    };
    for (label, run) in runs {
        run.summary.caveats().for_each(|caveat| page.warning(&about(label, caveat)));
        headlines(&run.summary).iter().for_each(|line| page.paragraph(&about(label, line)));
        for diagnosis in &run.summary.diagnoses {
            page.warning(&about(label, &diagnosis.to_string()));
        }
        for verdict in &run.summary.expectations {
            let (metric, value) = (&verdict.metric, number(verdict.value));
            let line =
                about(label, &format!("{metric} is {value}; expected {}.", verdict.expected));
            if verdict.met { page.paragraph(&line) } else { page.warning(&line) }
        }
    }

    let mut faults: Vec<_> = runs
        .iter()
        .flat_map(|(label, run)| run.faults.iter().map(move |(at, line)| (*at, about(label, line))))
        .collect();
    faults.sort_by_key(|(at, _)| *at);
    let axis = TimeAxis::new(runs, &faults);
    for (label, run) in runs {
        SYSTEMS.iter().for_each(|system| system.report_sections(&mut page, label, run, &axis));
    }
    page.heading("Timeline");
    page.paragraph(
        "Each point covers the interval that ends there. Grey is the warm-up. Red rules are the commands \
         that changed the run; random outages have none. Metrics that stay at zero are left out.",
    );
    if runs.iter().any(|(_, run)| {
        (run.times.first(), run.warmup) != (runs[0].1.times.first(), runs[0].1.warmup)
    }) {
        page.warning("The runs differ in their intervals or warm-ups. Counts are per interval, and grey is the shortest warm-up.");
    }
    if !faults.is_empty() {
        let row = |(index, (at, line)): (usize, &(Span, String))| {
            vec![(index + 1).to_string(), at.to_string(), line.clone()]
        };
        let header = ["Fault", "At", "Command"].map(String::from).to_vec();
        let rows: Vec<_> = [header]
            .into_iter()
            .chain(faults.iter().enumerate().take(MAX_LISTED_FAULTS).map(row))
            .collect();
        match faults.len() {
            ..=12 => page.table(&rows),
            count => page.collapsible(
                None,
                &format!("The first {} of {count} faults", rows.len() - 1),
                |page| page.table(&rows),
            ),
        }
    }
    page.charts(timelines(runs, &axis));
    for (label, run) in runs.iter().filter(|(_, run)| !run.summary.rules.is_empty()) {
        page.heading(&format!("Rules on messages in {label}"));
        page.table(&run.summary.rule_rows()[..=run.summary.rules.len().min(MAX_LISTED_FAULTS)]);
    }

    page.heading("Totals");
    page.table(&totals(runs));
    page.heading("Settings");
    for (label, run) in runs {
        let (version, digest) = (run.version(), &run.summary.digest);
        page.paragraph(&about(label, &format!("Made by cachemu {version}, with digest {digest}.")));
        page.collapsible(None, "topology.toml, which repeats the run", |page| {
            page.code(&run.topology)
        });
    }
    page
}

/// Returns a table with a header, a row for each metric and a column for each run.
pub(crate) fn totals(runs: &[(String, SavedRun)]) -> Vec<Vec<String>> {
    let names: IndexSet<_> = runs.iter().flat_map(|(_, run)| run.summary.metrics.keys()).collect();
    let mut names = Vec::from_iter(names);
    names.sort_by_key(|name| name.starts_with("net."));
    let labels = runs.iter().map(|(label, _)| if label.is_empty() { "Value" } else { label });
    let header = ["Metric"].into_iter().chain(labels).map(String::from).collect();
    let row = |name: &String| {
        let figures = runs.iter().map(|(_, run)| run.summary.metrics.get(name).copied());
        [name.clone()]
            .into_iter()
            .chain(figures.map(|figure| figure.map(number).unwrap_or_default()))
            .collect()
    };
    [header].into_iter().chain(names.into_iter().map(row)).collect()
}

/// The time axis that all timeline plots of a page share.
pub(crate) struct TimeAxis {
    /// The number of seconds in one `unit`.
    scale: f64,
    unit: &'static str,
    across: XAxis,
}

impl TimeAxis {
    fn new(runs: &[(String, SavedRun)], faults: &[(Span, String)]) -> Self {
        let end = runs.iter().map(|(_, run)| run.summary.virtual_seconds).fold(0.0, f64::max);
        let units = [(86_400.0, "days"), (3_600.0, "h"), (60.0, "min"), (1.0, "s")];
        let (scale, unit) =
            units.into_iter().find(|(scale, _)| end >= 5.0 * scale).unwrap_or((1e-3, "ms"));
        let mark = |(index, (at, _)): (usize, &(Span, String))| {
            (at.as_secs_f64() / scale, (index + 1).to_string())
        };
        let warmup = runs.iter().map(|(_, run)| run.warmup).min().unwrap_or_default().as_secs_f64();
        let across = XAxis::Time {
            end: end / scale,
            warmup: warmup / scale,
            faults: faults.iter().enumerate().map(mark).collect(),
            is_stacked: false,
        };
        Self { scale, unit, across }
    }

    pub(crate) fn points(&self, run: &SavedRun, values: &[Option<f64>]) -> Vec<Point> {
        let point =
            |(time, y): (&f64, &Option<f64>)| Point { x: time / self.scale, y: *y, interval: None };
        downsample(run.times.iter().zip(values).map(point).collect())
    }

    pub(crate) fn chart(&self, title: &str, y_label: String, lines: Vec<Line>) -> Chart {
        let (x_label, across) = (format!("virtual time ({})", self.unit), self.across.clone());
        Chart { title: title.into(), x_label, y_label, log_y: false, across, lines }
    }
}

/// Returns the timeline charts: ratios and times first, then counts, and `net.*` metrics last.
fn timelines(runs: &[(String, SavedRun)], axis: &TimeAxis) -> Vec<(String, Chart)> {
    let mut plots: IndexMap<&str, Vec<Line>> = IndexMap::new();
    for (label, run) in runs {
        let is_histogram =
            |stem: &str| run.columns.iter().any(|(name, _)| *name == format!("{stem}.p99"));
        for (name, values) in &run.columns {
            let (plot, line) = match name.rsplit_once('.').filter(|(stem, _)| is_histogram(stem)) {
                Some((_, part)) if !HISTOGRAM_FIGURES.contains(&part) => continue,
                Some(split) if runs.len() == 1 => split,
                _ => (name.as_str(), label.as_str()),
            };
            let points = axis.points(run, values);
            plots.entry(plot).or_default().push(Line { name: line.into(), points });
        }
    }
    let values = |lines: &[Line]| {
        lines.iter().flat_map(|line| &line.points).filter_map(|point| point.y).collect::<Vec<_>>()
    };
    plots.retain(|_, lines| values(lines).iter().any(|value| *value != 0.0));
    let is_count = |name: &str| {
        runs.iter()
            .any(|(_, run)| run.summary.metrics.get(name).is_some_and(|figure| figure.is_count()))
    };
    plots.sort_by_cached_key(|name, _| {
        (name.starts_with("net."), is_count(name), !name.ends_with("ratio"))
    });
    let chart = |(name, lines): (&str, Vec<Line>)| {
        (name.to_owned(), axis.chart(name, metric_label(name, is_count(name)), lines))
    };
    plots.into_iter().map(chart).collect()
}

/// Reduces the number of points. The lowest and highest of each bucket are kept, so that no spike
/// is lost.
fn downsample(points: Vec<Point>) -> Vec<Point> {
    if points.len() <= MAX_POINTS {
        return points;
    }
    let extremes = |bucket: &[Point]| {
        let known = || bucket.iter().filter_map(|point| Some((point.y?, *point)));
        let by_height = |a: &(f64, Point), b: &(f64, Point)| a.0.total_cmp(&b.0);
        let mut pair = [known().min_by(by_height), known().max_by(by_height)]
            .map(|found| found.map_or(bucket[0], |(_, point)| point));
        pair.sort_by(|a, b| a.x.total_cmp(&b.x));
        pair
    };
    points.chunks(points.len().div_ceil(MAX_POINTS / 2)).flat_map(extremes).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn downsampling_keeps_a_spike() {
        let point = |x| Point {
            x: f64::from(x),
            y: Some(if x == 7_777 { 9.0 } else { 1.0 }),
            interval: None,
        };
        let kept = downsample((0..100_000).map(point).collect());
        assert!(kept.len() <= MAX_POINTS);
        assert!(kept.iter().any(|point| point.x == 7_777.0 && point.y == Some(9.0)));
    }
}
