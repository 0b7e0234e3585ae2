//! `cachemu hunt`. `tests/e2e/test_hunt.py` hunts for bugs in programs.

use crate::support::{MetricLookup, ProgramOutput, WorkDir, assert_contains};

/// All 20 servers hold the only content by the end of the warm-up, and any 5 restore it.
const TWENTY_SERVERS: &str = r#"
duration = "20s"
warmup = "2s"
catalog = { contents = 1, size = "1KB" }
edge = { k = 5, insertion = "always" }
nodes.user = { kind = "edge-client", rate = "20/s" }
nodes.es = { kind = "edge-server", count = 20, capacity = 1 }
nodes.origin = { kind = "origin" }
links.access = { between = ["user", "es"], delay = "2ms" }
links.backhaul = { between = ["user", "origin"], delay = "40ms" }
hunt = { faults = ["down"], targets = ["es"] }
expect."edge.from_origin" = { max = 0 }
"#;

fn hunt(work_dir: &WorkDir, flags: &str) -> ProgramOutput {
    work_dir.write("t.toml", TWENTY_SERVERS);
    work_dir.run(&format!("hunt t.toml --out found --force {flags}"))
}

#[test]
fn a_code_that_needs_5_of_20_servers_fails_with_exactly_16_down() {
    let work_dir = WorkDir::new();
    for seed in [1, 1000, 2000] {
        let ended = hunt(&work_dir, &format!("--seed {seed}")).expect(1);
        assert_contains(&ended.stdout, "`edge.from_origin` is");
        assert_contains(&ended.stdout, "to 1 command(s)");
        let summary = work_dir.run("run found --json").expect(1).summary();
        let has_been_down = |node: &u32| summary.node_value(&format!("es{node}"), "net.down_ms");
        assert_eq!((1..=20).filter(|node| has_been_down(node) > Some(0.0)).count(), 16);
        assert!(summary.get("edge.from_origin") > 0.0 && summary.virtual_seconds < 3.0);
    }
}

#[test]
fn with_at_most_15_down_there_is_nothing_to_find() {
    let work_dir = WorkDir::new();
    let ended = hunt(&work_dir, "--set hunt.max_down=15").expect(0);
    assert_eq!(ended.stdout, "Nothing was found in 200 runs.\n");
    assert_eq!(work_dir.list("found"), [""; 0]);
    hunt(&work_dir, "--set hunt.max_down=16").expect(1);
}

#[test]
fn faults_that_are_healed_before_the_measurement_find_nothing() {
    hunt(&WorkDir::new(), "--set hunt.heal_at=5s --set warmup=6s --runs 50").expect(0);
}

#[test]
fn jobs_and_shards_do_not_change_the_find() {
    let work_dir = WorkDir::new();
    let find = |flags: &str| {
        (hunt(&work_dir, flags).expect(1).stdout, work_dir.read("found/topology.toml"))
    };
    let first = find("--jobs 1");
    assert_eq!(find("--jobs 7"), first);
    let number: usize = first.0["Run ".len()..].split(',').next().unwrap().parse().unwrap();
    assert_eq!(find(&format!("--shard {}/3", (number - 1) % 3 + 1)), first);
    // The other shards do not have that run, and no earlier run goes wrong.
    hunt(&work_dir, &format!("--shard {}/3 --runs {number}", number % 3 + 1)).expect(0);
}

#[test]
fn a_hunt_that_cannot_be_meant_is_refused() {
    let work_dir = WorkDir::new();
    for (flags, cause) in [
        ("--set 'hunt.faults=[\"dwon\"]'", "did you mean `down`"),
        ("--set 'hunt.targets=[\"es21\"]'", "there are es1 to es20"),
        ("--set hunt.heal_at=1min", "be healed by the end of the run"),
        ("--set hunt.max_down=0", "none of the `faults` can act"),
        ("--set 'hunt.faults=[\"load\"]'", "none of the `faults` can act"),
        ("--runs 3 --shard 5/8", "part 5 has none"),
        ("--set hunt.max_dwon=3", "did you mean `max_down`"),
    ] {
        assert_contains(&hunt(&work_dir, flags).expect(2).stderr, cause);
    }
}
