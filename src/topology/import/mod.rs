//! Other tools' topologies, as ours.

mod graph;
mod graphml;
mod minindn;
mod ndnsim;
mod write;

use std::path::Path;

use super::{Registry, Topology, scenario::MAX_FILE};
use crate::input::{InputError, Place, decode_text, read_file};

/// The text of a topology that runs as it is, and a warning for each thing that was assumed or dropped.
pub(crate) fn import(
    path: &Path,
    registry: &Registry,
) -> Result<(String, Vec<String>), InputError> {
    let file = Place::named(path.display().to_string());
    let bytes = read_file(path, MAX_FILE)
        .map_err(|cause| file.error(format!("cannot read it: {cause}")))?;
    let text = decode_text(&bytes, &file)?;
    let first = lines(&text, &file).next();
    let mut graph = match first.as_ref().map(|(line, _)| line.to_lowercase()) {
        Some(line) if line.starts_with('<') => graphml::read(&text, &file)?,
        Some(line) if line.starts_with('[') => minindn::read(&text, &file)?,
        Some(line) if line == "router" => ndnsim::read(&text, &file)?,
        _ => {
            let cause = "expected GraphML, ndnSIM's `router` section, or Mini-NDN's `[nodes]`";
            return Err(first.map_or(file.clone(), |(_, place)| place).error(cause));
        }
    };
    if graph.routers.is_empty() {
        return Err(file.error("there is no node in it"));
    }
    graph.fill_in_delays();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (text, warnings) = write::topology(graph, &name);
    let check = Topology::from_text("the result", &text).load(registry);
    check.map_err(|error| file.error(format!("it would not run: {}", error.cause())))?;
    Ok((text, warnings))
}

/// The lines that are neither blank nor comments, without a comment at their end.
fn lines<'a>(text: &'a str, file: &'a Place) -> impl Iterator<Item = (&'a str, Place)> {
    (1..).zip(text.lines()).filter_map(|(number, line)| {
        let content = line.split('#').next().unwrap_or_default().trim();
        let is_empty = content.is_empty() || content.starts_with(';') || content.starts_with("```");
        (!is_empty).then(|| (content, file.at_line(number, line)))
    })
}
