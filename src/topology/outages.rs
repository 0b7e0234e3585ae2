//! Reading `[outages]`: what fails without a command, and when.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};

use super::outage_trace::OutageTrace;
use crate::{
    engine::{Breaks, Links, Network, NodeId, Outage, Scope, ScopeKey, Subject, Timing},
    input::{DataFile, FromSetting, InputError, Scalar, Settings},
    units::{Probability, Span, Time},
};

/// The most links of one table that fail independently. Each has a process in every partition.
const MAX_LINKS: usize = 1_000_000;

/// The value of `together`: how many of a table's nodes or links fail as one.
struct GroupSize(usize);

impl FromSetting for GroupSize {
    fn from_setting(value: &Scalar) -> Result<Self, String> {
        match (u64::from_setting(value), bool::from_setting(value)) {
            (Ok(size @ 1..), _) => Ok(Self(size as usize)),
            (_, Ok(all)) => Ok(Self(if all { usize::MAX } else { 1 })),
            _ => Err(format!("expected true, false or the size of a group, not `{value}`")),
        }
    }
}

/// Reads all tables, and sets each node's availability. `times` are the warm-up and the duration.
///
/// The plain form of a table is named after its nodes, which go down independently and at random. If
/// two such tables match a node, the later one applies, so `[outages.es1]` can follow
/// `[outages.es]`. Any other table adds its outages to the rest.
pub(super) fn read(
    root: &Settings<'_>,
    network: &mut Network,
    times: (Span, Span),
    warnings: &mut Vec<String>,
) -> Result<Vec<Outage>, InputError> {
    let (all, mut plain, mut others) = (root.table("outages")?, BTreeMap::new(), Vec::new());
    let mut bits_in_use = FxHashMap::default();
    for name in all.keys() {
        let settings = all.table(name)?;
        let subjects = read_subjects(name, &settings, network)?;
        let is_of_links = matches!(subjects[0], Subject::Links(_));
        let crashes = settings.choice("effect", &[("down", false), ("crash", true)])? == Some(true);
        if crashes && is_of_links {
            return Err(settings.error("effect", "only a node can crash, and this table has links"));
        }
        let trace = settings.file("trace")?;
        let timings = match &trace {
            Some(file) => read_trace(file, &settings, &subjects, network, times, warnings)?,
            None => vec![Some(read_random(&settings, warnings)?); subjects.len()],
        };
        let is_plain = trace.is_none()
            && !settings.has("nodes")
            && settings.get("together")?.is_none_or(|GroupSize(size)| size == 1)
            && !is_of_links;
        let bit = if is_plain { Some(1) } else { free_bit(&subjects, &mut bits_in_use) };
        let bit = bit.ok_or_else(|| settings.table_error("a node or link is in over 14 tables"))?;
        let table: Option<Arc<str>> = (!is_plain).then(|| name.into());
        for (subject, timing) in subjects.into_iter().zip(timings) {
            let Some((timing, availability)) = timing else { continue };
            let outage = Outage { subject, timing, table: table.clone(), bit, crashes };
            match &outage.subject {
                Subject::Nodes(nodes) if is_plain => {
                    _ = plain.insert(nodes[0], (outage, availability))
                }
                _ => others.push((outage, availability)),
            }
        }
    }
    let note_availability = |(outage, availability): (Outage, f64)| {
        if let Subject::Nodes(nodes) = &outage.subject {
            nodes.iter().for_each(|node| network.nodes[node.index()].availability *= availability);
        }
        outage
    };
    Ok(plain.into_values().chain(others).map(note_availability).collect())
}

/// Reads what a table is about, divided into the parts that each fail as one.
fn read_subjects(
    name: &str,
    settings: &Settings<'_>,
    network: &Network,
) -> Result<Vec<Subject>, InputError> {
    let GroupSize(size) = settings.get_or("together", GroupSize(1))?;
    let (nodes, between) = (settings.list::<String>("nodes")?, settings.list::<String>("between")?);
    let of_nodes =
        |nodes: Vec<NodeId>| nodes.chunks(size).map(|it| Subject::Nodes(it.into())).collect();
    let links = match (nodes, between.as_deref()) {
        (Some(_), Some(_)) => return Err(settings.error("between", "give it or `nodes`, not both")),
        (Some(targets), None) => {
            return network
                .select_all(targets)
                .map(of_nodes)
                .map_err(|e| settings.error("nodes", e));
        }
        (None, Some([one, other])) => {
            let select =
                |targets| network.select(targets).map_err(|e| settings.error("between", e));
            let (one, other) = (select(one)?, select(other)?);
            Links::between(network, &[[&one, &other], [&other, &one]])
        }
        (None, Some(_)) => {
            return Err(settings.error("between", "expected two targets, as in [\"r1\", \"r2\"]"));
        }
        (None, None) => match network.select(name) {
            Ok(nodes) => return Ok(of_nodes(nodes)),
            Err(cause) => Some(links_of_table(name, network))
                .filter(|links| !links.is_empty())
                .ok_or_else(|| settings.table_error(cause))?,
        },
    };
    if links.is_empty() {
        return Err(settings.error("between", "there is no link or shared channel between these"));
    } else if size == usize::MAX {
        return Ok(vec![Subject::Links(links.into())]);
    }
    let singles = Vec::from_iter(links.singles().take(MAX_LINKS + 1));
    if singles.len() > MAX_LINKS {
        return Err(settings.table_error(format!("over {MAX_LINKS} links can fail only together")));
    }
    let join = |links: &[Links]| Links {
        directions: links.iter().flat_map(|link| link.directions.clone()).collect(),
        pairs: links.iter().flat_map(|link| link.pairs.clone()).collect(),
    };
    Ok(singles.chunks(size).map(|links| Subject::Links(join(links).into())).collect())
}

/// The links that `[links.NAME]` has made.
fn links_of_table(name: &str, network: &Network) -> Links {
    let directions = network.directions().filter(|way| network.link_table(way.link()).0 == name);
    Links { directions: directions.collect(), pairs: Vec::new() }
}

/// Takes a bit that no earlier table uses on any of these subjects. The two lowest bits are kept
/// for plain tables on nodes, and for commands on links.
fn free_bit(subjects: &[Subject], in_use: &mut FxHashMap<ScopeKey, u16>) -> Option<u16> {
    let keys = |subject: &Subject| match subject {
        Subject::Nodes(nodes) => Vec::from_iter(nodes.iter().copied().map(ScopeKey::Node)),
        Subject::Links(links) => Scope::new(&[], links).keys().collect(),
    };
    let keys = Vec::from_iter(subjects.iter().flat_map(keys));
    let used = keys.iter().filter_map(|key| in_use.get(key)).fold(Breaks::COMMANDS.0, |a, b| a | b);
    let bit = 1u16.checked_shl(used.trailing_ones())?;
    keys.into_iter().for_each(|key| *in_use.entry(key).or_default() |= bit);
    Some(bit)
}

/// A subject's timing, with the share of the time for which that leaves it up.
type Plan = (Timing, f64);

fn read_random(settings: &Settings<'_>, warnings: &mut Vec<String>) -> Result<Plan, InputError> {
    let keys = ["columns", "time_unit", "time_scale", "map"];
    warnings.extend(settings.unused(&keys, "there is no `trace`"));
    let availability = settings.require::<Probability>("availability", "0.8")?.get();
    let mean_down = settings.within("mean_down", Span::from_micros(1)..=Span::MAX_INPUT)?;
    let mean_down = mean_down.unwrap_or(Span::from_secs(5));
    Ok((Timing::Random { availability, mean_down }, availability))
}

/// Reads a trace, and gives each subject the outages of one of its nodes, if any is left for it.
fn read_trace(
    file: &DataFile,
    settings: &Settings<'_>,
    subjects: &[Subject],
    network: &Network,
    times: (Span, Span),
    warnings: &mut Vec<String>,
) -> Result<Vec<Option<Plan>>, InputError> {
    warnings.extend(settings.unused(&["availability", "mean_down"], "there is a `trace`"));
    let (trace, place) = (OutageTrace::read(file, settings)?, &file.place);
    let by_name = settings.choice("map", &[("name", true), ("order", false)])?;
    let name_of = |subject: &Subject| match subject {
        Subject::Nodes(nodes) if nodes.len() == 1 => Some(network.name(nodes[0])),
        _ => None,
    };
    let names = Vec::from_iter(subjects.iter().map(name_of));
    let is_traced = |name: &Option<&str>| name.is_some_and(|name| trace.series.contains_key(name));
    let traced_names: Vec<Option<&str>> = if trace.series.contains_key("") {
        vec![Some(""); subjects.len()]
    } else if by_name.unwrap_or_else(|| names.iter().any(is_traced)) {
        let own = FxHashSet::from_iter(names.iter().flatten());
        if let Some((name, series)) = trace.series.iter().find(|it| !own.contains(&it.0.as_str())) {
            return Err(place.at_line(series.line, name).error(format!(
                "`{name}` is not one of this table's nodes; to give the trace's nodes to them in \
                 order, add map = \"order\""
            )));
        }
        names
    } else {
        let mut traced = Vec::from_iter(trace.series.keys().map(String::as_str));
        traced.sort_by_key(|name| natural_order(name));
        let (theirs, ours) = (traced.len(), subjects.len());
        if by_name.is_none() {
            let unused = if theirs > ours {
                format!(", and {} are not used", theirs - ours)
            } else {
                String::new()
            };
            warnings.push(format!(
                "{place} names none of this table's nodes, so its {theirs} are given to these {ours} \
                 in order, from `{}`{unused}; map = \"order\" confirms this",
                traced[0]
            ));
        }
        (0..ours).map(|position| traced.get(position).copied()).collect()
    };
    let plan = |name: Option<&str>| {
        let times = &trace.series.get(name?)?.times;
        Some((Timing::Trace(times.clone()), trace.availability(times)))
    };
    let used = traced_names.iter().flatten().filter_map(|name| trace.series.get(*name));
    let outages = Vec::from_iter(used.flat_map(|series| series.times.chunks(2)));
    let (warmup, duration) = times;
    let reached = outages.iter().filter(|outage| outage[0] < Time::ZERO + duration).count();
    let is_in_warmup =
        |outage: &&[Time]| outage.get(1).is_some_and(|end| *end < Time::ZERO + warmup);
    if reached < outages.len() {
        warnings.push(format!(
            "{place} lasts {:.0}s, but the run only {duration}; {reached} of its {} outages happen. \
             `time_scale` makes a trace shorter",
            trace.end.as_secs_f64(),
            outages.len()
        ));
    } else if reached > 0 && outages.iter().all(is_in_warmup) {
        warnings.push(format!(
            "{place} ends within the warm-up of {warmup}, so no measured request meets its \
             outages; set warmup=0s"
        ));
    }
    Ok(traced_names.into_iter().map(plan).collect())
}

/// A key by which `node9` sorts before `node10`.
fn natural_order(name: &str) -> (&str, usize, &str) {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    (stem, name[stem.len()..].trim_start_matches('0').len(), name)
}
