//! Bad input gives exit code 2, and the error names the file, the line and the cause.

use crate::support::{WorkDir, assert_contains};

const EDGE: &str = include_str!("../../topologies/edge.toml");

/// Replaces `old` with `new` in the built-in `edge` topology, and expects an error at the last line
/// of `new`.
#[track_caller]
fn check_edit(old: &str, new: &str, cause: &str) {
    let (work_dir, offset) = (WorkDir::new(), EDGE.find(old).unwrap());
    work_dir.write("my.toml", EDGE.replacen(old, new, 1));
    let line = EDGE[..offset].matches('\n').count() + new.lines().count();
    for command in ["check", "run"] {
        let ended = work_dir.run(&format!("{command} my.toml")).expect(2);
        assert_contains(&ended.stderr, &format!("error: my.toml:{line}: "));
        assert_contains(&ended.stderr, cause);
        assert_eq!(ended.stdout, "");
    }
}

#[test]
fn an_unknown_key_or_name_gets_the_nearest_valid_one() {
    check_edit(
        "delay = \"2ms\"",
        "dealy = \"2ms\"",
        "unknown key `links.access.dealy`; did you mean `delay`?",
    );
    check_edit("capacity = 6", "capcity = 6", "did you mean `capacity`?");
    check_edit("count = 20", "cuont = 20", "did you mean `count`?");
    check_edit("duration =", "Duration =", "did you mean `duration`?");
    check_edit("[outages.es]", "[outage.es]", "did you mean `outages`?");
    check_edit("zipf = 0.8", "colour = 1", "valid: files, block, manifest, contents");
    check_edit("kind = \"origin\"", "kind = \"orign\"", "did you mean `origin`?");
    check_edit("insertion = \"ga\"", "insertion = \"exakt\"", "did you mean `exact`?");
    check_edit("capacity = 6", "capacity = 6\npolicy = \"lur\"", "did you mean `lru`?");
    check_edit(
        "between = [\"user\", \"es\"]",
        "between = [\"usr\", \"es\"]",
        "unknown node `usr`; did you mean `user`?",
    );
    check_edit("[outages.es]", "[outages.es99]", "there are es1 to es20");
}

#[test]
fn faults_and_expectations_are_checked_before_the_run() {
    for (new, cause) in [
        ("[[faults]]\nat = \"1s\"\ndo = \"crash es33\"", "there are es1 to es20"),
        ("[[faults]]\nat = \"1s\"\ndo = \"link user es jitter=5ms\"", "more than the delay"),
        ("[[faults]]\ndo = \"heal\"\nat = 5", "no unit"),
        ("[expect]\n\"edge.faled\" = { max = 0 }", "did you mean `edge.failed`?"),
        ("[expect]\n\"es1/edge.failed\" = { max = 0 }", "unknown metric"),
        ("[expect]\n\"edge.failed\" = { mx = 0 }", "did you mean `max`?"),
        ("[expect]\n\"edge.failed\" = 0", "expected bounds"),
    ] {
        check_edit("mean_down = \"5s\"", new, cause);
    }
}

#[test]
fn an_invalid_value_is_refused() {
    check_edit("delay = \"2ms\"", "delay = 2", "`2` has no unit");
    check_edit("size = \"5KB\"", "size = \"5\"", "no unit");
    check_edit("size = \"5KB\"", "size = \"5TB\"", "must be from 1B to 256MiB");
    check_edit("rate = \"20/s\"", "rate = \"0/s\"", "above zero");
    check_edit("rate = \"20/s\"", "rate = \"-20/s\"", "is negative");
    check_edit("rate = \"1Gbit/s\"", "rate = \"0Mbit/s\"", "above zero");
    check_edit("rate = \"1Gbit/s\"", "rate = [1, 2]", "not a list");
    check_edit("k = 5", "k = 21", "needs at least 21 edge servers, but there are 20");
    check_edit("k = 5", "k = 0", "must be from 1");
    check_edit("warmup = \"10min\"", "warmup = \"2h\"", "longer than the run");
    check_edit("count = 20", "count = 99999999999", "must be from 1 to 1000000");
    check_edit("count = 20", "count = 99999999999999999999999", "too large");
    check_edit("count = 20", "count = 257", "at most 256");
    check_edit("capacity = 6", "capacity = -1", "is negative");
    check_edit("availability = 0.8", "availability = 80", "more than certain");
    check_edit("zipf = 0.8", "zipf = nan", "not a finite number");
    check_edit("format = 1", "format = 2", "reads format 1, not 2");
    check_edit("seed = 1", "seed = ", "not valid TOML");
    check_edit("rate = \"20/s\"", "trace = \"nowhere.csv\"", "cannot read `nowhere.csv`");
    check_edit(
        "between = [\"user\", \"origin\"]",
        "between = [\"es3\", \"user\"]",
        "already linked by `links.access`",
    );
}

#[test]
fn a_file_that_is_not_a_topology_is_refused() {
    let work_dir = WorkDir::new();
    let deep = format!("duration = '1s'\nx = {}", "[".repeat(100_000));
    for (content, cause) in [
        (&b""[..], "my.toml:1: the topology is empty"),
        (b"# only a comment\n", "my.toml:1: the topology is empty"),
        (b"duration = '1s'", "there is no node"),
        (b"\x7fELF\0\0\xff", "my.toml:1: this is not UTF-8"),
        (deep.as_bytes(), "my.toml:2: "),
    ] {
        work_dir.write("my.toml", content);
        assert_contains(&work_dir.run("run my.toml").expect(2).stderr, cause);
    }
    assert_contains(&work_dir.run("run egde").expect(2).stderr, "did you mean `edge`?");
    assert_contains(&work_dir.run("run .").expect(2).stderr, "has no topology.toml");
}

#[test]
fn a_bad_override_is_named_as_typed() {
    for (set, cause) in [
        ("nodes.es.cuont=3", "did you mean `count`?"),
        ("nodes.es.count", "expected KEY=VALUE"),
        ("seed.x=1", "has no keys"),
        ("nodes.es21.capacity=3", "only es1 to es20"),
        ("expect.es/x.min=1", "several nodes"),
        ("edge.timeout=", "is not set"),
        ("nodes.user.count=999999", ""),
    ] {
        let stderr = WorkDir::new().run(&format!("check edge --set {set}")).expect(2).stderr;
        assert_contains(&stderr, if cause.is_empty() { "limit of 1000000 nodes" } else { set });
        assert_contains(&stderr, cause);
    }
}

#[test]
fn a_key_that_can_have_no_effect_gets_a_warning() {
    let work_dir = WorkDir::new();
    work_dir.write("t.txt", "0 1\n");
    for (sets, warning) in [
        ("nodes.user.trace=t.txt", "edge:18: `nodes.user.rate` has no effect"),
        ("nodes.user.time_unit=ms", "there is no `trace`"),
        (r#"'catalog.changes=[{at="2h",shift=1}]'"#, "the run ends at 1h"),
        (
            r#"'catalog.changes=[{at="1s",shift=1}]' --set nodes.user.rate="#,
            "no client draws from the catalog",
        ),
        ("nodes.origin= --set links.backhaul=", "there is no origin"),
    ] {
        assert_contains(
            &work_dir.run(&format!("check edge --set {sets}")).expect(0).stderr,
            warning,
        );
    }
}

#[test]
fn a_capture_never_overwrites_a_topology_or_a_result() {
    let work_dir = WorkDir::new();
    work_dir.write("my.toml", EDGE);
    for (flags, cause) in [
        ("my.toml --force", "is no capture"),
        ("o/summary.json --out o", "writes a result there"),
        ("-", "name a file"),
    ] {
        assert_contains(
            &work_dir.run(&format!("run my.toml --pcap {flags}")).expect(2).stderr,
            cause,
        );
    }
    assert_eq!(work_dir.read("my.toml"), EDGE);
}
