//! Other tools' topologies, as ours.

mod graph;
mod graphml;
mod minindn;
mod ndnsim;
mod write;

use std::path::Path;

use super::{Registry, Topology, scenario::MAX_FILE};
use crate::{
    input::{DataFile, InputError, Place},
    units::{BitRate, Span},
};

/// The text of a topology that runs as it is, and a warning for each thing that was assumed or dropped.
pub(crate) fn import(
    path: &Path,
    registry: &Registry,
) -> Result<(String, Vec<String>), InputError> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    convert(&DataFile::open_within(path, MAX_FILE)?, &name, registry)
}

/// The same for a file that has been read. `name` goes into the result's first line.
pub(crate) fn convert(
    file: &DataFile,
    name: &str,
    registry: &Registry,
) -> Result<(String, Vec<String>), InputError> {
    let (text, file) = (file.text()?, &file.place);
    let first = lines(&text, file).next();
    let mut graph = match first.as_ref().map(|(line, _)| line) {
        Some(line) if line.starts_with('<') => graphml::read(&text, file)?,
        Some(line) if line.starts_with('[') => minindn::read(&text, file)?,
        _ if lines(&text, file).any(|(line, _)| ndnsim::is_start(line)) => {
            ndnsim::read(&text, file)?
        }
        _ => {
            let cause = "expected GraphML, ndnSIM's `router` section, or Mini-NDN's `[nodes]`";
            return Err(first.map_or(file.clone(), |(_, place)| place).error(cause));
        }
    };
    if graph.routers.is_empty() {
        return Err(file.error("there is no node in it"));
    }
    graph.fill_in_delays();
    let (text, warnings) = write::topology(graph, name);
    let check = Topology::from_text("the result", &text).load(registry);
    check.map_err(|error| file.error(format!("it would not run: {}", error.cause())))?;
    Ok((text, warnings))
}

/// The words of a line, with a unit that stands apart, as in `10 Mbps`, joined to its number.
fn words_with_units(line: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in line.split_whitespace() {
        let is_unit = word == "%"
            || word.starts_with(char::is_alphabetic)
                && (Span::unit_nanos(word).is_some()
                    || format!("1{word}").parse::<BitRate>().is_ok());
        match words.last_mut() {
            Some(number) if is_unit && number.ends_with(|c: char| c.is_ascii_digit()) => {
                *number += word
            }
            _ => words.push(word.to_owned()),
        }
    }
    words
}

/// The lines that are neither blank nor comments, without a comment at their end.
fn lines<'a>(text: &'a str, file: &'a Place) -> impl Iterator<Item = (&'a str, Place)> {
    (1..).zip(text.lines()).filter_map(|(number, line)| {
        let content = line.split('#').next().unwrap_or_default().trim();
        let is_empty = content.is_empty() || content.starts_with(';');
        (!is_empty).then(|| (content, file.at_line(number, line)))
    })
}
