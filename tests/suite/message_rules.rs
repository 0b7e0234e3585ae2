//! Tests of the rules that drop, delay, duplicate, flip and hold messages.

use cachemu::{Run, Summary, units::Span};

use crate::support::{
    MetricLookup, QUIET, WorkDir, assert_contains, assert_near, complete, current, run_commands,
    start,
};

/// Starts `edge` with one content, of which each of five servers has one of the five chunks.
fn five_servers(overrides: &str) -> Run {
    let base = "nodes.es.count=5 catalog.contents=1 edge.insertion=static edge.timeout=1s";
    start("edge", &format!("{QUIET} {base} duration=100s {overrides}"))
}

fn counts(summary: &Summary) -> Vec<(u64, u64)> {
    summary.rules.iter().map(|rule| (rule.matched, rule.applied)).collect()
}

#[test]
fn with_two_frames_dropped_the_third_try_succeeds() {
    for rule in ["drop interest from user first 2", "drop data to user first 2"] {
        for (retries, completed) in [(2, 1.0), (1, 0.0)] {
            let overrides =
                format!("nodes.user.rate= nodes.user.retries={retries} warmup=0s duration=1min");
            let mut run = start("ndn-line", &overrides);
            run_commands(&mut run, &[rule, "get user 1"]);
            let summary = complete(run);
            assert_eq!(summary.get("ndn.completed"), completed, "{rule}");
            assert_eq!(summary.get("fetch.interests"), f64::from(retries + 1));
            assert_eq!(summary.get("net.dropped.rule"), 2.0);
        }
    }
}

#[test]
fn counts_and_fields_pick_exactly_their_frames() {
    // Four requests make 20 chunks.
    for (rule, matched, dropped) in [
        ("drop chunk", 20, 20),
        ("drop chunk first 3", 20, 3),
        ("drop chunk first 3 each", 20, 15),
        ("drop chunk from es3 first 2", 4, 2),
        ("drop chunk from es1..es2 to user after 7", 8, 1),
        ("drop query from user after 2 first 1", 20, 1),
        ("drop chunk index=2", 4, 4),
        ("drop chunk label.index=2 request=3", 1, 1),
        ("drop chunk content=2", 0, 0),
        ("drop any to es4", 4, 4),
    ] {
        let mut run = five_servers("links.backhaul=");
        run_commands(&mut run, &[&[rule][..], &["get user 1"; 4]].concat());
        let summary = complete(run);
        assert_eq!(counts(&summary), [(matched, dropped)], "{rule}");
        assert_eq!(summary.get("net.dropped.rule"), dropped as f64, "{rule}");
        let is_reported = summary.diagnoses.iter().any(|it| it.symptom.contains("never matched"));
        assert_eq!(is_reported, matched == 0, "{rule}");
    }
}

#[test]
fn delays_add_up_and_a_chance_has_its_share() {
    let mut run = five_servers("");
    let rules = ["delay 50ms chunk from es2", "delay 7 ms query to es2 first 1", "get user 1"];
    assert_contains(&run_commands(&mut run, &rules), "restored from 5 chunks in 61.0");
    assert_contains(&run_commands(&mut run, &["get user 1"]), "restored from 5 chunks in 54.0");

    // A request is late if any of its five chunks is.
    let mut run = five_servers("nodes.user.rate=100/s");
    run.command("delay 100ms chunk chance 10%").unwrap();
    assert_near(
        complete(run).get("edge.latency_ms.mean"),
        4.0 + 100.0 * (1.0 - 0.9f64.powi(5)),
        1.5,
    );
}

#[test]
fn duplicates_arrive_and_flipped_frames_are_caught() {
    let mut run = five_servers("");
    run_commands(&mut run, &["duplicate query to es1", "get user 1"]);
    assert_eq!(
        ["edge.queries", "net.frames_duplicated"].map(|it| current(&mut run, it)),
        [6.0, 1.0]
    );
    run_commands(&mut run, &[&["reset", "flip chunk from es1"][..], &["get user 1"; 30]].concat());
    let summary = complete(run);
    assert_eq!(summary.get("net.frames_corrupted"), 30.0);
    assert_eq!(summary.get("net.frames_malformed") + summary.get("edge.damaged_chunks"), 30.0);
    assert_eq!(["edge.completed", "edge.corrupt"].map(|it| summary.get(it)), [31.0, 0.0]);
}

#[test]
fn held_frames_are_in_flight_until_they_are_released() {
    let mut run = five_servers("edge.timeout=1min");
    assert_eq!(run_commands(&mut run, &["hold chunk from es1", "get user 1"]), "");
    assert_eq!(current(&mut run, "net.frames_in_flight"), 1.0);
    assert_contains(&run_commands(&mut run, &["release"]), "restored from 5 chunks in 1000.000 ms");
    assert_contains(&run_commands(&mut run, &["get user 1"]), "in 4.0");
    assert_contains(&run_commands(&mut run, &["hold query for 1.5s", "get user 1"]), "in 502.0");
}

#[test]
fn held_and_delayed_frames_add_up_across_a_crash_and_a_cut() {
    let mut run = five_servers("links.backhaul=");
    let commands = ["hold query to es1..es3", "delay 1h query to es4", "get user 1"];
    run_commands(&mut run, &commands);
    run_commands(&mut run, &["crash es1", "cut user es2", "restart es3", "release"]);
    let summary = complete(run);
    let names = ["net.dropped.down", "net.dropped.cut", "net.frames_in_flight", "edge.queries"];
    assert_eq!(names.map(|name| summary.get(name)), [1.0, 1.0, 1.0, 2.0]);
}

#[test]
fn rules_act_on_every_medium() {
    for (name, overrides, rule) in [
        ("ndn-merge-2", "duration=20s", "drop data"),
        ("leo-small", "duration=5s", "drop interest from cell"),
        (
            "d2d-city",
            "duration=1min d2d.slots=2000 d2d.titles=4 d2d.epochs=1 nodes.walker.count=100",
            "drop any from walker",
        ),
    ] {
        for count in ["first 7", "chance 20%"] {
            let mut run = start(name, &format!("warmup=0s {overrides}"));
            run.command(&format!("{rule} {count}")).unwrap();
            let summary = complete(run);
            let (matched, applied) = counts(&summary)[0];
            assert!(matched > 100, "{name}: {matched}");
            assert_eq!(summary.get("net.dropped.rule"), applied as f64, "{name}");
            match count {
                "first 7" => assert_eq!(applied, 7, "{name}"),
                _ => {
                    assert_near(applied as f64, 0.2 * matched as f64, 1.6 * (matched as f64).sqrt())
                }
            }
        }
    }
}

#[test]
fn a_shared_count_is_exact_in_any_number_of_processes_or_the_rule_is_refused() {
    let work_dir = WorkDir::new();
    let base = "run edge --json --set warmup=0s --set duration=3s --set outages= \
                --set edge.insertion=always --set nodes.es.count=6 --set nodes.user.count=2";
    let rules = r#"'faults=[{at="1s",do=["drop query to es1..es3 first 5","hold miss from es5 first 3 for 1s"]}]'"#;
    let [alone, spread] = ["", "--processes each"]
        .map(|flags| work_dir.run(&format!("{base} --set {rules} {flags}")).expect(0));
    assert_eq!(alone.stdout, spread.stdout);
    assert_eq!(Vec::from_iter(spread.summary().rules.iter().map(|rule| rule.applied)), [5, 3]);
    assert_contains(&spread.stderr, "(es1, es2, es3)");

    let mut live = work_dir.start(&format!("{base} --live --processes each"));
    live.type_line("pause\ndrop query to es first 5\ndrop query to es first 5 each\nstep 3s");
    let ended = live.wait().expect(0);
    assert_contains(&ended.stderr, "es1 and es2 are in different processes");
    assert_eq!(ended.summary().get("net.dropped.rule"), 5.0 * 6.0 * 2.0);
}

#[test]
fn a_rule_sees_the_message_inside_a_routed_one() {
    let overrides =
        "warmup=0s duration=20s nodes.viewer.start=0s nodes.viewer.arrival_interval=10s";
    let mut run = start("village", overrides);
    run.command("drop routed chance 0%").unwrap();
    run.command("drop gop-fragment offset=0 first 1").unwrap();
    run.advance(Span::from_secs(20)).unwrap();
    let counts = counts(&complete(run));
    assert!(counts[0].0 > 0 && counts[1].1 == 1, "{counts:?}");
}
