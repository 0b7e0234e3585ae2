#!/usr/bin/env python3
"""Checks cachemu on real files that are not ours to ship.

FOLDER/requests must hold cloudPhysicsIO.txt and cloudPhysicsIO.csv from libCacheSim's data folder,
and webcachesim's test.tr as webcachesim_test.tr.
"""

import argparse
import csv
from pathlib import Path

from program import ROOT, Checks, metrics

WHOLE_TRACE = ["warmup=0s", "duration=30d"]


def check_policies(checks: Checks, trace: Path) -> None:
    """One server that is always up, with k = 1, is a plain cache: a success is a hit."""
    plain_cache = ["nodes.es.count=1", "edge.k=1", "edge.insertion=always", "outages="]
    with (ROOT / "tests" / "data" / "cache-policies.csv").open() as table:
        for row in csv.DictReader(table):
            policy, capacity, expected = row["policy"], row["capacity"], int(row["hits"])
            cache = [f"nodes.es.policy={policy}", f"nodes.es.capacity={capacity}"]
            requests = [f"nodes.user.trace={trace}", "nodes.user.rate=1/s", "catalog.size=8B"]
            totals = metrics("edge", WHOLE_TRACE + plain_cache + cache + requests)
            hits = totals["edge.successes"]
            tolerance = 0.02 * expected if policy == "s3fifo" else 0
            checks.expect(
                abs(hits - expected) <= tolerance
                and totals["edge.requests"] == int(row["requests"]),
                f"{policy} of {capacity}: {hits} hits, libCacheSim {expected}",
            )


def check_trace(checks: Checks, trace: Path) -> None:
    """Every line becomes a request, and every request is served with the right bytes."""
    lines = len(trace.read_text().split("\n")) - trace.read_text().endswith("\n")
    lines -= trace.suffix == ".csv"
    totals = metrics("edge", [*WHOLE_TRACE, f"nodes.user.trace={trace}"])
    checks.expect(
        totals["edge.completed"] == totals["edge.requests"] == lines
        and totals["edge.corrupt"] == 0,
        f"{trace.name}: {totals['edge.completed']} of {lines} requests completed, "
        f"success ratio {totals['edge.success_ratio']:.4f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    requests = parser.parse_args().folder / "requests"
    checks = Checks()
    check_policies(checks, requests / "cloudPhysicsIO.txt")
    for trace in sorted(requests.iterdir()):
        check_trace(checks, trace)
    checks.finish()


if __name__ == "__main__":
    main()
