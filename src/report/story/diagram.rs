//! A story as a sequence diagram in SVG. Time runs downwards, by order and not to scale.

use std::fmt::Write;

use indexmap::IndexMap;

use super::{Story, rows::Row};
use crate::{
    engine::{Network, trace::Party},
    report::page::escape,
};

/// The width of the column of times, and the heights of the heading and of a row, in pixels.
const MARGIN: f64 = 130.0;
const HEADING: f64 = 96.0;
const ROW: f64 = 34.0;
/// The names are repeated after so many rows, so that some are in view in a tall diagram.
const ROWS_PER_HEADING: usize = 20;
/// About how wide a character of the small font is.
const CHARACTER: f64 = 6.4;

const STYLE: &str = "text{font:11px sans-serif;fill:#1b2430}.title{font-size:14px;font-weight:bold}\
    .name{font-weight:bold;text-anchor:middle}.soft{fill:#566273}.time{fill:#566273;text-anchor:end}\
    .label{paint-order:stroke;stroke:#fff;stroke-width:4px}.life{stroke:#d8dee7}\
    .way{stroke:currentColor;stroke-width:1.4;fill:none}.head{fill:currentColor}\
    .arrived{color:#1565b8}.lost{color:#c0391b}.late,.open{color:#8a6100}.open .way{stroke-dasharray:4 3}\
    .lost .note,.late .note,.open .note{fill:currentColor}";

/// Draws the line of a row, with a dot at each sender, and an arrowhead or a cross at each receiver.
fn draw_row(svg: &mut String, row: &Row<'_>, y: f64, x_of: &dyn Fn(&Party) -> f64) -> f64 {
    let ([senders, receivers], first) = (row.parties(), row.hops[0]);
    let mut xs = Vec::from_iter(senders.iter().chain(&receivers).map(x_of));
    xs.extend(receivers.is_empty().then(|| xs[0] + 30.0));
    let (left, right) =
        xs.iter().fold((f64::MAX, 0.0_f64), |(low, high), x| (low.min(*x), high.max(*x)));
    let class = if first.fate == "in flight" { "open" } else { first.fate };
    let _ = write!(svg, r#"<g class="{class}"><path class="way" d="M{left} {y}H{right}"/>"#);
    for x in senders.iter().map(x_of) {
        let _ = write!(svg, r#"<circle class="head" cx="{x}" cy="{y}" r="2.5"/>"#);
    }
    for x in receivers.iter().map(x_of) {
        let back = if senders.iter().any(|sender| x_of(sender) < x) { -8 } else { 8 };
        let _ = match first.fate {
            "lost" => write!(svg, r#"<path class="way" d="M{x} {y}m-5 -5l10 10m0 -10l-10 10"/>"#),
            _ => write!(svg, r#"<path class="head" d="M{x} {y}l{back} -4v8z"/>"#),
        };
    }
    let (label, notes, counted) = (row.label(), first.notes.join("; "), row.counted());
    let length =
        [&label, &notes, &counted].iter().map(|text| text.chars().count() + 2).sum::<usize>();
    let [label, notes, counted] = [label, notes, counted].map(|text| escape(&text));
    let _ = write!(
        svg,
        r#"<text class="label" x="{}" y="{}"><tspan font-weight="bold">{label}</tspan> <tspan class="note">{notes}</tspan> <tspan class="soft">{counted}</tspan></text></g>"#,
        left + 8.0,
        y - 7.0
    );
    left + 8.0 + length as f64 * CHARACTER
}

impl Story {
    /// The parties in the order in which they come into the story, but with each group together.
    fn columns(&self, network: &Network) -> Vec<Party> {
        let client = network.find(&self.client).map(|node| Party(node, None));
        let ends = self.messages.iter().flat_map(|hop| [Some(hop.parties.0), hop.parties.1]);
        let mut groups = IndexMap::<_, Vec<Party>>::new();
        for party in [client].into_iter().chain(ends).flatten() {
            let members = groups.entry(network.nodes[party.0.index()].group).or_default();
            members.extend((!members.contains(&party)).then_some(party));
        }
        groups.into_values().flatten().collect()
    }

    pub(crate) fn to_svg(&self, network: &Network) -> String {
        let (rows, mut body) = (Row::all_of(self), String::new());
        let (columns, mut right) = (self.columns(network), MARGIN);
        let least_width = (640.0 / columns.len() as f64).min(150.0);
        let mut place = |party: &Party| {
            let width = least_width
                .max((party.name(network).chars().count() as f64 * 7.2 + 10.0).ceil())
                .ceil();
            right += width;
            (*party, right - width / 2.0)
        };
        let columns = IndexMap::<_, _>::from_iter(columns.iter().map(&mut place));
        let y_of = |row: usize| HEADING + ROW * (row + row / ROWS_PER_HEADING) as f64 + 8.0;
        let bottom = y_of(rows.len().max(1) - 1) + ROW - 8.0;
        for (party, x) in &columns {
            let name = escape(&party.name(network));
            let _ = write!(body, r#"<path class="life" d="M{x} {}V{bottom}"/>"#, HEADING - 22.0);
            for y in (0..rows.len().max(1)).step_by(ROWS_PER_HEADING).map(|row| y_of(row) - 36.0) {
                let _ = write!(body, r#"<text class="name label" x="{x}" y="{y}">{name}</text>"#);
            }
        }
        for (position, row) in rows.iter().enumerate() {
            let y = y_of(position);
            let [sent, ended] = row.times(self);
            let x = MARGIN - 8.0;
            let _ = write!(body, r#"<text class="time" x="{x}" y="{}">{sent}</text>"#, y - 7.0);
            let ended = if ended.is_empty() { ended } else { format!("to {ended}") };
            let _ = write!(body, r#"<text class="time" x="{x}" y="{}">{ended}</text>"#, y + 5.0);
            right = right.max(draw_row(&mut body, row, y, &|party| columns[party]));
        }
        let rest = if self.truncated { " Later messages are left out." } else { "" };
        let (opening, summary) = (self.opening(), format!("{}{rest}", self.summary));
        let text_width =
            (opening.chars().count() as f64 * 8.5).max(summary.chars().count() as f64 * CHARACTER);
        let (width, height) = (right.max(text_width + 12.0).ceil() + 12.0, bottom + 10.0);
        let (opening, summary) = (escape(&opening), escape(&summary));
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"><title>{opening}</title><style>{STYLE}</style><rect width="100%" height="100%" fill="#fff"/><text class="title" x="12" y="22">{opening}</text><text x="12" y="40">{summary}</text><text class="time" x="{}" y="{}">ms</text>{body}</svg>"##,
            MARGIN - 8.0,
            HEADING - 28.0
        )
    }
}
