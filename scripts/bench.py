#!/usr/bin/env python3
"""Measures speed and memory through the ordinary `cachemu run`, and prints medians."""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from statistics import median

from program import command


@dataclass
class Sample:
    frames: int
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float


CASES: dict[str, list[str]] = {
    "relay, 100 nodes": command("relay", ["duration=30s"]),
    "relay, 10,000 nodes": command("relay", ["nodes.relay.count=10000", "duration=200ms"]),
    "edge": command("edge"),
    "edge, ten times as long": command("edge", ["duration=10h"]),
}


def measure(arguments: list[str]) -> Sample:
    """The peak is at least this script's size, which a child has until it starts the program."""
    started = time.perf_counter()
    with subprocess.Popen([*arguments, "--quiet"], stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    wall_seconds = time.perf_counter() - started
    if child.returncode != 0:
        sys.exit(f"failed: {' '.join(arguments)}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    frames = json.loads(output)["metrics"]["net.frames_delivered"]
    return Sample(frames, wall_seconds, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="", help="measure only the cases whose name holds this")
    options = parser.parse_args()
    print("| Work | Frames | Wall s | CPU s | Frames per CPU second | Peak MB |")
    print("|---|---|---|---|---|---|")
    for name, arguments in CASES.items():
        if options.only in name:
            samples = [measure(arguments) for _ in range(options.runs)]
            frames, cpu = samples[0].frames, median(sample.cpu_seconds for sample in samples)
            wall = median(sample.wall_seconds for sample in samples)
            peak = median(sample.peak_megabytes for sample in samples)
            figures = f"{frames:,} | {wall:.2f} | {cpu:.2f} | {frames / cpu:,.0f} | {peak:.0f}"
            print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
