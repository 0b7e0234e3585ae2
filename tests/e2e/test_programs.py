"""Tests the example programs as nodes on the virtual clock."""

import json
import sys
from pathlib import Path

import pytest

from support.program import PROGRAMS, Program, as_program, run_arguments

pytestmark = pytest.mark.usefixtures("python_package")

ALLOW = "--allow-commands"
SERVERS = {
    "python": (sys.executable, PROGRAMS / "server.py"),
    "javascript": ("node", PROGRAMS / "server.mjs"),
}


@pytest.mark.parametrize("language", SERVERS)
def test_a_server_gives_the_same_bytes_twice_in_three_processes_and_in_a_replay(
    cachemu: Program, folder: Path, language: str
) -> None:
    overrides = ["warmup=10s", "duration=100s", *as_program("es1", *SERVERS[language])]
    arguments = run_arguments("edge", overrides, ALLOW)
    first = cachemu.output(*arguments, "--out", folder)
    assert json.loads(first)["nodes"]["es1"]["net.frames_sent"] > 1000
    assert cachemu.output(*arguments) == first
    assert cachemu.output(*arguments, "--processes", "3") == first
    assert cachemu.call("run", folder, "--json", PATH="").stdout == first


def test_twenty_python_servers_do_as_well_as_the_built_in_ones(cachemu: Program) -> None:
    overrides = ["warmup=10s", "duration=2min", "edge.insertion=always"]
    built_in = cachemu.metrics("edge", overrides)
    programs = [*as_program("es", *SERVERS["python"]), "nodes.es.role=edge-server"]
    own = cachemu.metrics("edge", overrides + programs, ALLOW)
    assert own["edge.success_ratio"] == pytest.approx(built_in["edge.success_ratio"], abs=0.01)
    assert own["my.hits"] == pytest.approx(built_in["edge.chunk_hits"], rel=0.01)
    assert own["edge.corrupt"] == 0


def test_routers_and_an_origin_in_python_serve_as_the_built_in_ones_do(cachemu: Program) -> None:
    overrides = ["warmup=0s", "duration=30s", "catalog.contents=1000"]
    built_in = cachemu.metrics("ndn-line", overrides)
    overrides += [
        *as_program("r", sys.executable, PROGRAMS / "router.py"),
        *as_program("origin", sys.executable, PROGRAMS / "origin.py"),
        "nodes.r.role=ndn-router",
        "nodes.origin.role=origin",
    ]
    own = cachemu.metrics("ndn-line", overrides, ALLOW)
    assert (own["ndn.corrupt"], own["ndn.failed"]) == (0, 0)
    assert own["ndn.completed"] == pytest.approx(built_in["ndn.completed"], abs=2)
    assert own["ndn.hit_ratio"] == pytest.approx(built_in["ndn.hit_ratio"], abs=0.01)


def test_a_protocol_of_ones_own_fails_as_often_as_its_losses_say(cachemu: Program) -> None:
    metrics = cachemu.metrics(PROGRAMS / "lookup.toml", [], ALLOW)
    lost, requests = 1 - 0.8**2, metrics["program.requests"]
    assert requests == pytest.approx(50 * 300, rel=0.03)
    assert metrics["program.failed"] / requests == pytest.approx(lost**3, abs=0.006)
    assert metrics["lookup.tries"] / requests == pytest.approx(1 + lost + lost**2, abs=0.02)
    assert metrics["program.latency_ms.min"] == 20
    assert metrics["program.latency_ms.max"] == 2 * 50 + 20


def test_an_origin_in_python_serves_satellites(cachemu: Program) -> None:
    overrides = ["warmup=0s", "duration=2s"]
    built_in = cachemu.metrics("leo-small", overrides)
    overrides += as_program("origin", sys.executable, PROGRAMS / "origin.py")
    own = cachemu.metrics("leo-small", [*overrides, "nodes.origin.role=leo-origin"], ALLOW)
    assert own["leo.completed"] == pytest.approx(built_in["leo.completed"], rel=0.01)
    assert own["leo.completed"] > 100
