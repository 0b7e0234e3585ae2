//! Runs the synchronisation on toy partitions, with messages that are delayed at random, and
//! compares the outcome with that of one queue.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use super::*;
use crate::{
    random::Random,
    units::{Span, Time},
};

/// An event's time, an identifier that decides what it causes, and how many generations follow it.
type Event = (Time, u64, u32);

struct Graph {
    delays: Vec<Vec<Span>>,
    /// The most time that may pass between an event and one that it causes, besides the delay.
    gap: u64,
    /// The chance that an event causes two others, in percent.
    fork: u64,
}

impl Graph {
    fn of(count: usize, links: &[(usize, usize, u64)], gap: u64) -> Self {
        let mut delays = vec![vec![UNCONNECTED; count]; count];
        for &(one, other, delay) in links {
            (delays[one][other], delays[other][one]) =
                (Span::from_nanos(delay), Span::from_nanos(delay));
        }
        Self { delays, gap, fork: 0 }
    }

    fn random(random: &mut Random) -> Self {
        let (count, density) = (1 + random.below(12) as usize, random.below(100));
        let mut graph = Self::of(count, &[], 1 << random.below(30));
        for (one, other) in (0..count).flat_map(|one| (0..one).map(move |other| (one, other))) {
            if random.below(100) <= density {
                let scale = 1 << random.below(10);
                graph.delays[one][other] = Span::from_nanos(1 + random.below(scale));
                graph.delays[other][one] = Span::from_nanos(1 + random.below(scale));
            }
        }
        Self { fork: random.below(10), ..graph }
    }

    /// The events that an event causes, each with its partition.
    fn effects(&self, here: usize, (at, id, left): Event) -> Vec<(usize, Event)> {
        let mut state = id;
        let mut draw = |below: u64| {
            state = (state ^ state >> 29).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            (state >> 16) % below
        };
        let reachable = (0..self.delays.len())
            .filter(|to| *to == here || self.delays[here][*to] != UNCONNECTED);
        let reachable: Vec<_> = reachable.collect();
        let count = u64::from(left > 0) << u64::from(draw(100) < self.fork);
        let effect = |_| {
            let to = reachable[draw(reachable.len() as u64) as usize];
            let delay = if to == here { Span::from_nanos(1) } else { self.delays[here][to] };
            let gap = Span::from_nanos(draw(2) * draw(self.gap));
            (to, (at + delay + gap, draw(u64::MAX), left - 1))
        };
        (0..count).map(effect).collect()
    }
}

struct Toy {
    sync: Synchroniser,
    queue: BTreeSet<Event>,
    held: Vec<Vec<Event>>,
    done: Vec<Event>,
}

impl Toy {
    fn next_event(&self) -> Time {
        self.queue.first().map_or(Time::NEVER, |event| event.0)
    }
}

type Pipe = VecDeque<(Header, Vec<Event>)>;

struct Cluster<'a> {
    graph: &'a Graph,
    lookahead: Arc<Lookahead>,
    toys: Vec<Toy>,
    /// The messages under way, by sender and receiver.
    pipes: Vec<Vec<Pipe>>,
    /// The partitions whose queues the controller has changed or read since the last stop.
    touched: BTreeSet<usize>,
    serial: u64,
    messages: usize,
    frames: usize,
}

impl<'a> Cluster<'a> {
    fn new(graph: &'a Graph) -> Self {
        let count = graph.delays.len();
        let lookahead = Arc::new(Lookahead::new(graph.delays.clone(), &vec![Some(1); count]));
        let toy = |index| Toy {
            sync: Synchroniser::new(index, lookahead.clone()),
            queue: BTreeSet::new(),
            held: vec![Vec::new(); count],
            done: Vec::new(),
        };
        let pipes = (0..count).map(|_| (0..count).map(|_| VecDeque::new()).collect()).collect();
        let (toys, touched) = ((0..count).map(toy).collect(), (0..count).collect());
        Self { graph, lookahead, toys, pipes, touched, serial: 0, messages: 0, frames: 0 }
    }

    fn inject(&mut self, partition: usize, event: Event) {
        self.toys[partition].queue.insert(event);
        self.touched.insert(partition);
    }

    fn deliver(&mut self, from: usize, to: usize) -> bool {
        let Some((header, frames)) = self.pipes[from][to].pop_front() else { return false };
        let toy = &mut self.toys[to];
        toy.sync.on_message(from, header, !frames.is_empty());
        for frame in frames {
            assert!(toy.done.last().is_none_or(|last| last.0 < frame.0), "a frame came too late");
            toy.queue.insert(frame);
        }
        toy.sync.set_next_event(toy.next_event());
        true
    }

    /// Lets a partition send what is due and run one instant. Returns whether it did either.
    fn work(&mut self, index: usize) -> bool {
        let (toy, before) = (&mut self.toys[index], self.messages);
        toy.sync.poll_messages(|to, header| {
            assert!(self.lookahead.are_peers(index, to));
            self.messages += 1;
            self.pipes[index][to].push_back((header, std::mem::take(&mut toy.held[to])));
        });
        let now = toy.next_event();
        if now >= toy.sync.horizon() {
            return self.messages > before;
        }
        while toy.next_event() == now {
            let event = toy.queue.pop_first().unwrap();
            toy.done.push(event);
            for (to, effect) in self.graph.effects(index, event) {
                if to == index {
                    toy.queue.insert(effect);
                } else {
                    self.frames += 1;
                    toy.sync.on_departure(to, effect.0);
                    toy.held[to].push(effect);
                }
            }
        }
        toy.sync.on_run(false, false);
        toy.sync.set_next_event(toy.next_event());
        true
    }

    /// Runs towards `until` for at most `turns`, and returns the next event if all have arrived.
    fn advance(&mut self, until: Time, turns: u64, random: &mut Random) -> Option<Time> {
        let (count, leader) = (self.toys.len(), self.lookahead.leader);
        let next_event = |index: usize| (index, self.toys[index].next_event());
        let next_events: Vec<_> =
            std::mem::take(&mut self.touched).into_iter().map(next_event).collect();
        next_events.iter().for_each(|(index, at)| self.toys[*index].sync.set_next_event(*at));
        self.serial += 1;
        self.toys[leader].sync.start(Stop { serial: self.serial, until }, &next_events);
        // Some pipes and partitions are much slower than others.
        let speeds: Vec<_> = (0..count * count).map(|_| 1 + random.below(4).pow(3)).collect();
        for _ in 0..turns {
            if let Some(arrived) = self.toys[leader].sync.take_arrived() {
                return Some(arrived.next_event);
            }
            let mut order: Vec<_> = (0..count * count).collect();
            order.sort_by_cached_key(|action| random.below(1_000) / speeds[*action]);
            let has_moved =
                order.into_iter().any(|action| match (action / count, action % count) {
                    (from, to) if from == to => self.work(from),
                    (from, to) => self.deliver(from, to),
                });
            assert!(has_moved, "the partitions wait for each other");
        }
        None
    }

    /// Halts and resets all partitions, and returns the first time that none has reached. Messages
    /// without frames may stay under way.
    fn halt(&mut self) -> Time {
        let count = self.toys.len();
        for from in 0..count {
            let (toy, pipes) = (&mut self.toys[from], &mut self.pipes[from]);
            let sent = (toy.sync).halt(|to, header| {
                pipes[to].push_back((header, std::mem::take(&mut toy.held[to])))
            });
            for (to, number) in sent {
                while !self.toys[to].sync.has_received(from, number) {
                    assert!(self.deliver(from, to));
                }
            }
        }
        self.toys.iter_mut().for_each(|toy| toy.sync.reset(self.serial + 1, None));
        self.touched.extend(0..count);
        let reached =
            self.toys.iter().filter_map(|toy| Some(toy.done.last()?.0 + Span::from_nanos(1)));
        reached.max().unwrap_or(Time::ZERO)
    }
}

/// Runs the events before `until` from one queue, and appends them to their partitions' lists.
fn run_in_one_queue(
    graph: &Graph,
    queue: &mut BTreeSet<(Event, usize)>,
    until: Time,
    done: &mut [Vec<Event>],
) {
    while let Some((event, here)) = queue.first().copied().filter(|(event, _)| event.0 < until) {
        queue.pop_first();
        done[here].push(event);
        queue.extend(graph.effects(here, event).into_iter().map(|(to, effect)| (effect, to)));
    }
}

#[test]
fn any_order_of_messages_halts_and_new_events_gives_the_events_of_one_queue() {
    let cases = std::env::var("CACHEMU_LAW_CASES").map_or(200, |n| 100 * n.parse::<u64>().unwrap());
    for seed in 0..cases {
        let mut random = Random::new(seed, "sync");
        let graph = Graph::random(&mut random);
        let (mut cluster, count) = (Cluster::new(&graph), graph.delays.len());
        let (mut queue, mut expected, mut now) =
            (BTreeSet::new(), vec![Vec::new(); count], Time::ZERO);
        for _ in 0..8 {
            for _ in 0..random.below(4) {
                let at = now + Span::from_nanos(random.below(2) * random.below(graph.gap));
                let (here, event) =
                    (random.below(count as u64) as usize, (at, random.below(u64::MAX), 20));
                cluster.inject(here, event);
                queue.insert((event, here));
            }
            let mut until = now + Span::from_nanos(1 + random.below(5 * (graph.gap + 300)));
            let next_event =
                cluster.advance(until, random.below(400), &mut random).unwrap_or_else(|| {
                    until = cluster.halt().max(now);
                    cluster.advance(until, 1_000_000, &mut random).expect("it ends")
                });
            run_in_one_queue(&graph, &mut queue, until, &mut expected);
            assert_eq!(
                next_event,
                queue.first().map_or(Time::NEVER, |(event, _)| event.0),
                "seed {seed}"
            );
            assert!(cluster.toys.iter().map(|toy| &toy.done).eq(&expected), "seed {seed}");
            now = until;
        }
    }
}

/// Follows one chain of 2,000 events, which lie up to a million lookaheads apart, and returns the
/// messages for each frame.
fn messages_per_frame(count: usize, links: &[(usize, usize, u64)]) -> f64 {
    let graph = Graph::of(count, links, 1_000_000_000);
    let mut cluster = Cluster::new(&graph);
    cluster.inject(0, (Time::ZERO, 1, 2_000));
    let until = Time::ZERO + Span::from_secs(10_000);
    assert_eq!(cluster.advance(until, 1_000_000, &mut Random::new(1, "sync")), Some(Time::NEVER));
    cluster.messages as f64 / cluster.frames as f64
}

#[test]
fn idle_time_costs_no_messages() {
    assert_eq!(messages_per_frame(2, &[(0, 1, 1_000)]).round(), 1.0);
    let star: Vec<_> = (1..7).map(|leaf| (0, leaf, 1_000)).collect();
    assert_eq!(messages_per_frame(7, &star).round(), 1.0);
    // A hop between two followers takes the frame, a status and a grant, and may take promises.
    let ring: Vec<_> = (0..7).map(|index| (index, (index + 1) % 7, 1_000)).collect();
    assert!(messages_per_frame(7, &ring) < 5.0);
    let pairs = (0..12).flat_map(|one| (0..one).map(move |other| (one, other, 1_000)));
    assert!(messages_per_frame(12, &Vec::from_iter(pairs)) <= 3.0);
}

#[test]
fn only_linked_partitions_and_the_leader_are_peers_and_delays_add_along_paths() {
    let graph = Graph::of(6, &[(0, 1, 5), (1, 2, 7), (2, 3, 1), (1, 3, 20), (1, 4, 2)], 1);
    let lookahead = Lookahead::new(graph.delays.clone(), &[Some(1); 6]);
    assert_eq!(lookahead.leader, 1);
    assert_eq!([lookahead.shortest(0, 3), lookahead.direct(1, 3)].map(Span::as_nanos), [13, 20]);
    let peers = |of| Vec::from_iter((0..6).filter(|other| lookahead.are_peers(of, *other)));
    assert_eq!([peers(0), peers(3), peers(5)], [vec![1], vec![1, 2], vec![1]]);

    let without_hub =
        Lookahead::new(graph.delays, &[Some(1), None, Some(1), Some(9), Some(1), Some(1)]);
    assert_eq!(without_hub.leader, 3);
    assert!(without_hub.are_peers(0, 3) && !without_hub.are_peers(1, 3));
}
