//! `[expect]`: bounds on metrics, which make a topology a test.

use std::fmt;

use crate::{
    engine::{EXTERNAL, Model, NodeId},
    input::{InputError, Settings, unknown},
    metrics::{Figure, Figures},
};

const BOUNDS: [&str; 3] = ["min", "max", "equals"];

/// Inclusive bounds on one metric.
#[derive(Debug, Clone)]
pub(crate) struct Expectation {
    /// The node whose metric is checked, or `None` for the run's total.
    pub(crate) node: Option<NodeId>,
    pub(crate) metric: String,
    /// The name as it was written: the metric, prefixed with `NODE/` if there is a node.
    pub(crate) name: String,
    min: Option<f64>,
    max: Option<f64>,
}

impl Expectation {
    /// Whether the figure is within the bounds. A figure with no value never is.
    pub(crate) fn is_met_by(&self, figure: Figure) -> bool {
        figure.value().is_some_and(|value| {
            self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max)
        })
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.min, self.max) {
            (Some(min), Some(max)) if min == max => write!(f, "exactly {min}"),
            (Some(min), Some(max)) => write!(f, "from {min} to {max}"),
            (Some(min), None) => write!(f, "at least {min}"),
            (None, max) => write!(f, "at most {}", max.unwrap_or(f64::INFINITY)),
        }
    }
}

pub(super) fn read(root: &Settings<'_>, model: &Model) -> Result<Vec<Expectation>, InputError> {
    let mut expectations = Vec::new();
    collect(&root.table("expect")?, "", model, &mut expectations)?;
    Ok(expectations)
}

/// Collects the expectations in a table. In TOML, the dots in a name create nested tables unless
/// the name is quoted, so both forms are accepted.
fn collect(
    table: &Settings<'_>,
    prefix: &str,
    model: &Model,
    found: &mut Vec<Expectation>,
) -> Result<(), InputError> {
    for key in table.keys() {
        let name = format!("{prefix}{key}");
        if !table.is_table(key) {
            return Err(table.error(key, "expected bounds, such as { min = 0.4 } or { max = 0 }"));
        }
        let inner = table.table(key)?;
        if inner.keys().iter().any(|key| inner.is_table(key)) {
            collect(&inner, &format!("{name}."), model, found)?;
            continue;
        }
        let (node, metric) = resolve(&name, model).map_err(|cause| inner.table_error(cause))?;
        let [min, max, equals] = BOUNDS.map(|bound| inner.get::<f64>(bound));
        let (min, max) = match (min?, max?, equals?) {
            (None, None, None) => return Err(inner.table_error("needs `min`, `max` or `equals`")),
            (None, None, equals) => (equals, equals),
            (_, _, Some(_)) => return Err(inner.error("equals", "cannot go with `min` or `max`")),
            (Some(min), Some(max), _) if min > max => {
                return Err(inner.error("min", format!("{min} is above the `max` of {max}")));
            }
            (min, max, None) => (min, max),
        };
        found.push(Expectation { node, metric, name, min, max });
    }
    Ok(())
}

/// Finds `METRIC` among the totals, or `NODE/METRIC` at that node.
pub(super) fn resolve(name: &str, model: &Model) -> Result<(Option<NodeId>, String), String> {
    let schema = &model.schema;
    let (node, metric, known): (_, _, Figures) = match name.split_once('/') {
        None => (None, name, schema.total_figures(&schema.empty_totals(), true)),
        Some((node, metric)) => {
            let [node] = model.network.select(node).map_err(|error| error.to_string())?[..] else {
                return Err(format!(
                    "`{node}` is several nodes; name one, or leave it out for the total"
                ));
            };
            (Some(node), metric, schema.node_figures(&schema.empty_tally(), node.index()))
        }
    };
    // Any program may add to a count that the topology declares.
    let is_program = node.is_some_and(|node| model.program(node).kind == EXTERNAL);
    match known.contains_key(metric) || is_program && schema.is_count(metric) {
        true => Ok((node, metric.to_owned())),
        false => {
            let has_program = model.programs.iter().any(|program| program.kind == EXTERNAL);
            let hint =
                if has_program { "; a program declares its totals in `metrics`" } else { "" };
            Err(unknown("metric", metric, known.keys().map(String::as_str)) + hint)
        }
    }
}
