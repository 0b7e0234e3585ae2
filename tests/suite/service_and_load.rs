//! Tests of work that takes time, and of loads that change.

use cachemu::{
    Registry, Topology,
    engine::{Behaviour, Context},
    units::Span,
};

use crate::support::{
    MetricLookup, QUIET, assert_contains, assert_near, complete, current, run_commands, start,
    start_with,
};

/// One server that holds the only content, so that it gets one frame for each request.
const ONE_SERVER: &str = "outages= nodes.es.count=1 edge.k=1 catalog.contents=1 catalog.size=10B \
                          edge.insertion=static edge.timeout=1h links.access.rate=";

#[test]
fn a_fixed_service_time_under_poisson_load_has_the_m_d_1_mean_wait() {
    for load in [0.3, 0.7] {
        let rate = format!("nodes.user.rate={}/s duration={}s", load * 100.0, 2_500.0 / load);
        let summary = complete(start(
            "edge",
            &format!("{ONE_SERVER} warmup=10s nodes.es.service_time=10ms {rate}"),
        ));
        // This is the Pollaczek-Khinchine formula for a constant service time.
        let wait = load * 10.0 / (2.0 * (1.0 - load));
        assert_near(summary.get("net.service_wait_ms.mean"), wait, 0.03 * wait);
        assert_near(summary.get("edge.latency_ms.mean") - 4.0 - 10.0, wait, 0.03 * wait);
    }
}

#[test]
fn a_server_without_a_queue_loses_what_erlangs_formula_says_and_the_report_names_it() {
    let keys = "nodes.es.service_time=10ms nodes.es.service_queue=0 nodes.user.rate=100/s";
    let summary = complete(start("edge", &format!("{ONE_SERVER} {keys} warmup=0s duration=200s")));
    assert_near(summary.get("net.dropped.busy") / summary.get("edge.requests"), 1.0 / 2.0, 0.01);
    assert_eq!(summary.diagnoses[0].key, "nodes.es.service_time");
}

#[test]
fn slow_changes_the_service_time_at_once_and_its_end_restores_that_of_the_topology() {
    let mut run = start(
        "edge",
        &format!("{ONE_SERVER} nodes.user.rate= warmup=0s nodes.es.service_time=3ms"),
    );
    assert_contains(&run_commands(&mut run, &["get user 1"]), "in 7.000 ms");
    assert_contains(&run_commands(&mut run, &["slow es 20 ms", "get user 1"]), "in 24.000 ms");
    assert_contains(
        &run_commands(&mut run, &["slow es 1h for 1.5s", "get user 1"]),
        "in 502.000 ms",
    );
    assert_contains(&run_commands(&mut run, &["get user 1"]), "in 24.000 ms");
    assert_contains(&run_commands(&mut run, &["slow es 0s", "get user 1"]), "in 4.000 ms");
    assert_contains(&run_commands(&mut run, &["reset", "get user 1"]), "in 7.000 ms");
}

#[test]
fn queued_frames_are_in_flight_and_are_lost_with_their_node() {
    for fault in ["crash es", "restart es", "down es for 1ms"] {
        let mut run =
            start("edge", &format!("{ONE_SERVER} nodes.user.rate= warmup=0s duration=1min"));
        run_commands(&mut run, &["slow es 20s", "get user 1", "get user 1", "get user 1"]);
        assert_eq!(current(&mut run, "net.frames_in_flight"), 3.0);
        run_commands(&mut run, &[fault]);
        let summary = complete(run);
        let names = ["net.dropped.down", "net.frames_in_flight", "edge.queries"];
        assert_eq!(names.map(|name| summary.get(name)), [3.0, 0.0, 0.0], "{fault}");
    }
}

#[test]
fn a_users_kind_keeps_its_own_meaning_of_service_time() {
    let registry = Registry::default().with_kind("own", |setup| {
        setup.settings().get::<String>("service_time")?;
        Ok(Behaviour::new(async |mut context: Context| {
            loop {
                context.next().await;
            }
        }))
    });
    let text = "duration='1s'\n[nodes.a]\nkind='relay'\n[nodes.b]\nkind='own'\nservice_time='1h'\n\
                [links.l]\nline=['a','b']";
    let summary = complete(start_with(&registry, Topology::from_text("own", text), ""));
    assert_eq!(summary.get("net.frames_delivered"), 4.0);
}

#[test]
fn load_sets_the_rate_of_every_kind_of_client_and_outlives_a_restart() {
    let d2d = "d2d.slots=2000 d2d.titles=4 d2d.epochs=1 nodes.walker.count=3 nodes.walker.rate=1/h";
    for (name, overrides, client, metric) in [
        ("edge", QUIET, "user", "edge.requests"),
        ("ndn-line", "nodes.user.rate=1/h", "user", "ndn.requests"),
        ("leo-small", "leo.rate=1/h", "cell1", "leo.requests"),
        ("d2d-city", d2d, "walker1", "d2d.requests"),
    ] {
        let mut run = start(name, &format!("{overrides} warmup=0s duration=30s"));
        let commands = [&format!("load {client} 200/s for 20s"), &format!("restart {client}")];
        run_commands(&mut run, &commands.map(String::as_str));
        run.command(&format!("load {client} 0/s for 10s")).unwrap();
        run.advance(Span::from_secs(28)).unwrap();
        // The load was in force for 2 s and then for 8 s. The standard deviation is 45.
        assert_near(complete(run).node_value(client, metric).unwrap(), 2_000.0, 180.0);
    }
}

#[test]
fn a_load_from_the_start_equals_that_rate() {
    let base = "warmup=0s duration=10s edge.insertion=always";
    let mut run = start("edge", base);
    run.command("load user 150/s").unwrap();
    assert_eq!(complete(run), complete(start("edge", &format!("{base} nodes.user.rate=150/s"))));
}
