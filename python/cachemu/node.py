"""The base class for a program that is a node on the virtual clock. See docs/programs.md."""

import json
import os
import random
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_PROTOCOL = 1


@dataclass(frozen=True)
class Frame:
    """A frame that has arrived. `frame["content"]` gives a member of `fields`."""

    sender: str
    port: int | None
    """The link that it came by, or None if it came by radio."""
    fields: dict[str, Any]
    """The frame as `cachemu wire decode` prints it. This is empty if it does not decode."""
    event: dict[str, Any]
    """The whole event, which for an Interest also has `next_hops` and the content's `size`."""

    @property
    def type(self) -> str | None:
        """The type of the message, or None if the frame does not decode."""
        return self.fields.get("type")

    @property
    def raw(self) -> bytes:
        """The frame's bytes."""
        return bytes.fromhex(self.event["hex"])

    def __getitem__(self, key: str) -> Any:  # noqa: ANN401
        return self.fields[key]


@dataclass(frozen=True)
class Request:
    """A request from the node's workload or from `get`, which it must complete or fail."""

    number: int
    content: int
    size: int | None
    """The content's length in bytes, or None if the catalog has no such content."""
    next_hops: list[int]
    """The ports that lead towards an origin, best first."""


class Node:
    """A node. Override the `on_…` methods that you need, and call `main`.

    The clock stands still while a method runs. To keep runs repeatable, take the time from
    `time_ns` and random numbers from `random`.
    """

    name: str
    role: str
    peers: list[str]
    """The node at the other end of each port."""
    settings: dict[str, Any]
    """The keys of the node's table in the topology."""
    is_restarted: bool
    random: random.Random
    time_ns: int
    _actions: list[dict[str, Any]]

    def on_start(self) -> None:
        """Is called first, and again in a new process after each restart."""

    def on_frame(self, frame: Frame) -> None:
        """Is called when a frame arrives by a link or by radio."""

    def on_timer(self, token: Any) -> None:  # noqa: ANN401
        """Is called when a timer is due. Its token has been through JSON, so a tuple is a list."""

    def on_get(self, request: Request) -> None:
        """Is called for each request of a client."""
        self.fail(request, f"{type(self).__name__} has no method on_get")

    def on_transmitted(self, to: str, attempts: int, is_acknowledged: bool) -> None:
        """Is called when the radio has finished with a frame for one station."""

    def on_corrupt(self, content: int | None, is_repair: bool) -> None:
        """Is called to damage one stored content or all, or to repair them when the fault ends."""

    def show(self) -> Mapping[str, Any]:
        """Returns the state that the command `show` prints. It must change nothing."""
        return {}

    def send(self, to: int | str | Frame, frame: Mapping[str, Any] | bytes) -> None:
        """Sends to a port, to a neighbour's name, to "*" by radio, or back to a frame's sender."""
        if isinstance(to, Frame):
            to = to.sender if to.port is None else to.port
        body = {"frame": dict(frame)} if isinstance(frame, Mapping) else {"hex": frame.hex()}
        self._actions.append({"send": to, **body})

    def set_timer(self, seconds: float, token: object = None) -> None:
        """Asks for a call of `on_timer`. The token is any value that JSON can hold."""
        self._actions.append({"timer": token, "after_ns": round(seconds * 1e9)})

    def cancel_timer(self, token: object = None) -> None:
        """Cancels every timer that has this token."""
        self._actions.append({"cancel": token})

    def count(self, metric: str, by: int = 1) -> None:
        """Adds to a metric, such as "my.hits"."""
        self._actions.append({"count": metric, "by": by})

    def complete(self, request: Request, served_by: str | None = None) -> None:
        """Ends a request well."""
        self._actions.append({"complete": request.number, "served_by": served_by})

    def fail(self, request: Request, cause: str | None = None) -> None:
        """Ends a request as a failure."""
        self._actions.append({"fail": request.number, "cause": cause})

    def reply(self, text: str) -> None:
        """Prints a line at the console."""
        self._actions.append({"reply": text})

    def _start(self, event: dict[str, Any]) -> None:
        if event["protocol"] != _PROTOCOL:
            sys.exit(f"this package speaks protocol {_PROTOCOL}, not {event['protocol']}")
        self.name, self.role, self.peers = event["node"], event["role"], event["peers"]
        self.settings, self.is_restarted = event["settings"], event["restarted"]
        self.random = random.Random(event["seed"])
        for optional, method in (("show", "show"), ("corrupt", "on_corrupt")):
            if getattr(type(self), method) is not getattr(Node, method):
                self._actions.append({"subscribe": optional})
        self.on_start()

    def handle(self, event: dict[str, Any]) -> list[dict[str, Any]]:
        """Returns the actions that answer an event. A unit test can call this directly."""
        self._actions, self.time_ns = [], event["time_ns"]
        match event["event"]:
            case "start":
                self._start(event)
            case "frame" | "radio":
                fields = event.get("frame", {})
                self.on_frame(Frame(event["from"], event.get("port"), fields, event))
            case "timer":
                self.on_timer(event["token"])
            case "get":
                keys = ("request", "content", "size", "next_hops")
                self.on_get(Request(*(event[key] for key in keys)))
            case "transmitted":
                self.on_transmitted(event["to"], event["attempts"], event["acknowledged"])
            case "corrupt":
                self.on_corrupt(event["content"], event["repair"])
            case "show":
                self._actions.append({"show": dict(self.show())})
        return self._actions

    @classmethod
    def main(cls) -> None:
        """Answers events until the run ends. Anything that the program prints goes to the log."""
        if sys.stdin.isatty():
            sys.exit("This program is a node. Name it in a topology's `command`.")
        with os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="utf-8") as answers:
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
            node = cls()
            for line in sys.stdin.buffer:
                answers.write(json.dumps(node.handle(json.loads(line)), allow_nan=False) + "\n")
                answers.flush()
