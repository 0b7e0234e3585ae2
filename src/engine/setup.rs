//! What a node kind sees while the topology is read.

use std::{
    any::{Any, TypeId},
    sync::Arc,
};

use super::{
    Network, NodeId, Program,
    net_metrics::{net_layout, radio},
};
use crate::{
    cache::{CacheConfig, Policies},
    input::{InputError, Settings},
    metrics::Layout,
    units::Span,
    wire::ndn::Name,
    workload::{Catalog, Workload},
};

/// The default of `service_queue`, which is the length of Linux's queue of received packets.
const SERVICE_QUEUE: u64 = 1_000;

/// Nodes that share their settings: a group, or one member that has a table of its own.
#[derive(Debug)]
pub(crate) struct Cohort<'a> {
    /// The name of its table under `[nodes]`.
    pub(crate) name: String,
    pub(crate) settings: Settings<'a>,
    pub(crate) kind: String,
    pub(crate) role: String,
    pub(crate) nodes: Vec<NodeId>,
    pub(crate) workload: Option<Workload>,
}

/// Something that a user has registered for one system, such as a forwarding strategy.
pub(crate) type Extension = Arc<dyn Any + Send + Sync>;

/// A topology that has been read, but whose node kinds have not set up their nodes yet.
#[derive(Debug)]
pub(crate) struct Draft<'a> {
    pub(crate) root: Settings<'a>,
    pub(crate) seed: u64,
    pub(crate) network: Network,
    pub(crate) catalog: Catalog,
    pub(crate) cohorts: Vec<Cohort<'a>>,
    pub(crate) policies: &'a Policies,
    pub(crate) extensions: &'a [Extension],
}

/// A map with one value of each type, in which the node kinds of a system share what they compute.
#[derive(Debug, Clone, Default)]
pub(crate) struct Shared(Vec<(TypeId, Arc<dyn Any + Send + Sync>)>);

impl Shared {
    pub(crate) fn insert<T: Any + Send + Sync>(&mut self, value: Arc<T>) {
        self.0.push((TypeId::of::<T>(), value));
    }

    pub(crate) fn get<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        let (_, value) = self.0.iter().find(|(id, _)| *id == TypeId::of::<T>())?;
        value.clone().downcast().ok()
    }
}

/// The settings of one group of nodes, the topology around it, and the place to declare its
/// metrics.
///
/// It does not give the run's duration, because a run that is ended early must replay the same.
#[derive(Debug)]
pub struct Setup<'a> {
    draft: &'a Draft<'a>,
    cohort: &'a Cohort<'a>,
    shared: &'a mut Shared,
    warnings: &'a mut Vec<String>,
    layout: Layout,
    forwards: bool,
    uses_radio: bool,
    overhears: bool,
    prefixes: Vec<Name>,
    saves: Option<String>,
    takes_get: bool,
    takes_load: bool,
    takes_corrupt: bool,
}

/// The metrics that the engine keeps for these nodes.
fn engine_layout(network: &Network, nodes: &[NodeId]) -> Layout {
    let mut layout = net_layout();
    if nodes.iter().any(|node| network.has_radio(*node)) {
        radio::declare(&mut layout);
    }
    layout
}

impl<'a> Setup<'a> {
    pub(crate) fn new(
        draft: &'a Draft<'a>,
        cohort: &'a Cohort<'a>,
        shared: &'a mut Shared,
        warnings: &'a mut Vec<String>,
    ) -> Self {
        let layout = engine_layout(&draft.network, &cohort.nodes);
        let (forwards, uses_radio, overhears, prefixes, saves, takes_get) = Default::default();
        Self {
            draft,
            cohort,
            shared,
            warnings,
            layout,
            forwards,
            uses_radio,
            overhears,
            prefixes,
            saves,
            takes_get,
            takes_load: false,
            takes_corrupt: false,
        }
    }

    /// Drops what the kind of an external node's role has declared about its own behaviour. The
    /// routes that it has declared stay, because other nodes rely on them.
    pub(crate) fn forget_role(&mut self) {
        self.layout = engine_layout(self.network(), self.nodes());
        (self.uses_radio, self.takes_load, self.takes_corrupt) = (false, false, false);
    }

    /// The group, with its kind, its role and its workload.
    pub(crate) fn cohort(&self) -> &'a Cohort<'a> {
        self.cohort
    }

    pub(crate) fn finish(self) -> Result<(Program, Layout), InputError> {
        let (Cohort { kind, role, nodes, .. }, network) = (self.cohort, self.network());
        let station = nodes.iter().find_map(|node| Some((*node, network.station(*node)?)));
        if let Some((node, station)) = station.filter(|_| !self.uses_radio) {
            let (name, channel) =
                (network.name(node), &network.channels[station.channel as usize].name);
            let cause = format!(
                "{name} is a station of `channels.{channel}`, but the kind {kind} has no radio"
            );
            return Err(self.settings().error("kind", cause));
        }
        // A user's kind may have its own meaning for these keys, from before the engine had them.
        let (settings, is_ours) = (self.settings(), |key| !self.settings().was_asked(key));
        let service_time = is_ours("service_time").then(|| settings.get::<Span>("service_time"));
        let service_queue =
            is_ours("service_queue").then(|| settings.within("service_queue", 0..=10_000_000));
        let program = Program {
            service_time: service_time.transpose()?.flatten().unwrap_or_default(),
            service_queue: service_queue.transpose()?.flatten().unwrap_or(SERVICE_QUEUE) as usize,
            takes_load: self.takes_load,
            takes_corrupt: self.takes_corrupt,
            kind: self.cohort.kind.clone(),
            role: self.cohort.role.clone(),
            label: self.cohort.settings.get("label")?,
            takes_get: self.takes_get || self.cohort.workload.is_some() && kind == role,
            forwards: self.forwards,
            overhears: self.overhears,
            prefixes: self.prefixes,
            saves: self.saves,
        };
        Ok((program, self.layout))
    }

    /// The group's own table, `[nodes.NAME]`.
    pub fn settings(&self) -> &'a Settings<'a> {
        &self.cohort.settings
    }

    /// A table at the top of the topology, such as `[edge]`; empty if there is none.
    pub fn system_settings(&self, name: &str) -> Result<Settings<'a>, InputError> {
        self.draft.root.table(name)
    }

    /// The nodes that are being set up.
    pub fn nodes(&self) -> &'a [NodeId] {
        &self.cohort.nodes
    }

    /// Every node and link.
    pub fn network(&self) -> &'a Network {
        &self.draft.network
    }

    /// The catalog of contents.
    pub fn catalog(&self) -> &'a Catalog {
        &self.draft.catalog
    }

    /// The run's seed.
    pub fn seed(&self) -> u64 {
        self.draft.seed
    }

    /// The metrics of each of these nodes.
    pub fn metrics(&mut self) -> &mut Layout {
        &mut self.layout
    }

    /// Reads the group's `capacity` and `policy`.
    pub fn cache(&self) -> Result<CacheConfig, InputError> {
        self.draft.policies.read(self.settings())
    }

    /// The registry's extensions of one type, in the order in which they were added.
    pub(crate) fn extensions<T: Any>(&self) -> impl Iterator<Item = &'a T> + use<'a, T> {
        self.draft.extensions.iter().filter_map(|extension| extension.downcast_ref())
    }

    /// The group's requests. The kind must have been registered as a client.
    pub fn workload(&self) -> Result<Workload, InputError> {
        let cause = "this kind reads a workload, but was not registered as a client";
        self.cohort.workload.clone().ok_or_else(|| self.settings().table_error(cause))
    }

    /// Makes these nodes a destination for Interests under `prefix` in the routing view.
    pub fn announce(&mut self, prefix: Name) {
        self.prefixes.push(prefix);
    }

    /// Gives each of these nodes a file `NODE.EXTENSION` in the folder of `--out`, for
    /// [`Context::save`](super::Context::save).
    pub(crate) fn save_as(&mut self, extension: &str) {
        self.saves = Some(extension.into());
    }

    /// Lets the `get` command reach these nodes, though their kind reads no workload.
    pub fn accept_get(&mut self) {
        self.takes_get = true;
    }

    /// Whether the kind, or that of its role, has called [`Self::accept_get`].
    pub(crate) fn takes_get(&self) -> bool {
        self.takes_get
    }

    /// Another name for [`Self::accept_get`].
    pub fn take_get(&mut self) {
        self.accept_get();
    }

    /// Lets the `load` command reach these nodes, as [`Event::Load`](super::Event::Load).
    pub fn accept_load(&mut self) {
        self.takes_load = true;
    }

    /// Lets the `corrupt` command reach these nodes, as [`Event::Corrupt`](super::Event::Corrupt).
    pub fn accept_corrupt(&mut self) {
        self.takes_corrupt = true;
    }

    /// Lets routes lead through these nodes.
    pub fn forward(&mut self) {
        self.forwards = true;
    }

    /// Lets these nodes be stations of a channel.
    pub fn use_radio(&mut self) {
        self.uses_radio = true;
    }

    /// Like [`Self::use_radio`], and on a CSMA channel they also get the frames in range that are
    /// for others.
    pub fn overhear(&mut self) {
        (self.uses_radio, self.overhears) = (true, true);
    }

    /// Warns the user of a setting that is suspicious but valid.
    pub fn warn(&mut self, message: impl Into<String>) {
        self.warnings.push(message.into());
    }

    /// Warns of each of `keys` that is set, saying that it has no effect because of `reason`.
    pub(crate) fn warn_unused(&mut self, settings: &Settings<'_>, keys: &[&str], reason: &str) {
        self.warnings.extend(settings.unused(keys, reason));
    }

    /// The topology's one value of type `T`, which `make` makes for the first group that asks.
    pub fn shared<T: Any + Send + Sync>(
        &mut self,
        make: impl FnOnce(&mut Self) -> Result<T, InputError>,
    ) -> Result<Arc<T>, InputError> {
        if let Some(value) = self.shared.get() {
            return Ok(value);
        }
        let value = Arc::new(make(self)?);
        self.shared.insert(value.clone());
        Ok(value)
    }

    /// Every node that has this role, in order. A node's role is the kind that others treat it as.
    pub(crate) fn nodes_in_role(&self, role: &'a str) -> Vec<NodeId> {
        let mut nodes: Vec<_> =
            self.cohorts_in_role(role).flat_map(|cohort| cohort.nodes.clone()).collect();
        nodes.sort_unstable();
        nodes
    }

    /// Every cohort that has this role.
    pub(crate) fn cohorts_in_role(
        &self,
        role: &'a str,
    ) -> impl Iterator<Item = &'a Cohort<'a>> + use<'a> {
        self.cohorts().iter().filter(move |cohort| cohort.role == role)
    }

    pub(crate) fn cohorts(&self) -> &'a [Cohort<'a>] {
        &self.draft.cohorts
    }
}
