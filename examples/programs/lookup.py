"""A protocol of one's own: a client asks for a number's square, and asks again if no answer comes.

It needs the cachemu package. lookup.toml runs it.
"""

import struct
import sys

from cachemu import Frame, Node, Request

QUESTION = struct.Struct(">QI")  # the request's number, and the number to square
ANSWER = struct.Struct(">QQ")  # the request's number, and the square


class Server(Node):
    def on_frame(self, frame: Frame) -> None:
        number, value = QUESTION.unpack(frame.raw)
        self.send(frame, ANSWER.pack(number, value**2))


class Client(Node):
    def on_start(self) -> None:
        self.open: dict[int, Request] = {}

    def on_get(self, request: Request) -> None:
        self.open[request.number] = request
        self.ask(request, tries=1)

    def ask(self, request: Request, tries: int) -> None:
        self.count("lookup.tries")
        self.send("server", QUESTION.pack(request.number, request.content))
        self.set_timer(self.settings["timeout_ms"] / 1000, [request.number, tries])

    def on_timer(self, token: list[int]) -> None:
        number, tries = token
        if number in self.open and tries < self.settings["tries"]:
            self.ask(self.open[number], tries + 1)
        elif number in self.open:
            self.fail(self.open.pop(number), f"no answer to {tries} tries")

    def on_frame(self, frame: Frame) -> None:
        number, square = ANSWER.unpack(frame.raw)
        if request := self.open.pop(number, None):
            assert square == request.content**2
            self.complete(request, served_by=frame.sender)


if __name__ == "__main__":
    {"client": Client, "server": Server}[sys.argv[1]].main()
