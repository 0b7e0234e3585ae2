//! Tests of outside programs that connect to a router's sockets. python-ndn and NDNts have their
//! own tests in `tests/e2e`.

use std::io::{Read, Write};

use cachemu::wire::ndn::Nack;
use serde_json::Value;

use crate::{
    ndn_app::{App, RUN, addresses, gateway, let_routes_spread, name},
    support::{WorkDir, assert_contains, send_signal},
};

#[test]
fn a_route_spreads_and_ends_with_its_face_and_the_run_replays() {
    for processes in ["1", "each"] {
        let work_dir = WorkDir::new();
        let mut program = gateway(&work_dir, &format!("--processes {processes} --pcap c.pcapng"));
        let mut consumer = App::connect(&work_dir, "b");
        consumer.expect_no_route("/demo/0");
        let mut producer = App::producer(&work_dir);
        consumer.fetch_from(&mut producer, "/demo/1");
        assert_contains(&work_dir.run("ctl show mid").stdout.replace(' ', ""), "/demoa\n");

        // Even a router that is down at the time learns that the face has closed.
        work_dir.run("ctl down a").expect(0);
        drop(producer);
        program.wait_for("disconnected");
        work_dir.run("ctl up a").expect(0);
        program.wait_for("withdrew /demo");
        let_routes_spread(&work_dir);
        consumer.expect_no_route("/demo/2");

        program.type_line("quit");
        let ended = program.wait().expect(0);
        assert_eq!(ended.summary().node_value("b", "ndn.no_route"), Some(2.0));
        assert_eq!(work_dir.run("run o --json --processes 2").expect(0).stdout, ended.stdout);
        assert_contains(
            &work_dir.run("wire read c.pcapng").stdout,
            r##""link":"b:#","from":"face#256","to":"b","event":"received""##,
        );
    }
}

#[test]
fn a_crash_closes_the_faces_and_a_new_worker_learns_the_routes() {
    let work_dir = WorkDir::new();
    let mut program = work_dir.start(&format!("{RUN} --processes each"));
    let workers = program.workers(5);
    program.wait_for("dashboard: ");
    let (mut producer, mut consumer) = (App::producer(&work_dir), App::connect(&work_dir, "b"));
    send_signal("KILL", workers[&2]);
    program.wait_for("lost worker 2 (mid)");
    work_dir.run("ctl restart mid").expect(0);
    let_routes_spread(&work_dir);
    consumer.fetch_from(&mut producer, "/demo/1");

    work_dir.run("ctl restart a").expect(0);
    producer.expect_closed();
    let_routes_spread(&work_dir);
    consumer.expect_no_route("/demo/2");
}

#[test]
fn every_kind_of_socket_serves_and_a_packet_over_the_limit_costs_its_connection() {
    let work_dir = WorkDir::new();
    drop(std::os::unix::net::UnixListener::bind(work_dir.path().join("a.sock")).unwrap());
    let mut program = gateway(&work_dir, "");
    let mut oversized_sender = App::connect(&work_dir, "a");
    oversized_sender.0.write_all(&[6, 0xFD, 0x22, 0x5D]).unwrap();
    assert_contains(&program.wait_for("a: dropped"), "8801 bytes is above the limit of 8800");
    oversized_sender.expect_closed();
    for address in addresses(&work_dir, "a") {
        let arguments = format!(
            r#"wire send {address} '{{"type":"interest","name":"/content/3/seg=0","pit_token_hex":"0102"}}' --count 1 --wait 100s"#
        );
        let data: Value = serde_json::from_str(&work_dir.run(&arguments).expect(0).stdout).unwrap();
        assert_eq!(
            [&data["type"], &data["pit_token_hex"], &data["cache_hit"]],
            [&"data".into(), &"0102".into(), &Value::Null],
            "{address}"
        );
    }
    program.type_line("quit");
    assert_eq!(program.wait().expect(0).summary().node_value("a", "ndn.cache_hits"), Some(2.0));
    assert!(!work_dir.path().join("a.sock").exists());
}

#[test]
fn a_router_takes_256_faces_and_closes_the_next() {
    let work_dir = WorkDir::new();
    let _run = crate::live::live(
        &work_dir,
        "run ndn-gateway --live --out o --set nodes.a.listen=tcp://0 --set nodes.b.listen=tcp://0",
    );
    let mut apps: Vec<_> = (0..257).map(|_| App::connect(&work_dir, "a")).collect();
    assert_eq!(apps[256].0.read(&mut [0]).unwrap(), 0);
    apps[255].send_interest(name("/nowhere"));
    assert_eq!(apps[255].receive().headers.nack, Some(Nack::NO_ROUTE));
}
