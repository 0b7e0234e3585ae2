//! The HTTP gateways of clients. `tests/e2e/test_http.py` tries them with curl and ffmpeg.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use crate::support::{
    MetricLookup, Program, WAIT_TIMEOUT, WorkDir, assert_contains, ctl, set_flags,
};

struct Response {
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Response {
    #[track_caller]
    fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("there is no {name} in:\n{}", self.head))
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

struct Gateway {
    work_dir: WorkDir,
    run: Program,
    address: String,
}

fn film() -> Vec<u8> {
    (0..95_000_u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
}

impl Gateway {
    /// Starts a run whose catalog is a small site, in blocks of 10 KB.
    fn start(name: &str, client: &str, overrides: &str, flags: &str) -> Self {
        let work_dir = WorkDir::new();
        work_dir.write("site/film.mp4", film());
        work_dir.write("site/docs/index.html", "<h1>Docs</h1>");
        work_dir.write("site/empty.txt", "");
        work_dir.write("site/odd/caf\u{e9} <b>&\"#?\r\n.txt", "odd");
        work_dir.write("site/.env", "secret");
        work_dir.write("outside.txt", "secret");
        for (target, link) in [("../outside.txt", "leak"), ("..", "up"), ("film.mp4", "same.mp4")] {
            std::os::unix::fs::symlink(target, work_dir.path().join("site").join(link)).unwrap();
        }
        let sets = set_flags(&format!(
            "catalog.files=site catalog.block=10KB warmup=0s \
             nodes.{client}.listen=http://127.0.0.1:0 {overrides}"
        ));
        let mut run = work_dir.start(&format!("run {name} --live --json {sets} {flags}"));
        let address = run.wait_for("listens on http://");
        run.wait_for("dashboard: ");
        Self { work_dir, run, address }
    }

    fn edge(overrides: &str, flags: &str) -> Self {
        Self::start("edge-http", "user", overrides, flags)
    }

    fn send(&self, line: &str, headers: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        let host = if headers.starts_with("Host") { "" } else { "Host: localhost\r\n" };
        let request = format!("{line} HTTP/1.1\r\nConnection: close\r\n{host}{headers}\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    fn ask(&self, line: &str, headers: &str) -> Response {
        let mut bytes = Vec::new();
        self.send(line, headers).read_to_end(&mut bytes).unwrap();
        let end = bytes.windows(4).position(|it| it == b"\r\n\r\n").unwrap();
        let head = String::from_utf8(bytes[..end].into()).unwrap();
        Response { status: head[9..12].parse().unwrap(), head, body: bytes[end + 4..].into() }
    }

    fn get(&self, path: &str) -> Response {
        self.ask(&format!("GET {path}"), "")
    }

    fn count(&self, metric: &str) -> u64 {
        ctl(&self.work_dir, "metrics", 0)["data"]["metrics"][metric].as_u64().unwrap()
    }

    fn wait_until(&self, metric: &str, least: u64) {
        let started = std::time::Instant::now();
        while self.count(metric) < least {
            assert!(started.elapsed() < WAIT_TIMEOUT, "{metric} stays below {least}");
        }
    }
}

#[test]
fn a_file_survives_15_failed_servers_and_the_run_replays() {
    for flags in ["--out saved", "--out saved --processes 3"] {
        let mut gateway = Gateway::edge("nodes.user.http_timeout=2s", flags);
        let first = gateway.get("/film.mp4");
        assert!(first.body == film());
        assert_eq!(first.header("content-type"), "video/mp4");
        assert_eq!(first.header("cache-status"), "cachemu; fwd=uri-miss; detail=\"origin\"");
        gateway.wait_until("edge.chunks_stored", 10 * 20);

        ctl(&gateway.work_dir, "down origin,es1..es15", 0);
        let second = gateway.get("/film.mp4");
        assert!(second.body == film());
        assert_eq!(second.header("cache-status"), "cachemu; hit; detail=\"edge es16..es20\"");
        assert_eq!(ctl(&gateway.work_dir, "why", 0)["data"]["story"]["served_by"], "edge");
        ctl(&gateway.work_dir, "corrupt es16", 0);
        let third = gateway.get("/film.mp4");
        assert_eq!(third.status, 504);
        assert_contains(&third.text(), "no whole block has come for 2s");

        gateway.run.type_line("quit");
        let live = gateway.run.wait().expect(0);
        assert_eq!(live.summary().get("edge.completed"), 20.0);
        assert_eq!(gateway.work_dir.run("run saved --json").expect(0).stdout, live.stdout);
    }
}

#[test]
fn a_range_needs_only_its_own_blocks_and_head_needs_none() {
    let gateway = Gateway::edge("", "");
    let part = gateway.ask("GET /film.mp4", "Range: bytes=19999-30000");
    assert_eq!((part.status, part.header("content-range")), (206, "bytes 19999-30000/95000"));
    assert!(part.body == film()[19_999..=30_000]);
    assert_eq!(gateway.count("edge.requests"), 3);
    assert!(gateway.ask("GET /same.mp4", "Range: bytes=-7").body == film()[94_993..]);
    let head = gateway.ask("HEAD /film.mp4", "");
    assert_eq!((head.header("content-length"), head.body.len()), ("95000", 0));
    let beyond = gateway.ask("GET /film.mp4", "Range: bytes=95000-");
    assert_eq!((beyond.status, beyond.header("content-range")), (416, "bytes */95000"));
    assert_eq!(gateway.count("edge.requests"), 4);
    for _ in 0..2 {
        let empty = gateway.get("/empty.txt");
        assert_eq!((empty.status, empty.header("content-length")), (200, "0"));
    }
}

#[test]
fn no_path_leads_out_and_names_stay_text() {
    let gateway = Gateway::edge("", "");
    for path in [
        "/../outside.txt",
        "/%2e%2e/outside.txt",
        "/leak",
        "/up/outside.txt",
        "/.env",
        "//etc/passwd",
        "/%ff%00",
    ] {
        assert_eq!(gateway.get(path).status, 404, "{path}");
    }
    assert_eq!(gateway.ask("GET /film.mp4", "Host: films.example").status, 403);
    assert_eq!(gateway.ask("POST /film.mp4", "").status, 405);
    assert_eq!(gateway.get("/docs").header("location"), "/docs/");
    assert_eq!(gateway.get("/docs/?page=2").text(), "<h1>Docs</h1>");
    let names = Vec::from_iter(
        gateway
            .get("/")
            .text()
            .split("href=\"")
            .skip(1)
            .map(|it| it[..it.find('"').unwrap()].to_owned()),
    );
    assert_eq!(names, ["docs/", "empty.txt", "film.mp4", "odd/", "same.mp4"]);

    let (index, link) = (gateway.get("/odd/").text(), "caf%C3%A9%20%3Cb%3E%26%22%23%3F%0D%0A.txt");
    assert_contains(&index, &format!("<a href=\"{link}\">caf\u{e9} &lt;b&gt;&amp;"));
    assert_eq!(gateway.get(&format!("/odd/{link}")).text(), "odd");
    // An e with a combining accent is the same name.
    assert_eq!(gateway.get(&format!("/odd/{}", link.replace("%C3%A9", "e%CC%81"))).text(), "odd");
    let missing = gateway.get("/%3Cscript%3E%0D%0Ax:%20y");
    assert!(
        missing.header("content-type").starts_with("text/plain") && !missing.head.contains("x: y")
    );
}

#[test]
fn every_kind_of_client_serves_the_bytes_and_says_who_had_them() {
    for (name, client, overrides, cache) in [
        ("ndn-line", "user", "nodes.user.rate=", "router"),
        ("leo-small", "cell1", "leo.rate= leo.grouping=all nodes.sat.capacity=100", "satellite"),
        (
            "d2d",
            "traveller",
            "d2d.policy=lru nodes.traveller.rate= nodes.traveller.capacity=20",
            "own",
        ),
    ] {
        let gateway = Gateway::start(name, client, overrides, "");
        let [first, second] = [(); 2].map(|()| gateway.get("/film.mp4"));
        assert!(first.body == film() && second.body == film(), "{name}");
        assert_contains(first.header("cache-status"), "fwd=uri-miss");
        assert_contains(second.header("cache-status"), &format!("hit; detail=\"{cache}"));
    }
}

#[test]
fn a_failure_is_a_502_before_the_first_block_and_a_short_body_after_it() {
    let gateway = Gateway::start("ndn-line", "user", "nodes.user.rate= nodes.user.retries=0", "");
    ctl(&gateway.work_dir, "get user film.mp4", 0);
    ctl(&gateway.work_dir, "down origin", 0);
    let cut_short = gateway.get("/film.mp4");
    assert_eq!(cut_short.header("content-length"), "95000");
    assert!(cut_short.body == film()[..10_000]);
    ctl(&gateway.work_dir, "down user", 0);
    let failed = gateway.get("/film.mp4");
    assert_eq!(failed.status, 502);
    assert_contains(&failed.text(), "user did not get /film.mp4 from byte 0: the client is not up");
}

#[test]
fn a_reader_that_stalls_or_hangs_up_holds_nobody_up_and_is_not_read_for() {
    let work_dir = WorkDir::new();
    work_dir.write("site/small", "small");
    std::fs::File::create(work_dir.path().join("site/large"))
        .unwrap()
        .set_len(500_000_000)
        .unwrap();
    let folder =
        format!("catalog.files={} catalog.block=256KB", work_dir.path().join("site").display());
    let overrides = format!("{folder} nodes.user.rate= nodes.user.read_ahead=1MB");
    let gateway = Gateway::start("ndn-line", "user", &overrides, "");
    let mut stalled = gateway.send("GET /large", "");
    stalled.read_exact(&mut [0; 1_000]).unwrap();
    gateway.send("GET /large", "Range: bytes=250000000-").read_exact(&mut [0; 1_000]).unwrap();
    // At 4 blocks in a round trip of 12 ms, a gateway that read on would pass 200 blocks meanwhile.
    (0..100).for_each(|_| assert_eq!(gateway.get("/small").text(), "small"));
    ctl(&gateway.work_dir, "step 5s", 0);
    // The system's socket buffers take some megabytes too.
    assert!(gateway.count("ndn.requests") - 100 < 100);
}

#[test]
fn a_client_listens_only_for_http() {
    let refused = WorkDir::new().run("check edge --set nodes.user.listen=tcp://127.0.0.1:80");
    assert_contains(&refused.expect(2).stderr, "a client takes http://");
}
