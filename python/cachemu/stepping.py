"""Drives a run step by step, through its control API."""

from __future__ import annotations

import json
from contextlib import closing
from dataclasses import dataclass
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import parse_qs, urlsplit

from .arguments import Options, PathLike, Settings, common_arguments, format_span
from .errors import BadInput, Error, RunFailed
from .program import Process
from .results import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Answer:
    """The answer to a command."""

    time_s: float
    output: str
    """The text that the console would print."""
    data: dict[str, Any]
    """The same answer as data, which docs/api.md describes for each command."""


@dataclass(frozen=True)
class Outcome:
    """How one client's `get` went. It is true if the content came intact."""

    client: str
    content: int
    outcome: Literal["completed", "failed", "corrupt", "pending", "unknown"]
    served_by: str | None
    """The kind of cache that served it, or the origin."""
    nodes: list[str]
    """The nodes that supplied it, as far as the client knows them."""
    latency_ms: float | None
    cause: str | None
    """Why it failed."""

    def __bool__(self) -> bool:
        return self.outcome == "completed"


class Run:
    """A run whose virtual clock moves only when it is told to. `start` makes one."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._ending: Result | Error | None = None
        self.time_s = 0.0
        """The virtual time."""
        try:
            self.url = process.wait_for_url() or ""
            """The address of the run's dashboard."""
            # The answer comes when the warm-up is over.
            if not self._send({"command": "pause"}):
                self._await_end()
        except BaseException:
            process.close()
            raise

    def __enter__(self) -> Run:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            self.close()
        elif not self.is_over:
            self.finish()

    @property
    def is_over(self) -> bool:
        """Whether the run has ended, and so takes no more commands."""
        return self._ending is not None

    def _await_end(self) -> Result:
        if self._ending is None:
            try:
                self._ending = self._process.finish(Result.read)
                self.time_s = self._ending.summary["virtual_seconds"]
            except Error as error:
                self._ending = error
        if isinstance(self._ending, Error):
            raise self._ending
        return self._ending

    def _send(self, order: dict[str, Any]) -> Answer | None:
        """Returns the answer to a command, or None if the run ended before it was carried out."""
        # Programs that only use `Node` start faster without this module.
        from http.client import HTTPConnection, HTTPException

        if self.is_over or not self.url:
            return None
        url = urlsplit(self.url)
        headers = {"Authorization": f"Bearer {parse_qs(url.query)['token'][0]}"}
        try:
            with closing(HTTPConnection(url.netloc)) as connection:
                connection.request("POST", "/api/command", json.dumps(order), headers)
                response = connection.getresponse()
                text = response.read().decode()
        except (ConnectionError, HTTPException):
            return None
        if response.status == HTTPStatus.SERVICE_UNAVAILABLE:
            return None
        if response.status != HTTPStatus.OK:
            raise BadInput(json.loads(text)["error"] if text.startswith("{") else text)
        body = json.loads(text)
        self.time_s = body["time_s"]
        if body["ended"]:
            self._await_end()
        return Answer(body["time_s"], body["output"], body["data"])

    def command(self, line: str, *, wait_s: float | None = None) -> Answer:
        """Carries out one line of the command language, such as "down es3 for 5s"."""
        if answer := self._send({"command": line, "wait_s": wait_s}):
            return answer
        self._await_end()
        raise RunFailed(f"the run ended at {self.time_s} s, before `{line}`", self._await_end())

    def step(self, span: str | float) -> None:
        """Advances the clock by a time with its unit, or by seconds, but not past the run's end."""
        self.command(f"step {format_span(span)}")

    def get(self, client: str, content: int, *, wait_s: float | None = None) -> Outcome:
        """Makes a client ask for a content, and advances the clock until it has the outcome."""
        first, *others = self.get_all(client, content, wait_s=wait_s)
        if others:
            raise BadInput(f"`{client}` is {1 + len(others)} clients; `get_all` takes several")
        return first

    def get_all(self, clients: str, content: int, *, wait_s: float | None = None) -> list[Outcome]:
        """Works like `get`, for several clients at once."""
        requests = self.command(f"get {clients} {content}", wait_s=wait_s).data["requests"]
        return [Outcome(**{key: it[key] for key in Outcome.__annotations__}) for it in requests]

    def metrics(self) -> dict[str, Any]:
        """Returns the totals so far."""
        if self.is_over:
            return self._await_end().metrics
        return dict(self.command("metrics").data["metrics"])

    def show(self, node: str) -> dict[str, Any]:
        """Returns a node's `status`, `metrics` and `links`, and the `detail` of its own state."""
        return self.command(f"show {node}").data

    def why(self, which: str = "") -> dict[str, Any]:
        """Returns a request's story. `which` is a client, "failure", "slowest" or "open"."""
        return dict(self.command(f"why {which}").data["story"])

    def finish(self) -> Result:
        """Ends the run at its present time, and returns the results."""
        self._send({"command": "quit"})
        return self._await_end()

    def complete(self) -> Result:
        """Lets the run go on to the end of its duration, and returns the results."""
        self._send({"command": "resume"})
        return self._await_end()

    def close(self) -> None:
        """Ends the run, and ignores its results."""
        self._process.close()
        self._ending = self._ending or Error("the run has been closed")


def start(topology: PathLike, settings: Settings | None = None, **options: Unpack[Options]) -> Run:
    """Starts a run, and returns it paused at the end of its warm-up."""
    arguments = ["--paused", *common_arguments(topology, settings, options)]
    return Run(Process("run", arguments, options.get("out")))
