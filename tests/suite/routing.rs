//! Tests of the routing view, with a minimal forwarder between a client and its origin.

use std::collections::BTreeMap;

use cachemu::{
    Registry, Run, Topology,
    engine::{Behaviour, Context, Event},
    random::Random,
    units::Span,
    wire::ndn::{Body, Packet},
};

use crate::support::{assert_contains, start_with};

async fn forward(mut context: Context) {
    let mut pending = BTreeMap::new();
    while let Event::Frame { port, frame } = context.next().await {
        let out = match Packet::decode(&frame).unwrap().body {
            Body::Interest(interest) => {
                pending.insert(interest.name.clone(), port);
                context.next_hops(&interest.name).first().map(|hop| hop.port)
            }
            Body::Data(data) => pending.remove(data.name()),
            _ => None,
        };
        out.into_iter().for_each(|port| context.send(port, frame.clone()));
    }
}

/// Starts a network with three paths to the origin: 30 ms through `near`, 50 ms through `far`, and
/// 2 ms through an edge server, which does not forward.
fn start() -> Run {
    let text = r#"
        duration = "1h"
        routing.convergence = "100ms"
        edge = { k = 1, insertion = "always" }
        nodes.user = { kind = "edge-client" }
        nodes.es = { kind = "edge-server", capacity = 0 }
        nodes.near = { kind = "forwarder", count = 2 }
        nodes.far = { kind = "forwarder" }
        nodes.origin = { kind = "origin" }
        links.server = { line = ["user", "es", "origin"], delay = "1ms" }
        links.far = { line = ["user", "far", "origin"], delay = "25ms" }
        links.near = { line = ["user", "near", "origin"], delay = "10ms" }"#;
    let registry = Registry::default().with_kind("forwarder", |setup| {
        setup.forward();
        Ok(Behaviour::new(forward))
    });
    start_with(&registry, Topology::from_text("test", text), "")
}

fn get_after(run: &mut Run, command: &str, wait_ms: u64) -> String {
    run.command(command).unwrap();
    run.advance(Span::from_millis(wait_ms)).unwrap();
    run.command("get user 1").unwrap();
    run.advance(Span::from_secs(5)).unwrap();
    run.take_replies().join("\n")
}

#[test]
fn the_shortest_path_is_taken_and_follows_every_kind_of_change() {
    let mut run = start();
    for (command, round_trip) in [
        ("heal", 62),
        ("cut near1 near2", 102),
        ("mend near1 near2", 62),
        ("down near2", 102),
        ("up near2", 62),
        ("cut origin -> near2", 102),
        ("mend origin near2", 62),
        ("link near1 near2 delay=40ms", 102),
    ] {
        assert_contains(&get_after(&mut run, command, 100), &format!("in {round_trip}.000 ms"));
    }
}

#[test]
fn before_convergence_the_old_route_is_still_used() {
    // The Interest leaves 2 ms after `get`, is lost, and is sent again after the first timeout of
    // 1 s.
    assert_contains(&get_after(&mut start(), "cut near1 near2", 97), "in 1102.000 ms");
    assert_contains(&get_after(&mut start(), "cut near1 near2", 98), "in 102.000 ms");
}

/// Replies to `get` with its next hops towards the origins.
async fn tell_routes(mut context: Context) {
    loop {
        if let Event::Get(_) = context.next().await {
            context.reply(format!("{:?}", context.next_hops(&"/content/1".parse().unwrap())));
        }
    }
}

/// The routes are repaired after each change, in a run that asks for them every time. They must
/// equal those that are computed afresh, in a run that asks only at the end.
#[test]
fn routes_that_were_repaired_equal_routes_that_are_computed_afresh() {
    let teller = |forwards: bool| {
        move |setup: &mut cachemu::engine::Setup<'_>| {
            if forwards {
                setup.forward();
            }
            setup.accept_get();
            Ok(Behaviour::new(tell_routes))
        }
    };
    let registry =
        Registry::default().with_kind("router", teller(true)).with_kind("host", teller(false));
    for seed in 0..30 {
        let mut random = Random::new(seed, "routes");
        let names = Vec::from_iter(
            (1..=20).map(|n| format!("r{n}")).chain(["o1", "o2", "h1", "h2"].map(String::from)),
        );
        let mut links = std::collections::BTreeSet::new();
        for one in 1..names.len() as u64 {
            links.extend(
                (0..=random.below(2)).map(|_| (one as usize, random.below(one.min(20)) as usize)),
            );
        }
        let links =
            Vec::from_iter(links.into_iter().map(|(one, other)| (&names[one], &names[other])));
        let mut text = "duration = '1h'\nrouting.convergence = '1ms'\nnodes.r = { kind = 'router', count = 20 }\n\
            nodes.o = { kind = 'origin', count = 2 }\nnodes.h = { kind = 'host', count = 2 }\n\
            outages.r = { availability = 0.95, mean_down = '1s' }\n".to_owned();
        for (one, other) in &links {
            // Few different delays make many paths of equal cost.
            text += &format!(
                "links.{one}{other} = {{ line = ['{one}', '{other}'], delay = '{}ms' }}\n",
                random.below(3)
            );
        }
        let command = |_| {
            let ((one, other), delay) =
                (links[random.below(links.len() as u64) as usize], random.below(3));
            match random.below(9) {
                0 => format!("down {one}"),
                1 => format!("cut {one} -> {other}"),
                2 => format!("partition {one} / {other}"),
                3 => "heal".into(),
                4 => "up r,o,h".into(),
                5 => format!("mend {one} {other}"),
                6 => format!("restart {one}"),
                _ => format!("link {one} -> {other} delay={delay}ms"),
            }
        };
        let commands = Vec::from_iter((0..30).map(command));
        let routes = |run: &mut Run| {
            // A node that is down refuses the command.
            names.iter().for_each(|name| drop(run.command(&format!("get {name} 1"))));
            run.advance(Span::from_nanos(1)).unwrap();
            run.take_replies()
        };
        let start =
            || start_with(&registry, Topology::from_text("test", &text), &format!("seed={seed}"));
        let mut repairing = start();
        for (done, command) in commands.iter().enumerate() {
            repairing.command(command).unwrap();
            repairing.advance(Span::from_millis(500)).unwrap();
            let mut fresh = start();
            for (earlier, command) in commands[..=done].iter().enumerate() {
                fresh.command(command).unwrap();
                fresh
                    .advance(Span::from_millis(500) + Span::from_nanos((earlier < done).into()))
                    .unwrap();
            }
            let expected = routes(&mut fresh);
            assert!(expected.len() > 10);
            assert_eq!(routes(&mut repairing), expected, "seed {seed}, after `{command}`");
        }
    }
}
