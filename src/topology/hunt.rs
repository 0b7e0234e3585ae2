//! `[hunt]`: which faults `cachemu hunt` may try. A plain run only checks the table.

use crate::{
    engine::{Network, NodeId},
    input::{InputError, Place, Settings, unknown},
    units::{Span, Time},
};

/// The commands that a hunt can draw. The last is fair only if it is named, because it also ends the
/// topology's own faults.
const FAULTS: [&str; 16] = [
    "down",
    "crash",
    "restart",
    "slow",
    "corrupt",
    "load",
    "cut",
    "partition",
    "link",
    "drop",
    "delay",
    "duplicate",
    "flip",
    "hold",
    "get",
    "reset",
];

#[derive(Debug, Clone)]
pub(crate) struct HuntRules {
    pub(crate) faults: Vec<&'static str>,
    /// The nodes that faults may act on, sorted.
    pub(crate) targets: Vec<NodeId>,
    /// The most nodes that a schedule may have down or crashed at one time.
    pub(crate) max_down: usize,
    pub(crate) max_commands: u64,
    /// No fault begins before this time.
    pub(crate) start_at: Time,
    /// Every fault has ended by this time.
    pub(crate) heal_at: Option<Time>,
    /// The place of the table, for errors.
    pub(crate) place: Place,
}

pub(super) fn read(
    root: &Settings<'_>,
    network: &Network,
    warmup: Span,
) -> Result<HuntRules, InputError> {
    let table = root.table("hunt")?;
    let known = |word: &String| {
        let found = FAULTS.into_iter().find(|fault| fault.eq_ignore_ascii_case(word.trim()));
        found.ok_or_else(|| table.error("faults", unknown("fault", word, FAULTS)))
    };
    let faults = match table.list::<String>("faults")? {
        Some(words) => words.iter().map(known).collect::<Result<_, _>>()?,
        None => FAULTS[..FAULTS.len() - 1].to_vec(),
    };
    let mut targets = match table.list::<String>("targets")? {
        Some(words) => network.select_all(words).map_err(|cause| table.error("targets", cause))?,
        None => network.nodes().collect(),
    };
    targets.sort_unstable();
    let heal_at = table.get::<Span>("heal_at")?;
    // Faults that are healed before anything is measured can only come during the warm-up.
    let usual_start =
        if heal_at.is_some_and(|heal_at| heal_at <= warmup) { Span::ZERO } else { warmup };
    Ok(HuntRules {
        faults,
        targets,
        max_down: table.get::<u64>("max_down")?.map_or(usize::MAX, |count| count as usize),
        max_commands: table.within("max_commands", 1..=1_000)?.unwrap_or(12),
        start_at: Time::ZERO + table.get_or("start_at", usual_start)?,
        heal_at: heal_at.map(|span| Time::ZERO + span),
        place: root.place_of("hunt"),
    })
}
