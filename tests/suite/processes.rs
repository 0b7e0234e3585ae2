//! Tests that a run gives the same result in several processes, and of what happens when one of
//! them is lost.

use crate::support::{MetricLookup, Program, WorkDir, assert_contains, send_signal};

const FAULTS: &str = r#"
[[faults]]
at = "1s"
do = ["crash es2", "down es3", "cut user1 -> es4", "get user2 3"]
[[faults]]
at = "2.5s"
do = ["link user es delay=300us jitter=250us", "restart es2", "partition user2 / origin"]
[[faults]]
at = "4s"
do = ["up es3", "heal", "mend user es", "link user origin delay=1ms rate=2Mbit/s queue=2", "restart user1"]
"#;

/// A run that lasts far longer than any test, and logs `heal` once it is under way.
const ENDLESS: &str = r#"run edge --json --out o --processes 3 --set edge.insertion=always --set warmup=0s --set duration=1000d --set interval=1000s --set 'faults=[{at="2s",do="metrics"},{at="3s",do="heal"}]'"#;

/// Starts an endless run and one of its workers by hand, and waits until the run is under way.
fn with_worker_by_hand(work_dir: &WorkDir, worker_timeout: &str) -> (Program, Program) {
    let mut controller =
        work_dir.start(&format!("{ENDLESS} --await-workers 1 --worker-timeout {worker_timeout}"));
    let invitation = controller.wait_for("CACHEMU_TOKEN=");
    let (token, command) = invitation.split_once(" cachemu ").unwrap();
    let by_hand = work_dir.start(&format!("{command} --token {token}"));
    controller.wait_for("heal");
    (controller, by_hand)
}

#[test]
fn summary_timeline_and_capture_are_the_same_bytes_however_many_processes_or_threads() {
    let work_dir = WorkDir::new();
    work_dir.write("rough.toml", work_dir.run("init edge -").stdout + FAULTS);
    let run = |unit: &str, count: &str| {
        let out = format!("{unit}-{count}");
        let arguments = format!(
            "run rough.toml --json --{unit} {count} --out {out} --pcap {out}.pcapng --set warmup=0.5s \
             --set duration=6s --set nodes.es.count=8 --set edge.k=3 --set nodes.user.count=2 --set edge.insertion=adaptive \
             --set links.access.jitter=1.5ms --set links.access.loss=5% --set links.access.duplicate=3% \
             --set links.access.corrupt=3% --set links.backhaul.burst_loss=10% --set outages.es.mean_down=300ms"
        );
        let ended = work_dir.run(&arguments).expect(0);
        let saved = ["summary.json", "timeline.csv", "topology.toml"]
            .map(|name| work_dir.read(&format!("{out}/{name}")));
        (ended, saved, std::fs::read(work_dir.path().join(format!("{out}.pcapng"))).unwrap())
    };
    let (alone, saved, capture) = run("processes", "1");
    for reason in ["loss", "queue", "cut", "down"] {
        assert!(alone.summary().get(&format!("net.dropped.{reason}")) > 0.0, "{reason}");
    }
    for (processes, count) in [("2", 2), ("3", 3), ("each", 11)] {
        let spread = run("processes", processes);
        assert_eq!(spread.0.stderr.matches(" is process ").count(), count);
        assert_eq!(spread.1, saved, "{processes}");
        assert!(spread.2 == capture, "the captures of 1 and {processes} differ");
    }
    for threads in ["2", "5"] {
        let spread = run("threads", threads);
        assert_eq!(spread.1, saved, "{threads} threads");
        assert!(spread.2 == capture, "the captures of 1 and {threads} threads differ");
    }
}

#[test]
fn placement_cuts_the_long_links_and_only_workers_that_talk_are_connected() {
    let work_dir = WorkDir::new();
    let run = |arguments: &str| {
        work_dir
            .run(&format!("-v run {arguments} --set warmup=0s --set duration=10ms"))
            .expect(0)
            .stderr
    };
    assert_contains(&run("edge --set edge.insertion=always --processes 2"), "worker 2 (origin)");
    // A ring of 8 has 8 links, and the leader needs one more to each of the 5 that are not next to it.
    let ring = run("relay --set nodes.relay.count=8 --processes each");
    assert_eq!(ring.matches(" connects to ").count(), 8 + 5, "{ring}");
}

#[test]
fn each_node_gets_a_worker_within_the_limit_on_open_files_or_the_run_says_what_it_needs() {
    let run = |files| {
        let arguments = "run relay --set nodes.relay.count=50 --set duration=2ms --set interval=1ms --processes each";
        WorkDir::new().shell(&format!("ulimit -n {files}; exec \"$CACHEMU\" {arguments}")).wait()
    };
    assert_contains(
        &run(97).expect(1).stderr,
        "50 workers need 98 open files, and the limit is 97",
    );
    assert_contains(&run(98).expect(0).stderr, "worker 50 (relay50)");
}

#[test]
fn a_users_own_program_is_its_own_worker() {
    let work_dir = WorkDir::new();
    work_dir.write("own.toml", include_str!("../../examples/own_node.toml"));
    let ended = work_dir.run_example("own_node", "run own.toml --json --processes 2").expect(0);
    assert_contains(&ended.stderr, "worker 2 (b)");
    assert_eq!(ended.summary().get("ping.rtt_ms.mean"), 30.0);
}

#[test]
fn a_worker_started_by_hand_needs_the_token_and_gets_the_data_files() {
    let (work_dir, elsewhere) = (WorkDir::new(), WorkDir::new());
    work_dir.write("t.txt", "0 1\n1 1\n2 2\n");
    let run = "run edge --json --set warmup=0s --set duration=5s --set edge.insertion=always --set nodes.user.trace=t.txt";
    let mut controller = work_dir
        .start(&format!("{run} --processes 2 --await-workers 1 --set nodes.user.process=2"));
    let invitation = controller.wait_for("CACHEMU_TOKEN=");
    let (token, command) = invitation.split_once(" cachemu ").unwrap();
    let (secret, certificate) = token.split_once('.').unwrap();

    let join = |token: &str| elsewhere.run(&format!("{command} --token {token}"));
    assert_contains(
        &join(&format!("guess.{certificate}")).expect(1).stderr,
        "refused: its token is wrong",
    );
    assert_contains(
        &join(&format!("{secret}.{}", "0".repeat(64))).expect(1).stderr,
        "not the pinned one",
    );
    assert_contains(&join("guess").expect(2).stderr, "not a run's token");
    assert_contains(&join(token).expect(0).stderr, "joined as worker 2 (user)");

    let ended = controller.wait().expect(0);
    assert_eq!(ended.summary().get("edge.completed"), 3.0);
    assert_eq!(ended.stdout, work_dir.run(run).stdout);
}

#[test]
fn a_killed_or_hung_worker_ends_the_run_with_its_name_and_the_results_so_far() {
    for (signal_name, cause) in [("KILL", "SIGKILL"), ("STOP", "")] {
        let work_dir = WorkDir::new();
        let mut controller = work_dir.start(&format!("{ENDLESS} --worker-timeout 3s"));
        let workers = controller.workers(3);
        controller.wait_for("heal");
        send_signal(signal_name, workers[&1]);
        let ended = controller.wait().expect(1);
        assert_contains(&ended.stderr, "error: lost worker 1 (user)");
        assert_contains(&ended.stderr, cause);
        let summary = ended.summary();
        assert!(summary.partial && summary.incomplete && summary.virtual_seconds >= 3.0);
        assert!(summary.get("edge.requests") > 20.0, "the lost worker's last counts are kept");
        assert_eq!(work_dir.read("o/summary.json"), ended.stdout);
    }
}

#[test]
fn no_worker_outlives_its_controller() {
    let work_dir = WorkDir::new();
    let (controller, by_hand) = with_worker_by_hand(&work_dir, "3s");
    send_signal("KILL", controller.id());
    assert_eq!(controller.wait().code, None);
    assert_contains(&by_hand.wait().expect(1).stderr, "fallen silent");
}

#[test]
fn a_run_goes_on_after_its_controller_was_suspended_for_longer_than_the_timeout() {
    let work_dir = WorkDir::new();
    let (controller, mut by_hand) = with_worker_by_hand(&work_dir, "2s");
    send_signal("STOP", controller.id());
    by_hand.wait_for("It may be suspended");
    send_signal("CONT", controller.id());
    send_signal("INT", controller.id());
    let summary = controller.wait().expect(130).summary();
    assert!(summary.partial && !summary.incomplete);
    by_hand.wait().expect(0);
    assert_eq!(work_dir.run("run o --json").expect(0).summary().digest, summary.digest);
}

#[test]
fn a_worker_that_is_told_to_end_tells_the_controller() {
    let work_dir = WorkDir::new();
    let (controller, by_hand) = with_worker_by_hand(&work_dir, "1h");
    send_signal("TERM", by_hand.id());
    let stderr = controller.wait().expect(1).stderr;
    assert_contains(&stderr, "lost worker 3");
    assert_contains(&stderr, "it was stopped by a signal");
    by_hand.wait().expect(130);
}

#[test]
fn ctrl_c_gathers_every_workers_counts() {
    let work_dir = WorkDir::new();
    let mut controller = work_dir.start(ENDLESS);
    controller.wait_for("heal");
    send_signal("INT", controller.id());
    let summary = controller.wait().expect(130).summary();
    assert!(summary.partial && !summary.incomplete);
    assert_eq!(work_dir.run("run o --json").expect(0).summary().digest, summary.digest);
}

#[test]
fn what_cannot_be_placed_is_refused() {
    for (arguments, cause) in [
        (
            "relay --set nodes.relay.count=129 --processes each",
            "129 processes, and the limit is 128",
        ),
        ("relay --processes 0", "from 1 to 128"),
        ("relay --processes 2 --await-workers 3", "more than the 2"),
        ("relay --processes 2 --set nodes.relay.process=3", "pinned to process 3"),
    ] {
        assert_contains(&WorkDir::new().run(&format!("run {arguments}")).expect(2).stderr, cause);
    }
}
