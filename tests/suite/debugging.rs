//! Breakpoints, `next` and `rewind`.

use serde_json::json;

use crate::support::{ProgramOutput, WorkDir, assert_contains, assert_near, ctl, start_paused};

fn run_script(work_dir: &WorkDir, arguments: &str, lines: &[&str]) -> ProgramOutput {
    let mut run = work_dir.start(&format!("run {arguments} --paused --json --set warmup=0s"));
    lines.iter().for_each(|line| run.type_line(line));
    let ended = run.wait().expect(0);
    assert!(!ended.stderr.contains("error"), "{}", ended.stderr);
    ended
}

#[test]
fn looking_and_rewinding_change_nothing() {
    for (name, client, node) in
        [("edge", "user", "es3"), ("ndn-merge-2", "s1", "cr2"), ("leo-small", "cell2", "sat7")]
    {
        let work_dir = WorkDir::new();
        let (get, crash) = (format!("get {client} 3"), format!("crash {node} for 1s"));
        let results = |flags: &str, lines: &[&str]| {
            let saving = "--set duration=5s --out o --pcap c.pcapng --force";
            let nodes = format!("--pcap-node {client},{node}");
            run_script(&work_dir, &format!("{name} {saving} {nodes} {flags}"), lines);
            ["o/summary.json", "o/timeline.csv", "o/topology.toml", "c.pcapng"]
                .map(|file| std::fs::read(work_dir.path().join(file)).unwrap())
        };
        let plain = results("", &["step 1s", &crash, &get, "resume"]);
        let down = format!("down {client}");
        let looking = [
            ["step 1s", &crash, &get, "why", "step 1s", &down, "step 1s", "why slowest"],
            [
                "rewind to 1900ms",
                "break data",
                "step 1s",
                "next",
                "next",
                "why",
                "break off",
                "resume",
            ],
        ];
        for flags in ["", "--processes 3", "--threads 2"] {
            assert!(results(flags, &looking.concat()) == plain, "{name} differs with `{flags}`");
        }
    }
}

#[test]
fn a_breakpoint_pauses_at_its_frame_and_next_goes_one_frame_on() {
    for flags in ["", "--processes 3"] {
        let work_dir = WorkDir::new();
        let _run = start_paused(&work_dir, flags);
        let hit = |command| ctl(&work_dir, command, 0)["data"]["break"].take();
        hit("break query to es19 content=8");
        assert_eq!(hit("get user 7"), json!(null));
        hit("step 1s");
        let answer = ctl(&work_dir, "get user 8", 0);
        let first = &answer["data"]["break"];
        assert_eq!([&first["from"], &first["to"]], ["user", "es19"]);
        assert_eq!(first["frame"]["content"], 8);
        // The first request has taken 84 ms, and the link takes 2 ms.
        assert_near(answer["time_s"].as_f64().unwrap(), 1.086, 0.000_01);
        assert_eq!(hit("next")["to"], "es20");
        for server in 1..=20 {
            let next = hit("next");
            assert_eq!(next["frame"]["type"], "miss");
            assert_eq!(next["from"], format!("es{server}"));
        }
        assert_eq!(hit("next")["frame"]["name_pretty"], "/content/8/seg=0");
        assert_eq!(ctl(&work_dir, "break", 0)["output"], "break query to es19 content=8");
        assert_contains(&work_dir.run("ctl break chonk").expect(2).stderr, "chunk");
    }
}

#[test]
fn next_says_when_no_frame_is_left() {
    let work_dir = WorkDir::new();
    let _run = start_paused(&work_dir, "--set duration=10s");
    let output = ctl(&work_dir, "next", 0)["output"].to_string();
    assert_contains(&output, "no frame has arrived, and the run has reached its end");
}

#[test]
fn break_failure_pauses_at_the_first_failure_and_why_tells_of_it() {
    let work_dir = WorkDir::new();
    let _run = start_paused(&work_dir, "--set nodes.user.rate=1/s --set outages.es.availability=1");
    for command in ["break failure", "step 3s", "down origin,es"] {
        ctl(&work_dir, command, 0);
    }
    let hit = ctl(&work_dir, "step 10min", 0)["data"]["break"].take();
    let story = ctl(&work_dir, "why", 0)["data"]["story"].take();
    assert_eq!([&story["ended_ns"], &story["content"]], [&hit["time_ns"], &hit["content"]]);
    assert_eq!(story["outcome"], "failed");
    let failed =
        || ctl(&work_dir, "metrics", 0)["data"]["metrics"]["edge.failed"].as_u64().unwrap();
    assert!(failed() > 0);
    ctl(&work_dir, "rewind 1ns", 0);
    assert_eq!(failed(), 0);
}

#[test]
fn after_a_rewind_the_saved_topology_has_only_the_history_that_was_kept() {
    let work_dir = WorkDir::new();
    let lines = [
        ["down es1", "step 4s", "down es2", "step 1h", "rewind 7s"],
        ["crash es3", "step 1s", "rewind to 3500ms", "slow es4 1ms", "resume"],
    ];
    let ended = run_script(&work_dir, "edge --set duration=10s --out o", &lines.concat());
    assert_contains(&ended.stderr, "back at 3.000 s, and paused. 1 typed command(s) are undone");
    let saved = work_dir.read("o/topology.toml").parse::<toml::Table>().unwrap();
    let expected = json!([
        {"at": "0s", "do": "down es1"},
        {"at": "3s", "do": "crash es3"},
        {"at": "3.5s", "do": "slow es4 1ms"},
    ]);
    assert_eq!(json!(saved["faults"]), expected);
    assert_eq!(work_dir.run("run o --json").expect(0).stdout, ended.stdout);
}

#[test]
fn a_rewind_that_cannot_be_made_is_refused_and_one_past_the_start_ends_there() {
    let work_dir = WorkDir::new();
    let _run = start_paused(&work_dir, "");
    ctl(&work_dir, "step 1s", 0);
    assert_contains(&work_dir.run("ctl rewind to 2s").expect(2).stderr, "is still to come");
    assert_eq!(ctl(&work_dir, "rewind 1h", 0)["time_s"], 0.0);
    let scheduled = work_dir.run("check edge --set 'faults=[{at=\"1s\",do=\"rewind 1s\"}]'");
    assert_contains(&scheduled.expect(2).stderr, "a scheduled `rewind`");
}
