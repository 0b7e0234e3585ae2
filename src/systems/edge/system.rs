//! What all edge nodes of a topology have in common: `[edge]`, the code and the plan.

use std::{cmp::Reverse, sync::Arc};

use rustc_hash::FxHashMap;

use super::{
    CLIENT, Insertion, Plan, SERVER,
    code::{Code, MAX_ROWS},
    plan::Problem,
};
use crate::{
    cache::Capacity,
    engine::{NodeId, Setup},
    input::{InputError, Settings},
    units::Span,
    workload::{Catalog, Workload},
};

#[derive(Debug)]
pub(crate) struct System {
    pub(crate) plan: Plan,
    pub(super) code: Code,
    /// `None` leaves it to each client.
    pub(super) timeout: Option<Span>,
    /// The servers, each at its row of the code.
    servers: Vec<NodeId>,
    /// Each content's row in the plan.
    ranks: FxHashMap<u64, usize>,
    /// For static insertion, the sorted contents of which each server holds a chunk.
    placement: Vec<Vec<u64>>,
}

impl System {
    pub(super) fn of(setup: &mut Setup<'_>) -> Result<Arc<Self>, InputError> {
        setup.shared(Self::read)
    }

    fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let settings = setup.system_settings("edge")?;
        let k = settings.within("k", 1..=u64::from(u32::MAX))?.unwrap_or(5) as usize;
        let insertion = settings.choice("insertion", &Insertion::NAMES)?.unwrap_or(Insertion::Ga);
        let insertion_scale = settings.within("insertion_scale", 0.0..=1_000.0)?.unwrap_or(1.0);
        let timeout = settings.within("timeout", Span::from_nanos(1)..=Span::MAX_INPUT)?;
        let (servers, capacities): (Vec<_>, Vec<_>) =
            read_servers(setup, &settings, k)?.into_iter().unzip();
        if insertion_scale != 1.0 && matches!(insertion, Insertion::Static | Insertion::Adaptive) {
            setup.warn(format!(
                "edge.insertion_scale has no effect on {} insertion",
                insertion.name()
            ));
        }

        let (code, catalog) = (Code::new(k, servers.len()), setup.catalog());
        let workloads: Vec<_> = setup.cohorts_in_role(CLIENT).flat_map(|c| &c.workload).collect();
        let shares = Workload::shares(&workloads, catalog);
        let chunk_len = |content: &u64| code.chunk_len(catalog.size_of(*content).unwrap_or(0));
        let mean_len: f64 = shares.iter().map(|(id, share)| share * chunk_len(id) as f64).sum();
        let slots = |capacity: &Capacity| match *capacity {
            Capacity::Count(count) => count.min(shares.len() as u64) as usize,
            Capacity::Bytes(bytes) => {
                ((bytes as f64 / mean_len.round()) as usize).min(shares.len())
            }
        };
        let availability: f64 = servers.iter().map(|s| setup.network().availability(*s)).sum();
        let problem = Problem {
            insertion,
            insertion_scale,
            servers: servers.len(),
            k,
            slots: capacities.iter().map(slots).sum(),
            availability: availability / servers.len() as f64,
        };
        let plan = Plan::new(problem, &shares, setup.seed());
        let ranks = plan.rows.iter().enumerate().map(|(rank, row)| (row.content, rank)).collect();
        let placement = match insertion {
            Insertion::Static => spread(&plan, &capacities, &code, catalog),
            _ => vec![Vec::new(); servers.len()],
        };
        Ok(Self { plan, code, timeout, servers, ranks, placement })
    }

    pub(super) fn insertion(&self) -> Insertion {
        self.plan.problem.insertion
    }

    /// The row of the code that a node holds, if it is an edge server.
    pub(super) fn row_of(&self, node: NodeId) -> Option<usize> {
        self.servers.binary_search(&node).ok()
    }

    /// A content's place in the order of popularity that the plan assumes, from 0.
    pub(super) fn rank_of(&self, content: u64) -> Option<usize> {
        self.ranks.get(&content).copied()
    }

    pub(super) fn placed_on(&self, row: usize) -> &[u64] {
        &self.placement[row]
    }

    /// The chance with which the server of `row` should want a chunk of `content` that it lacks.
    pub(super) fn insertion_probability(&self, content: u64, row: usize) -> f64 {
        match self.insertion() {
            Insertion::Adaptive => 1.0,
            Insertion::Always => self.plan.problem.insertion_scale.min(1.0),
            // Which refills a server after a crash, and changes nothing otherwise.
            Insertion::Static => f64::from(self.placement[row].binary_search(&content).is_ok()),
            Insertion::Ga | Insertion::Exact => (self.rank_of(content))
                .and_then(|rank| self.plan.rows[rank].insertion_probability)
                .unwrap_or(0.0),
        }
    }
}

/// Every edge server with its capacity, in the order of the topology.
fn read_servers(
    setup: &Setup<'_>,
    edge: &Settings<'_>,
    k: usize,
) -> Result<Vec<(NodeId, Capacity)>, InputError> {
    let mut servers = Vec::new();
    for cohort in setup.cohorts_in_role(SERVER) {
        let capacity = cohort.settings.require("capacity", "6")?;
        servers.extend(cohort.nodes.iter().map(|node| (*node, capacity)));
        if servers.len() > MAX_ROWS {
            let cause = format!(
                "that makes {} edge servers, but a Reed-Solomon code over bytes has at most {MAX_ROWS}",
                servers.len()
            );
            return Err(cohort.settings.error("count", cause));
        }
    }
    if k > servers.len() {
        let cause =
            format!("k = {k} needs at least {k} edge servers, but there are {}", servers.len());
        let has_roleless = setup.cohorts_in_role(crate::systems::external::KIND).next().is_some();
        let hint = if has_roleless {
            "; an external node counts only with role = \"edge-server\""
        } else {
            ""
        };
        return Err(edge.error("k", cause + hint));
    }
    servers.sort_unstable_by_key(|(node, _)| *node);
    Ok(servers)
}

/// Gives each content's chunks to the servers that have the most room left.
fn spread(plan: &Plan, capacities: &[Capacity], code: &Code, catalog: &Catalog) -> Vec<Vec<u64>> {
    let mut placement = vec![Vec::new(); capacities.len()];
    let mut room: Vec<_> = capacities.iter().map(|capacity| capacity.limit()).collect();
    for content in plan.rows.iter().take_while(|row| row.chunks > 0) {
        let length = code.chunk_len(catalog.size_of(content.content).unwrap_or(0));
        let weight = |row: usize| capacities[row].weight_of(length);
        let mut rows: Vec<_> = (0..room.len()).filter(|row| room[*row] >= weight(*row)).collect();
        rows.sort_by_key(|row| Reverse(room[*row] / weight(*row)));
        if rows.len() < code.k() {
            continue;
        }
        for row in rows.into_iter().take(content.chunks) {
            room[row] -= weight(row);
            placement[row].push(content.content);
        }
    }
    placement.iter_mut().for_each(|contents| contents.sort_unstable());
    placement
}
