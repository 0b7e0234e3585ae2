//! Runs that a script steps with `--paused`, and the answers to commands as data.

use serde_json::json;

use crate::support::{WorkDir, assert_contains, assert_near, ctl, start_paused};

#[test]
fn get_answers_with_the_outcome_the_source_and_the_latency() {
    let work_dir = WorkDir::new();
    let _run = start_paused(&work_dir, "");
    let get = |content, code| ctl(&work_dir, &format!("--check get user {content}"), code);
    // The query's round trip takes 4 ms, and that to the origin 80 ms.
    let first = get(7, 0);
    let request = &first["data"]["requests"][0];
    assert_eq!([&request["outcome"], &request["served_by"]], ["completed", "origin"]);
    assert_near(request["latency_ms"].as_f64().unwrap(), 84.0, 0.01);
    assert_near(first["time_s"].as_f64().unwrap(), 0.084, 0.000_01);

    ctl(&work_dir, "step 1s", 0);
    assert_eq!(ctl(&work_dir, "down es1..es15", 0)["data"]["fault"], 1);
    let request = &get(7, 0)["data"]["requests"][0];
    assert_eq!(request["served_by"], "edge");
    assert_eq!(request["nodes"], json!(["es16", "es17", "es18", "es19", "es20"]));
    assert_near(request["latency_ms"].as_f64().unwrap(), 4.0, 0.02);

    ctl(&work_dir, "down es16,origin", 0);
    let request = &get(7, 1)["data"]["requests"][0];
    assert_eq!(request["outcome"], "failed");
    assert!(request["cause"].is_string());
    ctl(&work_dir, "get user 7", 0);
    ctl(&work_dir, "down user", 0);
    assert_eq!(get(7, 1)["data"]["requests"][0]["cause"], "the client is not up");
}

#[test]
fn commands_that_look_answer_with_data() {
    let work_dir = WorkDir::new();
    let run = start_paused(&work_dir, "--set duration=10s");
    let data = |command| ctl(&work_dir, command, 0)["data"].clone();
    assert_eq!(data("down 3 of es")["nodes"].as_array().unwrap().len(), 3);
    assert_eq!(data("faults")["faults"][0]["command"], "down 3 of es");
    let nodes = data("nodes es")["nodes"].as_array().unwrap().clone();
    assert_eq!(nodes.iter().filter(|node| node["status"] == "down").count(), 3);
    data("'cut user -> origin'");
    let links = data("links origin")["links"].clone();
    assert_eq!(
        [&links[0]["from"], &links[0]["cut"], &links[1]["cut"]],
        [&json!("user"), &json!(true), &json!(false)]
    );
    data("step 1ms");
    assert_eq!(data("show es2")["detail"]["held"], 0);
    assert_eq!(data("metrics")["metrics"]["edge.requests"], 0);
    let last = ctl(&work_dir, "step 1h", 0);
    assert_eq!((&last["time_s"], &last["ended"]), (&json!(10.0), &json!(false)));
    assert_contains(&work_dir.run("ctl down es1").expect(2).stderr, "has reached its end");
    assert_eq!(ctl(&work_dir, "quit", 0)["ended"], true);
    run.wait().expect(0);
}

#[test]
fn a_script_gives_the_same_run_in_any_number_of_processes_and_ends_with_its_input() {
    let work_dir = WorkDir::new();
    let run = |name: &str, flags: &str| {
        let mut run = work_dir.start(&format!("run edge --paused --json --out {name} {flags}"));
        for line in
            ["get user 3", "step 2s", "crash 5 of es", "get user 40", "corrupt es1", "step 1s"]
        {
            run.type_line(line);
        }
        run.wait().expect(0)
    };
    let first = run("one", "--set warmup=5s");
    assert_contains(&first.stderr, "user: content 40 ");
    assert_near(first.summary().virtual_seconds, 8.2, 0.2);
    assert_eq!(run("three", "--set warmup=5s --processes 3").stdout, first.stdout);
    assert_eq!(work_dir.run("run one --json").expect(0).stdout, first.stdout);
}

#[test]
fn resume_goes_to_the_end_as_a_plain_run_does() {
    let (work_dir, line) = (WorkDir::new(), "run edge --json --set warmup=0s --set duration=5min");
    let mut run = work_dir.start(&format!("{line} --paused"));
    run.type_line("step 7s");
    run.type_line("resume");
    assert_eq!(run.wait().expect(0).stdout, work_dir.run(line).expect(0).stdout);
}
