//! Programs that a run starts. They are shell scripts here, so that the tests need no Python.

use std::{path::Path, time::Instant};

use crate::support::{MetricLookup, WAIT_TIMEOUT, WorkDir, assert_contains, send_signal};

const TOPOLOGY: &str = r#"
duration = "10s"
nodes.a = { kind = "external", command = ["sh", "p.sh"] }
nodes.b = { kind = "relay", frames = 0 }
nodes.c = { kind = "relay", frames = 0 }
links.line = { line = ["a", "b", "c"], delay = "1ms" }
"#;

const SILENT: &str = "while read event; do echo '[]'; done";

/// Sends a frame and counts a tick at its start, and then every 100 ms. It also counts what arrives.
const TICKER: &str = r#"
while read event; do
  case $event in
    *'"event":"frame"'*) echo '[{"count": "my.frames"}]' ;;
    *) echo '[{"count": "my.ticks", "by": 2}, {"send": 0, "hex": "0102"}, {"timer": 1, "after_ns": 1e8}]' ;;
  esac
done"#;

/// The topology lies in a folder of its own, which is where its commands must run.
fn with_script(script: &str) -> WorkDir {
    let work_dir = WorkDir::new();
    work_dir.write("t/topology.toml", TOPOLOGY);
    work_dir.write("t/p.sh", script);
    work_dir
}

/// Waits until a process is gone, or is only waiting for its parent to notice that.
#[track_caller]
fn await_death(process: &str) {
    let (started, status) = (Instant::now(), Path::new("/proc").join(process.trim()).join("stat"));
    while std::fs::read_to_string(&status).is_ok_and(|status| !status.contains(") Z ")) {
        assert!(started.elapsed() < WAIT_TIMEOUT, "process {process} lives on");
        std::thread::yield_now();
    }
}

#[test]
fn nothing_is_started_without_the_flag() {
    let work_dir = with_script(&format!("touch started; {SILENT}"));
    for command in ["run t", "run t --live", "check t", "sweep t --out s"] {
        let refusal = work_dir.run(command).expect(2).stderr;
        assert_contains(&refusal, "topology.toml:3");
        assert_contains(&refusal, "this would start `sh p.sh`; add --allow-commands");
    }
    work_dir.run("check t --allow-commands").expect(0);

    let mut run = work_dir.start("run t --allow-commands --await-workers 1");
    let join = run.wait_for("CACHEMU_TOKEN=").replace(" cachemu worker", "");
    let worker = work_dir.run(&format!("worker --token {join}")).expect(1);
    assert_contains(&worker.stderr, "this would start `sh p.sh`");
    assert_contains(&run.wait().expect(1).stderr, "add --allow-commands");
    assert_eq!(work_dir.list("t"), ["p.sh", "topology.toml"]);

    let mut run = work_dir.start("run t --allow-commands --await-workers 1");
    let join = run.wait_for("CACHEMU_TOKEN=").replace(" cachemu worker", "");
    work_dir.run(&format!("worker --allow-commands --token {join}")).expect(0);
    run.wait().expect(0);
    assert_eq!(work_dir.list("t"), ["p.sh", "started", "topology.toml"]);
}

#[test]
fn no_shell_reads_the_arguments() {
    let work_dir = with_script(&format!("printf '%s\\n' \"$@\" > arguments; {SILENT}"));
    let words = r#""sh", "p.sh", "$HOME", "*", "a; touch b", "`id`", """#;
    work_dir.write("t/topology.toml", TOPOLOGY.replace(r#""sh", "p.sh""#, words));
    work_dir.run("run t --allow-commands").expect(0);
    assert_eq!(work_dir.read("t/arguments"), "$HOME\n*\na; touch b\n`id`\n\n");
    let refusal = work_dir.run("run t --allow-commands --set 'nodes.a.command=sh p.sh'").expect(2);
    assert_contains(&refusal.stderr, r#"as in ["sh", "p.sh"]"#);
    let refusal = work_dir.run("run t --allow-commands --set nodes.b.command=true").expect(2);
    assert_contains(&refusal.stderr, r#"also set kind = "external""#);
}

#[test]
fn a_program_repeats_in_any_number_of_processes_and_replays_without_itself() {
    let work_dir = with_script(TICKER);
    let run =
        |flags: &str| work_dir.run(&format!("run t --json --allow-commands {flags}")).expect(0);
    let first = run("--out one");
    // It ticks at 0, 0.1, …, 9.9 s, and each frame comes back from the end of the line in 4 ms.
    assert_eq!(first.summary().get("my.ticks"), 200.0);
    assert_eq!(first.summary().get("my.frames"), 100.0);
    assert_eq!(run("--out three --processes 3").stdout, first.stdout);
    assert_eq!(run("--threads 2").stdout, first.stdout);
    let recording = |name| std::fs::read(work_dir.path().join(name).join("data/programs.answers"));
    assert_eq!(recording("one").unwrap(), recording("three").unwrap());
    work_dir.run("sweep t --allow-commands --out s").expect(0);
    assert_contains(&work_dir.read("s/results.csv"), &first.summary().digest);

    std::fs::remove_dir_all(work_dir.path().join("t")).unwrap();
    assert_eq!(work_dir.run("run one --json --out again").expect(0).stdout, first.stdout);
    assert_eq!(work_dir.run("run again --json --processes 2").expect(0).stdout, first.stdout);
    let warning = work_dir.run("run one --allow-commands").expect(0).stderr;
    assert_contains(&warning, "To start it, add: --set nodes.a.replay=");
    let changed = work_dir.run("run one --set links.line.delay=2ms").expect(1);
    assert_contains(&changed.stderr, "node a replays a program, which did not get this event");
}

#[test]
fn a_program_that_fails_ends_the_run_with_its_node_its_event_and_its_last_lines() {
    let start =
        r#"read event; echo '[{"timer": "t", "after_ns": 5000}]'; read event; echo oops >&2"#;
    for (misdeed, cause) in [
        ("exit 3", "has ended (exit status: 3)"),
        ("kill -9 $$", "has ended (signal: 9"),
        ("read never", "gave no answer within 3s"),
        ("echo hello; read never", "It printed: hello"),
        (r#"echo '[{"sned": 0}]'; read never"#, "did you mean `send`?"),
        (r#"echo '[{"send": 4, "hex": ""}]'; read never"#, "there is no port 4"),
        (r#"echo '[{"count": "net.frames_sent"}]'; read never"#, "only the emulator counts"),
        (r#"echo '[{"count": "seed"}]'; read never"#, "is a column of the result tables"),
        (r#"echo '[{"complete": 1}]'; read never"#, "request 1 is not open"),
    ] {
        let work_dir = with_script(&format!("{start}; {misdeed}"));
        let run = "run t --allow-commands --out o --set nodes.a.patience=3s";
        let errors = work_dir.run(run).expect(1).stderr;
        let (_, error) = errors.split_once("error: at 5us, node a runs `sh p.sh`").expect(&errors);
        assert_contains(error, cause);
        assert_contains(error, r#"{"event":"timer","time_ns":5000,"token":"t"}"#);
        assert_contains(error, "standard error:\n    oops");
        assert_contains(&work_dir.run("run o").expect(1).stderr, "error: at 5us, node a ");
    }
}

#[test]
fn a_loop_of_timers_that_takes_no_time_is_not_a_hang() {
    let work_dir = with_script(r#"while read e; do echo '[{"timer": 0, "after_ns": 0}]'; done"#);
    assert_contains(&work_dir.run("run t --allow-commands").expect(1).stderr, "is in a loop");
}

/// Logs its own process id and that of a child, and does not end when its input does.
const STUBBORN: &str =
    "sleep 1000 & echo \"ids $$ $!\" >&2; while read e; do echo '[]'; done; wait";

#[test]
fn a_crash_kills_the_program_with_its_children_and_a_restart_starts_another() {
    for processes in [1, 3] {
        let work_dir = with_script(STUBBORN);
        let mut run =
            work_dir.start(&format!("run t --allow-commands --paused --processes {processes}"));
        run.type_line("step 1s");
        let first = run.wait_for("ids ");
        run.type_line("crash a");
        first.split(' ').for_each(await_death);
        run.type_line("restart a");
        run.type_line("step 1s");
        let second = run.wait_for("ids ");
        assert_ne!(second, first);
        run.type_line("show a");
        let shown = run.wait().expect(0).stdout;
        let id = shown.lines().find_map(|line| line.trim().strip_prefix("process_id"));
        assert_eq!(id.map(str::trim), second.split(' ').next());
        second.split(' ').for_each(await_death);
    }
}

#[test]
fn no_program_outlives_a_run_that_is_killed() {
    for processes in [1, 3] {
        let work_dir = with_script(STUBBORN);
        let flags = format!("--allow-commands --live --set duration=1h --processes {processes}");
        let mut run = work_dir.start(&format!("run t {flags}"));
        let ids = run.wait_for("ids ");
        send_signal("KILL", run.id());
        ids.split(' ').for_each(await_death);
    }
}

#[test]
fn a_program_may_tidy_up_when_the_run_ends() {
    for processes in [1, 3] {
        let work_dir = with_script(&format!("{SILENT}; : > tidied"));
        work_dir.run(&format!("run t --allow-commands --processes {processes}")).expect(0);
        assert!(work_dir.list("t").contains(&"tidied".into()));
    }
}

#[test]
fn only_the_first_malformed_frame_of_a_program_is_a_warning() {
    let work_dir = with_script(TICKER);
    let run = "run t --json --allow-commands --set nodes.b={kind=\"origin\"}";
    let ended = work_dir.run(run).expect(0);
    assert_eq!(ended.summary().get("net.frames_malformed"), 100.0);
    assert_eq!(ended.stderr.matches("warning: malformed frame from a: at offset").count(), 1);
}

#[test]
fn programs_talk_by_radio() {
    let script = r#"
while read event; do
  case $event in
    *'"node":"a"'*) echo '[{"send": "*", "hex": "01"}]' ;;
    *'"addressed":"all"'*) echo '[{"count": "heard"}, {"send": "a", "hex": "02"}]' ;;
    *'"addressed":"me"'*) echo '[{"count": "answered"}]' ;;
    *'"acknowledged":true'*) echo '[{"count": "acknowledged"}]' ;;
    *) echo '[]' ;;
  esac
done"#;
    let work_dir = with_script(script);
    let station = |(name, x)| {
        format!(
            "nodes.{name} = {{ kind = 'external', command = ['sh', 'p.sh'], position = [{x}, 0] }}\n"
        )
    };
    let stations = [("a", 0), ("b", 50), ("c", 5_000)].map(station).concat();
    let channel = "channels.air = { stations = ['a', 'b', 'c'], range = '100m' }";
    work_dir.write("t/topology.toml", format!("duration = '1s'\n{stations}{channel}"));
    let summary = work_dir.run("run t --json --allow-commands").expect(0).summary();
    assert_eq!(["heard", "answered", "acknowledged"].map(|name| summary.get(name)), [1.0; 3]);
}

const ON_SOCKET: &str = "run t --live --json --allow-commands --set duration=1h \
                         --set nodes.a.listen=tcp://127.0.0.1:0 --set nodes.b={kind=\"origin\"}";

#[test]
fn a_program_on_a_socket_is_started_with_its_address_and_again_after_a_restart() {
    let interest = r#"'{"type":"interest","name":"/content/1/seg=0"}'"#;
    let program = env!("CARGO_BIN_EXE_cachemu");
    let send = format!("exec '{program}' wire send \"$CACHEMU_ADDRESS\" {interest} --wait 1h");
    let work_dir = with_script(&format!("echo \"$CACHEMU_NODE is $$\"; {send}"));
    let mut run = work_dir.start(&format!("{ON_SOCKET} --out o"));
    for command in ["restart a", "quit"] {
        let id = run.wait_for("a: a is ");
        run.wait_for(r#"a: {"from":"b","type":"data""#);
        run.type_line(command);
        await_death(&id);
    }
    let summary = run.wait().expect(0).summary();
    assert_eq!(summary.get("origin.interests"), 2.0);
    assert_eq!(work_dir.run("run o --json").expect(0).summary().digest, summary.digest);
}

#[test]
fn a_program_that_never_connects_ends_the_run() {
    for (script, cause) in [
        ("echo oops; exit 4", "has ended (exit status: 4) before it connected"),
        ("echo oops; sleep 1000", "did not connect within 3s"),
    ] {
        let ended = with_script(script).run(&format!("{ON_SOCKET} --set nodes.a.patience=3s"));
        let error = format!("node a runs `sh p.sh`, which {cause}");
        let errors = ended.expect(1).stderr;
        assert_contains(errors.split_once(&error).expect(&errors).1, "\n    oops");
    }
}

#[test]
fn a_run_that_a_program_on_a_socket_has_failed_replays_up_to_that_time() {
    let program = env!("CARGO_BIN_EXE_cachemu");
    let send =
        r#"wire send "$CACHEMU_ADDRESS" '{"type":"interest","name":"/a"}' --count 1 --wait 1h"#;
    let work_dir = with_script(&format!("'{program}' {send}; exit 5"));
    let ended = work_dir.run(&format!("{ON_SOCKET} --out o")).expect(1);
    assert_contains(&ended.stderr, "has ended (exit status: 5)");
    let replayed = work_dir.run("run o --json").expect(0).summary();
    assert_eq!(replayed.virtual_seconds, ended.summary().virtual_seconds);
    assert_eq!(replayed.digest, ended.summary().digest);
}

#[test]
fn a_program_that_dies_at_show_fails_its_replay_in_the_same_way() {
    let script = r#"
while read event; do
  case $event in
    *'"event":"show"'*) exit 6 ;;
    *) echo '[{"subscribe": "show"}, {"timer": 1, "after_ns": 1e9}]' ;;
  esac
done"#;
    let work_dir = with_script(script);
    let mut run = work_dir.start("run t --allow-commands --paused --json --out o");
    ["step 500ms", "show a", "step 1s"].into_iter().for_each(|line| run.type_line(line));
    let (first, again) = (run.wait().expect(1), work_dir.run("run o --json").expect(1));
    assert_contains(
        &again.stderr,
        "at 1s, node a runs `sh p.sh`, which failed at an earlier `show`",
    );
    assert_eq!(again.summary().digest, first.summary().digest);
}

#[test]
fn a_client_without_a_workload_takes_get() {
    let answer = r#"*'"event":"get"'*) echo '[{"fail": 1, "cause": "not today"}]' ;;"#;
    let work_dir =
        with_script(&format!("while read e; do case $e in {answer} *) echo '[]';; esac; done"));
    let run = "run t --allow-commands --set 'faults=[{at=\"1s\",do=\"get a 1\"}]'";
    assert_contains(&work_dir.run(run).expect(2).stderr, "`client = true`");
    let report = work_dir.run(&format!("{run} --set nodes.a.client=true")).expect(0).stdout;
    assert_contains(&report, "a: content 1 failed: not today");
    assert_contains(&report, "your programs failed these requests");
}
