//! Tunnels for UDP. Times come from captures, so they are virtual. `tests/e2e/test_tunnels.py` runs QUIC.

use std::net::UdpSocket;

use crate::support::{
    MetricLookup, Program, WAIT_TIMEOUT, WorkDir, assert_contains, assert_near, ctl, set_flags,
};

const LINE: &str = "warmup=0s nodes.user.rate= tunnels.t.from=user tunnels.t.to=origin \
                    tunnels.t.listen=udp://127.0.0.1:0";

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    socket
}

/// Starts a run, and returns it with the address of its first tunnel.
fn start(work_dir: &WorkDir, arguments: &str, overrides: &str) -> (Program, String) {
    let mut run =
        work_dir.start(&format!("run {arguments} --live --json {}", set_flags(overrides)));
    let address = run.wait_for("listens on udp://");
    run.wait_for("dashboard: ");
    (run, address)
}

fn receive(socket: &UdpSocket) -> (Vec<u8>, std::net::SocketAddr) {
    let mut buffer = vec![0; 1 << 16];
    let (length, from) = socket.recv_from(&mut buffer).unwrap();
    (buffer[..length].into(), from)
}

fn echo(client: &UdpSocket, address: &str, payload: &[u8]) {
    client.send_to(payload, address).unwrap();
    assert!(receive(client).0 == payload);
}

/// Passes through some virtual time at full speed.
fn skip(work_dir: &WorkDir, span: &str) {
    ctl(work_dir, &format!("step {span}"), 0);
    ctl(work_dir, "resume", 0);
}

/// Sends a datagram, and waits until it has raised a count.
fn send_and_count(work_dir: &WorkDir, client: &UdpSocket, address: &str, metric: &str) {
    let count = || ctl(work_dir, "metrics", 0)["data"]["metrics"][metric].as_u64().unwrap();
    let (before, started) = (count(), std::time::Instant::now());
    client.send_to(&[1; 10_000], address).unwrap();
    while count() == before {
        assert!(started.elapsed() < WAIT_TIMEOUT, "{metric} does not rise");
    }
}

/// The milliseconds between each datagram that left the captured node and the next that came back.
fn round_trips(work_dir: &WorkDir) -> Vec<f64> {
    let records = work_dir.records("c.pcapng");
    let datagrams = Vec::from_iter(records.iter().filter(|it| it["type"] == "datagram"));
    let time = |at: usize| datagrams[at]["time_ns"].as_f64().unwrap() / 1e6;
    let replies = (1..datagrams.len()).filter(|at| datagrams[*at]["reply"] == true);
    replies.map(|at| time(at) - time(at - 1)).collect()
}

#[test]
fn each_source_is_a_flow_through_the_routers_and_the_run_replays() {
    for flags in ["", "--processes 3"] {
        let (work_dir, server, clients) = (WorkDir::new(), socket(), [socket(), socket()]);
        let overrides = format!("{LINE} tunnels.t.target=udp://{}", server.local_addr().unwrap());
        let (mut run, address) =
            start(&work_dir, &format!("ndn-line --out saved {flags}"), &overrides);
        let sources = [(0, 0), (1, 65_507), (0, 1_200)].map(|(client, length)| {
            clients[client].send_to(&vec![7; length], &address).unwrap();
            let (payload, source) = receive(&server);
            assert!(payload == vec![7; length]);
            server.send_to(&[client as u8], source).unwrap();
            assert_eq!(receive(&clients[client]).0, [client as u8]);
            source
        });
        assert!(sources[0] == sources[2] && sources[0] != sources[1]);
        run.type_line("quit");
        let live = run.wait().expect(0);
        // Six datagrams have each crossed six links.
        assert_eq!(
            ["tunnel.delivered", "net.frames_delivered"].map(|it| live.summary().get(it)),
            [6.0, 36.0]
        );
        assert_eq!(work_dir.run("run saved --json").expect(0).stdout, live.stdout);
    }
}

#[test]
fn datagrams_meet_faults_and_rules() {
    let (work_dir, client) = (WorkDir::new(), socket());
    let overrides = format!("{LINE} tunnels.t.target=echo routing.convergence=0s");
    let (mut run, address) =
        start(&work_dir, "ndn-line --pcap c.pcapng --pcap-node user", &overrides);
    echo(&client, &address, b"plain");
    for (fault, metric) in [
        ("cut r2 r3", "tunnel.no_route"),
        ("drop datagram to r1 reply=true", "net.dropped.rule"),
        ("flip datagram to r4 first 1", "tunnel.damaged"),
    ] {
        ctl(&work_dir, fault, 0);
        send_and_count(&work_dir, &client, &address, metric);
        ctl(&work_dir, "reset", 0);
    }
    ctl(&work_dir, "link r1 r2 rate=1Mbit/s", 0);
    ctl(&work_dir, "slow r4 5ms", 0);
    echo(&client, &address, &[0; 975]);
    run.type_line("quit");
    run.wait().expect(0);
    // The six links take 1 ms each way. With its header, the last datagram has 8,000 bits.
    assert_eq!(
        Vec::from_iter(round_trips(&work_dir).iter().map(|ms| (ms * 1e3).round())),
        [12e3, 38e3]
    );
}

#[test]
fn datagrams_cross_a_constellation_through_its_handovers_until_a_cut() {
    let (work_dir, client) = (WorkDir::new(), socket());
    let arguments = "leo-tunnel --pcap c.pcapng --pcap-node tokyo";
    let (mut run, address) = start(&work_dir, arguments, "tunnels.udp.listen=udp://127.0.0.1:0");
    for _ in 0..10 {
        echo(&client, &address, b"ping");
        skip(&work_dir, "100s");
    }
    ctl(&work_dir, "cut london sat", 0);
    skip(&work_dir, "1s");
    send_and_count(&work_dir, &client, &address, "tunnel.no_route");
    run.type_line("quit");
    assert_eq!(run.wait().expect(0).summary().get("tunnel.delivered"), 20.0);
    let mut times = round_trips(&work_dir);
    times.sort_by(f64::total_cmp);
    // The cities are 9,560 km apart along the ground, which light goes there and back in 63.8 ms.
    assert!(times[0] > 63.8 && times[9] < 3.0 * 63.8 && times[0] < times[9], "{times:?}");
}

#[test]
fn the_round_trip_follows_the_orbit() {
    let (work_dir, client) = (WorkDir::new(), socket());
    // Both ends are on the equator at longitude 0, over which the only satellite starts.
    let overrides = "tunnels.udp.listen=udp://127.0.0.1:0 leo.uplink.rate= leo.downlink.rate= \
        nodes.tokyo.latitude=0 nodes.tokyo.longitude=0 nodes.london.latitude=0 nodes.london.longitude=0 \
        leo.shells=[{altitude=\"8000km\",inclination=0,planes=1,satellites=1}]";
    let (mut run, address) =
        start(&work_dir, "leo-tunnel --pcap c.pcapng --pcap-node tokyo", overrides);
    for _ in 0..4 {
        echo(&client, &address, b"ping");
        skip(&work_dir, "700s");
    }
    run.type_line("quit");
    run.wait().expect(0);
    let (ground, orbit) = (6_378.137_f64, 14_378.137_f64);
    let radians_a_second = (398_600.441_8 / orbit.powi(3)).sqrt() - 7.292_115_9e-5;
    let sent = work_dir.records("c.pcapng").into_iter().filter(|it| it["reply"] == false);
    let expected = Vec::from_iter(sent.map(|record| {
        let angle = radians_a_second * record["time_ns"].as_f64().unwrap() / 1e9;
        let km = (ground.powi(2) + orbit.powi(2) - 2.0 * ground * orbit * angle.cos()).sqrt();
        4.0 * km / 299.792_458
    }));
    let measured = round_trips(&work_dir);
    assert!(measured.len() == 4 && expected[3] > expected[0] + 20.0, "{expected:?}");
    measured
        .iter()
        .zip(expected)
        .for_each(|(measured, expected)| assert_near(*measured, expected, 0.2));
}

#[test]
fn a_path_may_lead_over_links_and_then_satellites_or_a_radio_hop() {
    for (name, from, to) in [("village", "walker1", "origin7"), ("ndn-merge-2", "s3", "cr1")] {
        let (work_dir, client) = (WorkDir::new(), socket());
        let overrides = format!(
            "warmup=0s tunnels.t.from={from} tunnels.t.to={to} tunnels.t.target=echo \
             tunnels.t.listen=udp://127.0.0.1:0"
        );
        let (mut run, address) = start(&work_dir, name, &overrides);
        echo(&client, &address, b"ping");
        run.type_line("quit");
        assert_eq!(run.wait().expect(0).summary().get("net.frames_malformed"), 0.0);
    }
}

#[test]
fn a_tunnel_that_cannot_work_is_refused_with_the_reason() {
    let work_dir = WorkDir::new();
    let sets = set_flags(&format!("{LINE} tunnels.t.target=echo"));
    for (arguments, cause) in [
        (
            "check edge --set tunnels.t.listen=tcp://127.0.0.1:80",
            "its congestion control would never",
        ),
        ("check edge --set tunnels.t.from=es1", "no path leads from es1 to origin"),
        ("check edge --set tunnels.t.to=es", "`es` is 20 nodes"),
        ("check edge --set tunnels.t.to=user", "two different nodes"),
        (
            "check edge --set tunnels.t.listen=udp://:99 --set tunnels.t.target=udp://:99",
            "would loop",
        ),
        // The run is refused before it opens a socket. The address is one for documentation.
        ("run edge --live --set tunnels.t.target=udp://192.0.2.1:9", "--allow-remote-targets"),
    ] {
        let (command, own) = arguments.split_once(" --set").unwrap();
        assert_contains(
            &work_dir.run(&format!("{command} {sets} --set{own}")).expect(2).stderr,
            cause,
        );
    }
    let on_satellite = work_dir.run("check leo-tunnel --set tunnels.udp.to=sat5").expect(2);
    assert_contains(&on_satellite.stderr, "must end at a node on the ground");
}
