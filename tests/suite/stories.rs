//! The stories of requests, as `why` and `cachemu explain` tell them.

use serde_json::{Value, json};

use crate::support::{
    QUIET, WorkDir, assert_contains, assert_near, ctl, run_commands, set_flags, start, start_paused,
};

/// Gives commands to a paused run of `edge`, and returns the story of its last `get`.
fn story_after(flags: &str, commands: &[&str]) -> Value {
    let work_dir = WorkDir::new();
    let _run = start_paused(&work_dir, flags);
    commands.iter().for_each(|command| drop(ctl(&work_dir, &format!("'{command}'"), 0)));
    ctl(&work_dir, "why", 0)["data"]["story"].take()
}

fn messages<'a>(story: &'a Value, kind: &str, fate: &str) -> Vec<&'a Value> {
    let all = story["messages"].as_array().unwrap().iter();
    all.filter(|message| message["type"] == kind && message["fate"] == fate).collect()
}

fn explain(work_dir: &WorkDir, arguments: &str, overrides: &str) -> Value {
    let line = format!("explain {arguments} --json {}", set_flags(overrides));
    serde_json::from_str(&work_dir.run(&line).expect(0).stdout).unwrap()
}

#[test]
fn a_story_has_every_message_and_the_fault_to_which_each_was_lost() {
    let faults = ["down es1..es13", "crash es14", "cut es15 -> user", "drop chunk from es16"];
    let story =
        story_after("", &[&["get user 7", "step 1s"], &faults[..], &["get user 7"]].concat());
    let blamed =
        |kind| Vec::from_iter(messages(&story, kind, "lost").iter().map(|it| &it["fault"]));
    assert_eq!(blamed("query"), [vec![faults[0]; 13], vec![faults[1]]].concat());
    assert_eq!(blamed("chunk"), faults[2..]);
    let count = |kind| messages(&story, kind, "arrived").len();
    assert_eq!(["query", "chunk", "interest", "data"].map(count), [6, 4, 1, 1]);
    assert_eq!(story["messages"].as_array().unwrap().len(), 20 + 6 + 2);
    let data = messages(&story, "data", "arrived")[0];
    assert_eq!(data["ended_ns"].as_u64().unwrap() - data["sent_ns"].as_u64().unwrap(), 40_000_000);
    assert_eq!([&story["served_by"], &story["ended_ns"]], [&json!("origin"), &data["ended_ns"]]);
}

#[test]
fn a_cut_that_is_mended_before_the_frame_would_arrive_still_gets_the_blame() {
    let faults = "--set 'faults=[{at=\"10ms\",do=\"cut user origin for 1ms\"}]'";
    let story = story_after(faults, &["get user 7"]);
    let lost = messages(&story, "interest", "lost");
    assert_eq!((lost.len(), &lost[0]["fault"]), (1, &json!("cut user origin for 1ms")));
    assert_eq!(messages(&story, "interest", "arrived").len(), 1);
}

#[test]
fn late_delayed_and_damaged_answers_are_marked() {
    let rules = ["delay 30ms chunk from es1", "flip chunk from es2", "get user 7", "step 1s"];
    let story = story_after("--processes 3", &[&["get user 7", "step 1s"], &rules[..]].concat());
    let from = |name: &str| {
        story["messages"].as_array().unwrap().iter().find(|it| it["from"] == name).unwrap().clone()
    };
    assert_eq!(from("es1")["fate"], "late");
    assert_contains(
        &from("es1")["notes"].to_string(),
        "delayed 30ms by `delay 30ms chunk from es1`",
    );
    assert_contains(&from("es2")["notes"].to_string(), "damaged by `flip chunk from es2`");
    assert_eq!(story["nodes"], json!(["es3", "es4", "es5", "es6", "es7"]));
}

#[test]
fn the_frames_of_other_requests_stay_out_of_a_story() {
    // At this load about 40 other requests are open at any time. No router has a cache.
    let overrides = "warmup=0s duration=1s nodes.r.capacity=0 nodes.user.rate=3000/s \
                     catalog.contents=1000000 catalog.zipf=0";
    let story = explain(&WorkDir::new(), "ndn-line --slowest --after 500ms", overrides);
    let count = |kind| messages(&story, kind, "arrived").len();
    assert_eq!((count("interest"), count("data")), (6, 6));
    assert_eq!(story["messages"].as_array().unwrap().len(), 12);
    assert_near(story["latency_ms"].as_f64().unwrap(), 12.0, 0.01);
}

#[test]
fn the_answers_to_another_request_for_the_same_content_are_marked() {
    let is_others = |it: &&Value| it["notes"] == json!(["sent for another request"]);
    let again = r#"--set 'faults=[{at="0s",do="get user 7"},{at="30ms",do="get user 7"}]'"#;
    let story = explain(
        &WorkDir::new(),
        &format!("edge --slowest {again}"),
        &format!("{QUIET} duration=1s"),
    );
    let misses = messages(&story, "miss", "arrived");
    assert_eq!((messages(&story, "query", "arrived").len(), misses.len()), (20, 40));
    assert!(!misses[..20].iter().any(is_others) && misses[20..].iter().all(is_others));

    // The router r1 joins the second user's Interest to the first's, which has reached r3 by then.
    let overrides = "warmup=0s duration=1s nodes.user.rate= nodes.user.count=2 \
                     'links.line.line=[\"r\",\"origin\"]' 'links.access.between=[\"user\",\"r1\"]' \
                     'faults=[{at=\"0s\",do=\"get\tuser1\t7\"},{at=\"3ms\",do=\"get\tuser2\t7\"}]'";
    let flags = String::from_iter(overrides.split(' ').map(|it| format!(" --set {it}")));
    let story = explain(&WorkDir::new(), &format!("ndn-line --slowest --client user2{flags}"), "");
    let data = messages(&story, "data", "arrived");
    let marks = Vec::from_iter(data.iter().map(|it| (it["from"].as_str().unwrap(), is_others(it))));
    assert_eq!(marks, [("r2", true), ("r1", false)]);
}

#[test]
fn a_terminals_story_has_the_edge_lookup_that_it_makes_as_a_step() {
    let overrides = "warmup=0s duration=3s faults= outages=";
    let story = explain(&WorkDir::new(), "village --slowest --client walker", overrides);
    let count = |kind| messages(&story, kind, "arrived").len();
    assert_eq!((count("query"), count("miss")), (8, 8), "{story:#}");
}

#[test]
fn the_slowest_request_of_every_system_is_the_summarys_and_leads_from_its_client_and_back() {
    let work_dir = WorkDir::new();
    for (name, overrides, latency, last_type) in [
        ("edge", "duration=10s", "edge.latency_ms.max", "data"),
        ("ndn-merge-2", "duration=10s", "ndn.rtt_ms.max", "data"),
        ("leo-small", "duration=2s", "leo.latency_ms.max", "data"),
        ("video", "duration=30s", "video.gop_delay_ms.max", "gop-fragment"),
        ("d2d", "duration=1h d2d.slots=1000 d2d.epochs=1", "d2d.latency_ms.max", "data"),
    ] {
        let overrides = format!("warmup=0s {overrides}");
        let story = explain(&work_dir, &format!("{name} --slowest"), &overrides);
        let summary = work_dir.run(&format!("run {name} --json {}", set_flags(&overrides)));
        let slowest = summary.summary().value(latency).unwrap_or_else(|| panic!("{latency}"));
        assert_near(story["latency_ms"].as_f64().unwrap(), slowest, 1e-6);
        let first = &story["messages"][0];
        assert_eq!([&first["from"], &first["sent_ns"]], [&story["client"], &story["began_ns"]]);
        let is_last =
            |it: &&Value| it["to"] == story["client"] && it["ended_ns"] == story["ended_ns"];
        assert!(messages(&story, last_type, "arrived").iter().any(is_last), "{story:#}");
    }
}

#[test]
fn explain_finds_the_first_failure_of_a_saved_run_and_draws_it() {
    let work_dir = WorkDir::new();
    let faults = "--set 'faults=[{at=\"2s\",do=\"down es,origin\"}]' --set duration=6min";
    work_dir
        .run(&format!("run edge --set warmup=0s --set nodes.user.rate=2/s {faults} --out saved"))
        .expect(0);
    let text = work_dir.run("explain saved --failed --svg story.svg").expect(0).stdout;
    assert_contains(&text, "lost: a node was down, after `down es,origin`");
    assert_contains(&text, "failed: 0 of 5 chunks");
    let svg = work_dir.read("story.svg");
    let diagram = roxmltree::Document::parse(&svg).unwrap();
    let texts = Vec::from_iter(diagram.descendants().filter_map(|node| node.text()));
    assert!(["user", "es20", "query"].iter().all(|text| texts.contains(text)), "{texts:?}");
    assert_contains(
        &work_dir.run("explain saved --failed --svg story.svg").expect(2).stderr,
        "--force",
    );

    let none = work_dir.run("explain edge --failed --set warmup=0s --set duration=1s").expect(1);
    assert_contains(&none.stderr, "from 0s to 1s, no request has begun and failed");
    let late = work_dir.run("explain edge --failed --after 9h").expect(2);
    assert_contains(&late.stderr, "--after: the run ends at");
}

#[test]
fn a_request_that_is_stuck_has_a_story_too() {
    let mut run = start("edge", QUIET);
    run_commands(&mut run, &["hold data", "get user 7", "get user 8"]);
    assert_contains(&run.command("why failure").unwrap_err().to_string(), "2 are still open");
    let story = run.command("why open").unwrap();
    for part in ["content 7 at 1.000000 s", "held by `hold data`", "The request is still open."] {
        assert_contains(&story, part);
    }
}

#[test]
fn why_works_in_the_library_and_says_when_there_is_nothing_to_tell() {
    let mut run = start("edge", QUIET);
    assert_contains(&run.command("why").unwrap_err().to_string(), "there has been no `get`");
    run_commands(&mut run, &["get user 7"]);
    assert_contains(&run.command("why user").unwrap(), "content 7 fetched from the origin");
    assert_contains(
        &run.command("why es1").unwrap_err().to_string(),
        "es1 has been given no `get`",
    );
    assert_contains(&run.command("rewind 1s").unwrap_err().to_string(), "only a live run");
}
