//! The status datasets. The type numbers and the order of the fields are those of NFD's management
//! protocol, in which each dataset uses the numbers from 128 on for fields of its own.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use crate::{
    input::Address,
    systems::ndn::{
        hop::Hop,
        router::{
            faces::{FaceState, face_id},
            managed::{Managed, ROUTING_PROTOCOL, persistency, strategy_name},
            rib::Route,
            router_env::{fib_entry, link_cost},
        },
    },
    units::Time,
    wire::{
        WireError,
        ndn::{
            Name,
            control::{
                COST, EXPIRATION_PERIOD, FACE_ID, FACE_PERSISTENCY, FLAGS, ORIGIN, STRATEGY,
            },
            tlv::{self, Reader},
        },
    },
};

/// Most datasets are a row of elements of this type, and some of those hold records.
const ENTRY: u64 = 128;
const RECORD: u64 = 129;

const URI: u64 = 114;
const LOCAL_URI: u64 = 129;
const CHANNEL_STATUS: u64 = 130;
const URI_SCHEME: u64 = 131;
const FACE_SCOPE: u64 = 132;
const LINK_TYPE: u64 = 134;
const FACE_QUERY_FILTER: u64 = 150;

const VERSION: u64 = 128;
const START_TIMESTAMP: u64 = 129;
const CURRENT_TIMESTAMP: u64 = 130;
const NAME_TREE_ENTRIES: u64 = 131;
const FIB_ENTRIES: u64 = 132;
const PIT_ENTRIES: u64 = 133;
const MEASUREMENTS_ENTRIES: u64 = 134;
const CS_ENTRIES: u64 = 135;
const SATISFIED: u64 = 153;
const UNSATISFIED: u64 = 154;

const HITS: u64 = 129;
const MISSES: u64 = 130;
const CAPACITY: u64 = 131;

/// These count the Interests, the Data and the Nacks that came in, and then those that went out.
const PACKET_COUNTS: [u64; 6] = [144, 145, 151, 146, 147, 152];
const IN_BYTES: u64 = 148;
const OUT_BYTES: u64 = 149;

fn put_numbers(out: &mut Vec<u8>, fields: impl IntoIterator<Item = (u64, u64)>) {
    fields.into_iter().for_each(|(kind, number)| tlv::put_integer(out, kind, number));
}

fn put_packet_counts(out: &mut Vec<u8>, state: &FaceState) {
    let counts = [state.received, state.sent].map(|it| [it.interests, it.data, it.nacks]);
    put_numbers(out, PACKET_COUNTS.into_iter().zip(counts.concat()));
}

/// An address as NFD writes it, with the version of IP in its scheme.
fn face_uri(address: &Address) -> String {
    let with_version = |scheme, socket: &std::net::SocketAddr| {
        format!("{scheme}{}://{socket}", if socket.is_ipv4() { 4 } else { 6 })
    };
    match address {
        Address::Tcp(socket) => with_version("tcp", socket),
        Address::Udp(socket) => with_version("udp", socket),
        other => other.to_string(),
    }
}

/// Returns the content of a dataset, or `None` if there is no such dataset.
pub(super) fn encode(
    router: &Managed<'_>,
    module: &[u8],
    verb: &[u8],
    argument: Option<&[u8]>,
) -> Option<Result<Vec<u8>, WireError>> {
    let mut out = Vec::new();
    match (module, verb) {
        (b"status", b"general") => router.put_general(&mut out),
        (b"faces", b"list") => router.put_faces(&mut out, &[]),
        (b"faces", b"query") => match decode_filter(argument.unwrap_or_default()) {
            Ok(filter) => router.put_faces(&mut out, &filter),
            Err(error) => return Some(Err(error)),
        },
        (b"faces", b"channels") => {
            for uri in router.config.channels.iter().map(face_uri) {
                tlv::put_nested(&mut out, CHANNEL_STATUS, |out| {
                    tlv::put(out, LOCAL_URI, uri.as_bytes())
                });
            }
        }
        (b"fib", b"list") => router.put_fib(&mut out),
        (b"rib", b"list") => router.put_rib(&mut out),
        (b"strategy-choice", b"list") => router.put_strategies(&mut out),
        (b"cs", b"info") => router.put_store(&mut out),
        _ => return None,
    }
    Some(Ok(out))
}

/// The type and the value of each field that a face must have.
fn decode_filter(component: &[u8]) -> Result<Vec<(u64, Vec<u8>)>, WireError> {
    let (bytes, mut fields) = (Bytes::copy_from_slice(component), Vec::new());
    let mut reader = Reader::new(&bytes, 0).first(FACE_QUERY_FILTER, "FaceQueryFilter")?.children();
    while let Some(field) = reader.next()? {
        fields.push((field.kind, field.value.to_vec()));
    }
    Ok(fields)
}

impl Managed<'_> {
    fn fib_prefixes(&self) -> BTreeSet<Name> {
        let learnt = self.context.routes().into_iter().map(|(prefix, _)| prefix);
        learnt.chain(self.rib.prefixes.keys().cloned()).collect()
    }

    fn put_general(&self, out: &mut Vec<u8>) {
        let millis = |time: Time| time.as_nanos() / 1_000_000;
        let (forwarder, fib) = (&self.forwarder, self.fib_prefixes().len() as u64);
        tlv::put(out, VERSION, concat!("cachemu-", env!("CARGO_PKG_VERSION")).as_bytes());
        put_numbers(
            out,
            [
                (START_TIMESTAMP, millis(self.started)),
                (CURRENT_TIMESTAMP, millis(self.context.now())),
                (NAME_TREE_ENTRIES, 0),
                (FIB_ENTRIES, fib),
                (PIT_ENTRIES, forwarder.pending() as u64),
                (MEASUREMENTS_ENTRIES, 0),
                (CS_ENTRIES, forwarder.store.cache.len() as u64),
            ],
        );
        put_packet_counts(out, &self.faces.total);
        put_numbers(
            out,
            [(SATISFIED, forwarder.totals.satisfied), (UNSATISFIED, forwarder.totals.unsatisfied)],
        );
    }

    fn remote_uri(&self, hop: Hop) -> String {
        let Hop::Program(face) = hop else { return format!("dev://{}", hop.name(self.context)) };
        let dialled = face.dialled_index().and_then(|index| self.config.dials.get(index));
        dialled.map_or_else(|| format!("fd://{}", face.0), |dial| face_uri(&dial.address))
    }

    fn put_faces(&self, out: &mut Vec<u8>, filter: &[(u64, Vec<u8>)]) {
        let local = format!("dev://{}", self.context.network().name(self.context.id()));
        let numbered = self
            .faces
            .states
            .iter()
            .filter_map(|(hop, state)| Some((face_id(*hop)?, (*hop, state))));
        for (id, (hop, state)) in BTreeMap::from_iter(numbered) {
            let remote = self.remote_uri(hop);
            // Every face is point to point, which is link type 0.
            let kinds = [
                (FACE_SCOPE, hop.is_local().into()),
                (FACE_PERSISTENCY, persistency(hop)),
                (LINK_TYPE, 0),
            ];
            let is_met = |(kind, value): &(u64, Vec<u8>)| match *kind {
                FACE_ID => tlv::integer(value) == Some(id),
                URI => value == remote.as_bytes(),
                LOCAL_URI => value == local.as_bytes(),
                URI_SCHEME => {
                    remote.split(':').next().is_some_and(|scheme| scheme.as_bytes() == value)
                }
                kind => kinds.iter().all(|it| it.0 != kind || tlv::integer(value) == Some(it.1)),
            };
            if !filter.iter().all(is_met) {
                continue;
            }
            tlv::put_nested(out, ENTRY, |out| {
                tlv::put_integer(out, FACE_ID, id);
                tlv::put(out, URI, remote.as_bytes());
                tlv::put(out, LOCAL_URI, local.as_bytes());
                put_numbers(out, kinds);
                put_packet_counts(out, state);
                let bytes = [(IN_BYTES, state.received.bytes), (OUT_BYTES, state.sent.bytes)];
                put_numbers(out, bytes.into_iter().chain([(FLAGS, self.face_flags(hop))]));
            });
        }
    }

    fn put_fib(&self, out: &mut Vec<u8>) {
        for prefix in self.fib_prefixes() {
            tlv::put_nested(out, ENTRY, |out| {
                tlv::put(out, tlv::NAME, prefix.as_bytes());
                for upstream in fib_entry(self.context, self.rib, &prefix) {
                    let fields =
                        [(FACE_ID, face_id(upstream.hop).unwrap_or(0)), (COST, upstream.cost)];
                    tlv::put_nested(out, RECORD, |out| put_numbers(out, fields));
                }
            });
        }
    }

    fn put_rib(&self, out: &mut Vec<u8>) {
        let mut entries = self.rib.prefixes.clone();
        for (prefix, hops) in self.context.routes() {
            entries.entry(prefix).or_default().extend(hops.iter().map(|it| Route {
                hop: Hop::Link(it.port),
                origin: ROUTING_PROTOCOL,
                cost: link_cost(it),
                flags: 0,
                expiry: Time::NEVER,
            }));
        }
        for (prefix, routes) in entries {
            tlv::put_nested(out, ENTRY, |out| {
                tlv::put(out, tlv::NAME, prefix.as_bytes());
                for Route { hop, origin, cost, flags, expiry } in routes {
                    let fields = [
                        (FACE_ID, face_id(hop).unwrap_or(0)),
                        (ORIGIN, origin),
                        (COST, cost),
                        (FLAGS, flags),
                    ];
                    let left =
                        (expiry != Time::NEVER).then(|| (expiry - self.context.now()).as_nanos());
                    let left = left.map(|nanos| (EXPIRATION_PERIOD, nanos / 1_000_000));
                    tlv::put_nested(out, RECORD, |out| {
                        put_numbers(out, fields.into_iter().chain(left))
                    });
                }
            });
        }
    }

    fn put_strategies(&self, out: &mut Vec<u8>) {
        for (prefix, kind) in self.forwarder.strategies.entries() {
            tlv::put_nested(out, ENTRY, |out| {
                tlv::put(out, tlv::NAME, prefix.as_bytes());
                tlv::put_nested(out, STRATEGY, |out| {
                    tlv::put(out, tlv::NAME, strategy_name(kind).as_bytes())
                });
            });
        }
    }

    fn put_store(&self, out: &mut Vec<u8>) {
        let (store, totals) = (&self.forwarder.store, &self.forwarder.totals);
        let fields = [
            (CAPACITY, store.capacity_in_packets()),
            (FLAGS, self.store_flags()),
            (CS_ENTRIES, store.cache.len() as u64),
            (HITS, totals.hits),
            (MISSES, totals.misses),
        ];
        tlv::put_nested(out, ENTRY, |out| put_numbers(out, fields));
    }
}
