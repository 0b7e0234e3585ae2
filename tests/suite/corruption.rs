//! Tests that a cache which `corrupt` has damaged never yields a wrong content.

use cachemu::units::Span;

use crate::support::{
    MetricLookup, QUIET, assert_contains, complete, current, run_commands, start,
};

#[test]
fn a_client_that_finds_a_chunk_damaged_replaces_it() {
    for insertion in ["always", "static", "adaptive"] {
        let overrides = format!("nodes.es.count=5 catalog.contents=2 edge.insertion={insertion}");
        let mut run = start("edge", &format!("{QUIET} {overrides}"));
        run_commands(&mut run, &["get user 1", "get user 2"]);
        assert_contains(&run_commands(&mut run, &["corrupt es3 2"]), "es3: damaged 1 chunk(s)");
        assert_contains(&run_commands(&mut run, &["get user 1"]), "restored");
        assert_contains(&run_commands(&mut run, &["get user 2"]), "only 4 chunks");
        assert_contains(&run_commands(&mut run, &["get user 2"]), "restored from 5 chunks");
        assert_contains(&run_commands(&mut run, &["corrupt es", "get user 1"]), "only 0 chunks");
        assert_contains(&run_commands(&mut run, &["get user 1"]), "restored from 5 chunks");
        let summary = complete(run);
        assert_eq!(["edge.damaged_chunks", "edge.corrupt"].map(|it| summary.get(it)), [6.0, 0.0]);
    }
}

#[test]
fn damage_reaches_a_server_that_is_down_and_ends_with_its_fault() {
    let mut run = start("edge", &format!("{QUIET} nodes.es.count=5"));
    let commands = ["get user 1", "down es1 for 1.5s", "corrupt es1", "get user 1"];
    assert_contains(&run_commands(&mut run, &commands), "only 4 chunks");
    assert_contains(
        &run_commands(&mut run, &["reset", "corrupt es for 0.5s", "get user 1"]),
        "restored",
    );
}

#[test]
fn a_router_serves_its_damaged_copy_unless_it_verifies() {
    for (verify, completed) in [(false, 1.0), (true, 2.0)] {
        let overrides = format!("nodes.user.rate= warmup=0s duration=5min nodes.r.verify={verify}");
        let mut run = start("ndn-line", &overrides);
        run_commands(&mut run, &["get user 1", "corrupt r", "get user 1"]);
        let summary = complete(run);
        assert_eq!(["ndn.completed", "ndn.corrupt"].map(|it| summary.get(it)), [completed, 0.0]);
        let keys = Vec::from_iter(summary.diagnoses.iter().map(|it| it.key.as_str()));
        assert_eq!(keys, if verify { vec![] } else { vec!["nodes.r.verify"] });
    }
}

#[test]
fn a_terminal_does_not_use_its_own_damaged_copy() {
    let overrides = "warmup=0s duration=1min d2d.slots=2000 d2d.titles=4 d2d.epochs=1 \
                     nodes.walker.count=1 nodes.walker.rate=";
    let mut run = start("d2d-city", overrides);
    assert_contains(&run_commands(&mut run, &["get walker1 1", "get walker1 1"]), "its own cache");
    let reply = run_commands(&mut run, &["corrupt walker1", "get walker1 1"]);
    assert!(reply.contains("base station") && reply.contains("intact"), "{reply}");
    assert_contains(&run_commands(&mut run, &["get walker1 1"]), "its own cache");
}

#[test]
fn a_video_proxy_fetches_a_damaged_gop_again() {
    let hits_after = |command: &str| {
        let mut run = start(
            "video",
            "warmup=0s nodes.viewer.count=1 nodes.viewer.arrival_interval= video.beta=0.1",
        );
        run.advance(Span::from_secs(30)).unwrap();
        run_commands(&mut run, &[command]);
        let before = current(&mut run, "video.hits");
        run.command("get viewer1 1").unwrap();
        run.advance(Span::from_secs(10)).unwrap();
        current(&mut run, "video.hits") - before
    };
    assert!(hits_after("nodes") > 5.0);
    assert_eq!(hits_after("corrupt proxy"), 0.0);
}
