//! The placements `probcache` and `betweenness`, and strategies and placements of a user's own.
//!
//! The hit ratios are those of Icarus 0.8.1, with LRU caches of 100, 10,000 contents, Zipf 0.8, 200,000
//! requests of warm-up and 300,000 measured ones.

use std::sync::{Arc, Mutex};

use cachemu::{
    Registry, Run, Topology,
    systems::ndn::{Delivery, Placement},
    units::Span,
};

use crate::support::{MetricLookup, WorkDir, assert_near, complete, start};

const COMMON: &str = r#"
format = 1
warmup = "200000s"
duration = "500000s"
catalog = { contents = 10000, zipf = 0.8, size = "8B" }
nodes.origin.kind = "origin"
"#;

fn line(placement: &str) -> String {
    format!(
        r#"{COMMON}
nodes.user = {{ kind = "ndn-consumer", rate = "1/s" }}
nodes.r = {{ kind = "ndn-router", count = 5, capacity = 100, placement = "{placement}" }}
links.line = {{ line = ["user", "r", "origin"], delay = "1ms" }}"#
    )
}

/// A binary tree with the origin at its root, 14 routers on three levels, and 16 consumers.
fn tree(placement: &str) -> String {
    let name = |number: u32| match number {
        1 => "origin".into(),
        2..16 => format!("r{}", number - 1),
        _ => format!("user{}", number - 15),
    };
    let link =
        |child| format!("links.l{child}.between = [{:?}, {:?}]\n", name(child), name(child / 2));
    format!(
        r#"{COMMON}
nodes.user = {{ kind = "ndn-consumer", count = 16, rate = "0.0625/s" }}
nodes.r = {{ kind = "ndn-router", count = 14, capacity = 100, placement = "{placement}" }}
{}"#,
        String::from_iter((2..32).map(link))
    )
}

fn check_against_icarus(topology: &str, ratio: f64) {
    let work_dir = WorkDir::new();
    work_dir.write("t.toml", topology);
    let summary = work_dir.run("run t.toml --json").expect(0).summary();
    assert_near(summary.get("ndn.requests"), 300_000.0, 3_000.0);
    assert_near(summary.get("ndn.hit_ratio"), ratio, 0.01);
}

#[test]
fn probcache_matches_icarus() {
    check_against_icarus(&line("probcache"), 0.3434);
    check_against_icarus(&tree("probcache"), 0.3070);
}

#[test]
#[expect(clippy::approx_constant, reason = "Icarus's figure is near 1/π by chance")]
fn betweenness_matches_icarus() {
    check_against_icarus(&line("betweenness"), 0.3183);
    check_against_icarus(&tree("betweenness"), 0.3134);
}

/// A packet of 1 KB has about 1,080 bytes, so 100 of them fit in 108,500 bytes, and none in 1 KB.
#[test]
fn a_capacity_in_bytes_counts_as_the_packets_that_fit_in_it() {
    let insertions = |placement: &str, capacity: &str| {
        let overrides = format!(
            "warmup=0s duration=100s catalog.contents=90 nodes.r.placement={placement} nodes.r3.capacity={capacity}"
        );
        complete(start("ndn-line", &overrides)).get("ndn.cache_insertions")
    };
    assert_eq!(insertions("probcache", "108500B"), insertions("probcache", "100"));
    // With the middle router out of the running, each content is kept by r2, and then by r1.
    assert_eq!(insertions("betweenness", "1KB"), 180.0);
}

/// Router 4 keeps everything, and router 2 writes down the labels that it sees.
struct Witness(u64, Arc<Mutex<Vec<String>>>);

impl Placement for Witness {
    fn keeps(&mut self, it: &mut Delivery<'_>) -> bool {
        let (up, down) = (Vec::from_iter(it.upstream()), Vec::from_iter(it.downstream()));
        self.1
            .lock()
            .unwrap()
            .extend((self.0 == 2).then(|| format!("{:?} {up:?} {down:?}", it.server())));
        self.0 == 4
    }

    fn label(&self) -> Option<u64> {
        Some(self.0)
    }
}

#[test]
fn a_users_placement_sees_the_labels_of_the_whole_path() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let shared = seen.clone();
    let registry = Registry::default().with_placement("witness", move |context, _| {
        Witness(context.network().index_in_group(context.id()) as u64 + 1, shared.clone())
    });
    let gets = r#"faults = [{ at = "0s", do = "get user 7" }, { at = "1s", do = "get user 7" }]"#;
    let text = format!("{}\n{gets}", line("witness").replace(r#", rate = "1/s""#, ""));
    Run::new(Topology::from_text("t", &text).load(&registry).unwrap())
        .advance(Span::from_secs(2))
        .unwrap();
    assert_eq!(*seen.lock().unwrap(), ["None [5, 4, 3] [1]", "Some(4) [3] [1]"]);
}

/// Through the nearer origin a request takes 54 ms or more, and through the other one 22 ms.
#[test]
fn the_example_strategy_avoids_the_slow_origin() {
    let work_dir = WorkDir::new();
    work_dir.write("t.toml", include_str!("../../examples/own_strategy.toml"));
    let median = |flags: &str| {
        let ended = work_dir.run_example("own_strategy", &format!("run t.toml --json {flags}"));
        ended.expect(0).summary().get("ndn.rtt_ms.p50")
    };
    assert_near(median("--processes 2"), 22.0, 0.5);
    assert_near(median("--set nodes.r.forwarding=best-route"), 54.0, 1.0);
}
