//! Tests of targets, of faults that end by themselves or overlap, and of the lists of both.

use cachemu::{Registry, Run, Topology, units::Span};

use crate::support::{
    MetricLookup, QUIET, assert_contains, complete, run_commands, start, start_with,
};

/// The nodes of a run that have been down for any time.
fn have_been_down(run: Run) -> Vec<String> {
    let summary = run.finish().summary().clone();
    let was_down = |name: &&String| summary.node_value(name, "net.down_ms") > Some(0.0);
    summary.nodes.keys().filter(was_down).cloned().collect()
}

fn taken_down_by(overrides: &str, command: &str) -> Vec<String> {
    let mut run = start("edge", &format!("{QUIET} {overrides}"));
    run_commands(&mut run, &[command]);
    have_been_down(run)
}

/// A command's output with single spaces between its columns.
fn listed(run: &mut Run, command: &str) -> String {
    let text = run.command(command).unwrap();
    Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")))
        .join("\n")
}

#[test]
fn ranges_and_samples_select_the_right_nodes() {
    assert_eq!(taken_down_by("", "down es9..es11 origin"), ["es9", "es10", "es11", "origin"]);
    assert_eq!(taken_down_by("", "down es2..3"), ["es2", "es3"]);
    let (three, six) = (taken_down_by("", "down 3 of es"), taken_down_by("", "down 30% of es"));
    assert_eq!((three.len(), six.len()), (3, 6));
    assert!(three.iter().all(|name| six.contains(name)));
    assert_eq!(taken_down_by("", "down 2 of es1, es2,es3 origin").len(), 3);

    // Over 100 seeds each server is drawn 25 times on average, with a standard deviation of 4.3.
    let drawn = (0..100).flat_map(|seed| taken_down_by(&format!("seed={seed}"), "down 5 of es"));
    let drawn = Vec::from_iter(drawn);
    for server in 1..=20 {
        let count = drawn.iter().filter(|name| **name == format!("es{server}")).count();
        assert!((10..=40).contains(&count), "es{server}: {count}");
    }
}

#[test]
fn a_node_is_down_for_as_long_as_any_fault_keeps_it_so() {
    for (commands, seconds) in [
        (&["down es1 for 5s"][..], 5.0),
        (&["crash es1 for 2.5 s"], 2.5),
        (&["down es1 for 10s", "down es for 2s"], 10.0),
        (&["down es1 for 2s", "down es1 for 10s"], 11.0),
        (&["down es1", "down es1 for 2s"], 60.0),
        (&["down es1 for 2s", "down es1"], 60.0),
        (&["down es for 5s", "up es1", "down es1"], 59.0),
        (&["down es1 for 3s", "crash es1 for 5s"], 6.0),
        (&["down es1", "crash es1", "undo 1", "undo 2"], 3.0),
        (&["down es", "crash es", "reset"], 2.0),
    ] {
        let mut run = start("edge", &format!("{QUIET} duration=60s"));
        run_commands(&mut run, commands);
        assert_eq!(
            complete(run).node_value("es1", "net.down_ms"),
            Some(seconds * 1e3),
            "{commands:?}"
        );
    }
}

#[test]
fn the_end_of_a_change_to_a_link_leaves_the_other_changes() {
    let mut run = start("edge", QUIET);
    let commands =
        ["link user es1..es2 loss=1%", "link user es delay=9ms for 3s", "link user es2 delay=5ms"];
    run_commands(&mut run, &commands);
    assert_contains(
        &listed(&mut run, "links es1"),
        "user es1 changed delay=9ms rate=1Gbit/s loss=0.01",
    );
    run_commands(&mut run, &["cut user -> es4"]);
    assert_eq!(
        listed(&mut run, "links es"),
        "user es1 changed delay=2ms rate=1Gbit/s loss=0.01\n\
         user es2 changed delay=5ms rate=1Gbit/s loss=0.01\n\
         user -> es4 cut delay=2ms rate=1Gbit/s\n\
         user es3 up delay=2ms rate=1Gbit/s\n\
         es4 -> user up delay=2ms rate=1Gbit/s\n\
         user es5..es20 up delay=2ms rate=1Gbit/s"
    );
}

#[test]
fn an_end_that_would_leave_a_link_impossible_is_refused_beforehand() {
    let commands = ["link user es1 delay=50ms for 5s", "link user es1 jitter=20ms"];
    let mut run = start("edge", QUIET);
    run.command(commands[0]).unwrap();
    let cause = "at the end of `link user es1 delay=50ms for 5s` at 5s: from user to es1, a jitter";
    assert_contains(&run.command(commands[1]).unwrap_err().to_string(), cause);
    let scheduled =
        Topology::open("edge").unwrap().set(format!("faults=[{{at='0s',do={commands:?}}}]"));
    assert_contains(&scheduled.load(&Registry::default()).unwrap_err().to_string(), cause);
}

#[test]
fn cuts_between_stations_overlap_and_end_as_wired_ones_do() {
    let mut run = start("radio-saturation", "nodes.sender.count=4 duration=1min");
    run.command("partition sender1,sender2 / sender3,sender4 for 2ms").unwrap();
    run.command("cut sender1 -> sender3,sender4 for 4ms").unwrap();
    run.command("mend sender1 sender4").unwrap();
    assert_contains(&listed(&mut run, "faults"), "for 2ms 6 link direction(s)");
    run.advance(Span::from_millis(3)).unwrap();
    let cuts = listed(&mut run, "nodes");
    assert_eq!(
        Vec::from_iter(cuts.lines().filter(|it| it.starts_with("cut"))),
        ["cut sender1 -> sender3"]
    );
    run.advance(Span::from_millis(1)).unwrap();
    assert!(!listed(&mut run, "nodes").contains("cut"));
}

#[test]
fn faults_lists_what_is_left_and_reset_undoes_it_all() {
    let mut run = start("edge", &format!("{QUIET} duration=30s"));
    let commands = [
        "get user 1",
        "down es1..es5",
        "up es2",
        "crash es6 for 1min",
        "slow es7 1s",
        "corrupt es8",
        "cut user es9",
        "partition user / origin",
        "link user es loss=100%",
        "hold query",
        "load user 0/s",
    ];
    run_commands(&mut run, &commands);
    let list = listed(&mut run, "faults");
    assert_contains(
        &list,
        "1 1.000s - down es1..es5 es1,es3..es5\n2 3.000s 63.000s crash es6 for 1min es6",
    );
    assert_contains(&list, "8 9.000s - hold query no frame has matched");
    assert_eq!(list.lines().count(), 1 + 9);

    // Only es6 has lost its chunk, and every other server answers in 4 ms.
    assert_contains(
        &run_commands(&mut run, &["reset", "get user 1"]),
        "restored from 5 chunks in 4.0",
    );
    assert_eq!(listed(&mut run, "faults"), "No fault is in force.");
    let outcome = run.complete().unwrap();
    let summary = outcome.summary();
    assert_eq!(["edge.chunk_hits", "edge.damaged_chunks"].map(|it| summary.get(it)), [19.0, 0.0]);
    let replay = Topology::from_text("replay", outcome.replay_topology());
    assert_eq!(&complete(start_with(&Registry::default(), replay, "")), summary);
}

#[test]
fn a_node_may_be_called_by_a_word_of_the_language() {
    let text = "duration='9s'\n[nodes.for]\nkind='relay'\n[nodes.of]\nkind='relay'\n[links.l]\nline=['for','of']";
    let mut run = start_with(&Registry::default(), Topology::from_text("words", text), "");
    run_commands(&mut run, &["down for of", "up of for", "down for for 2s"]);
    assert_eq!(complete(run).get("net.down_ms"), 4_000.0);
}
