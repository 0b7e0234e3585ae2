//! Random faults in every built-in, as `cachemu hunt` draws them. `CACHEMU_FAULT_SEEDS` sets how many schedules each one gets.

use cachemu::Summary;

use crate::support::{MetricLookup, WorkDir, set_flags, start};

/// A hunt draws `reset` only if it is named.
const EVERY_FAULT: &str = "'down','crash','restart','slow','corrupt','load','cut','partition','link',\
    'drop','delay','duplicate','flip','hold','get','reset'";

/// The overrides that make a built-in short. Those that are not here are short enough.
fn shortened(name: &str) -> &'static str {
    match name {
        "edge" => "duration=30s",
        "edge-http" => "duration=10s nodes.user.rate=2/s",
        "leo-tunnel" => "duration=10s leo.rate=20/s",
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

fn overrides(name: &str, seed: u64) -> String {
    let more = match name {
        "edge" if seed.is_multiple_of(2) => {
            "outages.es.effect=crash outages.rack.nodes=es outages.rack.together=5 \
             outages.rack.availability=0.9 outages.access.availability=0.9 outages.access.mean_down=1s"
        }
        "ndn-line" => "outages.r.availability=0.9 outages.r.effect=crash outages.r.mean_down=300ms",
        "relay" => "outages.ring.availability=0.999 outages.ring.mean_down=1ms",
        "leo-small" => {
            "outages.sat.availability=0.9 outages.sat.together=12 outages.sat.effect=crash"
        }
        // This built-in has no traffic without outside programs.
        "ndn-gateway" => "nodes.user.rate=100/s",
        _ => "",
    };
    format!("seed={seed} warmup=0s {} {more}", shortened(name))
}

/// Hunts through `schedules` random schedules, and returns a folder in which `last` is the last run.
fn hunt(name: &str, seed: u64, schedules: u64) -> WorkDir {
    let (work_dir, sets) = (WorkDir::new(), set_flags(&overrides(name, seed)));
    let rules = format!("[hunt]\nmax_commands = 100\nfaults = [{EVERY_FAULT}]");
    work_dir.write("t.toml", work_dir.run(&format!("init {name} -")).stdout + "\n" + &rules);
    let flags = format!("--runs {} --jobs 1 --keep --out last", schedules + 1);
    let found = work_dir.run(&format!("hunt t.toml {sets} {flags}")).expect(0).stdout;
    assert_eq!(found, format!("Nothing was found in {} runs.\n", schedules + 1));
    assert!(work_dir.read("last/topology.toml").contains("[[faults]]"), "{name}");
    check(&serde_json::from_str(&work_dir.read("last/summary.json")).unwrap());
    work_dir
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

/// Half the number of seeds. The two halves run side by side.
fn half() -> u64 {
    std::env::var("CACHEMU_FAULT_SEEDS").map_or(6, |text| text.parse::<u64>().unwrap()) / 2
}

#[test]
fn nothing_panics_hangs_goes_wrong_or_missing_with_the_first_seeds() {
    built_ins().iter().for_each(|name| drop(hunt(name, 1_000_000, half())));
}

#[test]
fn nothing_panics_hangs_goes_wrong_or_missing_with_the_other_seeds() {
    built_ins().iter().for_each(|name| drop(hunt(name, 2_000_001, half())));
}

#[test]
fn summary_timeline_and_capture_are_the_same_bytes_in_any_number_of_processes_or_threads() {
    for (position, name) in (0..).zip(built_ins()) {
        for seed in 0..half().div_ceil(6) {
            let (work_dir, name) = (hunt(&name, 100 * position + seed, 1), name.as_str());
            let run = start(name, &overrides(name, seed));
            let network = run.scenario().network();
            let captured = network.nodes().step_by(network.nodes().len().div_ceil(5));
            let captured = Vec::from_iter(captured.map(|node| network.name(node))).join(",");
            let results = |flags: &str| {
                let saving = format!("--out o --force --pcap c.pcapng --pcap-node {captured}");
                work_dir.run(&format!("run last {saving} {flags}")).expect(0);
                ["o/summary.json", "o/timeline.csv", "c.pcapng"]
                    .map(|file| std::fs::read(work_dir.path().join(file)).unwrap())
            };
            let (alone, turn) = (results(""), position + seed);
            assert!(alone[0] == work_dir.read("last/summary.json").into_bytes(), "{name}");
            for flags in
                [format!("--processes {}", 2 + turn % 3), format!("--threads {}", 2 + turn % 5)]
            {
                assert!(results(&flags) == alone, "{name} with seed {seed} differs with {flags}");
            }
        }
    }
}
