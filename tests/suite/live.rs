//! Tests of live runs: the real clock, commands from a pipe, and `cachemu ctl`.

use crate::support::{MetricLookup, Program, WorkDir, assert_contains, send_signal};

pub const EDGE: &str = "run edge --live --json --set warmup=2s --set edge.insertion=always";

/// Starts a live run, and waits until it is ready for commands.
pub fn live(work_dir: &WorkDir, arguments: &str) -> Program {
    let mut program = work_dir.start(arguments);
    program.wait_for("dashboard: ");
    program
}

#[test]
fn typed_faults_replay_to_the_same_summary_in_one_process_and_in_three() {
    for processes in [1, 3] {
        let work_dir = WorkDir::new();
        let scheduled = r#"'faults=[{at="1s",do="down es9"},{at="50min",do="up es9"}]'"#;
        let mut program = live(
            &work_dir,
            &format!(
                "{EDGE} --speed 5 --out o --processes {processes} --set {scheduled} --set links.access.jitter=1ms"
            ),
        );
        // Each `get` waits for its answer, so the commands' times depend on the real clock.
        let script = "down es1,es2\nget user 40\ncrash es3\nshow es4\nget user 41\nlink user es delay=1.5ms loss=10%\nspeed 20\n\
                      get user 42\ncut user -> es5\ndwon es6\npause\nstep 1.5s\nrestart es3\nresume\nget user 43\nnodes\nmetrics\nquit";
        program.type_line(script);
        let ended = program.wait().expect(0);
        assert_contains(
            &ended.stderr,
            "standard input, line 10: unknown command `dwon`; did you mean `down`?",
        );
        assert_contains(&ended.stderr, "lateness: p50");
        assert!(!ended.summary().partial && ended.summary().get("net.dropped.cut") > 0.0);

        let saved: toml::Table = work_dir.read("o/topology.toml").parse().unwrap();
        let verbs = saved["faults"]
            .as_array()
            .unwrap()
            .iter()
            .map(|fault| fault["do"].as_str().unwrap().split(' ').next().unwrap());
        assert_eq!(
            verbs.collect::<Vec<_>>().join(" "),
            "down down get crash get link get cut restart get"
        );
        for replay in [1, 3] {
            assert_eq!(
                work_dir
                    .run(&format!("run o/topology.toml --json --processes {replay}"))
                    .expect(0)
                    .stdout,
                ended.stdout
            );
        }
    }
}

#[test]
fn at_the_end_of_its_input_the_run_goes_on_and_equals_the_virtual_one() {
    let (work_dir, settings) = (WorkDir::new(), "--set duration=3s");
    let ended = work_dir.run(&format!("{EDGE} {settings} --speed 4")).expect(0);
    assert_eq!(
        ended.stdout,
        work_dir.run(&format!("{} {settings}", EDGE.replace("--live", ""))).stdout
    );
}

#[test]
fn a_run_that_cannot_keep_up_with_the_real_clock_warns() {
    let work_dir = WorkDir::new();
    let mut program = live(&work_dir, "run relay --live --speed 1000000 --set duration=100d");
    program.wait_for("cannot keep up with speed 1000000");
    program.type_line("quit");
    program.wait().expect(0);
}

#[test]
fn a_killed_worker_is_a_crash_and_restart_brings_the_process_back() {
    let work_dir = WorkDir::new();
    let settings =
        "--set nodes.user.rate= --set outages= --set nodes.es.count=5 --set nodes.es1.process=3";
    let mut program =
        work_dir.start(&format!("{EDGE} {settings} --processes 3 --speed 10 --out o"));
    let workers = program.workers(3);
    program.type_line("link user es1 delay=3ms\nget user 1\nstep 1s\nresume\nget user 1");
    program.wait_for("restored from 5 chunks in 6.0");

    send_signal("KILL", workers[&3]);
    assert_contains(&program.wait_for("lost worker 3 (es1)"), "`restart` brings the process back");
    program.type_line("nodes es1\nget user 1");
    assert_contains(&program.wait_for("es1  edge-server  crashed"), "process lost");
    program.wait_for("only 4 chunks");

    program.type_line("restart es1\nget user 1\nstep 1s\nresume\nget user 1");
    assert_ne!(program.wait_for("worker 3 (es1) is process "), workers[&3].to_string());
    // The new process has learnt of the slower link, or this would take 5 ms.
    program.wait_for("restored from 5 chunks in 6.0");
    program.type_line("quit");
    let summary = program.wait().expect(0).summary();
    assert!(summary.incomplete && !summary.partial);
    assert_eq!(summary.node_value("es1", "edge.chunk_hits"), Some(2.0));
    assert_contains(&work_dir.read("o/topology.toml"), "do = \"crash es1\"");
}

#[test]
fn peers_reconnect_to_restarted_workers_even_if_the_leader_was_among_the_lost() {
    let work_dir = WorkDir::new();
    let settings = "--set nodes.user.rate= --set outages= --set nodes.es.count=5";
    let mut program = work_dir.start(&format!("{EDGE} {settings} --processes each --speed 10"));
    let workers = program.workers(7);
    program.wait_for("dashboard: ");
    // The client's worker leads, since it has the most peers.
    for (number, node) in [(1, "user"), (3, "es2")] {
        send_signal("KILL", workers[&number]);
        program.wait_for(&format!("lost worker {number} ({node})"));
    }
    program.type_line("restart user\nget user 1\nstep 1s\nresume\nget user 1");
    program.wait_for("only 4 chunks");
    program.type_line("restart es2\nget user 1\nstep 1s\nresume\nget user 1");
    program.wait_for("restored from 5 chunks");
    program.type_line("quit");
    assert_eq!(program.wait().expect(0).stderr.matches("lost worker").count(), 2);
}

#[test]
fn a_link_with_no_delay_between_processes_is_refused() {
    let work_dir = WorkDir::new();
    let mut program = live(&work_dir, &format!("{EDGE} --processes 2"));
    program.type_line("link user origin jitter=40ms\nquit");
    assert_contains(&program.wait().expect(0).stderr, "user and origin are in different processes");
}

#[test]
fn ctl_finds_the_only_run_or_the_one_that_is_named() {
    let work_dir = WorkDir::new();
    assert_contains(&work_dir.run("ctl nodes").expect(1).stderr, "no run is live");
    let first = live(&work_dir, &format!("{EDGE} --set outages="));
    assert_contains(&work_dir.run("ctl 'cut user -> es2'").expect(0).stdout, "s] cut user -> es2");
    assert_contains(&work_dir.run("ctl up es1 --json").expect(0).stdout, "\"time_s\"");
    assert_contains(&work_dir.run("ctl get user 3").expect(0).stdout, "user: content 3");
    assert_contains(&work_dir.run("ctl down es0").expect(2).stderr, "there are es1 to es20");
    assert_contains(&work_dir.run("ctl shwo es1").expect(2).stderr, "did you mean `show`?");

    let second = live(&work_dir, "run relay --live --speed 0.001 --out o");
    assert_contains(&work_dir.run("ctl nodes").expect(2).stderr, "2 runs are live");
    assert_contains(&work_dir.run("ctl --run o nodes").expect(0).stdout, "relay1..relay100");
    assert_contains(
        &work_dir.run("run relay --out o").expect(2).stderr,
        "is running in this folder",
    );

    // A killed run leaves its files behind, but must not be taken for a live run.
    send_signal("KILL", second.id());
    second.wait();
    assert_contains(
        &work_dir.run("ctl --run o nodes").expect(1).stderr,
        "no live run has the folder",
    );
    assert_contains(&work_dir.run("ctl nodes").expect(0).stdout, "cut user -> es2");
    work_dir.run("ctl quit").expect(0);
    first.wait().expect(0);
}

#[test]
fn a_busy_port_is_named() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (taken_udp, address) =
        (std::net::UdpSocket::bind("127.0.0.1:0").unwrap(), taken.local_addr().unwrap());
    let udp = taken_udp.local_addr().unwrap();
    for (arguments, address) in [
        (format!("--listen {}", address.port()), address),
        (format!("--set nodes.es1.kind=external --set nodes.es1.listen=tcp://{address}"), address),
        (format!("--processes 2 --worker-listen {udp}"), udp),
    ] {
        let stderr = WorkDir::new().run(&format!("{EDGE} {arguments}")).expect(2).stderr;
        assert_contains(&stderr, &format!("{address}: Address already in use"));
    }
}
