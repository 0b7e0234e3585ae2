"""An ordinary aioquic client and server, which know nothing of cachemu.

`server` prints its port, and answers each stream with the SHA-256 of its bytes and then the bytes.
`client PORT LENGTH` sends so many random bytes, and checks the answer.
"""

import asyncio
import datetime
import hashlib
import os
import ssl
import sys

from aioquic.asyncio import connect, serve
from aioquic.quic.configuration import QuicConfiguration
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

PROTOCOLS = ["transfer"]


async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    received = await reader.read()
    writer.write(hashlib.sha256(received).digest() + received)
    writer.write_eof()


async def run_server() -> None:
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    configuration = QuicConfiguration(is_client=False, alpn_protocols=PROTOCOLS)
    configuration.certificate, configuration.private_key = builder.sign(key, hashes.SHA256()), key
    tasks = []
    server = await serve(
        "127.0.0.1",
        0,
        configuration=configuration,
        stream_handler=lambda *stream: tasks.append(asyncio.create_task(answer(*stream))),
    )
    print("port", server._transport.get_extra_info("sockname")[1], flush=True)
    await asyncio.sleep(600)


async def run_client(port: int, length: int) -> None:
    configuration = QuicConfiguration(alpn_protocols=PROTOCOLS, verify_mode=ssl.CERT_NONE)
    async with connect("127.0.0.1", port, configuration=configuration) as connection:
        reader, writer = await connection.create_stream()
        sent = os.urandom(length)
        writer.write(sent)
        writer.write_eof()
        is_right = await reader.read() == hashlib.sha256(sent).digest() + sent
        print("the answer is", "right" if is_right else "wrong", flush=True)


if __name__ == "__main__":
    asyncio.run(run_server() if sys.argv[1] == "server" else run_client(*map(int, sys.argv[2:])))
