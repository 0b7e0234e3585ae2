//! Tests of outages, crashes and partitions.

use cachemu::units::Span;

use crate::support::{
    MetricLookup, QUIET, assert_contains, assert_near, complete, run_commands, start,
};

#[test]
fn an_outage_keeps_the_cache_and_a_crash_loses_it() {
    let mut run = start("edge", QUIET);
    assert_contains(
        &run_commands(&mut run, &["get user 1", "down es", "up es*", "get user 1"]),
        "restored",
    );
    assert_contains(&run_commands(&mut run, &["crash es", "up es", "get user 1"]), "only 0 chunks");
    assert_contains(&run_commands(&mut run, &["restart es", "get user 1"]), "only 0 chunks");
    assert_contains(&run_commands(&mut run, &["get user 1"]), "restored");
    assert_eq!(
        complete(run).node_value("es1", "edge.chunk_hits"),
        Some(2.0),
        "metrics outlive a crash"
    );
}

#[test]
fn a_crash_fails_the_open_requests() {
    let mut run = start("edge", QUIET);
    run.command("get user 1").unwrap();
    run.advance(Span::from_millis(10)).unwrap();
    assert_eq!(run.metrics().unwrap()["edge.pending"].value(), Some(1.0));
    assert_contains(
        &run_commands(&mut run, &["crash user"]),
        "content 1 failed: the client crashed",
    );
    run.command("get user 1").unwrap();
    assert_contains(&run_commands(&mut run, &["restart user"]), "not up");
    let summary = complete(run);
    assert_eq!(
        ["edge.requests", "edge.failed", "edge.pending"].map(|name| summary.get(name)),
        [1.0, 1.0, 0.0]
    );
}

#[test]
fn timers_wait_while_their_node_is_down() {
    let mut run = start("edge", QUIET);
    // Because es1 is down, the client waits for its 12 ms timeout. The client's own outage delays
    // that timer by about 5 s.
    run_commands(&mut run, &["down es1"]);
    run.command("get user 1").unwrap();
    run.advance(Span::from_millis(10)).unwrap();
    run.command("down user").unwrap();
    run.advance(Span::from_millis(4_990)).unwrap();
    assert_contains(&run_commands(&mut run, &["up user"]), "in 5080.000 ms");
}

#[test]
fn random_outages_give_their_availability_and_never_undo_a_typed_down() {
    let mut run =
        start("edge", "warmup=0s duration=5min edge.insertion=static outages.es.mean_down=200ms");
    run.command("down es1").unwrap();
    let summary = complete(run);
    assert_eq!(summary.node_value("es1", "edge.queries"), Some(0.0));
    assert_near(summary.get("edge.queries") / (19.0 * summary.get("edge.requests")), 0.8, 0.01);
}

#[test]
fn heal_undoes_partitions_but_not_cuts() {
    let mut run = start("edge", QUIET);
    run_commands(&mut run, &["get user 1", "cut user es1", "partition user,origin / es"]);
    assert_contains(&run_commands(&mut run, &["get user 1"]), "only 0 chunks");
    assert_contains(&run_commands(&mut run, &["heal", "get user 1"]), "restored");
    assert_eq!(run.command("nodes").unwrap().lines().last(), Some("cut user es1"));
}

#[test]
fn scheduled_commands_do_what_typed_ones_do() {
    let base = "warmup=0s duration=20s edge.insertion=always";
    let commands =
        ["crash es3", "cut user es4", "link user es loss=5%", "get user 9", "restart es3", "quit"];
    let mut typed = start("edge", base);
    for command in commands {
        typed.advance(Span::from_secs(2)).unwrap();
        typed.command(command).unwrap();
        typed.command("show es1").unwrap();
    }
    let faults = (1..)
        .zip(commands)
        .map(|(i, command)| format!("{{ at = '{}s', do = '{command}' }}", 2 * i));
    let faults = format!("faults=[{}]", faults.collect::<Vec<_>>().join(","));
    let registry = cachemu::Registry::default();
    let scheduled = crate::support::start_with(
        &registry,
        cachemu::Topology::open("edge").unwrap().set(faults),
        base,
    );
    let (typed, scheduled) = (typed.complete().unwrap(), complete(scheduled));
    assert_eq!((typed.summary(), scheduled.virtual_seconds), (&scheduled, 12.0));

    let replay = cachemu::Topology::from_text("replay", typed.replay_topology());
    assert_eq!(complete(crate::support::start_with(&registry, replay, "")), scheduled);
}

#[test]
fn a_bad_command_is_refused_with_a_hint_and_changes_nothing() {
    let base = "warmup=0s duration=5s edge.insertion=always";
    let mut run = start("edge", base);
    for (command, hint) in [
        ("dwon es1", "did you mean `down`?"),
        ("down usr", "did you mean `user`?"),
        ("down es21", "there are es1 to es20"),
        ("down x*", "no node matches"),
        ("down", "write it as: down NODES"),
        ("cut es1 es2", "no link or shared channel between"),
        ("cut user", "write it as: cut A"),
        ("partition user,es1 / es", "`es1` is on more than one side"),
        ("link user es1 dealy=1ms", "did you mean `delay`?"),
        ("link user es1 delay=5", "no unit"),
        ("link user es1 loss=1% loss=2%", "given twice"),
        ("get es1 1", "makes no requests"),
        ("get user 51", "the catalog has 1 to 50"),
        ("show es", "20 nodes"),
        ("heal now", "write it as: heal"),
        ("pause", "live"),
        ("down es5..es1", "is not a range"),
        ("down es1..es21", "there are es1 to es20"),
        ("down 21 of es", "from 1 to 20"),
        ("down 1% of es", "asks for 0 of 20"),
        ("down 2.5 of es", "neither a number of nodes nor a percentage"),
        ("down es1 for 5", "no unit"),
        ("down es1 for 0s", "more than no time"),
        ("up es1 for 5s", "takes no `for`"),
        ("undo 1", "not in force"),
        ("slow es1", "write it as: slow NODES SPAN"),
        ("slow es1 20", "no unit"),
        ("load es1 5/s", "has no `rate`"),
        ("load user 5", "/s"),
        ("corrupt origin", "no cache"),
        ("corrupt es1 51", "the catalog has 1 to 50"),
        ("drop chnuk", "did you mean `chunk`?"),
        ("drop chunk contnet=1", "did you mean `content`?"),
        ("drop interest nmae=/a", "did you mean `name`?"),
        ("drop chunk content=seven", "a whole number"),
        ("drop miss wanted=yes", "true or false"),
        ("drop chunk form es1", "did you mean `from`?"),
        ("drop chunk from es1 to es2", "two ends of one hop"),
        ("drop chunk first 0", "from 1 up"),
        ("drop chunk first 1 chance 5%", "not both"),
        ("drop from es1", "write it as: drop TYPE [from A]"),
        ("delay chunk", "write it as: delay SPAN TYPE"),
    ] {
        assert_contains(&run.command(command).unwrap_err().to_string(), hint);
    }
    assert_eq!(complete(run), complete(start("edge", base)));
}
