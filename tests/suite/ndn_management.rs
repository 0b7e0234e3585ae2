//! NFD's management protocol and the link headers of outside programs. The packets are written by
//! hand from NFD's specification. `tests/e2e/test_ndn_tools.py` uses real tools.

use std::net::{TcpListener, UdpSocket};

use cachemu::wire::ndn::{Body, Data, Interest, MetaInfo, Packet};

use crate::{
    ndn_app::{App, gateway, let_routes_spread, name},
    support::{WAIT_TIMEOUT, WorkDir, assert_contains},
};

/// An element in hex, whose value is shorter than 253 bytes.
fn element(kind: u8, value: &str) -> String {
    format!("{kind:02x}{:02x}{value}", value.len() / 2)
}

fn name_element(uri: &str) -> String {
    element(7, &hex::encode(name(uri).as_bytes()))
}

impl App {
    /// Sends a command, and returns its status code and its whole response in hex.
    fn command(&mut self, verb: &str, fields: &str) -> (u16, String) {
        let parameters = hex::decode(element(0x68, fields)).unwrap();
        self.send_interest(name(&format!("/localhost/nfd/{verb}")).child(parameters));
        let response = hex::encode(self.receive_data().content().unwrap());
        let digits = 2 * usize::from_str_radix(&response[6..8], 16).unwrap();
        (u16::from_str_radix(&response[8..8 + digits], 16).unwrap(), response)
    }

    fn register(&mut self, prefix: &str, more: &str) {
        assert_eq!(self.command("rib/register", &(name_element(prefix) + more)).0, 200);
    }

    fn discover(&mut self, uri: &str) -> Data {
        let mut interest = Interest::new(name(uri));
        (interest.can_be_prefix, interest.must_be_fresh) = (true, true);
        self.send(Body::Interest(interest));
        self.receive_data()
    }

    /// Fetches all segments of a dataset, and returns it in hex.
    fn dataset(&mut self, path: &str) -> String {
        let first = self.discover(&format!("/localhost/nfd/{path}"));
        let last = first.meta().final_block_id.unwrap().components().next().unwrap().segment();
        let mut content = hex::encode(first.content().unwrap());
        for segment in 1..=last.unwrap() {
            self.send_interest(first.name().prefix(5).with_segment(segment));
            content += &hex::encode(self.receive_data().content().unwrap());
        }
        content
    }

    /// Fails if a packet has come since the last. The router answers in order, so any would be first.
    fn expect_nothing(&mut self) {
        self.dataset("cs/info");
    }
}

#[test]
fn a_registration_is_answered_with_the_bytes_that_python_ndn_expects() {
    let cases: Vec<serde_json::Value> =
        serde_json::from_str(include_str!("../data/ndn-packets.json")).unwrap();
    let reply = cases.iter().find(|case| case["name_of_case"] == "data_register_reply").unwrap();
    let work_dir = WorkDir::new();
    let (_run, mut app) = (gateway(&work_dir, ""), App::connect(&work_dir, "a"));
    app.send_interest(name(reply["name"].as_str().unwrap()));
    assert_eq!(hex::encode(app.receive_bytes()), reply["hex"]);
}

#[test]
fn commands_that_cannot_be_carried_out_get_nfds_status() {
    let work_dir = WorkDir::new();
    let (_run, mut app) = (gateway(&work_dir, ""), App::connect(&work_dir, "a"));
    let strategy = |uri: &str| {
        name_element("/a")
            + &element(0x6b, &name_element(&format!("/localhost/nfd/strategy/{uri}")))
    };
    for (verb, fields, status) in [
        ("rib/register", String::new(), 400),
        ("rib/register", "ff".into(), 400),
        ("rib/register", name_element(&"/a".repeat(32)), 200),
        ("rib/register", name_element(&"/a".repeat(33)), 414),
        ("rib/register", name_element("/a") + "690163", 410),
        ("rib/unregister", name_element("/content") + "6901656f0180", 403),
        ("rib/announce", String::new(), 400),
        ("strategy-choice/set", strategy("multicast/v=5"), 200),
        ("strategy-choice/set", strategy("multicast/v=6"), 404),
        ("strategy-choice/set", strategy("multicast/v=5/more"), 409),
        ("strategy-choice/set", strategy("asf"), 404),
        ("strategy-choice/unset", name_element("/"), 400),
        ("faces/update", "690163".into(), 404),
        // These two turn on link reliability, and the local fields of a link.
        ("faces/update", "6c0102700102".into(), 409),
        ("faces/update", "6901646c0101700101".into(), 409),
        ("faces/destroy", "690163".into(), 200),
        ("faces/destroy", "690164".into(), 403),
        ("faces/create", String::new(), 501),
        ("cs/erase", name_element("/") + "840100", 400),
    ] {
        assert_eq!(app.command(verb, &fields).0, status, "{verb} {fields}");
    }
}

#[test]
fn a_long_dataset_comes_in_segments_even_while_a_program_holds_the_root() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let [mut holder, mut tool] = [(); 2].map(|()| App::connect(&work_dir, "a"));
    let prefixes = Vec::from_iter((0..200).map(|number| format!("/{number:0100}")));
    prefixes.iter().for_each(|prefix| holder.register(prefix, ""));
    holder.register("/", "");
    let listed = tool.dataset("rib/list");
    // Each route has the face 256, the origin 0, the cost 0 and the flag ChildInherit.
    let entry = |prefix: &String| {
        element(0x80, &(name_element(prefix) + &element(0x81, "690201006f01006a01006c0101")))
    };
    assert_contains(&listed, &String::from_iter(prefixes.iter().map(entry)));
    holder.expect_nothing();
}

#[test]
fn the_cheapest_offer_wins_and_multicast_reaches_every_one() {
    let work_dir = WorkDir::new();
    let mut run =
        gateway(&work_dir, r#"--processes 2 --set 'nodes.a.forwarding={"/all"="multicast"}'"#);
    let [mut near, mut far, mut user] = ["a", "b", "a"].map(|node| App::connect(&work_dir, node));
    // The links between the two routers cost 10. The route of `far` costs 5 more.
    for (prefix, near_cost) in [("/near", "0f"), ("/far", "10"), ("/all", "00")] {
        near.register(prefix, &element(0x6a, near_cost));
        far.register(prefix, "6a0105");
    }
    let_routes_spread(&work_dir);
    user.fetch_from(&mut near, "/near/1");
    user.fetch_from(&mut far, "/far/1");
    user.send_interest(name("/all/1"));
    [&mut near, &mut far].into_iter().for_each(|member| member.expect_interest("/all/1"));
    // The link to `mid` is the face 100.
    assert_contains(&user.dataset("fib/list"), &(name_element("/far") + "81066901646a010f"));
    run.type_line("quit");
    let live = run.wait().expect(0).stdout;
    assert_eq!(work_dir.run("run o --json").expect(0).stdout, live);
}

#[test]
fn a_tool_routes_to_another_face_and_destroys_it() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let mut producer = App::connect(&work_dir, "a");
    producer.expect_nothing();
    let mut tool = App::connect(&work_dir, "a");
    tool.register("/demo", "69020100");
    tool.fetch_from(&mut producer, "/demo/1");
    assert_eq!(tool.command("faces/destroy", "69020100").0, 200);
    producer.expect_closed();
    tool.expect_no_route("/demo/2");
}

#[test]
fn a_prefix_announcement_registers_its_prefix() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let [mut producer, mut user] = [(); 2].map(|()| App::connect(&work_dir, "a"));
    let meta = MetaInfo { content_type: Some(5), ..MetaInfo::default() };
    let announcement = Data::new(&name("/demo/32=PA/v=1/seg=0"), &meta, b"\x6d\x04\x10\0\0\0");
    let command = Interest::new(name("/localhost/nfd/rib/announce"));
    producer.send(Body::Interest(command.with_parameters(announcement.wire().clone())));
    // The route has the origin 129 and the cost 2,048.
    assert_contains(&hex::encode(producer.receive_data().content().unwrap()), "6f01816a020800");
    user.fetch_from(&mut producer, "/demo/1");
}

#[test]
fn the_store_is_erased_resized_and_switched_off() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let (mut producer, mut user) = (App::producer(&work_dir), App::connect(&work_dir, "a"));
    (0..300).for_each(|number| user.fetch_from(&mut producer, &format!("/demo/{number:03}")));
    // The first command stops at 256 packets, and says so with a capacity.
    assert_contains(&user.command("cs/erase", &name_element("/demo")).1, "8302010084020100");
    assert_contains(&user.command("cs/config", "830102").1, "8301026c0103");
    assert_eq!(user.dataset("cs/info"), element(0x80, "8301026c01038701028101008202012c"));
    user.send_interest(name("/demo/299"));
    user.receive_data();
    user.fetch_from(&mut producer, "/demo/297");
    assert_contains(&user.command("cs/config", "6c0100700102").1, "6c0101");
    user.fetch_from(&mut producer, "/demo/297");
}

#[test]
fn local_fields_name_the_next_hop_and_the_incoming_face_once_they_are_enabled() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let (mut producer, mut user) = (App::producer(&work_dir), App::connect(&work_dir, "a"));
    let interest = element(5, &(name_element("/other") + "0a0400000001"));
    let directed = element(0x64, &format!("fd0330020100{}", element(0x50, &interest)));
    user.send_hex(&directed);
    user.expect_nothing();
    for app in [&mut user, &mut producer] {
        assert_eq!(app.command("faces/update", "6c0101700101").0, 200);
    }
    user.send_hex(&directed);
    let expected = element(0x64, &format!("fd032c020102{}", element(0x50, &interest)));
    assert_eq!(hex::encode(producer.receive_bytes()), expected);
}

#[test]
fn unusual_packets_that_nfd_takes_are_forwarded() {
    let work_dir = WorkDir::new();
    let _run = gateway(&work_dir, "");
    let (mut producer, mut user) = (App::producer(&work_dir), App::connect(&work_dir, "a"));
    let delegation = element(0x1f, &format!("1e0100{}", name_element("/demo")));
    for (uri, hint) in [("/old", delegation), ("/extra", format!("f000{}", name_element("/demo")))]
    {
        user.send_hex(&element(5, &(name_element(uri) + &element(0x1e, &hint))));
        producer.expect_interest(uri);
    }
    // This Interest's length is not in its shortest form, and this Data has the MetaInfo type 129.
    user.send_hex(&format!("05fd0008{}", name_element("/demo")));
    producer.expect_interest("/demo");
    let data = element(6, &(name_element("/demo") + "1403810107150016031b01001700"));
    producer.send_hex(&data);
    assert_eq!(hex::encode(user.receive_bytes()), data);

    user.send_hex("640c fd034808 0102030405060708");
    assert_eq!(hex::encode(user.receive_bytes()), "640cfd0344080102030405060708");
}

#[test]
fn an_origin_names_its_version_and_serves_that() {
    let work_dir = WorkDir::new();
    let (_run, mut user) =
        (gateway(&work_dir, "--set catalog.size=9KB"), App::connect(&work_dir, "b"));
    let metadata = user.discover("/content/7/32=metadata");
    assert_eq!(hex::encode(metadata.content().unwrap()), name_element("/content/7/v=1"));
    user.send_interest(name("/content/7/v=1/seg=1"));
    assert_eq!(
        user.receive_data().content().unwrap(),
        cachemu::workload::content::generate(7, 8_000..9_000)
    );
    user.expect_no_route("/content/7/v=2/seg=0");
}

#[test]
fn a_router_dials_its_forwarders_and_dials_again() {
    let work_dir = WorkDir::new();
    let (tcp, udp) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (stream, datagram) = (tcp.local_addr().unwrap(), udp.local_addr().unwrap());
    let dials = format!(
        r#"[{{to="tcp://{stream}",prefixes=["/tcp"]}},{{to="udp://{datagram}",prefixes=["/udp"]}}]"#
    );
    let mut run = gateway(&work_dir, &format!("--set 'nodes.mid.connect={dials}'"));
    let_routes_spread(&work_dir);
    let mut user = App::connect(&work_dir, "b");
    for uri in ["/tcp/1", "/tcp/2"] {
        let mut forwarder = App(tcp.accept().unwrap().0);
        forwarder.0.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        // A dialled forwarder is not local, so it cannot register. The answer shows that it is connected.
        forwarder.send_interest(name("/localhop/nfd/rib/register").child(b"\x68\x02\x07\x00"));
        assert!(
            hex::encode(forwarder.receive_data().content().unwrap())[4..].starts_with("66020193")
        );
        user.fetch_from(&mut forwarder, uri);
    }
    user.send_interest(name("/udp/1"));
    udp.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let (_, router) = udp.recv_from(&mut [0; 100]).unwrap();
    let data = Data::new(&name("/udp/1"), &MetaInfo::default(), b"hello");
    udp.send_to(data.wire(), router).unwrap();
    assert_eq!(user.receive(), Packet::from(Body::Data(data)));

    // A rewind ends all connections, but the dialled faces and their routes stay.
    work_dir.run("ctl rewind 1ns").expect(0);
    let_routes_spread(&work_dir);
    assert_contains(&App::connect(&work_dir, "b").dataset("fib/list"), &name_element("/tcp"));
    run.type_line("quit");
    let live = run.wait().expect(0).stdout;
    assert_eq!(work_dir.run("run o --json").expect(0).stdout, live);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    for (setting, cause) in [
        (r#"connect={to="quic://127.0.0.1:1"}"#, "a router dials tcp:// or udp://"),
        (r#"connect={to="tcp://127.0.0.1:1",prefixes=["ndn"]}"#, "`ndn` is no name prefix"),
        (r#"connect={to="tcp://127.0.0.1:1",prefix="/a"}"#, "did you mean `prefixes`"),
        (r#"forwarding={sync="multicast"}"#, "`sync` is no name prefix"),
        (r#"forwarding={"/sync"="multicats"}"#, "did you mean `multicast`"),
        (r#"forwarding={"/a"="multicast","/a/"="best-route"}"#, "/a has a strategy already"),
        ("placement=probcache' --set 'nodes.b.placement=betweenness", "would misread each other's"),
        ("placement=probcash", "did you mean `probcache`"),
    ] {
        let ended = WorkDir::new().run(&format!("check ndn-gateway --set 'nodes.mid.{setting}'"));
        assert_contains(&ended.expect(2).stderr, cause);
    }
    let ended = WorkDir::new().run("check leo-small --set nodes.sat.placement=probcache");
    assert_contains(&ended.expect(2).stderr, "only an ndn-router can have it");
}
