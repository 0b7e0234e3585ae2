//! Reading `[nodes]`.

use super::{GroupSize, Registry};
use crate::{
    engine::{Cohort, EXTERNAL, Network, NodeId},
    input::{InputError, Settings, did_you_mean},
};

/// The maximum number of nodes. An event's ordering key has 20 bits for its node.
const MAX_NODES: u64 = 1_000_000;

/// Reads the groups, and then the tables that override one member of a group. `counts` holds the
/// group sizes that a system's table decides.
pub(super) fn read<'a>(
    root: &Settings<'a>,
    registry: &Registry,
    counts: &[GroupSize],
) -> Result<(Network, Vec<Cohort<'a>>), InputError> {
    let all = root.table("nodes")?;
    let (mut groups, mut overrides, mut total) = (Vec::new(), Vec::new(), 0);
    for name in all.keys() {
        let settings = all.table(name)?;
        if !name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
            || !(1..=64).contains(&name.len())
        {
            return Err(settings.table_error(
                "a name has up to 64 letters, digits, `_`, `-` and `.`; put other text in `label`",
            ));
        }
        if !settings.has("count") && is_member(name, &all, counts)? {
            overrides.push((name, settings));
            continue;
        }
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        if !settings.has("kind")
            && stem != name
            && all.contains(stem)
            && let Some(count) = count_of(&all.table(stem)?, counts)?
        {
            return Err(
                settings.table_error(format!("the group has only {stem}1 to {stem}{count}"))
            );
        }
        if !settings.has("kind") {
            let has_kind = |other: &&str| all.table(other).is_ok_and(|table| table.has("kind"));
            let others: Vec<_> = all.keys().into_iter().filter(has_kind).collect();
            let hint = did_you_mean(name, others).replace("; valid", "; there are");
            return Err(settings.table_error(format!(
                "`nodes.{name}.kind` is missing; a new table needs a line such as kind = \"edge-server\"{hint}"
            )));
        }
        let count = count_of(&settings, counts)?;
        total += count.unwrap_or(1);
        if total > MAX_NODES {
            return Err(settings
                .error("count", format!("that makes more than the limit of {MAX_NODES} nodes")));
        }
        groups.push((name, count, cohort(name, settings, None, registry)?));
    }
    let (mut network, mut cohorts) = (Network::default(), Vec::new());
    for (name, count, mut cohort) in groups {
        let taken =
            |name| cohort.settings.table_error(format!("the name `{name}` is already taken"));
        network.add_group(name, count.map(|count| count as u32)).map_err(taken)?;
        cohort.nodes = network.groups[name].members.clone().map(NodeId).collect();
        cohorts.push(cohort);
    }
    if cohorts.is_empty() {
        return Err(
            all.table_error("there is no node; add a table such as [nodes.user] with a `kind`")
        );
    }
    for (name, settings) in overrides {
        let node = network
            .find(name)
            .ok_or_else(|| settings.table_error("its group is itself an override"))?;
        let group = &mut cohorts[network.nodes[node.index()].group as usize];
        group.nodes.retain(|member| *member != node);
        let mut own = cohort(name, settings.over(&group.settings), Some(&group.role), registry)?;
        own.nodes = vec![node];
        cohorts.push(own);
    }
    Ok((network, cohorts))
}

fn count_of(group: &Settings<'_>, counts: &[GroupSize]) -> Result<Option<u64>, InputError> {
    let (given, kind) = (group.within("count", 1..=MAX_NODES)?, group.get::<String>("kind")?);
    let kind = if kind.as_deref() == Some(EXTERNAL) { group.get("role")? } else { kind };
    match counts.iter().find(|size| kind.as_deref() == Some(size.kind)) {
        Some(GroupSize { table, .. }) if given.is_some() => {
            Err(group.error("count", format!("[{table}] decides how many of this kind there are")))
        }
        Some(size) => Ok(Some(size.count as u64)),
        None => Ok(given),
    }
}

/// Whether `name` is the name of a group with a `count`, followed by a number within that count.
fn is_member(name: &str, all: &Settings<'_>, counts: &[GroupSize]) -> Result<bool, InputError> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    for (group, number) in (stem..name.len()).map(|split| name.split_at(split)) {
        if all.contains(group) && !number.starts_with('0') {
            let count = count_of(&all.table(group)?, counts)?;
            if number.parse().is_ok_and(|number: u64| Some(number) <= count) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Reads a cohort's kind and role. An external member of a group takes the group's role, unless it
/// names another.
fn cohort<'a>(
    name: &str,
    settings: Settings<'a>,
    group_role: Option<&str>,
    registry: &Registry,
) -> Result<Cohort<'a>, InputError> {
    let kind: String = settings.require("kind", "\"edge-server\"")?;
    registry.kind(&kind).map_err(|cause| settings.error("kind", cause))?;
    let role = match kind == EXTERNAL {
        true => settings.get_or("role", group_role.unwrap_or(&kind).to_owned())?,
        false => kind.clone(),
    };
    registry.kind(&role).map_err(|cause| settings.error("role", cause))?;
    Ok(Cohort { name: name.to_owned(), settings, kind, role, nodes: Vec::new(), workload: None })
}

/// Reads the process to which each node is pinned, counted from 0.
pub(super) fn read_pins(
    cohorts: &[Cohort<'_>],
    network: &Network,
) -> Result<Vec<Option<u32>>, InputError> {
    let mut pins = vec![None; network.nodes().len()];
    for cohort in cohorts {
        let pin = cohort.settings.within("process", 1..=MAX_NODES)?;
        cohort.nodes.iter().for_each(|node| pins[node.index()] = pin.map(|pin| pin as u32 - 1));
    }
    Ok(pins)
}
