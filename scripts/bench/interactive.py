"""The sections of bench.py for what a user does in a live run: debugging, downloads and tunnels."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from measure import PROGRAM, BenchError, cachemu, command, run_interleaved
from tables import Case, Rows, Section, yes_or_no

FILE_BYTES = 100_000_000
PATH_BYTES_A_SECOND = 100e6 / 8
MIN_SHARE_OF_RATE = 0.8
ECHOES = 200
MAX_EXTRA_MILLISECONDS = 2


@contextmanager
def controlled(topology: str, overrides: list[str], *flags: str) -> Iterator[tuple[str, str]]:
    """Starts a run that takes commands, and yields its folder and the start of its log."""
    with TemporaryDirectory() as folder:
        arguments = command(topology, overrides, "--out", folder, *flags)
        pipe = subprocess.PIPE
        with subprocess.Popen(arguments, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as run:
            log = ""
            while run.stderr and "dashboard: " not in log and (line := run.stderr.readline()):
                log += line
            if "dashboard: " not in log:
                raise BenchError(log)
            try:
                yield folder, log
            finally:
                run.communicate("quit\n")


def seconds_for(arguments: list[str]) -> float:
    started = time.perf_counter()
    if (done := subprocess.run(arguments, capture_output=True, text=True)).returncode:
        raise BenchError(done.stderr)
    return time.perf_counter() - started


def debugging() -> Section:
    def case(line: str, runs: int) -> Rows:
        [plain] = run_interleaved(runs, cachemu("edge"))
        times = []
        for _ in range(runs):
            with controlled("edge", [], "--paused") as (folder, _log):
                ctl = [PROGRAM, "ctl", "--run", folder]
                for earlier in ("step 2990s", "get user 7", "step 1h"):
                    seconds_for([*ctl, earlier])
                times.append(seconds_for([*ctl, line]))
        yield [f"{plain.wall_seconds:.2f}", f"{median(times):.2f}"]

    cases: dict[str, Case] = {
        f"`{line}` at the end of edge's hour": partial(case, line)
        for line in ("rewind 1s", "why", "why slowest")
    }
    return Section("debugging", ["Seconds for a plain run", "For the command"], cases)


def download(runs: int) -> Rows:
    with TemporaryDirectory() as site:
        Path(site, "file").write_bytes(os.urandom(FILE_BYTES))
        overrides = [f"catalog.files={site}", "nodes.user.listen=http://127.0.0.1:0"]
        times = []
        for _ in range(runs):
            with controlled("edge-http", overrides, "--live") as (_folder, log):
                url = re.findall(r"listens on (\S+)", log)[0]
                curl = ["curl", "-sSf", "--noproxy", "*", "-o", os.devnull, f"{url}/file"]
                times.append(seconds_for(curl))
    share = FILE_BYTES / median(times) / PATH_BYTES_A_SECOND
    verdict = [f"> {MIN_SHARE_OF_RATE:.0%}", yes_or_no(share > MIN_SHARE_OF_RATE)]
    yield [f"{share:.0%} of the path's rate", *verdict]


def echo(processes: str, runs: int) -> Rows:
    """The path is the six links of `ndn-line`, which take 12 ms there and back."""
    tunnel = "tunnels.t={from='user',to='origin',listen='udp://127.0.0.1:0',target='echo'}"
    overrides, extra = [tunnel, "warmup=0s", "nodes.user.rate="], []
    with (
        controlled("ndn-line", overrides, "--live", "--processes", processes) as (_folder, log),
        socket.socket(type=socket.SOCK_DGRAM) as client,
    ):
        client.settimeout(5)
        client.connect(("127.0.0.1", int(re.findall(r"listens on udp://.*:(\d+)", log)[0])))
        for _ in range(runs * ECHOES):
            started = time.perf_counter()
            client.send(b"ping")
            client.recv(100)
            extra.append((time.perf_counter() - started) * 1000 - 12)
    p99 = quantiles(extra, n=100)[-1]
    verdict = [f"< {MAX_EXTRA_MILLISECONDS} ms", yes_or_no(p99 < MAX_EXTRA_MILLISECONDS)]
    yield [f"{median(extra):.2f} ms over the path's round trip, and {p99:.2f} at p99", *verdict]


def ordinary_programs() -> Section:
    cases: dict[str, Case] = {
        "curl, 100 MB from the origin of edge-http": download,
        "an echo through a tunnel": partial(echo, "1"),
        "the same in three processes": partial(echo, "3"),
    }
    return Section("sockets", ["Result", "Target", "Met"], cases)
