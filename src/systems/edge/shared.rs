//! The configuration that all edge nodes of a topology share: the `[edge]` table, and the clusters
//! that the servers form.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{
    CLIENT, Insertion, SERVER,
    cluster::{Cluster, ClusterDesign},
    code::MAX_ROWS,
    membership::{self, Members},
    plan::Problem,
};
use crate::{
    cache::Capacity,
    engine::{Cohort, EXTERNAL, NodeId, Setup},
    input::{InputError, Settings},
    units::{Frequency, Span},
    workload::{Clients, Workload},
};

#[derive(Debug)]
pub(crate) struct SharedConfig {
    /// The clusters, of which there is at least one.
    pub(crate) clusters: Vec<Cluster>,
    /// The position in `clusters` for each server, and for each node that is linked to one.
    positions: FxHashMap<NodeId, usize>,
    pub(super) insertion: Insertion,
    /// The query timeout that the user has set. With `None`, each client estimates its own.
    pub(super) timeout: Option<Span>,
}

/// The settings of one edge server.
#[derive(Debug, Clone, Copy)]
struct Server<'a> {
    settings: &'a Settings<'a>,
    capacity: Capacity,
    k: Option<usize>,
}

/// The clients of one cluster. Each entry has a cohort's index among the client cohorts, and the
/// indices within that cohort of its members in this cluster.
type ClusterClients = Vec<(usize, Vec<usize>)>;

impl SharedConfig {
    pub(super) fn of(setup: &mut Setup<'_>) -> Result<Arc<Self>, InputError> {
        setup.shared(Self::read)
    }

    fn read(setup: &mut Setup<'_>) -> Result<Self, InputError> {
        let settings = setup.system_settings("edge")?;
        let k = read_k(&settings)?.unwrap_or(5);
        let insertion = settings.choice("insertion", &Insertion::NAMES)?.unwrap_or(Insertion::Ga);
        let insertion_scale = settings.within("insertion_scale", 0.0..=1_000.0)?.unwrap_or(1.0);
        let timeout = settings.within("timeout", Span::from_nanos(1)..=Span::MAX_INPUT)?;
        let (servers, groups) = (read_servers(setup)?, membership::find_clusters(setup));
        if groups.is_empty() {
            return Err(too_few_servers(setup, &settings, k, 0));
        }
        if insertion_scale != 1.0 && matches!(insertion, Insertion::Static | Insertion::Adaptive) {
            let method = insertion.name();
            setup.warn(format!("edge.insertion_scale has no effect on {method} insertion"));
        }
        if let Some(warning) = groups.iter().find_map(|members| members.partial_overlap(setup)) {
            setup.warn(warning);
        }

        let positions = membership::index(&groups);
        let cohorts: Vec<_> = setup.cohorts_in_role(CLIENT).collect();
        let clients_by_cluster = clients_by_cluster(&cohorts, &positions, groups.len());
        let rates = rates_of_other_clients(setup, &positions);
        let (mut clusters, mut designs) = (Vec::new(), FxHashMap::default());
        for (members, cluster_clients) in groups.into_iter().zip(clients_by_cluster) {
            let problem = Problem {
                insertion,
                insertion_scale,
                servers: members.servers.len(),
                k: cluster_k(setup, &settings, k, &members, &servers)?,
                slots: 0,
                availability: mean_availability(setup, &members.servers),
            };
            let capacities: Vec<_> = members.servers.iter().map(|s| servers[s].capacity).collect();
            let clients: Vec<_> = (cluster_clients.iter())
                .filter_map(|(cohort, members)| {
                    Some((cohorts[*cohort].workload.as_ref()?, &**members))
                })
                .map(|(workload, members)| Clients { workload, members })
                .collect();
            // Planning is slow, and a large topology mostly repeats one cluster.
            let demand: Vec<_> = clients.iter().map(Clients::signature).collect();
            let design_key = format!("{problem:?} {capacities:?} {demand:?}");
            let design = designs.entry(design_key).or_insert_with(|| {
                let shares = Workload::shares(&clients, setup.catalog());
                Arc::new(ClusterDesign::new(
                    problem,
                    &capacities,
                    &shares,
                    setup.catalog(),
                    setup.seed(),
                ))
            });
            clusters.push(Cluster {
                number: clusters.len() + 1,
                // A cluster whose clients have no workload still outweighs one that has no client.
                weight: clients.iter().map(Clients::rate).sum::<f64>()
                    + members.clients.iter().filter_map(|node| rates.get(node)).sum::<f64>()
                    + 1e-30 * (1e-30 + members.clients.len() as f64),
                servers: members.servers,
                design: design.clone(),
            });
        }
        let total: f64 = clusters.iter().map(|cluster| cluster.weight).sum();
        clusters.iter_mut().for_each(|cluster| cluster.weight /= total);
        Ok(Self { clusters, positions, insertion, timeout })
    }

    /// The cluster of a server, or of a node that is linked to one.
    pub(crate) fn cluster_of(&self, node: NodeId) -> Option<&Cluster> {
        Some(&self.clusters[*self.positions.get(&node)?])
    }

    /// Averages a figure over the clusters, weighted by their shares of the requests.
    pub(crate) fn mean(&self, figure: impl Fn(&Cluster) -> Option<f64>) -> Option<f64> {
        self.clusters.iter().map(|cluster| Some(cluster.weight * figure(cluster)?)).sum()
    }
}

fn read_k(settings: &Settings<'_>) -> Result<Option<usize>, InputError> {
    Ok(settings.within("k", 1..=u64::from(u32::MAX))?.map(|k| k as usize))
}

fn read_servers<'a>(setup: &Setup<'a>) -> Result<FxHashMap<NodeId, Server<'a>>, InputError> {
    let mut servers = FxHashMap::default();
    for Cohort { settings, nodes, .. } in setup.cohorts_in_role(SERVER) {
        let server =
            Server { settings, capacity: settings.require("capacity", "6")?, k: read_k(settings)? };
        servers.extend(nodes.iter().map(|node| (*node, server)));
    }
    Ok(servers)
}

fn mean_availability(setup: &Setup<'_>, servers: &[NodeId]) -> f64 {
    let sum: f64 = servers.iter().map(|server| setup.network().availability(*server)).sum();
    sum / servers.len() as f64
}

/// The requests per second of each client that is not an `edge-client` but has a `rate`, such as a
/// terminal.
fn rates_of_other_clients(
    setup: &Setup<'_>,
    positions: &FxHashMap<NodeId, usize>,
) -> FxHashMap<NodeId, f64> {
    let mut rates = FxHashMap::default();
    for Cohort { role, settings, nodes, .. } in setup.cohorts() {
        let is_client = ![CLIENT, SERVER].contains(&role.as_str())
            && nodes.iter().any(|node| positions.contains_key(node));
        // A bad rate is reported by the node's own kind.
        if is_client && let Ok(Some(rate)) = settings.get::<Frequency>("rate") {
            rates.extend(nodes.iter().map(|node| (*node, rate.per_second())));
        }
    }
    rates
}

fn clients_by_cluster(
    cohorts: &[&Cohort<'_>],
    positions: &FxHashMap<NodeId, usize>,
    clusters: usize,
) -> Vec<ClusterClients> {
    let mut clients_by_cluster = vec![ClusterClients::new(); clusters];
    for (cohort, Cohort { nodes, .. }) in cohorts.iter().enumerate() {
        for (member, node) in nodes.iter().enumerate() {
            let Some(cluster_clients) = positions.get(node).map(|at| &mut clients_by_cluster[*at])
            else {
                continue;
            };
            match cluster_clients.last_mut() {
                Some((last, members)) if *last == cohort => members.push(member),
                _ => cluster_clients.push((cohort, vec![member])),
            }
        }
    }
    clients_by_cluster
}

/// Checks a cluster's size. Returns the `k` that its servers set, or else the default, `usual`.
fn cluster_k(
    setup: &Setup<'_>,
    edge: &Settings<'_>,
    usual: usize,
    members: &Members,
    servers: &FxHashMap<NodeId, Server<'_>>,
) -> Result<usize, InputError> {
    let (count, name) = (members.servers.len(), |node: &NodeId| setup.network().name(*node));
    if let Some(extra) = members.servers.get(MAX_ROWS) {
        let cause = format!(
            "that makes {count} edge servers in one cluster, but a Reed-Solomon code over bytes has \
             at most {MAX_ROWS}; servers that share no client form clusters of their own"
        );
        return Err(servers[extra].settings.error("count", cause));
    }
    let mut own = members.servers.iter().filter_map(|node| Some((node, servers[node].k?)));
    let Some((first, k)) = own.next() else {
        // A cluster that is too small for the default k is no error if there are enough servers in
        // all. Its lookups never succeed, and its clients warn.
        let most = servers.len().min(MAX_ROWS);
        return if usual > most {
            Err(too_few_servers(setup, edge, usual, count))
        } else {
            Ok(usual)
        };
    };
    if let Some((other, their_k)) = own.find(|(_, other)| *other != k) {
        let cause = format!(
            "{} has k = {their_k} and {} has k = {k}, but they are in one cluster, which has one code",
            name(other),
            name(first),
        );
        return Err(servers[other].settings.error("k", cause));
    }
    if k > count { Err(too_few_servers(setup, servers[first].settings, k, count)) } else { Ok(k) }
}

fn too_few_servers(setup: &Setup<'_>, table: &Settings<'_>, k: usize, count: usize) -> InputError {
    let hint = match setup.cohorts_in_role(EXTERNAL).next() {
        Some(_) => "; an external node counts only with role = \"edge-server\"",
        None => "",
    };
    table
        .error("k", format!("k = {k} needs at least {k} edge servers, but there are {count}{hint}"))
}
