//! Tests of the HTTP API, with requests that are written directly to a socket.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    os::unix::fs::PermissionsExt,
};

use serde_json::{Value, json};

use crate::{
    live::{EDGE, live},
    support::{Program, WAIT_TIMEOUT, WorkDir, assert_contains},
};

struct LiveApi {
    host: String,
    token: String,
    program: Program,
    work_dir: WorkDir,
}

impl LiveApi {
    fn start(arguments: &str) -> Self {
        let work_dir = WorkDir::new();
        let program = live(&work_dir, &format!("{arguments} --out o"));
        let file: Value = serde_json::from_str(&work_dir.read("o/run.json")).unwrap();
        let [url, token] = ["url", "token"].map(|key| file[key].as_str().unwrap().to_owned());
        Self { host: url.replace("http://", ""), token, program, work_dir }
    }

    fn credentials(&self) -> String {
        format!("Host: {}\r\nAuthorization: Bearer {}", self.host, self.token)
    }

    /// Sends a request as HTTP/1.0, so that the response body is not chunked and ends when the
    /// connection closes.
    fn open(&self, request: &str, headers: &str, body: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        let length = body.len();
        stream
            .write_all(
                format!(
                    "{request} HTTP/1.0\r\n{headers}\r\nContent-Length: {length}\r\n\r\n{body}"
                )
                .as_bytes(),
            )
            .unwrap();
        stream
    }

    fn send(&self, request: &str, headers: &str, body: &str) -> (u16, String) {
        let mut response = String::new();
        self.open(request, headers, body).read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    fn get(&self, route: &str) -> Value {
        serde_json::from_str(&self.send(&format!("GET {route}"), &self.credentials(), "").1)
            .unwrap()
    }

    fn command(&self, command: &str) -> (u16, Value) {
        let (status, body) = self.send(
            "POST /api/command",
            &self.credentials(),
            &json!({"command": command}).to_string(),
        );
        (status, serde_json::from_str(&body).unwrap())
    }
}

#[test]
fn every_route_refuses_a_missing_token_and_a_foreign_host_or_origin() {
    let api = LiveApi::start(&format!("{EDGE} --set outages="));
    let (host, token, good) = (&api.host, &api.token, api.credentials());
    let routes = [
        "GET /",
        "GET /assets/x/main.js",
        "GET /metrics",
        "GET /api/state",
        "GET /api/history",
        "GET /api/topology",
        "GET /api/nodes/es1",
        "GET /api/events",
        "GET /nowhere",
        "POST /api/command",
    ];
    for (headers, status) in [
        (format!("Host: {host}"), 401),
        (format!("Host: {host}\r\nAuthorization: Bearer {}", &token[1..]), 401),
        (format!("Authorization: Bearer {token}"), 403),
        (good.replace(host, "example.test"), 403),
        (good.replace(host, "localhost.example.test"), 403),
        (format!("{good}\r\nOrigin: http://example.test"), 403),
        (format!("{good}\r\nOrigin: http://127.0.0.1:1"), 403),
        (format!("{good}\r\nOrigin: null"), 403),
    ] {
        for route in routes {
            let body = if route.starts_with("POST") { r#"{"command": "down es"}"# } else { "" };
            assert_eq!(api.send(route, &headers, body).0, status, "{route} with {headers}");
        }
    }
    assert_eq!(api.command("pause").0, 200);
    assert_eq!(api.get("/api/state")["nodes"], "u".repeat(22));
    assert_eq!(api.send("GET /api/state", &format!("{good}\r\nOrigin: http://{host}"), "").0, 200);
    assert_eq!(api.send(&format!("GET /?token={token}"), "Host: localhost:9", "").0, 200);
}

#[test]
fn the_token_files_are_private_and_are_removed_when_the_run_ends() {
    let api = LiveApi::start(EDGE);
    let entries =
        std::fs::read_dir(api.work_dir.path()).unwrap().map(|entry| entry.unwrap().path());
    let private = entries.filter(|path| !path.ends_with("o")).last().unwrap();
    let files = [
        api.work_dir.path().join("o/run.json"),
        private.join(format!("{}/run.json", api.program.id())),
    ];
    let mode = |path| std::fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!([mode(&files[0]), mode(&files[1]), mode(&private)], [0o600, 0o600, 0o700]);
    assert_eq!(api.command("quit").0, 200);
    api.program.wait().expect(0);
    assert!(files.iter().all(|file| !file.exists()));
}

#[test]
fn commands_show_in_the_state_the_nodes_and_prometheus() {
    let pause = r#"'faults=[{at="2s",do="pause"}]'"#;
    let api =
        LiveApi::start(&format!("{EDGE} --set outages= --set nodes.user.rate= --set {pause}"));
    for command in ["down es1", "crash es2", "cut es3 -> user", "get user 5"] {
        assert_eq!(api.command(command).1["time_s"], 2.0);
    }
    assert_eq!(
        api.command("step 250ms"),
        (200, json!({"time_s": 2.25, "output": "", "data": {}, "ended": false}))
    );
    let state = api.get("/api/state");
    assert_eq!(
        [&state["clock"], &state["metrics"]["edge.completed"]],
        [&json!("paused"), &json!(1)]
    );
    assert!(
        state["nodes"].as_str().unwrap().starts_with("udcuu")
            && state["links"].as_str().unwrap().starts_with("0020")
    );
    // The three frames are a query, a miss and a store.
    assert_eq!(state["traffic"][3], 3);
    assert_eq!(api.get("/api/nodes/es4")[0]["detail"]["chunks"][0]["content"], "5");
    assert_eq!(
        api.get("/api/history")["commands"][1],
        json!({"number": 1, "time_s": 2.0, "command": "crash es2"})
    );

    let (_, text) = api.send("GET /metrics", &api.credentials(), "");
    for line in [
        "# TYPE cachemu_edge_requests_total counter\ncachemu_edge_requests_total 1\n",
        "cachemu_virtual_seconds 2.25\n",
        "cachemu_node_up{node=\"es1\"} 0\n",
    ] {
        assert_contains(&text, line);
    }
    assert_eq!(
        api.command("dwon es1"),
        (400, json!({"error": "unknown command `dwon`; did you mean `down`?"}))
    );
    assert_eq!(api.get("/api/command")["error"], "method not allowed");
    assert_eq!(api.send("POST /api/command", &api.credentials(), "down es1").0, 400);
    assert_contains(api.get("/api/nodes/usr")["error"].as_str().unwrap(), "did you mean `user`?");
}

#[test]
fn the_event_stream_reports_commands_and_replies_and_ends_with_the_run() {
    let api = LiveApi::start(EDGE);
    let mut lines = BufReader::new(api.open("GET /api/events", &api.credentials(), ""))
        .lines()
        .map(Result::unwrap);
    lines.find(|line| line == "event: state").unwrap();
    for command in ["down es1", "get user 1", "quit"] {
        api.command(command);
    }
    let rest = lines.collect::<Vec<_>>().join("\n");
    for part in [
        "event: command",
        "\"command\":\"down es1\"",
        "event: reply",
        "user: content 1",
        "event: sample",
        "\"clock\":\"ended\"",
    ] {
        assert_contains(&rest, part);
    }
}

/// Each command produces a state event of about 100 KB, so a reader that has stopped is soon tens
/// of megabytes behind. That is far more than its socket buffers.
#[test]
fn a_stalled_reader_misses_events_and_does_not_block_the_run() {
    let api = LiveApi::start(
        "run relay --live --set nodes.relay.count=25000 --set nodes.relay.frames=0 --set duration=1h",
    );
    let mut stalled = BufReader::new(api.open("GET /api/events", &api.credentials(), ""))
        .lines()
        .map(Result::unwrap);
    stalled.find(|line| line == "event: state").unwrap();
    for _ in 0..250 {
        assert_eq!(api.command("heal").0, 200);
    }
    assert!(stalled.take(3 * 500).any(|line| line == "event: missed"));
}

#[test]
fn a_request_beyond_its_limit_is_refused() {
    let api = LiveApi::start("run leo-small --live --set warmup=0s");
    let status = |route: &str| api.send(&format!("GET /api/{route}"), &api.credentials(), "").0;
    let satellites =
        |count: u32| (1..=count).map(|n| format!("sat{n}")).collect::<Vec<_>>().join(",");
    assert_eq!([256, 257].map(|count| status(&format!("nodes/{}", satellites(count)))), [200, 400]);
    assert_eq!(["sky/1e10", "sky/1.1e10", "sky/-1", "sky/NaN"].map(status), [200, 400, 400, 400]);
}
