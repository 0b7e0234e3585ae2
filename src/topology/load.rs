//! Turning a parsed document into a scenario.
//!
//! Loading has two passes. The first reads what is common to all node kinds: nodes, links, outages,
//! the catalog and workloads. In the second, each kind reads its own settings, with access to the
//! results of the first.

use std::sync::Arc;

use super::{
    Bundle, Capability, Registry, Scenario, channels, expect, external, hunt, links, lints, nodes,
    outages, schedule, tunnels,
};
use crate::{
    builtin::SYSTEMS,
    engine::{Cohort, Draft, EXTERNAL, Model, Setup, Shared},
    input::{Document, Files, InputError, Place, Settings},
    metrics::Schema,
    units::{Span, Time},
    workload::{Catalog, Workload},
};

/// The version of the topology format that this release writes, and the newest that it reads.
pub(crate) const FORMAT: u64 = 1;

impl Bundle {
    pub(crate) fn load(&self, registry: &Registry) -> Result<Scenario, InputError> {
        let (name, files) = ("the controller's topology", Files::bundled(self.files.clone()));
        load(name, &Document::parse(&self.text, Place::named(name), files)?, registry)
    }
}

pub(super) fn load(
    name: &str,
    document: &Document,
    registry: &Registry,
) -> Result<Scenario, InputError> {
    let scenario = read(name, document, registry).map_err(|error| document.explain(error))?;
    document.check_all_read()?;
    Ok(scenario)
}

fn read(name: &str, document: &Document, registry: &Registry) -> Result<Scenario, InputError> {
    let root = document.settings();
    let (warmup, duration) = read_header(&root)?;
    let seed = read_seed(&root)?;
    let convergence = root.table("routing")?.get_or("convergence", Span::from_millis(50))?;
    let interval = read_interval(&root, duration)?;
    let mut warnings = Vec::new();

    let mut catalog = Catalog::read(&root.table("catalog")?, &mut warnings)?;
    let (mut generators, mut shared) = (Vec::new(), Shared::default());
    for system in SYSTEMS {
        generators.extend(system.network_generator(&root, &mut warnings)?);
    }
    let sizes: Vec<_> = generators.iter().flat_map(|generator| generator.group_sizes()).collect();
    let (mut network, mut cohorts) = nodes::read(&root, registry, &sizes)?;
    network.seed = seed;
    for generator in generators {
        generator.build(&root, &cohorts, &mut network, &mut shared)?;
    }
    links::read(&root, &mut network)?;
    channels::read(&root, seed, &cohorts, &mut network, &mut warnings)?;
    warnings.extend(links::unlinked(&network));
    let outages = outages::read(&root, &mut network, (warmup, duration), &mut warnings)?;
    let (mut externals, outside_programs) =
        external::read(&cohorts, &network, registry, &mut warnings)?;
    let outside_programs = Arc::new(outside_programs);
    shared.insert(outside_programs.clone());
    let is_on_stdio = |cohort: &Cohort<'_>| outside_programs.on_stdio.contains_key(&cohort.name);
    let has_outside_programs = externals.iter().any(|it| !it.attachment.is_internal())
        || !outside_programs.on_stdio.is_empty();
    let pins = nodes::read_pins(&cohorts, &network)?;
    for cohort in &mut cohorts {
        // A program that has no role is a client if it has a workload.
        let has_workload = ["rate", "trace"].iter().any(|key| cohort.settings.contains(key));
        if registry.kind(&cohort.role).is_ok_and(|kind| kind.is_client)
            || cohort.role == EXTERNAL && is_on_stdio(cohort) && has_workload
        {
            let workload = Workload::read(
                &cohort.settings,
                cohort.nodes.len(),
                &catalog,
                (warmup, duration),
                &mut warnings,
            )?;
            catalog.include(&workload);
            cohort.workload = Some(workload);
        }
    }

    warn_of_unused_changes(&root.table("catalog")?, &cohorts, registry, duration, &mut warnings)?;

    let (policies, extensions) = (&registry.policies, &registry.extensions[..]);
    let draft = Draft { root: root.clone(), seed, network, catalog, cohorts, policies, extensions };
    let mut schema = Schema::default();
    let (mut programs, mut behaviours, mut layouts) = (Vec::new(), Vec::new(), Vec::new());
    let mut program_of = vec![0; draft.network.nodes().len()];
    for cohort in &draft.cohorts {
        let kind = |name| registry.kind(name).map_err(|cause| cohort.settings.error("kind", cause));
        let mut setup = Setup::new(&draft, cohort, &mut shared, &mut warnings);
        // An external node keeps the settings and the routes of the kind whose role it takes.
        if cohort.role != cohort.kind {
            (kind(&cohort.role)?.configure)(&mut setup)?;
            setup.forget_role();
        }
        behaviours.push((kind(&cohort.kind)?.configure)(&mut setup)?);
        let (program, layout) = setup.finish()?;
        cohort.nodes.iter().for_each(|node| program_of[node.index()] = programs.len() as u32);
        programs.push(program);
        layouts.push(schema.add_layout(layout));
    }
    let fetches = |cohort: &Cohort<'_>| {
        cohort.workload.is_some() && cohort.kind == cohort.role
            || registry.can(&cohort.kind, Capability::Fetches)
    };
    if draft.cohorts.iter().any(fetches)
        && programs.iter().all(|program| program.prefixes.is_empty())
        && !has_outside_programs
    {
        warnings.push(
            "there is no origin, so a request that no cache can serve waits and then fails".into(),
        );
    }
    for cohort in draft.cohorts.iter().filter(|cohort| is_on_stdio(cohort)) {
        for name in cohort.settings.list::<String>("metrics")?.unwrap_or_default() {
            schema.declare_named(&name).map_err(|cause| cohort.settings.error("metrics", cause))?;
        }
        warnings.extend(cohort.settings.accept_rest());
    }
    if let Some(cohort) = draft.cohorts.iter().find(|cohort| cohort.settings.is_unread("command")) {
        let cause = "to put a program in this node's place, also set kind = \"external\"";
        return Err(cohort.settings.error("command", cause));
    }
    program_of.iter().for_each(|program| schema.add_node(layouts[*program as usize]));

    let (Draft { network, catalog, .. }, end, warmup_end) =
        (draft, Time::ZERO + duration, Time::ZERO + warmup);
    let mut model = Model {
        seed,
        end,
        warmup_end,
        convergence,
        network,
        outages,
        tunnels: Vec::new(),
        catalog,
        schema,
        programs,
        program_of,
    };
    externals.extend(tunnels::read(&root, &mut model, &shared, &mut warnings)?);
    // An outside program may act as an origin, so this check would give false warnings.
    if !has_outside_programs {
        warnings.extend(lints::clients_without_origin(&model, registry));
    }
    warnings.extend(SYSTEMS.iter().flat_map(|system| system.warnings(&model)));
    let mut resolved = document.to_toml();
    outside_programs.set_folders(&mut resolved);
    if let Some(files) = model.catalog.files().filter(|files| files.is_on_disk())
        && let toml::Value::Table(catalog) = &mut resolved["catalog"]
    {
        // A sweep compares the manifests of one name, and may vary both the folder and the block.
        let folder: String = root.table("catalog")?.get("files")?.unwrap_or_default();
        let name = format!("{folder} in blocks of {} bytes", files.block_size());
        let (_, path) = document.files.keep(&name, "manifest.json", files.manifest_json());
        catalog.insert("manifest".into(), path.into());
    }
    Ok(Scenario {
        name: name.to_owned(),
        schedule: schedule::read(&root, &model, &mut warnings)?,
        expectations: expect::read(&root, &model)?,
        hunt: hunt::read(&root, &model.network, warmup)?,
        model: Arc::new(model),
        behaviours: behaviours.into(),
        externals,
        programs: outside_programs,
        interval,
        shared,
        pins,
        resolved,
        files: document.files.kept(),
        file_hashes: document.files.hashes(),
        warnings,
    })
}

pub(super) fn read_seed(root: &Settings<'_>) -> Result<u64, InputError> {
    root.get_or("seed", 1)
}

fn warn_of_unused_changes(
    catalog: &Settings<'_>,
    cohorts: &[Cohort<'_>],
    registry: &Registry,
    duration: Span,
    warnings: &mut Vec<String>,
) -> Result<(), InputError> {
    let draws = |cohort: &Cohort<'_>| {
        registry.can(&cohort.kind, Capability::DrawsFromCatalog)
            || cohort.workload.as_ref().is_some_and(Workload::is_drawn)
    };
    if !cohorts.iter().any(draws) {
        warnings.extend(catalog.unused(&["changes"], "no client draws from the catalog"));
    }
    for change in catalog.tables("changes")? {
        if change.get("at")? > Some(duration) {
            warnings.extend(change.unused(&["at"], &format!("the run ends at {duration}")));
        }
    }
    Ok(())
}

/// Checks the format, and returns the warm-up and the duration.
fn read_header(root: &Settings<'_>) -> Result<(Span, Span), InputError> {
    if root.keys().is_empty() {
        return Err(root.first_line_error(
            "the topology is empty; `cachemu init edge` writes one to start from",
        ));
    }
    match root.get_or("format", FORMAT)? {
        FORMAT => {}
        other => {
            let cause = format!("this release reads format {FORMAT}, not {other}");
            return Err(root.error("format", cause));
        }
    }
    let warmup = root.get_or("warmup", Span::ZERO)?;
    let duration = root.require("duration", "\"10min\"")?;
    if warmup > duration {
        let cause = format!(
            "the warm-up of {warmup} is longer than the run, whose duration of {duration} includes it"
        );
        return Err(root.error("warmup", cause));
    }
    Ok((warmup, duration))
}

/// Reads the time between two rows of the timeline. The default is the longest round span that
/// gives at least 100 rows.
fn read_interval(root: &Settings<'_>, duration: Span) -> Result<Span, InputError> {
    const MAX_ROWS: u64 = 100_000;
    let shortest = Span::from_nanos(duration.as_nanos().div_ceil(MAX_ROWS).max(1));
    match root.get::<Span>("interval")? {
        Some(interval) if interval < shortest => Err(root.error(
            "interval",
            format!("that would make more than {MAX_ROWS} rows; the least is {shortest}"),
        )),
        Some(interval) => Ok(interval),
        None => {
            let decimal =
                (0..10).flat_map(|power| [1, 2, 5].map(|n| Span::from_nanos(n * 10u64.pow(power))));
            let clock = [10, 30, 60, 300, 600, 1_800, 3_600, 21_600, 86_400].map(Span::from_secs);
            let round = decimal.chain(clock).filter(|span| *span <= duration / 100).max();
            Ok(round.unwrap_or_default().max(shortest))
        }
    }
}
