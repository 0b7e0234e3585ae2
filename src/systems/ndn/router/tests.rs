//! Tests of the forwarder against the rules of the NDN Forwarding Daemon (NFD), without the engine.

use super::{
    Hop,
    env::{ForwarderEnv, Stat},
    forwarder::Forwarder,
    store::ContentStore,
};
use crate::{
    cache::{Cache, Capacity},
    engine::{Face, Port},
    link::SendQueue,
    random::Random,
    systems::ndn::strategy::{ForwardingKind, StrategyTable, Upstream, Upstreams},
    units::{Span, Time},
    wire::{
        Frame, json,
        ndn::{Name, Packet},
    },
};

const LOCAL: u32 = 256;
const REMOTE: u32 = 257;

fn hop(number: u32) -> Hop {
    if number < LOCAL { Hop::Link(Port(number)) } else { Hop::Program(Face(number)) }
}

fn at(millis: u64) -> Time {
    Time::ZERO + Span::from_millis(millis)
}

struct MockEnv {
    routes: Vec<u32>,
    sent: Vec<(Hop, Frame)>,
}

impl ForwarderEnv for MockEnv {
    fn send(&mut self, hop: Hop, frame: Frame) {
        self.sent.push((hop, frame));
    }

    /// The prefix `/hint` has a route of its own.
    fn next_hops(&mut self, name: &Name) -> Upstreams {
        let routes = if name.to_string() == "/hint" { &[7] } else { &self.routes[..] };
        routes.iter().map(|number| Upstream::new(hop(*number), 0)).collect()
    }

    fn send_queue(&self, _: Hop) -> Option<SendQueue> {
        None
    }

    fn is_router(&self, _: Hop) -> bool {
        true
    }

    fn count(&mut self, _: Stat) {}
}

struct Harness(Forwarder, MockEnv);

impl Harness {
    fn new(kind: &ForwardingKind, routes: &[u32]) -> Self {
        let store = ContentStore::new(Cache::lru(Capacity::Count(3)));
        let strategies = StrategyTable::new(kind.start(None));
        let forwarder = Forwarder::new(store, 4, (strategies, None), Random::new(1, "test"));
        Self(forwarder, MockEnv { routes: routes.to_vec(), sent: Vec::new() })
    }

    fn best_route(routes: &[u32]) -> Self {
        Self::new(&ForwardingKind::built_in()[0], routes)
    }

    fn multicast(routes: &[u32]) -> Self {
        Self::new(&ForwardingKind::built_in()[1], routes)
    }

    /// Feeds in a packet, given as the members of its JSON. Returns the hop and type of each packet
    /// sent.
    fn handle(&mut self, millis: u64, from: u32, members: &str) -> String {
        let packet = Packet::decode(&json::build(&format!("{{{members}}}")).unwrap()).unwrap();
        self.1.sent.clear();
        self.0.handle(at(millis), hop(from), packet, None, &mut self.1);
        self.sent()
    }

    fn sent(&self) -> String {
        let word = |(hop, frame): &(Hop, Frame)| {
            let (Hop::Link(Port(number)) | Hop::Program(Face(number))) = hop else {
                unreachable!()
            };
            let object = json::describe(frame).unwrap();
            let reason = object.get("nack_reason").map_or(String::new(), ToString::to_string);
            format!("{number}:{}{reason}", object["type"].as_str().unwrap())
        };
        self.1.sent.iter().map(word).collect::<Vec<_>>().join(" ")
    }

    fn interest(&mut self, millis: u64, from: u32, name: &str, nonce: u32, more: &str) -> String {
        self.handle(
            millis,
            from,
            &format!(r#""type":"interest","name":"{name}","nonce_hex":"{nonce:08x}"{more}"#),
        )
    }

    fn data(&mut self, millis: u64, from: u32, name: &str, more: &str) -> String {
        self.handle(millis, from, &format!(r#""type":"data","name":"{name}"{more}"#))
    }

    fn nack(&mut self, millis: u64, from: u32, nonce: u32, reason: u32) -> String {
        self.handle(
            millis,
            from,
            &format!(
                r#""type":"nack","name":"/a","nonce_hex":"{nonce:08x}","nack_reason":{reason}"#
            ),
        )
    }

    fn field(&self, index: usize, key: &str) -> String {
        json::describe(&self.1.sent[index].1)
            .unwrap()
            .get(key)
            .map_or("none".into(), ToString::to_string)
    }
}

const PREFIX: &str = r#","can_be_prefix":true"#;
const FRESH: &str = r#","must_be_fresh":true"#;

#[test]
fn interests_are_aggregated_and_each_gets_the_data_with_its_own_token() {
    let mut router = Harness::best_route(&[9]);
    assert_eq!(router.interest(0, 1, "/a", 1, r#","pit_token_hex":"aa""#), "9:interest");
    assert_eq!(router.field(0, "pit_token_hex"), "none");
    assert_eq!(router.interest(9, 2, "/a", 2, ""), "");
    assert_eq!(router.data(20, 9, "/a", ""), "1:data 2:data");
    assert_eq!(
        [router.field(0, "pit_token_hex"), router.field(1, "pit_token_hex")],
        ["\"aa\"", "none"]
    );
    assert_eq!(router.interest(30, LOCAL, "/a", 3, r#","pit_token_hex":"bb""#), "256:data");
    assert_eq!(
        [router.field(0, "pit_token_hex"), router.field(0, "cache_hit")],
        ["\"bb\"", "none"]
    );
    assert_eq!(
        (router.data(40, 9, "/b", ""), router.interest(50, 1, "/b", 4, "")),
        (String::new(), "9:interest".into())
    );
}

#[test]
fn suppression_doubles_to_its_limit_and_repeats_take_turns_among_next_hops() {
    let mut router = Harness::best_route(&[8, 9]);
    let forwarded =
        (0..1_000).map(|millis| (millis, router.interest(millis, 1, "/a", millis as u32, "")));
    let forwarded: Vec<_> = forwarded
        .filter(|(_, sent)| !sent.is_empty())
        .map(|(millis, sent)| format!("{millis}>{}", &sent[..1]))
        .collect();
    assert_eq!(forwarded.join(" "), "0>8 10>9 30>8 70>9 150>8 310>9 560>8 810>9");
}

#[test]
fn the_key_has_both_flags_and_one_data_satisfies_every_entry_that_it_matches() {
    let mut router = Harness::best_route(&[9]);
    for (from, name, more) in
        [(1, "/a", PREFIX), (2, "/a", ""), (3, "/a/b", FRESH), (4, "/a/b", "")]
    {
        assert_eq!(router.interest(0, from, name, from, more), "9:interest");
    }
    assert_eq!(router.data(1, 9, "/a/b", ""), "4:data 1:data 3:data");
    assert_eq!(router.0.pit.len(), 1);
}

#[test]
fn stale_data_answers_only_interests_without_must_be_fresh_until_it_is_renewed() {
    let (mut router, lasting) = (Harness::best_route(&[9]), r#","freshness_ms":100"#);
    router.interest(0, 1, "/a/v1", 1, "");
    router.data(0, 9, "/a/v1", lasting);
    assert_eq!(router.interest(99, 1, "/a", 2, &[PREFIX, FRESH].concat()), "1:data");
    assert_eq!(router.interest(100, 1, "/a/v1", 3, ""), "1:data");
    assert_eq!(router.interest(100, 1, "/a/v1", 4, FRESH), "9:interest");
    router.data(150, 9, "/a/v1", lasting);
    assert_eq!(router.interest(249, 1, "/a/v1", 5, FRESH), "1:data");
    // The satisfied Interest's nonce is dead, since the Data goes stale so soon.
    assert_eq!(router.interest(300, 2, "/a/v1", 4, FRESH), "2:nack100");
}

#[test]
fn a_search_by_prefix_never_finds_what_has_been_evicted() {
    let mut router = Harness::best_route(&[9]);
    for (nonce, name) in (0..).zip(["/a/1", "/b/1", "/c/1", "/d/1"]) {
        router.interest(0, 1, &name[..2], nonce, PREFIX);
        router.data(0, 9, name, "");
    }
    assert_eq!(
        [router.interest(1, 1, "/a", 7, PREFIX), router.interest(1, 1, "/d", 8, PREFIX)],
        ["9:interest", "1:data"]
    );
}

#[test]
fn an_implicit_digest_matches_only_its_own_packet() {
    let digest = json::describe(&json::build(r#"{"type":"data","name":"/a"}"#).unwrap()).unwrap()["implicit_digest_hex"].clone();
    let (mut router, name) =
        (Harness::best_route(&[9]), format!("/a/sha256digest={}", digest.as_str().unwrap()));
    router.interest(0, 1, &name, 1, "");
    assert_eq!(
        [router.data(1, 9, "/a", r#","content":"other""#), router.data(1, 9, "/a", "")],
        ["", "1:data"]
    );
    assert_eq!(router.interest(2, 2, &name, 2, ""), "2:data");
}

#[test]
fn a_nonce_from_another_face_is_a_loop_until_six_seconds_after_its_entry_expired() {
    let mut router = Harness::best_route(&[9]);
    router.interest(0, 1, "/a", 7, "");
    assert_eq!(router.interest(20, 2, "/a", 7, ""), "2:nack100");
    assert_eq!(router.interest(20, 1, "/a", 7, ""), "9:interest");
    router.0.sweep(at(4_019), &mut router.1);
    assert_eq!((router.0.pit.len(), router.0.next_expiry), (1, Some(at(4_020))));
    router.1.sent.clear();
    router.0.sweep(at(4_020), &mut router.1);
    assert!(router.0.pit.len() == 0 && router.1.sent.is_empty());
    assert_eq!(
        [router.interest(10_019, 2, "/a", 7, ""), router.interest(10_020, 2, "/a", 7, "")],
        ["2:nack100", "9:interest"]
    );
}

#[test]
fn data_after_the_lifetime_is_unsolicited() {
    let mut router = Harness::best_route(&[9]);
    router.interest(0, 1, "/a", 1, r#","lifetime_ms":50"#);
    router.interest(5, 2, "/a", 2, r#","lifetime_ms":100"#);
    router.interest(5, 2, "/b", 3, r#","lifetime_ms":50"#);
    assert_eq!([router.data(60, 9, "/a", ""), router.data(60, 9, "/b", "")], ["2:data", ""]);
    assert_eq!(router.interest(70, 1, "/b", 4, ""), "9:interest");
}

#[test]
fn when_every_upstream_has_nacked_each_downstream_gets_its_own_interest_with_the_mildest_reason() {
    let mut router = Harness::best_route(&[1, 8, 9]);
    assert_eq!(
        [router.interest(0, 1, "/a", 3, ""), router.interest(10, 1, "/a", 1, "")],
        ["8:interest", "9:interest"]
    );
    router.interest(11, 2, "/a", 2, "");
    assert_eq!([router.nack(12, 8, 3, 50), router.nack(13, 9, 2, 150)], ["", ""]);
    assert_eq!(router.nack(14, 9, 1, 150), "1:nack50 2:nack50");
    assert_eq!((router.field(1, "nonce_hex"), router.0.pit.len()), ("\"00000002\"".into(), 0));
}

#[test]
fn no_route_and_a_full_table_are_refused_and_leave_nothing_behind() {
    let mut router = Harness::best_route(&[1]);
    assert_eq!((router.interest(0, 1, "/a", 1, ""), router.0.pit.len()), ("1:nack150".into(), 0));
    (0..4).for_each(|n| assert_eq!(router.interest(0, 2, &format!("/{n}"), n, ""), "1:interest"));
    assert_eq!((router.interest(0, 2, "/4", 4, ""), router.0.pit.len()), ("2:nack50".into(), 4));
    assert_eq!(router.interest(0, 3, "/3", 5, ""), "", "an entry that exists takes more");
}

#[test]
fn hop_limits_and_scopes_keep_interests_near() {
    let sent = |from, name, more| {
        Harness::multicast(&[9, LOCAL + 2, REMOTE + 2]).interest(0, from, name, 1, more)
    };
    assert_eq!(sent(1, "/a", r#","hop_limit":0"#), "");
    assert_eq!(sent(1, "/a", r#","hop_limit":1"#), "258:interest");
    assert_eq!(
        [sent(REMOTE, "/localhost/a", ""), sent(LOCAL, "/localhost/a", "")],
        ["", "258:interest"]
    );
    assert_eq!(sent(1, "/localhop/a", ""), "258:interest");
    assert_eq!(sent(LOCAL, "/localhop/a", ""), "9:interest 258:interest 259:interest");

    let mut router = Harness::best_route(&[9]);
    router.handle(0, 1, r#""type":"interest","name":"/a","hop_limit":5"#);
    assert!(router.field(0, "hop_limit") == "4" && router.field(0, "nonce_hex") != "none");
}

#[test]
fn data_marked_no_cache_is_passed_on_but_not_kept() {
    let mut router = Harness::best_route(&[9]);
    router.interest(0, 1, "/a", 1, "");
    assert_eq!(
        [router.data(1, 9, "/a", r#","no_cache":true"#), router.interest(2, 1, "/a", 2, "")],
        ["1:data", "9:interest"]
    );
}

#[test]
fn a_congestion_mark_is_passed_on_both_ways() {
    let (mut router, marked) = (Harness::best_route(&[9]), r#","congestion_mark":1"#);
    router.interest(0, 1, "/a", 1, marked);
    assert_eq!(router.field(0, "congestion_mark"), "1");
    router.data(1, 9, "/a", marked);
    assert_eq!(router.field(0, "congestion_mark"), "1");
}

#[test]
fn a_forwarding_hint_counts_before_the_name() {
    let hinted = r#","forwarding_hint":["/hint"]"#;
    assert_eq!(Harness::best_route(&[9]).interest(0, 1, "/a", 1, hinted), "7:interest");
}

#[test]
fn a_retry_after_the_only_upstream_has_closed_gets_no_route() {
    let mut router = Harness::best_route(&[LOCAL]);
    assert_eq!(router.interest(0, 1, "/a", 1, ""), "256:interest");
    router.1.routes.clear();
    router.0.forget(hop(LOCAL));
    assert_eq!(router.interest(1, 1, "/a", 2, ""), "1:nack150");
}

#[test]
fn two_data_of_one_name_are_both_cached_for_their_digests() {
    let mut router = Harness::best_route(&[9]);
    let versions = [r#","content":"one""#, r#","content":"two""#].map(|content| {
        let frame = json::build(&format!(r#"{{"type":"data","name":"/a"{content}}}"#)).unwrap();
        let digest = json::describe(&frame).unwrap()["implicit_digest_hex"].clone();
        let name = format!("/a/sha256digest={}", digest.as_str().unwrap());
        assert_eq!(
            [router.interest(0, 1, &name, 1, ""), router.data(0, 9, "/a", content)],
            ["9:interest", "1:data"]
        );
        (name, digest.to_string())
    });
    for (name, digest) in versions {
        assert_eq!(router.interest(1, 2, &name, 2, ""), "2:data");
        assert_eq!(router.field(0, "implicit_digest_hex"), digest);
    }
}

#[test]
fn an_interest_whose_hop_limit_runs_out_gets_no_nack() {
    assert_eq!(Harness::best_route(&[9]).interest(0, 1, "/a", 1, r#","hop_limit":1"#), "");
}

#[test]
fn multicast_sends_no_nack() {
    assert_eq!(Harness::multicast(&[]).interest(0, 1, "/a", 1, ""), "");
    let mut router = Harness::multicast(&[9]);
    assert_eq!(router.interest(0, 1, "/a", 1, ""), "9:interest");
    assert_eq!([router.interest(1, 2, "/a", 1, ""), router.nack(2, 9, 1, 150)], ["", ""]);
}

#[test]
fn multicast_sends_a_pending_interest_to_a_new_route_and_best_route_does_not() {
    for (mut router, expected) in
        [(Harness::multicast(&[9]), "8:interest"), (Harness::best_route(&[9]), "")]
    {
        router.interest(0, 1, "/a", 1, "");
        (router.1.routes, router.1.sent) = (vec![9, 8], Vec::new());
        // The second time, the Interest has already been there.
        (1..=2).for_each(|millis| router.0.on_new_route(at(millis), hop(8), &mut router.1));
        assert_eq!(router.sent(), expected);
    }
}

#[test]
fn multicast_suppresses_for_each_upstream_so_two_members_get_each_others_interest() {
    let mut router = Harness::multicast(&[1, 2, 3]);
    assert_eq!(router.interest(0, 1, "/a", 1, ""), "2:interest 3:interest");
    assert_eq!(router.interest(5, 2, "/a", 2, ""), "1:interest");
    assert_eq!(router.interest(10, 2, "/a", 3, ""), "3:interest");
    assert_eq!(router.interest(29, 2, "/a", 4, ""), "1:interest");
}

#[test]
fn the_longest_prefix_with_a_strategy_decides() {
    let (mut router, kinds) = (Harness::best_route(&[8, 9]), ForwardingKind::built_in());
    for (prefix, kind) in [("/a/b", 0), ("/a", 1)] {
        router.0.strategies.set(&prefix.parse().unwrap(), kinds[kind].start(None));
    }
    let sent = ["/a/b/c", "/a/c", "/ab"].map(|name| router.interest(0, 1, name, 1, ""));
    assert_eq!(sent, ["8:interest", "8:interest 9:interest", "8:interest"]);
}
