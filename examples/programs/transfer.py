"""A small transfer protocol that survives every fault, as a subject for `cachemu hunt`.

The client opens a session, and then asks for each block of a content until it has them all. It
needs the cachemu package. transfer.toml runs it.
"""

import struct
import sys
import zlib

from cachemu import Frame, Node, Request, content

# A header holds the type, the session, the request's number, the content and the block's index.
HEADER = struct.Struct(">BIIIB")
HELLO, WELCOME, ASK, BLOCK, UNKNOWN_SESSION = range(5)
BLOCKS, BLOCK_SIZE = 4, 64
TIMEOUT_SECONDS, TRIES = 0.1, 10


def encode(*header: int, payload: bytes = b"") -> bytes:
    body = HEADER.pack(*header) + payload
    return body + zlib.crc32(body).to_bytes(4, "big")


def decode(frame: Frame) -> tuple[tuple[int, ...], bytes] | None:
    """Returns the header and the payload, or None if the frame is damaged."""
    body, checksum = frame.raw[:-4], int.from_bytes(frame.raw[-4:], "big")
    if zlib.crc32(body) != checksum:
        return None
    return HEADER.unpack_from(body), body[HEADER.size :]


class Server(Node):
    def on_start(self) -> None:
        self.sessions: set[int] = set()

    def on_frame(self, frame: Frame) -> None:
        match decode(frame):
            case (kind, *_), _ if kind == HELLO:
                self.sessions.add(session := self.random.randrange(1, 2**32))
                self.send(frame, encode(WELCOME, session, 0, 0, 0))
            case (_, session, *_), _ if session not in self.sessions:
                self.send(frame, encode(UNKNOWN_SESSION, session, 0, 0, 0))
            case (_, session, number, wanted, index), _:
                block = content(wanted, index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE)
                self.send(frame, encode(BLOCK, session, number, wanted, index, payload=block))


class Client(Node):
    def on_start(self) -> None:
        self.session: int | None = None
        # Each open request has the blocks that have come, with their indices.
        self.open: dict[int, tuple[Request, list[tuple[int, bytes]]]] = {}

    def on_get(self, request: Request) -> None:
        self.open[request.number] = request, []
        self.on_timer([request.number, 0])

    def on_timer(self, token: list[int]) -> None:
        number, tries = token
        if number in self.open and tries == TRIES:
            self.fail(self.open.pop(number)[0], f"no answer to {TRIES} tries")
        elif number in self.open:
            self.ask(*self.open[number])
            self.set_timer(TIMEOUT_SECONDS, [number, tries + 1])

    def ask(self, request: Request, blocks: list[tuple[int, bytes]]) -> None:
        if self.session is None:
            return self.send("server", encode(HELLO, 0, 0, 0, 0))
        for index in range(BLOCKS):
            if index not in dict(blocks):
                self.send(
                    "server", encode(ASK, self.session, request.number, request.content, index)
                )

    def on_frame(self, frame: Frame) -> None:
        match decode(frame):
            case (kind, session, *_), _ if kind == WELCOME:
                self.session = session
            case (kind, session, *_), _ if kind == UNKNOWN_SESSION and session == self.session:
                self.session = None
            case (kind, _, number, wanted, index), block if kind == BLOCK and number in self.open:
                # After a restart, a late block may be for an earlier request with this number.
                if wanted == self.open[number][0].content:
                    self.on_block(number, index, block)

    def on_block(self, number: int, index: int, block: bytes) -> None:
        request, blocks = self.open[number]
        if index not in dict(blocks):
            blocks.append((index, block))
        if len(blocks) == BLOCKS:
            whole = b"".join(part for _, part in sorted(blocks))
            # Only a test can know the right bytes. A hunt looks for counts that end in `.corrupt`.
            if whole != content(request.content, 0, BLOCKS * BLOCK_SIZE):
                self.count("transfer.corrupt")
            self.complete(self.open.pop(number)[0], served_by="server")


if __name__ == "__main__":
    {"client": Client, "server": Server}[sys.argv[1]].main()
