//! Random faults in every built-in. `CACHEMU_FAULT_SEEDS` sets how many schedules each one gets.

use std::{ops::Range, sync::mpsc};

use cachemu::{Run, Summary, engine::NodeId, random::Random, units::Span};

use crate::support::{MetricLookup, WAIT_TIMEOUT, WorkDir, start};

const COMMANDS: u64 = 60;

/// The overrides that make a built-in short. Those that are not here are short enough.
fn shortened(name: &str) -> &'static str {
    match name {
        "edge" => "duration=30s",
        "ndn-line" | "ndn-gateway" => "duration=20s",
        "ndn-field" | "radio-saturation" => "duration=2s",
        "relay" => "duration=100ms",
        "leo" => "duration=2s leo.rate=200/s leo.places=100 leo.origins=20",
        "leo-small" => "duration=20s",
        "video" | "video-wide" => "duration=200s nodes.viewer.arrival_interval=15s",
        "d2d" => "duration=1d d2d.slots=1000 d2d.epochs=1",
        "d2d-city" => {
            "duration=1min d2d.slots=2000 d2d.titles=4 d2d.epochs=1 nodes.walker.count=100 nodes.walker.rate=10/min"
        }
        "village" => "duration=40s nodes.viewer.start=0s nodes.viewer.arrival_interval=10s",
        _ => "",
    }
}

/// Draws commands for one network. A target is drawn from a group that is drawn first, so that a lone origin is hit
/// as often as a thousand satellites.
struct FaultGenerator {
    random: Random,
    /// For each group, the name of each member with the names of the nodes that it may talk to.
    groups: Vec<Vec<(String, Vec<String>)>>,
    /// The commands that would undo the faults so far.
    repairs: Vec<String>,
    /// The mean time for which a fault lasts, if it ends by itself.
    mean_duration: Span,
}

impl FaultGenerator {
    fn new(run: &Run, seed: u64) -> Self {
        let (network, mut groups) = (run.scenario().network(), Vec::new());
        let name = |node: NodeId| network.name(node).to_owned();
        let stations: Vec<_> = network.nodes().filter(|node| network.has_radio(*node)).collect();
        let has_satellites = network.find("sat1").is_some();
        for node in network.nodes() {
            if network.index_in_group(node) == 0 {
                groups.push(Vec::new());
            }
            let peers = network.ports(node).map(|port| name(network.peer(node, port)));
            let mut peers: Vec<_> = peers.collect();
            // A built-in has at most one radio channel, and its cells and its dish see satellites.
            let others = stations.iter().filter(|other| network.has_radio(node) && **other != node);
            peers.extend(others.take(8).map(|other| name(*other)));
            let is_on_ground = name(node).starts_with("cell") || name(node) == "dish";
            peers.extend((has_satellites && is_on_ground).then(|| "sat".into()));
            groups.last_mut().unwrap().push((name(node), peers));
        }
        let (random, mean_duration) = (Random::new(seed, "faults"), run.scenario().duration() / 8);
        Self { random, groups, repairs: Vec::new(), mean_duration }
    }

    fn pick<T: Clone>(random: &mut Random, items: &[T]) -> T {
        items[random.below(items.len() as u64) as usize].clone()
    }

    /// Draws a rule on the messages that `node` sends or receives.
    fn rule(random: &mut Random, node: &str, many: &str) -> String {
        let treatments = ["drop", "delay 30ms", "delay 2s", "duplicate", "flip", "hold"];
        let types = [
            "any",
            "any",
            "data",
            "interest name=/content",
            "chunk index=1",
            "query",
            "session-ack",
        ];
        let counts = ["", "chance 20%", "first 3", "after 2 first 5 each"];
        let [treatment, kind, end, count] =
            [&treatments[..], &types, &["from", "to"], &counts].map(|all| Self::pick(random, all));
        // Without a limit, frames that go round a ring would double at every lap.
        let count = if treatment == "duplicate" { "first 20" } else { count };
        // The nodes that share a count run in one process, and the test needs several.
        format!(
            "{treatment} {kind} {end} {} {count}",
            if count.starts_with("first") { node } else { many }
        )
    }

    fn command(&mut self) -> String {
        let Self { random, groups, repairs, mean_duration } = self;
        if !repairs.is_empty() && random.chance(0.35) {
            return repairs.swap_remove(random.below(repairs.len() as u64) as usize);
        }
        let group = &groups[random.below(groups.len() as u64) as usize];
        let (node, peers) = Self::pick(random, group);
        let some: Vec<_> =
            group.iter().filter(|_| random.chance(0.4)).map(|(name, _)| name.as_str()).collect();
        let many = match random.below(10) {
            0 => [&some[..], &[&node]].concat().join(","),
            1 if group.len() > 1 => format!("{}..{node}", group[0].0),
            2 if group.len() > 1 => format!("50% of {}..{}", group[0].0, group[group.len() - 1].0),
            _ => node.clone(),
        };
        let peer = (!peers.is_empty()).then(|| Self::pick(random, &peers));
        let arrow = Self::pick(random, &["", "", "->"]);
        let (fault, repair) = match (random.below(17), peer) {
            (0..=2, Some(peer)) => {
                let change = Self::pick(
                    random,
                    &[
                        "loss=40%",
                        "burst_loss=30%",
                        "duplicate=30%",
                        "corrupt=30%",
                        "delay=30ms jitter=25ms",
                        "delay=2s jitter=0s",
                        "rate=200kbit/s queue=3",
                    ],
                );
                let link = format!("link {node} {arrow} {peer}");
                (
                    format!("{link} {change}"),
                    format!("{link} loss=0 burst_loss=0 duplicate=0 corrupt=0"),
                )
            }
            (3, Some(peer)) => {
                (format!("cut {node} {arrow} {peer}"), format!("mend {node} {peer}"))
            }
            (4, Some(peer)) => (format!("partition {node} / {peer}"), "heal".into()),
            (0 | 5, _) => (format!("down {many}"), format!("up {many}")),
            (1 | 6, _) => (format!("crash {many}"), format!("restart {many}")),
            (2 | 7, _) => return format!("restart {many}"),
            (9 | 10, _) => {
                let time = Self::pick(random, &["100us", "5ms", "1s"]);
                (format!("slow {many} {time}"), format!("slow {many} 0s"))
            }
            (11, _) => {
                (format!("corrupt {many} {}", Self::pick(random, &["", "", "1"])), "faults".into())
            }
            (12, _) => {
                (format!("load {node} {}", Self::pick(random, &["0/s", "50/s"])), "reset".into())
            }
            (13..=15, _) => {
                let repair = [format!("undo {}", 1 + random.below(20)), "release".into()];
                (Self::rule(random, &node, &many), Self::pick(random, &repair))
            }
            _ => return format!("get {node} {}", 1 + random.below(3)),
        };
        if random.chance(0.3) || fault.starts_with("load") && random.chance(0.9) {
            let duration = random.exponential(*mean_duration).min(Span::from_secs(30));
            return format!("{fault} for {}ns", duration.as_nanos() + 1);
        }
        repairs.push(repair);
        fault
    }
}

fn overrides(name: &str, seed: u64) -> String {
    let outages = match name {
        "edge" if seed.is_multiple_of(2) => {
            "outages.es.effect=crash outages.rack.nodes=es outages.rack.together=5 \
             outages.rack.availability=0.9 outages.access.availability=0.9 outages.access.mean_down=1s"
        }
        "ndn-line" => "outages.r.availability=0.9 outages.r.effect=crash outages.r.mean_down=300ms",
        "relay" => "outages.ring.availability=0.999 outages.ring.mean_down=1ms",
        "leo-small" => {
            "outages.sat.availability=0.9 outages.sat.together=12 outages.sat.effect=crash"
        }
        _ => "",
    };
    format!("seed={seed} warmup=0s {} {outages}", shortened(name))
}

/// Returns the commands that were carried out, as tables of `[[faults]]`.
fn run_with_faults(name: &str, seed: u64) -> Vec<String> {
    let mut run = start(name, &overrides(name, seed));
    let (mut generator, mut done) = (FaultGenerator::new(&run, seed), Vec::new());
    let mean_gap = run.scenario().duration() / COMMANDS;
    while !run.is_over() {
        let command = generator.command();
        match run.command(&command) {
            Ok(_) => done
                .push(format!("[[faults]]\nat = '{}ns'\ndo = '{command}'\n", run.now().as_nanos())),
            Err(error) => {
                let expected =
                    ["is of kind", "no content", "is not in force", "is more than the delay"];
                let is_expected = expected.iter().any(|cause| error.to_string().contains(cause));
                assert!(is_expected, "`{command}`: {error}");
            }
        }
        let gap = if generator.random.chance(0.2) { Span::ZERO } else { mean_gap };
        run.advance(generator.random.exponential(gap)).unwrap();
        run.take_replies().iter().for_each(|reply| assert!(!reply.contains("CORRUPT"), "{reply}"));
    }
    let outcome = run.complete().unwrap();
    assert_eq!(outcome.failure(), None);
    check(outcome.summary());
    done
}

fn check(summary: &Summary) {
    let sum = |family: &str, names: &[&str]| {
        names.iter().map(|name| summary.get(&format!("{family}{name}"))).sum::<f64>()
    };
    assert_eq!(
        sum("net.frames_", &["sent", "duplicated"]),
        sum("net.frames_", &["delivered", "dropped", "in_flight"])
    );
    for name in summary.metrics.keys() {
        if let Some(family) = name.strip_suffix("requests") {
            assert_eq!(
                summary.get(name),
                sum(family, &["completed", "failed", "pending"]),
                "{name}"
            );
        }
        assert!(!name.ends_with(".corrupt") || summary.get(name) == 0.0, "{name}");
    }
    if let Some(completed) = summary.value("d2d.completed") {
        let tiers = ["own", "neighbour", "edge", "router", "satellite", "origin"];
        assert_eq!(completed, sum("served.", &tiers));
    }
}

fn built_ins() -> Vec<String> {
    let list = WorkDir::new().run("list").expect(0).stdout;
    let first_words = list.lines().filter_map(|line| line.split_whitespace().next());
    let names: Vec<_> = first_words.filter(|name| cachemu::Topology::open(name).is_ok()).collect();
    assert!(names.contains(&"village") && names.contains(&"relay"), "{list}");
    names.into_iter().map(String::from).collect()
}

fn run_every_built_in(seeds: Range<u64>) {
    let names = built_ins();
    for (name, seed) in names.iter().flat_map(|name| seeds.clone().map(move |seed| (name, seed))) {
        let (sender, receiver) = mpsc::channel();
        let owned = name.to_owned();
        let thread = std::thread::Builder::new().name(format!("{name}, seed {seed}"));
        thread.spawn(move || sender.send(run_with_faults(&owned, seed).len())).unwrap();
        let done = receiver.recv_timeout(WAIT_TIMEOUT);
        assert!(done.is_ok_and(|done| done > 10), "{name} with seed {seed}: {done:?}");
    }
}

/// Half the number of seeds. The two halves run side by side.
fn half() -> u64 {
    std::env::var("CACHEMU_FAULT_SEEDS").map_or(6, |text| text.parse::<u64>().unwrap()) / 2
}

#[test]
fn nothing_panics_hangs_goes_wrong_or_missing_with_the_first_seeds() {
    run_every_built_in(0..half());
}

#[test]
fn nothing_panics_hangs_goes_wrong_or_missing_with_the_other_seeds() {
    run_every_built_in(half()..2 * half());
}

#[test]
fn summary_timeline_and_capture_are_the_same_bytes_in_any_number_of_processes_or_threads() {
    for (position, name) in (0..).zip(built_ins()) {
        for seed in 0..half().div_ceil(6) {
            let (work_dir, name) = (WorkDir::new(), name.as_str());
            let faults = run_with_faults(name, seed).concat();
            work_dir
                .write("t.toml", work_dir.run(&format!("init {name} -")).stdout + "\n" + &faults);
            let run = start(name, &overrides(name, seed));
            let network = run.scenario().network();
            let captured = network.nodes().step_by(network.nodes().len().div_ceil(5));
            let captured = Vec::from_iter(captured.map(|node| network.name(node))).join(",");
            // `ndn-gateway` has no traffic without outside programs.
            let load = if name == "ndn-gateway" { "nodes.user.rate=100/s" } else { "" };
            let sets = format!("{} {load}", overrides(name, seed));
            let sets = Vec::from_iter(sets.split_whitespace()).join(" --set ");
            let results = |flags: &str| {
                let saving = format!("--out o --force --pcap c.pcapng --pcap-node {captured}");
                let ended =
                    work_dir.run(&format!("run t.toml --json --set {sets} {saving} {flags}"));
                assert!(ended.expect(0).summary().get("net.frames_sent") > 0.0, "{name}");
                ["o/summary.json", "o/timeline.csv", "c.pcapng"]
                    .map(|file| std::fs::read(work_dir.path().join(file)).unwrap())
            };
            let (alone, turn) = (results(""), position + seed);
            for flags in
                [format!("--processes {}", 2 + turn % 3), format!("--threads {}", 2 + turn % 5)]
            {
                assert!(results(&flags) == alone, "{name} with seed {seed} differs with {flags}");
            }
        }
    }
}
