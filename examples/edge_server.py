#!/usr/bin/env python3
"""An edge server that takes a node's place in a live run.

It speaks the protocol of docs/wire.md, and needs the aioquic package.

cachemu run edge --live --set warmup=0s --set edge.timeout=200ms \\
    --set nodes.es1.kind=external --set nodes.es1.listen=quic://127.0.0.1:7001
python examples/edge_server.py quic://127.0.0.1:7001
"""

import argparse
import asyncio
import hashlib
import ipaddress
import logging
import os
import random
import ssl
import struct
import sys
import zlib
from collections import OrderedDict
from contextlib import suppress
from urllib.parse import urlsplit

from aioquic.asyncio.client import connect
from aioquic.asyncio.protocol import QuicConnectionProtocol
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import HandshakeCompleted, QuicEvent
from cryptography.hazmat.primitives.serialization import Encoding

WELCOME, QUERY, CHUNK, MISS, STORE = 0x0001, 0x0100, 0x0101, 0x0102, 0x0103
RECORD = struct.Struct(">IH")  # the length of the rest of the record, and the port
HEADER = struct.Struct("<BBHHI")  # 0xce, version, kind, lengths of the fields and the payload
LABEL = struct.Struct("<Q14xI40x")  # a server needs only the content and the checksum
CONTROL_PORT = 0xFFFF
CONNECT_SECONDS = 10


def pack(kind: int, fields: bytes, payload: bytes = b"") -> bytes:
    head = HEADER.pack(0xCE, 1, kind, len(fields), len(payload)) + fields
    return head + struct.pack("<I", zlib.crc32(head)) + payload


def unpack(frame: bytes) -> tuple[int, bytes, bytes]:
    """Returns an envelope's kind, fields and payload.

    Raises ValueError or struct.error if the envelope is malformed.
    """
    magic, version, kind, fields_length, payload_length = HEADER.unpack_from(frame)
    end = HEADER.size + fields_length
    if (magic, version, len(frame)) != (0xCE, 1, end + 4 + payload_length):
        raise ValueError("not an envelope of version 1")
    if struct.unpack_from("<I", frame, end)[0] != zlib.crc32(frame[:end]):
        raise ValueError("wrong CRC")
    return kind, frame[HEADER.size : end], frame[end + 4 :]


class Server:
    """The cache and the protocol logic. This class does no I/O."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        # Maps each content id to its label and payload. The least recently used comes first.
        self.chunks: OrderedDict[int, tuple[bytes, bytes]] = OrderedDict()
        self.counts = dict.fromkeys(("hits", "misses", "stored", "evicted", "dropped"), 0)

    def handle(self, frame: bytes) -> bytes | None:
        """Returns the answer to a frame, if any. A server may ignore kinds such as `price`."""
        try:
            kind, fields, payload = unpack(frame)
            if kind == QUERY:
                return self.query(*struct.unpack_from("<IQd", fields))
            if kind == STORE:
                self.store(fields, payload)
        except (ValueError, struct.error):
            self.counts["dropped"] += 1
        return None

    def query(self, request: int, content: int, insertion_probability: float) -> bytes:
        if content not in self.chunks:
            self.counts["misses"] += 1
            wanted = random.random() < insertion_probability
            return pack(MISS, struct.pack("<IQ?d", request, content, wanted, 0.0))
        self.counts["hits"] += 1
        self.chunks.move_to_end(content)
        label, payload = self.chunks[content]
        return pack(CHUNK, struct.pack("<I", request) + label, payload)

    def store(self, label: bytes, payload: bytes) -> None:
        content, checksum = LABEL.unpack_from(label)
        if zlib.crc32(payload) != checksum:
            raise ValueError("damaged chunk")
        self.counts["stored"] += 1
        self.chunks[content] = (label, payload)
        self.chunks.move_to_end(content)
        if len(self.chunks) > self.capacity:
            self.counts["evicted"] += 1
            self.chunks.popitem(last=False)


class Connection(QuicConnectionProtocol):
    fingerprint = b""

    def quic_event_received(self, event: QuicEvent) -> None:
        if isinstance(event, HandshakeCompleted):
            certificate = event.peer_certificates[0].public_bytes(Encoding.DER)
            self.fingerprint = hashlib.sha256(certificate).digest()
        super().quic_event_received(event)


async def read_record(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    length, port = RECORD.unpack(await reader.readexactly(RECORD.size))
    return port, await reader.readexactly(length - 2)


async def serve(server: Server, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Reads the welcome, and then answers until the emulator closes the connection."""
    port, frame = await read_record(reader)
    kind, fields, _ = unpack(frame)
    if (port, kind) != (CONTROL_PORT, WELCOME):
        raise ConnectionError("the first record is not a welcome")
    (length,) = struct.unpack_from("<Q", fields)
    print(f"connected as {fields[8 : 8 + length].decode()}", flush=True)
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        while True:
            port, frame = await read_record(reader)
            if port != CONTROL_PORT and (answer := server.handle(frame)):
                writer.write(RECORD.pack(2 + len(answer), port) + answer)


async def run(server: Server, host: str, port: int, fingerprint: bytes | None) -> None:
    # No authority has signed the certificate, so the fingerprint stands in for the usual check.
    settings = QuicConfiguration(
        alpn_protocols=["cachemu/1"], server_name="cachemu", verify_mode=ssl.CERT_NONE
    )
    streams: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    async with connect(
        host,
        port,
        configuration=settings,
        create_protocol=Connection,
        stream_handler=lambda reader, writer: streams.put_nowait((reader, writer)),
        wait_connected=False,  # so that one timeout covers the handshake and the stream
    ) as connection:
        assert isinstance(connection, Connection)
        connection.transmit()
        reader, writer = await asyncio.wait_for(streams.get(), CONNECT_SECONDS)
        if fingerprint is not None and connection.fingerprint != fingerprint:
            raise ConnectionError(f"wrong fingerprint: found {connection.fingerprint.hex()}")
        await serve(server, reader, writer)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def main() -> None:
    parser = argparse.ArgumentParser(description="An edge server for a live cachemu run.")
    # A run that starts this program by `command` puts both defaults in the environment.
    address, fingerprint = os.environ.get("CACHEMU_ADDRESS"), os.environ.get("CACHEMU_FINGERPRINT")
    parser.add_argument("address", nargs="?", default=address or "", help="quic://HOST:PORT")
    parser.add_argument(
        "--fingerprint", type=bytes.fromhex, default=fingerprint, metavar="HEX", help="as logged"
    )
    parser.add_argument("--capacity", type=int, default=6, help="chunks to keep (default: 6)")
    arguments = parser.parse_args()
    logging.getLogger("quic").setLevel(logging.ERROR)
    server = Server(arguments.capacity)
    try:
        url = urlsplit(arguments.address)
        if url.scheme != "quic" or not url.hostname or not url.port:
            raise ValueError("the address must be quic://HOST:PORT")
        if arguments.fingerprint is None and not is_loopback(url.hostname):
            raise ValueError("an address that is not loopback needs --fingerprint")
        asyncio.run(run(server, url.hostname, url.port, arguments.fingerprint))
    except asyncio.TimeoutError:
        sys.exit(f"cannot connect to {arguments.address}: no welcome in {CONNECT_SECONDS} s")
    except (OSError, EOFError, ValueError, struct.error) as error:
        sys.exit(f"cannot connect to {arguments.address}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    print(", ".join(f"{count} {name}" for name, count in server.counts.items()))


if __name__ == "__main__":
    main()
