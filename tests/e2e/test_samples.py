"""Tests caches, traces and imports on real files from the optional samples folder.

`requests` must hold cloudPhysicsIO.txt and cloudPhysicsIO.csv from libCacheSim's data folder, and
webcachesim's test.tr as webcachesim_test.tr. `topologies` may hold any files from the Topology Zoo,
ndnSIM and Mini-NDN. `more` must hold infinitehbd.csv, the fault trace of InfiniteHBD (Shou and
others, SIGCOMM 2025) with a row for each outage.
"""

import csv
from pathlib import Path

import pytest

from support.program import TEST_DATA, Program

WHOLE_TRACE = ["warmup=0s", "duration=30d"]
LIBCACHESIM = list(csv.DictReader((TEST_DATA / "cache-policies.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", LIBCACHESIM, ids=lambda row: f"{row['policy']}-{row['capacity']}")
def test_a_policy_has_the_hits_of_libcachesim(
    cachemu: Program, samples: Path, row: dict[str, str]
) -> None:
    # One server that is always up, with k = 1, is a plain cache, so a success is a hit.
    plain_cache = ["nodes.es.count=1", "edge.k=1", "edge.insertion=always", "outages="]
    cache = [f"nodes.es.policy={row['policy']}", f"nodes.es.capacity={row['capacity']}"]
    trace = samples / "requests" / "cloudPhysicsIO.txt"
    requests = [f"nodes.user.trace={trace}", "nodes.user.rate=1/s", "catalog.size=8B"]
    totals = cachemu.metrics("edge", WHOLE_TRACE + plain_cache + cache + requests)
    expected = int(row["hits"])
    tolerance = 0.02 * expected if row["policy"] == "s3fifo" else 0
    assert abs(totals["edge.successes"] - expected) <= tolerance
    assert totals["edge.requests"] == int(row["requests"])


@pytest.mark.each_sample("requests")
def test_every_line_of_a_trace_is_requested_and_served(cachemu: Program, sample: Path) -> None:
    text = sample.read_text()
    header_lines = 1 if sample.suffix == ".csv" else 0
    lines = len(text.removesuffix("\n").split("\n")) - header_lines
    totals = cachemu.metrics("edge", [*WHOLE_TRACE, f"nodes.user.trace={sample}"])
    assert totals["edge.completed"] == totals["edge.requests"] == lines
    assert totals["edge.corrupt"] == 0


@pytest.mark.each_sample("topologies")
def test_an_imported_topology_runs_unchanged(cachemu: Program, folder: Path, sample: Path) -> None:
    imported = folder / "imported.toml"
    imported.write_text(cachemu.output("--quiet", "import", sample), encoding="utf-8")
    totals = cachemu.metrics(imported)
    # A few requests are still in flight when the run ends.
    assert totals["ndn.completed"] > 0.99 * totals["ndn.requests"]
    assert totals["ndn.no_route"] == 0


def test_a_trace_of_gpu_servers_gives_its_server_days_down(cachemu: Program, samples: Path) -> None:
    trace = [f"outages.es.trace={samples / 'more' / 'infinitehbd.csv'}", "outages.es.map=order"]
    servers = ["nodes.es.count=231", "edge.insertion=always", "nodes.user.rate="]
    totals = cachemu.metrics("edge", ["warmup=0s", "duration=400d", "outages=", *trace, *servers])
    assert totals["net.down_ms"] / 86_400_000 == pytest.approx(3231.32, abs=0.005)
