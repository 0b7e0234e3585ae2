//! Building report.html, a self-contained page. All text passes through [`escape`].

use std::collections::BTreeMap;

use super::{Chart, chart::SIGNATURE};
use crate::input::printable;

/// The start of the page. Its content security policy forbids loading or running anything.
const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"#;

/// The colour class of a badge on the page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    Good,
    Mixed,
    Bad,
    Plain,
}

#[derive(Debug)]
pub(crate) struct Page {
    html: String,
    /// The text of each plot file, keyed by its path in the output folder.
    pub(super) plots: BTreeMap<String, String>,
}

pub(crate) fn escape(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(printable).collect();
    let text = lines.join("\n").replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        let html =
            format!("{HEAD}\n<title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n");
        Self { html, plots: BTreeMap::new() }
    }

    fn element(&mut self, tag: &str, class: &str, text: &str) {
        let class = if class.is_empty() { String::new() } else { format!(" class=\"{class}\"") };
        self.html += &format!("<{tag}{class}>{}</{tag}>\n", escape(text));
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.element("h2", "", text);
    }

    pub(crate) fn paragraph(&mut self, text: &str) {
        self.element("p", "", text);
    }

    pub(crate) fn warning(&mut self, text: &str) {
        self.element("p", "warning", text);
    }

    pub(crate) fn code(&mut self, text: &str) {
        self.element("pre", "", text);
    }

    /// Adds a table whose first row is the header.
    pub(crate) fn table(&mut self, rows: &[Vec<String>]) {
        self.html += "<div class=\"wide\"><table>\n";
        for (index, row) in rows.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            let cells: String =
                row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
            self.html += &format!("<tr>{cells}</tr>\n");
        }
        self.html += "</table></div>\n";
    }

    /// Adds a line that expands to show what `fill` adds, with an optional badge before it.
    pub(crate) fn collapsible(
        &mut self,
        badge: Option<(Severity, &str)>,
        line: &str,
        fill: impl FnOnce(&mut Self),
    ) {
        self.html += "<details><summary>";
        if let Some((severity, word)) = badge {
            self.element("span", &format!("badge {severity:?}").to_lowercase(), word);
        }
        self.html += &format!("{}</summary>\n", escape(line));
        fill(self);
        self.html += "</details>\n";
    }

    /// Adds charts. Each is also saved as a file, whose name is derived from the string paired with
    /// it.
    pub(crate) fn charts(&mut self, charts: impl IntoIterator<Item = (String, Chart)>) {
        self.html += "<div class=\"plots\">\n";
        for (name, chart) in charts {
            let words = name.split(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c));
            let mut stem = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
            stem.truncate(120);
            let stem = format!("plots/{}", stem.trim_matches('.').to_lowercase());
            let mut paths = [format!("{stem}.svg")]
                .into_iter()
                .chain((2..).map(|copy| format!("{stem}-{copy}.svg")));
            let path =
                paths.find(|path| !self.plots.contains_key(path)).expect("the names never end");
            let (svg, label) = (chart.to_svg(), escape(&chart.title));
            self.html += &format!(
                "<figure role=\"img\" aria-label=\"{label}\" title=\"{path}\">\n{svg}</figure>\n"
            );
            self.plots.insert(path, format!("{SIGNATURE}{svg}"));
        }
        self.html += "</div>\n";
    }

    pub(super) fn html(&self) -> &str {
        &self.html
    }
}
