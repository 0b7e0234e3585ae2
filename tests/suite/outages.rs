//! Tests of `[outages]`: groups, crashes, traces and links.

use cachemu::units::Span;

use crate::support::{
    MetricLookup, ProgramOutput, QUIET, WorkDir, assert_contains, assert_near, complete, start,
};

/// Ten servers, each of which holds one chunk of the only content.
const TEN_SERVERS: &str = "warmup=0s duration=2000s nodes.es.count=10 catalog.contents=1 \
                           catalog.size=100B edge.insertion=static nodes.user.rate=10/s";
/// The outages are short, so that requests are nearly independent. 20,000 of them have a standard
/// deviation of 0.003.
const BRIEF: &str = "availability=0.8,mean_down='50ms'";

fn success_with(tables: &str) -> f64 {
    complete(start("edge", &format!("{TEN_SERVERS} outages= {tables}"))).get("edge.success_ratio")
}

#[test]
fn groups_fail_as_one_and_as_well_as_their_members() {
    assert_near(success_with(&format!("outages.es={{{BRIEF},together=true}}")), 0.8, 0.01);
    // Either of two racks has enough chunks.
    assert_near(success_with(&format!("outages.es={{{BRIEF},together=5}}")), 1.0 - 0.2 * 0.2, 0.01);
    // A request needs the rack, and all five of its servers.
    let both = format!(
        "nodes.es.count=5 outages.rack={{{BRIEF},together=true,nodes='es1..es5'}} outages.es={{{BRIEF}}}"
    );
    assert_near(success_with(&both), 0.8f64.powi(6), 0.015);
}

#[test]
fn links_flap_alone_or_together() {
    // A query and its chunk need the link for 4 ms, in which it stays up with this probability.
    let stays_up = 0.8 * (-4.0 / 200.0f64).exp();
    let together = format!("outages.access={{{BRIEF},together=true}}");
    assert_near(success_with(&together), stays_up, 0.01);
    let alone = format!("nodes.es.count=5 outages.flaps={{{BRIEF},between=['user','es1..es2']}}");
    assert_near(success_with(&alone), stays_up * stays_up, 0.015);
}

#[test]
fn a_link_in_an_outage_is_listed_until_it_is_mended() {
    let mut run = start("edge", &format!("{QUIET} outages.backhaul.availability=0"));
    assert_contains(&run.command("links origin").unwrap(), "user origin  outage");
    run.command("mend user origin").unwrap();
    assert_contains(&run.command("links origin").unwrap(), "user origin  up");

    let radio = "nodes.sender.count=2 outages.o={between=['sender1','receiver'],availability=0}";
    let mut run = start("radio-saturation", radio);
    run.advance(Span::from_millis(100)).unwrap();
    assert_contains(&run.command("links sender1").unwrap(), "sender1 -> receiver  outage");
}

/// Runs `edge` for a minute with this trace for its servers. `flags` may follow the overrides.
fn run_traced(work_dir: &WorkDir, trace: &str, overrides: &str, flags: &str) -> ProgramOutput {
    work_dir.write("t.csv", trace);
    let sets = format!("{QUIET} duration=60s outages.es.trace=t.csv {overrides}");
    let sets = Vec::from_iter(sets.split_whitespace()).join(" --set ");
    work_dir.run(&format!("run edge --json --set {sets} {flags}"))
}

#[test]
fn a_trace_gives_each_node_its_time_down_however_it_is_written() {
    for (trace, overrides) in [
        ("node,start,end\nes1,10,20\nes2,15,40\n", ""),
        ("es2 15 40\nes1 10 20\n", ""),
        ("End;Server;Begin\n20;es1;10\n18;es1;12\n30;es2;15\n40;es2;29,5\n50;es1;50\n", ""),
        ("host,start_ms,duration_ms\nes1,10000,10000\nes2,35000,\n", ""),
        ("node,start (days),end (days)\nn10,15,40\nn9,10,20\n", "outages.es.time_unit=1s"),
        ("node,start,end\nes1,1700000000,1700000010\nes2,1700000005,1700000030\n", ""),
        (
            "node,from,to\nes2,2024-03-01 00:10,2024-03-01 04:20\nes1,2024-03-01 00:00,2024-03-01 01:40\n",
            "outages.es.time_scale=0.0016666666666666668",
        ),
        (
            "a,b,c\n10,20,es1\n15,40,es2\n",
            "outages.es.columns.start=a outages.es.columns.end=b outages.es.columns.node=c",
        ),
    ] {
        let work_dir = WorkDir::new();
        let summary = run_traced(&work_dir, trace, overrides, "--out o").expect(0).summary();
        std::fs::remove_file(work_dir.path().join("t.csv")).unwrap();
        assert_eq!(work_dir.run("run o --json --threads 3").summary(), summary);
        let down = ["es1", "es2", "es3"].map(|node| summary.node_value(node, "net.down_ms"));
        assert_eq!(down, [10_000.0, 25_000.0, 0.0].map(Some), "{trace}");
    }
}

#[test]
fn a_trace_that_cannot_be_meant_is_refused_or_warned_of() {
    for (trace, message) in [
        ("node,start,end\nes1,1,2\nes21,1,2\n", "t.csv:3: `es21` is not one of this table's nodes"),
        ("node,start,end\nes1,5,2\n", "t.csv:2: this outage ends before it starts"),
        ("node,start,end\nes1,soon,2\n", "t.csv:2: `start` is `soon`"),
        ("node,start,end\n,1,2\n", "names no node"),
        ("node,start,end\n", "has no outages"),
        ("node,a,b\nes1,1,2\n", "which column has the start"),
        ("node,start,end\nx,1,2\n", "names none of this table's nodes"),
        ("node,start,end\nes1,1,2\nes1,100,200\n", "1 of its 2 outages happen"),
    ] {
        assert_contains(&run_traced(&WorkDir::new(), trace, "", "").stderr, message);
    }
}

#[test]
fn a_crash_comes_back_empty_and_its_time_to_refill_is_measured() {
    let gets = r#"--set 'faults=[{at="1s",do="get user 1"},{at="30s",do="get user 1"},{at="32s",do="get user 2"}]'"#;
    let run = |effect| {
        let overrides = format!("nodes.es.capacity=2 outages.es.effect={effect}");
        run_traced(&WorkDir::new(), "start,end\n10,20\n", &overrides, gets).expect(0).summary()
    };
    let (kept, lost) = (run("down"), run("crash"));
    assert_eq!([&kept, &lost].map(|summary| summary.get("edge.successes")), [1.0, 0.0]);
    assert_eq!(kept.value("edge.refill_ms.mean"), None);
    // The second chunk comes 86 ms after its request: 4 to ask, 80 to fetch and 2 to store.
    assert_near(lost.get("edge.refill_ms.mean"), 12_086.0, 0.1);
}
