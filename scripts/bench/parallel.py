"""The sections of bench.py that spread one run over threads, processes or hosts."""

import re
import subprocess
import sys
import time
from functools import partial

from measure import PROGRAM, ROOT, BenchError, cachemu, command, run_interleaved
from tables import Case, Rows, Section, megabytes, ring, rounded, yes_or_no

sys.path.append(str(ROOT / "tests" / "e2e"))
from support.hosts import three_hosts

MAX_LATENESS_MILLISECONDS = 5
TIMEOUT_SECONDS = 600


def parallel() -> Section:
    def case(topology: str, overrides: list[str], targets: dict[str, float], runs: int) -> Rows:
        """`targets` has the greatest time, as a share of the time alone, for each flag."""
        works = [cachemu(topology, overrides, flag, "2") for flag in targets]
        alone, *spread = run_interleaved(runs, cachemu(topology, overrides), *works)
        digests = {str(sample.digest) for result in (alone, *spread) for sample in result.samples}
        if len(digests) > 1:
            raise BenchError(f"the digests differ: {', '.join(sorted(digests))}")
        for (flag, target), two in zip(targets.items(), spread, strict=True):
            ratio = two.wall_seconds / alone.wall_seconds
            yield [
                f"{flag} 2",
                f"{alone.wall_seconds:.2f} → {two.wall_seconds:.2f}",
                f"{alone.cpu_seconds:.2f} → {two.cpu_seconds:.2f}",
                f"{megabytes(alone)} → {megabytes(two)}",
                *(f"{ratio:.2f}", f"≤ {target:.2f}", yes_or_no(ratio <= target)),
            ]

    cases: dict[str, Case] = {
        "relay, 10,000 nodes": partial(
            case, "relay", ring(10_000, 500), {"--processes": 1 / 1.4, "--threads": 1 / 1.4}
        ),
        "leo": partial(case, "leo", [], {"--processes": 2.5, "--threads": 1 / 1.5}),
        "edge": partial(case, "edge", [], {"--processes": 10}),
        "village": partial(case, "village", [], {"--processes": 8}),
    }
    columns = ["With", "Seconds, alone → spread", "CPU seconds", "Peak MB", "Ratio of the times"]
    return Section("parallel", [*columns, "Target", "Met"], cases)


def live() -> Section:
    def case(topology: str, overrides: list[str], processes: str, runs: int) -> Rows:
        overrides = [*overrides, "warmup=0s", "duration=10s"]
        work = cachemu(topology, overrides, "--live", "--processes", processes)
        [result] = run_interleaved(runs, work)
        late = result.late_milliseconds or 0
        verdict = [f"< {MAX_LATENESS_MILLISECONDS}", yes_or_no(late < MAX_LATENESS_MILLISECONDS)]
        yield [rounded((result.frames or 0) / 10), f"{late:.2f}", *verdict]

    pair = ["nodes.relay.count=2", "nodes.relay.frames=5", "nodes.relay.stagger=200us"]
    cases: dict[str, Case] = {
        "two relays in two processes": partial(case, "relay", pair, "2"),
        **{
            f"edge at {rate} requests a second, --processes {processes}": partial(
                case, "edge", [f"nodes.user.rate={rate}/s"], processes
            )
            for rate, processes in ((1000, "3"), (100, "each"), (1000, "each"))
        },
    }
    return Section("live", ["Frames a second", "p99 lateness, ms", "Target", "Met"], cases)


def run_on_hosts(arguments: list[str]) -> tuple[float, str]:
    """Returns the seconds from the last worker's start to the run's end, and the run's output."""
    flags = ["--processes", "3", "--await-workers", "3", "--worker-listen", "0.0.0.0:7400"]
    with three_hosts() as hosts:
        controller = subprocess.Popen(
            hosts.on(0, *arguments, *flags),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        token = re.search(
            r"CACHEMU_TOKEN=(\S+)", controller.stderr.readline() if controller.stderr else ""
        )
        if not token:
            raise BenchError("the controller printed no token")
        join = [
            PROGRAM,
            "--quiet",
            "worker",
            "--join",
            f"{hosts.ipv4(0)}:7400",
            "--token",
            token[1],
        ]
        workers = [subprocess.Popen(hosts.on(host, *join)) for host in range(3)]
        started = time.perf_counter()
        output, log = controller.communicate(timeout=TIMEOUT_SECONDS)
        seconds = time.perf_counter() - started
        if any([controller.returncode, *(worker.wait(TIMEOUT_SECONDS) for worker in workers)]):
            raise BenchError(f"the run across hosts failed\n{log}")
        return seconds, output


def across_hosts() -> Section:
    def case(topology: str, overrides: list[str], runs: int) -> Rows:
        works = cachemu(topology, overrides), cachemu(topology, overrides, "--processes", "3")
        alone, local = run_interleaved(runs, *works)
        samples = sorted(run_on_hosts(command(topology, overrides)) for _ in range(runs))
        if any(f'"{alone.samples[0].digest}"' not in output for _, output in samples):
            raise BenchError("the digests differ")
        times = alone.wall_seconds, local.wall_seconds, samples[runs // 2][0]
        yield [f"{seconds:.2f}" for seconds in times]

    cases: dict[str, Case] = {
        "relay, 6 nodes for 10,000 link delays": partial(case, "relay", ring(6, 10_000)),
        "relay, 10,000 nodes for 100 link delays": partial(case, "relay", ring(10_000, 100)),
    }
    return Section("hosts", ["Seconds alone", "Three processes", "Three hosts"], cases)
