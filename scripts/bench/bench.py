#!/usr/bin/env python3
"""Measures cachemu through the ordinary `cachemu run`, in turn with other simulators on the same
work, and prints medians, ratios and targets as Markdown.

sections:
  peers      against ns-3, NeXosim, turmoil and a bare binary heap
  leo        against our own relay at 10,000 nodes
  release    against release 0.1, if CACHEMU_RELEASE names its program
  parallel   two processes or threads against one, by the wall clock
  live       lateness on the real clock, in several processes
  hosts      three network namespaces against one machine (needs root and iproute2)
  scaling    each system at 1, 10 and 100 times its size (one run by default)
  memory     bytes a node at 100,000 nodes, and 32 threads against one
  programs   the hour of edge with a server in Python or JavaScript, on the virtual clock
  debugging  `rewind` and `why`, against a plain run
  sockets    a download through an HTTP gateway (needs curl), and an echo through a tunnel
  own        the cache systems, training, and further topology files
  ten-times  every built-in at its duration and at ten times that (long; one run by default)

In `peers` and `leo`, set-up is left out on both sides alike: each program also runs for one virtual
microsecond, and that CPU time is subtracted. Each has its own virtual duration, so the ratios are
of CPU time per frame delivered. The other sections count whole runs.

It needs GNU time, and for the peers cargo, g++ and pip, with which it installs ns-3 under target/.
It ends with 1 if a case fails or digests differ, but not for a missed target.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

from interactive import debugging, ordinary_programs

from measure import (
    PROGRAM,
    ROOT,
    BenchError,
    Result,
    Work,
    cachemu,
    cachemu_without_setup,
    run_interleaved,
)
from parallel import across_hosts, live, parallel
from peer_programs import ns3_radio, ns3_relay, rust_relay
from scaling import memory, scaling
from tables import (
    RUNS,
    Case,
    Rows,
    Section,
    megabytes,
    print_header,
    print_row,
    ring,
    rounded,
    yes_or_no,
)

# Peak memory varies a little from run to run, so this ratio still counts as no growth.
MAX_MEMORY_RATIO = 1.1
# A run with one program on the virtual clock should go this many times as fast as real time.
MIN_SPEED = 300


@dataclass
class Baseline:
    """A program to compare with, built on demand, and the target for our rate divided by its."""

    work: Callable[[], Work]
    target: Fraction | int


def relay(nodes: int) -> Work:
    """Returns a relay ring that delivers 16 million frames, whatever its size."""
    return cachemu_without_setup("relay", *ring(nodes, 4_000_000 // nodes))


COMPARISON = [
    *("Program", "Frames", "CPU seconds", "Of which set-up", "Frames per CPU second", "Peak MB"),
    *("Our rate over its", "Target", "Met"),
]


def compare(work: Work, baselines: list[Baseline], runs: int) -> Rows:
    def cells(program: Work, result: Result) -> list[str]:
        times = [f"{seconds:.2f}" for seconds in (result.cpu_seconds, result.setup_seconds)]
        return [program.name, f"{result.frames:,}", *times, rounded(result.rate), megabytes(result)]

    others = [baseline.work() for baseline in baselines]
    ours, *theirs = run_interleaved(runs, work, *others)
    yield [*cells(work, ours), "", "", ""]
    for baseline, other, result in zip(baselines, others, theirs, strict=True):
        ratio = ours.rate / result.rate
        verdict = [f"{ratio:.2f}", f"≥ {baseline.target}", yes_or_no(ratio >= baseline.target)]
        yield [*cells(other, result), *verdict]


def peers() -> Section:
    def case(work: Work, *baselines: Baseline) -> Case:
        return partial(compare, work, list(baselines))

    small_ns3_ring = partial(ns3_relay, 100, milliseconds=3000)
    cases = {
        "relay, 100 nodes": case(
            relay(100),
            Baseline(small_ns3_ring, 10),
            Baseline(partial(rust_relay, "NeXosim", 100, milliseconds=6000), 4),
            Baseline(partial(rust_relay, "turmoil", 100, milliseconds=500), 50),
            Baseline(partial(rust_relay, "heap", 100, milliseconds=120_000), Fraction(1, 3)),
        ),
        "relay, 1,000 nodes": case(
            relay(1000), Baseline(partial(ns3_relay, 1000, milliseconds=300), 10)
        ),
        "relay, 10,000 nodes": case(
            relay(10_000), Baseline(partial(ns3_relay, 10_000, milliseconds=15), 10)
        ),
        "ndn-line, against a relay of 100 nodes": case(
            cachemu_without_setup("ndn-line"), Baseline(small_ns3_ring, 5)
        ),
        "radio-saturation, 20 senders": case(
            cachemu_without_setup("radio-saturation", "nodes.sender.count=20", "duration=800s"),
            Baseline(partial(ns3_radio, 20, milliseconds=3000), 30),
        ),
    }
    return Section("peers", COMPARISON, cases)


def leo() -> Section:
    baseline = Baseline(partial(relay, 10_000), Fraction(1, 2))
    case = partial(compare, cachemu_without_setup("leo"), [baseline])
    return Section("leo", COMPARISON, {"leo, against a relay of 10,000 nodes": case})


def release() -> Section:
    def case(topology: str, overrides: list[str], target: float, runs: int) -> Rows:
        ours = cachemu(topology, overrides)
        theirs = Work("0.1", [os.environ["CACHEMU_RELEASE"], *ours.arguments[1:]])
        old, new = run_interleaved(runs, theirs, ours)
        ratio = old.cpu_seconds / new.cpu_seconds
        verdict = [f"{ratio:.2f}", f"≥ {target}", yes_or_no(ratio >= target)]
        yield [f"{old.cpu_seconds:.2f} → {new.cpu_seconds:.2f}", *verdict]

    large = ["catalog.size=1MB", "warmup=0s", "duration=200s"]
    cases: dict[str, Case] = {
        "ndn-line": partial(case, "ndn-line", [], 1.5),
        "leo": partial(case, "leo", [], 1.5),
        "edge, contents of 1 MB": partial(case, "edge", large, 2),
    }
    columns = ["CPU seconds, 0.1 → now", "Speed-up", "Target", "Met"]
    return Section("release", columns, cases if "CACHEMU_RELEASE" in os.environ else {})


def own(files: Sequence[Path]) -> Section:
    def case(work: Work, runs: int) -> Rows:
        [result] = run_interleaved(runs, work)
        times = result.wall_seconds, result.cpu_seconds
        yield [
            *(f"{seconds:.2f}" for seconds in times),
            *(rounded(result.frames / seconds) if result.frames else "" for seconds in times),
            megabytes(result),
        ]

    works = {
        **{name: cachemu(name) for name in ("edge", "video", "d2d", "d2d-city")},
        "video, prefetching 60 into 20 Gbit": cachemu(
            "video", ["video.prefetch=60", "nodes.proxy.capacity=20Gbit"]
        ),
        "d2d train, 100 epochs": Work(
            "cachemu", [PROGRAM, "d2d", "train", "--epochs", "100", "--json"]
        ),
        **{path.name: cachemu(str(path)) for path in files},
    }
    columns = ["Seconds", "CPU seconds", "Frames a second", "Per CPU second", "Peak MB"]
    cases: dict[str, Case] = {name: partial(case, work) for name, work in works.items()}
    return Section("own", columns, cases)


def programs() -> Section:
    def case(interpreter: str, script: str, runs: int) -> Rows:
        words = json.dumps([interpreter, str(ROOT / "examples" / "programs" / script)])
        overrides = ["nodes.es1.kind=external", f"nodes.es1.command={words}"]
        works = cachemu("edge"), cachemu("edge", overrides, "--allow-commands")
        built_in, result = run_interleaved(runs, *works)
        speed = (result.samples[0].virtual_seconds or 0) / result.wall_seconds
        times = [f"{each.wall_seconds:.2f}" for each in (built_in, result)]
        yield [*times, rounded(speed), f"≥ {MIN_SPEED}", yes_or_no(speed >= MIN_SPEED)]

    cases: dict[str, Case] = {
        "edge, es1 in Python": partial(case, sys.executable, "server.py"),
        "edge, es1 in JavaScript": partial(case, "node", "server.mjs"),
    }
    columns = ["Seconds, built-in", "With the program", "Times real time", "Target", "Met"]
    return Section("programs", columns, cases)


def built_ins() -> list[str]:
    """Returns the names of the built-in topologies, without the studies."""
    lines = subprocess.check_output([PROGRAM, "list"], text=True).splitlines()
    return [line.split()[0] for line in lines if line.split()[1] != "Study:"]


def ten_times() -> Section:
    shortened = {"leo": ["warmup=20s", "duration=40s"]}
    notes = {
        "leo": "from 40 s",
        "ndn-gateway": "idle without outside programs",
        **dict.fromkeys(
            ("video", "video-wide", "d2d", "d2d-city", "village"), "work ends or changes in time"
        ),
    }

    def case(topology: str, runs: int) -> Rows:
        overrides = shortened.get(topology, [])
        work = cachemu(topology, overrides)
        # The first run tells the duration.
        [short] = run_interleaved(1, work)
        seconds = short.samples[0].virtual_seconds or 0
        longer = cachemu(topology, [*overrides, f"duration={round(seconds * 10_000)}ms"])
        [long] = run_interleaved(1, longer)
        for result, more in zip(
            (short, long), run_interleaved(runs - 1, work, longer), strict=True
        ):
            result.samples += more.samples

        time, peak = long.cpu_seconds / short.cpu_seconds, long.peak_bytes / short.peak_bytes
        yield [
            f"{short.cpu_seconds:.2f} → {long.cpu_seconds:.2f}",
            f"{megabytes(short)} → {megabytes(long)}",
            f"{long.frames / short.frames:.2f}" if short.frames and long.frames else "",
            *(
                f"{time:.2f}",
                yes_or_no(time <= 10),
                f"{peak:.2f}",
                yes_or_no(peak <= MAX_MEMORY_RATIO),
            ),
            notes.get(topology, ""),
        ]

    columns = [
        *("CPU seconds", "Peak MB", "Ratio of frames"),
        *("Of time", "Met: ≤ 10", "Of memory", f"Met: ≤ {MAX_MEMORY_RATIO}", "Note"),
    ]
    cases: dict[str, Case] = {name: partial(case, name) for name in built_ins()}
    return Section("ten-times", columns, cases, runs=1)


def select(sections: list[Section], only: str) -> list[Section]:
    named = [section for section in sections if section.name == only]
    if named:
        return named
    for section in sections:
        cases = section.cases.items()
        section.cases = {name: case for name, case in cases if only in f"{section.name}: {name}"}
    return [section for section in sections if section.cases]


def report(section: Section, runs: int) -> bool:
    """Prints the section's table, and tells whether every case could be measured."""
    print(f"### {section.name} ({f'medians of {runs} runs' if runs > 1 else 'one run'})\n")
    print_header("Work", *section.columns)
    all_measured = True
    for name, case in section.cases.items():
        try:
            for cells in case(runs):
                print_row(name, *cells)
        except BenchError as error:
            print_row(name, "**failed**", *[""] * (len(section.columns) - 1))
            print(f"{name}: {error}", file=sys.stderr)
            all_measured = False
    print()
    return all_measured


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("topologies", nargs="*", type=Path, help="further files to measure")
    parser.add_argument("--runs", type=int, metavar="N", help=f"of each case (default: {RUNS})")
    parser.add_argument(
        "--only",
        default="",
        metavar="TEXT",
        help="one section, or else the cases whose 'section: work' holds this text",
    )
    options = parser.parse_args()
    if options.runs is not None and options.runs < 1:
        parser.error("--runs must be at least 1")
    if not shutil.which(PROGRAM):
        sys.exit(f"there is no {PROGRAM}; run `cargo build --release`, or set CACHEMU")

    sections = [peers(), leo(), release(), parallel(), live(), across_hosts(), scaling(), memory()]
    sections += [programs(), debugging(), ordinary_programs(), own(options.topologies), ten_times()]
    chosen = select(sections, options.only)
    if not chosen:
        parser.error(f"no section or case matches {options.only!r}")
    measured = [report(section, options.runs or section.runs) for section in chosen]
    sys.exit(0 if all(measured) else 1)


if __name__ == "__main__":
    main()
