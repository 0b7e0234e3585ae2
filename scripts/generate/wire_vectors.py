#!/usr/bin/env python3
"""Builds tests/data/wire-vectors.json from docs/wire.md, without calling cachemu."""

import argparse
import hashlib
import json
import struct
import sys
import zlib
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
VECTORS = ROOT / "tests" / "data" / "wire-vectors.json"
CONTENT, SIZE, K, N = 7, 20, 2, 4
# The four bytes of this id differ, so that a wrong byte order is detected.
REQUEST = 0x01020304
PREFERENCE, CACHE_MIX = [7000, 2000, 1000], [0, 2500, 7500]
WORD = 2**64

Json = dict[str, Any]


def mix(x: int) -> int:
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % WORD
    return x ^ x >> 31


def content_bytes(content: int, size: int) -> bytes:
    steps = range(1, size // 8 + 2)
    sums = ((mix(content) + step * 0x9E3779B97F4A7C15) % WORD for step in steps)
    words = (x ^ x >> 29 for x in sums)
    return b"".join(struct.pack("<Q", word) for word in words)[:size]


def multiply(a: int, b: int) -> int:
    """Multiplies in GF(2^8) with the polynomial 0x11d."""
    product = 0
    for bit in range(8):
        if b >> bit & 1:
            product ^= a
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


def power(a: int, exponent: int) -> int:
    return reduce(multiply, [a] * exponent, 1)


def combine(weights: list[int], rows: list[bytes]) -> bytes:
    """Returns the sum of the rows, each multiplied by its weight."""
    columns = zip(*rows, strict=True)
    return bytes(reduce(xor, map(multiply, weights, column)) for column in columns)


def invert(matrix: list[bytes]) -> list[bytes]:
    """Inverts by Gauss-Jordan elimination. A Vandermonde matrix needs no row swaps."""
    size = len(matrix)
    rows = [row + bytes(i == j for j in range(size)) for i, row in enumerate(matrix)]
    for i in range(size):
        pivot = combine([power(rows[i][i], 254)], [rows[i]])  # a^255 = 1
        rows = [pivot if j == i else combine([1, r[i]], [r, pivot]) for j, r in enumerate(rows)]
    return [row[size:] for row in rows]


def code_row(content: bytes, k: int, index: int) -> bytes:
    length = max(1, -(-len(content) // k))
    stripes = [content[j * length : (j + 1) * length].ljust(length, b"\0") for j in range(k)]
    inverse = invert([bytes(power(i, j) for j in range(k)) for i in range(k)])
    weights = combine([power(index, j) for j in range(k)], inverse)
    return combine(list(weights), stripes)


def envelope(kind: int, fields: bytes, payload: bytes = b"") -> bytes:
    head = struct.pack("<BBHHI", 0xCE, 1, kind, len(fields), len(payload)) + fields
    return head + struct.pack("<I", zlib.crc32(head)) + payload


def string(text: str) -> bytes:
    return struct.pack("<Q", len(text.encode())) + text.encode()


def vector(case: str, frame: bytes, kind: str, /, **fields: object) -> Json:
    return {"name": case, "hex": frame.hex(), "json": {"type": kind, **fields}}


def chunk_vector(case: str, index: int, price: float, request: int | None = None) -> Json:
    """Builds a `chunk` if there is a request to answer, and otherwise a `store`."""
    content = content_bytes(CONTENT, SIZE)
    payload = code_row(content, K, index)
    checksum, sha256 = zlib.crc32(payload), hashlib.sha256(content).digest()
    fields = struct.pack("<QQHHHI32sd", CONTENT, SIZE, index, K, N, checksum, sha256, price)
    label: Json = {"content": CONTENT, "size": SIZE, "index": index, "k": K, "n": N}
    label |= {"checksum": checksum, "sha256": sha256.hex(), "price": price}
    shown = {"label": label, "payload_hex": payload.hex()}
    if request is None:
        return vector(case, envelope(0x0103, fields, payload), "store", **shown)
    frame = envelope(0x0101, struct.pack("<I", request) + fields, payload)
    return vector(case, frame, "chunk", request=request, **shown)


def envelope_vectors() -> list[Json]:
    node, role, peers = "es1", "edge-server", ["user1", "user2"]
    names = string(node) + string(role) + struct.pack("<Q", len(peers))
    welcome = envelope(0x0001, names + b"".join(map(string, peers)))
    probe = envelope(0x0010, struct.pack("<II", 2, 3), bytes(4))
    routed = envelope(0x0011, struct.pack("<II", 5, 9), probe)
    ping = {"tunnel": 1, "flow": REQUEST, "reply": True, "checksum": zlib.crc32(b"ping")}
    datagram = envelope(0x0012, struct.pack("<HI?I", *ping.values()), b"ping")
    http_get = envelope(0x0013, struct.pack("<Q", CONTENT))
    query = envelope(0x0100, struct.pack("<IQd", REQUEST, CONTENT, 0.25))
    miss = envelope(0x0102, struct.pack("<IQ?d", REQUEST, CONTENT, True, 0.125))
    price = envelope(0x0104, struct.pack("<Qd", CONTENT, 0.75))
    piece = envelope(0x0105, struct.pack("<QHH", 77, 1, 3), b"\x0a\x0b")
    users = envelope(0x8001, b"\x01\x02", b"\xaa\xbb\xcc")
    asked = {"request": REQUEST, "content": CONTENT}
    return [
        vector("welcome", welcome, "welcome", node=node, role=role, peers=peers),
        vector("probe", probe, "probe", source=2, serial=3, payload_hex="00000000"),
        vector("routed", routed, "routed", source=5, destination=9, payload_hex=probe.hex()),
        vector("datagram", datagram, "datagram", **ping, payload_hex=b"ping".hex()),
        vector("http_get", http_get, "http-get", content=CONTENT),
        vector("query", query, "query", **asked, insertion_probability=0.25),
        vector("miss", miss, "miss", **asked, wanted=True, ask=0.125),
        chunk_vector("store", index=0, price=0.0),
        chunk_vector("store_parity", index=3, price=0.0),
        chunk_vector("chunk", index=1, price=0.5, request=REQUEST),
        vector("price", price, "price", content=CONTENT, price=0.75),
        vector("piece", piece, "piece", serial=77, index=1, count=3, payload_hex="0a0b"),
        vector(
            "user_kind", users, "envelope", kind=0x8001, fields_hex="0102", payload_hex="aabbcc"
        ),
    ]


def route_search_vectors() -> list[Json]:
    user, hops, hop_limit, router = 2, 1, 3, 7
    start = struct.pack("<IIB", user, REQUEST, hops)
    preference = struct.pack("<Q3H", len(PREFERENCE), *PREFERENCE)
    search = envelope(0x0201, start + bytes([hop_limit]) + preference)
    answer = envelope(0x0202, start + struct.pack("<I", router) + preference)
    shared = {"user": user, "search": REQUEST, "hops": hops, "preference": PREFERENCE}
    return [
        vector("route_search", search, "route-search", **shared, hop_limit=hop_limit),
        vector("route_answer", answer, "route-answer", **shared, router=router),
    ]


def video_vectors() -> list[Json]:
    """Fields of the same type get different values, so that a wrong order is detected."""
    tags = {"client": 2, "own": 5_000_000_001, "peer": 5_025_000_001}
    head = {"packet": 9, "sequence": 8, "sent": 6_000_000_000, "round_trip": 50_000_000}
    tag_bytes, gop = struct.pack("<IQQ", *tags.values()), {"stream": 3, "number": REQUEST}
    start, place = tag_bytes + struct.pack("<4Q", *head.values()), struct.pack("<II", 3, REQUEST)

    def numbered(kind: int, name: str, fields: bytes, body: Json, payload: bytes = b"") -> Json:
        shown: Json = {"tags": tags, **head, "body": body}
        shown |= {"payload_hex": payload.hex()} if payload else {}
        frame = envelope(kind, start + fields, payload)
        return vector(name.replace("-", "_"), frame, name, **shown)

    wish = {"beta": 0.625, "finest": 2, "coarsest": 24, "flush": True}
    request = struct.pack("<Q", 7) + place + struct.pack("<dBB?", *wish.values())
    order = {"scale": 4, "finest": 1, "coarsest": 6, "is_prefetch": True, "seen": 11}
    fetch = place + struct.pack("<BBB?Q", *order.values())
    payload = content_bytes(CONTENT, SIZE)
    part = {"scale": 6, "size": 70_000, "offset": 1460, "checksum": zlib.crc32(payload)}
    part |= {"serial": 7, "wanted": 4, "is_prefetch": False}
    part |= {"rate": 8_000_000, "server_time": 1_460_000}
    fragment = place + struct.pack("<BIIIQB?QQ", *part.values())
    feedback: Json = {"packet": 9, "sent": 6_000_000_000, "next": 5}
    feedback |= {"receive_rate": 125_000.5, "loss_event_rate": 0.015625}
    ack = envelope(0x0405, tag_bytes + struct.pack("<QQQdd", *feedback.values()))
    return [
        numbered(0x0401, "gop-request", request, {"serial": 7, "gop": gop, **wish}),
        numbered(0x0402, "gop-fetch", fetch, {"gop": gop, **order}),
        numbered(0x0403, "gop-fragment", fragment, {"gop": gop, **part}, payload),
        numbered(0x0404, "session-ping", b"", {}),
        vector("session_ack", ack, "session-ack", tags=tags, **feedback),
        vector("session_close", envelope(0x0406, tag_bytes), "session-close", tags=tags),
    ]


def tlv(kind: int, *parts: bytes) -> bytes:
    """Encodes an NDN element whose type and length are below 65,536."""

    def number(value: int) -> bytes:
        return bytes([value]) if value <= 252 else struct.pack(">BH", 0xFD, value)

    value = b"".join(parts)
    return number(kind) + number(len(value)) + value


def segment_name() -> bytes:
    return tlv(7, tlv(8, b"content"), tlv(8, str(CONTENT).encode()), tlv(50, b"\0"))


def steering_vectors(interest: bytes, asked: Json, data: bytes, answered: Json) -> list[Json]:
    """Builds link packets around an Interest and Data, each of which comes with its JSON."""
    hops, zeros = 2, 5
    distance, padding = tlv(904, bytes([hops])), tlv(956, bytes(zeros))
    cache_mix = tlv(908, struct.pack(">3H", *CACHE_MIX))
    preference = tlv(912, struct.pack(">3H", *PREFERENCE))
    beat = tlv(924, bytes([7]))
    sideways = tlv(100, distance, cache_mix, preference, tlv(916), padding, tlv(80, interest))
    checked = tlv(100, distance, tlv(920), tlv(956), tlv(80, data))
    sender = {"distance": hops, "cache_mix": CACHE_MIX}
    steered = {**asked, **sender, "preference": PREFERENCE, "sideways": True, "padding": zeros}
    return [
        vector("advertisement", tlv(100, distance, beat), "idle", distance=hops, heartbeat=7),
        vector("advertisement_cache_mix", tlv(100, distance, cache_mix), "idle", **sender),
        vector("interest_sideways", sideways, "interest", **steered),
        vector("data_check", checked, "data", **answered, distance=hops, check=True, padding=0),
    ]


def satellite_vectors(interest: bytes, asked: Json, data: bytes, answered: Json) -> list[Json]:
    """Builds a probe, its answer, and the headers of a request that a satellite serves."""
    group, server, upstream = 2, 4407, 2
    probe = tlv(5, segment_name(), tlv(10, bytes(4)))
    probed = {key: value for key, value in asked.items() if key != "lifetime_ms"}
    grouped = tlv(100, tlv(928, bytes([group])), tlv(80, interest))
    hit = tlv(900, bytes([upstream])), tlv(932, struct.pack(">H", server))
    served = tlv(100, *hit, tlv(80, data))
    return [
        vector("satellite_probe", probe, "interest", **probed | {"nonce_hex": "00000000"}),
        vector("holding", envelope(0x0301, struct.pack("<Q", CONTENT)), "holding", content=CONTENT),
        vector("interest_group", grouped, "interest", **asked, group=group),
        vector("data_server", served, "data", **answered, cache_hit=upstream, server=server),
    ]


def ndn_vectors() -> list[Json]:
    nonce, lifetime, freshness, no_route = bytes([1, 2, 3, 4]), 4000, 3_600_000, 150
    name, segment = segment_name(), tlv(50, b"\0")
    named = {"name": f"/content/{CONTENT}/50=%00", "name_pretty": f"/content/{CONTENT}/seg=0"}

    interest = tlv(5, name, tlv(10, nonce), tlv(12, struct.pack(">H", lifetime)))
    asked: Json = {**named, "can_be_prefix": False, "must_be_fresh": False, "forwarding_hint": []}
    asked |= {"nonce_hex": nonce.hex(), "lifetime_ms": lifetime}
    nack = tlv(100, tlv(800, tlv(801, bytes([no_route]))), tlv(80, interest))

    content = content_bytes(CONTENT, SIZE)
    meta_info = tlv(20, tlv(25, struct.pack(">I", freshness)), tlv(26, segment))
    signed = name + meta_info + tlv(21, content) + tlv(22, tlv(27, b"\0"))
    signature = hashlib.sha256(signed).digest()
    data = tlv(6, signed, tlv(23, signature))
    answered: Json = {**named, "freshness_ms": freshness, "final_block_id": "50=%00"}
    answered |= {"content_hex": content.hex()}
    answered |= {"implicit_digest_hex": hashlib.sha256(data).hexdigest()}
    answered |= {"signature_type": 0, "signature_value_hex": signature.hex()}
    own_cache = 1
    cached = tlv(100, tlv(900, bytes([own_cache])), tlv(80, data))
    return [
        vector("interest", interest, "interest", **asked),
        vector("origin_data", data, "data", **answered),
        vector("data_cache_hit", cached, "data", **answered, cache_hit=own_cache),
        vector("nack", nack, "nack", **asked, nack_reason=no_route),
        *steering_vectors(interest, asked, data, answered),
        *satellite_vectors(interest, asked, data, answered),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="exit with 1 if the file differs")
    check = parser.parse_args().check
    vectors = envelope_vectors() + route_search_vectors() + ndn_vectors() + video_vectors()
    lines = map(json.dumps, vectors)
    text = "[\n" + ",\n".join(lines) + "\n]\n"
    if not check:
        VECTORS.write_text(text)
    elif not VECTORS.exists() or VECTORS.read_text() != text:
        sys.exit(f"{VECTORS.name} is out of date; run scripts/generate/wire_vectors.py")


if __name__ == "__main__":
    main()
