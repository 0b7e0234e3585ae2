//! Which tier served the terminals' requests: in all, by content, and from fault to fault.

use super::{Across, Align, Line, Page, SavedRun, Summary, number, run_page::TimeAxis, table};
use crate::{metrics::Figure, systems::d2d::terminal::TIERS, units::Span};

/// With more faults than this, the plot says more than a row for each.
const MAX_PHASES: usize = 30;
const MAX_LABEL: usize = 48;

type Rows = Vec<Vec<String>>;

/// Whether the topology stacks systems, so that tiers say more than its terminals' hit ratio.
pub(super) fn are_stacked(summary: &Summary) -> bool {
    let has = |name: &str| summary.metrics.contains_key(name);
    has("served.own") && (has("edge.queries") || has("leo.probes"))
}

fn percent(share: Option<f64>) -> String {
    share
        .filter(|share| share.is_finite())
        .map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
}

fn column<'a>(run: &'a SavedRun, metric: &str) -> &'a [Option<f64>] {
    run.columns.iter().find(|(name, _)| name == metric).map_or(&[], |(_, values)| values)
}

fn header(before: &[&str], after: &[&str]) -> Vec<String> {
    [before, &TIERS, after].concat().into_iter().map(String::from).collect()
}

pub(super) fn headline(summary: &Summary) -> String {
    let count =
        |name: &str| number(summary.metrics.get(name).copied().unwrap_or(Figure::Undefined));
    let [own, neighbour, edge, router, satellite, origin] =
        TIERS.map(|tier| percent(summary.value(&format!("served.{tier}_ratio"))));
    let is_synthetic = summary.value("d2d.demand_is_synthetic") == Some(1.0);
    format!(
        "Of {} requests served to terminals, {own} came from their own caches, {neighbour} from neighbours, {edge} from edge servers,\n\
         {router} from routers, {satellite} from satellites and {origin} from the origin. {} failed, and {} were still open.{}",
        count("d2d.completed"),
        count("d2d.failed"),
        count("d2d.pending"),
        if is_synthetic { " The demand is synthetic." } else { "" },
    )
}

/// A row for each band of contents, and one for the mean wait.
fn by_content(summary: &Summary) -> Rows {
    let row = |label: String, cell: &dyn Fn(&str) -> String| {
        [label].into_iter().chain(TIERS.map(cell)).collect()
    };
    let bands = summary.metrics.keys().filter_map(|name| {
        let band = name.strip_prefix("served.")?.strip_suffix(".own_ratio")?;
        let share = |tier: &str| percent(summary.value(&format!("served.{band}.{tier}_ratio")));
        Some(row(band.replace('_', " "), &share))
    });
    let wait = |tier: &str| number(summary.value(&format!("served.{tier}_ms.mean")).into());
    [header(&[""], &[])]
        .into_iter()
        .chain(bands)
        .chain([row("mean wait (ms)".into(), &wait)])
        .collect()
}

/// A row for the time from the warm-up's end or a fault to the next. An interval of the timeline counts where it ends.
fn by_phase(run: &SavedRun) -> Option<Rows> {
    let mut starts = vec![(run.warmup, "the start".to_owned())];
    for faults in run.faults.chunk_by(|a, b| a.0 == b.0).filter(|faults| faults[0].0 >= run.warmup)
    {
        starts.retain(|(at, _)| *at != faults[0].0);
        let mut label = faults.iter().map(|(_, line)| line.as_str()).collect::<Vec<_>>().join("; ");
        if let Some((end, _)) = label.char_indices().nth(MAX_LABEL) {
            label.replace_range(end.., "…");
        }
        starts.push((faults[0].0, label));
    }
    if !(2..=MAX_PHASES).contains(&starts.len()) {
        return None;
    }
    let row_of = |at: Span| run.times.partition_point(|end| *end <= at.as_secs_f64());
    let mut rows = vec![header(&["from", "after", "served"], &["failed", "mean ms"])];
    for (phase, (start, label)) in starts.iter().enumerate() {
        let span =
            row_of(*start)..starts.get(phase + 1).map_or(run.times.len(), |(at, _)| row_of(*at));
        let values = |name: &str| {
            let values = column(run, name).get(span.clone()).unwrap_or(&[]);
            values.iter().map(|value| value.unwrap_or(0.0))
        };
        let sum = |name: &str| values(name).sum::<f64>();
        let served = sum("d2d.completed");
        let waits = values("d2d.latency_ms.mean").zip(values("d2d.completed"));
        let waited: f64 = waits.map(|(mean, count)| mean * count).sum();
        let mut row = vec![start.to_string(), label.clone(), number(Figure::Count(served as u64))];
        row.extend(TIERS.map(|tier| percent(Some(sum(&format!("served.{tier}")) / served))));
        row.push(number(Figure::Count(sum("d2d.failed") as u64)));
        row.push(number((served > 0.0).then(|| waited / served).into()));
        rows.push(row);
    }
    Some(rows)
}

/// The tables, for a terminal.
pub(super) fn text(run: &SavedRun) -> String {
    let lined_up = |rows: &Rows, labels: usize| {
        let mut aligns = vec![Align::Right; rows[0].len()];
        aligns[..labels].fill(Align::Left);
        format!("\n\n  {}", table(rows, &aligns).replace('\n', "\n  "))
    };
    let phases = by_phase(run).map(|rows| lined_up(&rows, 2));
    lined_up(&by_content(&run.summary), 1) + &phases.unwrap_or_default()
}

/// The plot and the tables, for a page.
pub(super) fn add_section(page: &mut Page, heading: &str, run: &SavedRun, axis: &TimeAxis) {
    page.heading(heading);
    let mut tops = vec![Some(0.0); run.times.len()];
    let band = |tier: &str| {
        for (top, share) in tops.iter_mut().zip(column(run, &format!("served.{tier}_ratio"))) {
            *top = top.zip(*share).map(|(top, share)| f64::min(top + share, 1.0));
        }
        Line { name: tier.into(), points: axis.points(run, &tops) }
    };
    let mut chart =
        axis.chart("Who served the terminals", "share of requests".into(), TIERS.map(band).into());
    if let Across::Time { is_stacked, .. } = &mut chart.across {
        *is_stacked = true;
    }
    page.charts([("tiers".into(), chart)]);
    if let Some(rows) = by_phase(run) {
        page.table(&rows);
    }
    page.table(&by_content(&run.summary));
}
