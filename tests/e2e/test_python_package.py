"""Tests the Python package from the checkout. test_package.py tests its wheel."""

import json
import math
import os
import sys
import time
from pathlib import Path

import pytest

import cachemu as package
from support.process import TIMEOUT_SECONDS, Start
from support.program import PROGRAMS, Program

pytestmark = pytest.mark.usefixtures("python_package")

SHORT = {"warmup": "0s", "duration": "20s"}
QUIET = {"warmup": "0s", "outages": None, "nodes.user.rate": None, "edge.insertion": "always"}


def test_a_run_gives_what_the_program_prints(cachemu: Program) -> None:
    settings = SHORT | {"edge.k": 3, "catalog": {"contents": 9, "zipf": 1.5}, "outages": None}
    result = package.run("edge", settings, seed=4)
    words = ["warmup=0s", "duration=20s", "edge.k=3", "catalog={contents=9,zipf=1.5}", "outages="]
    assert result.summary == cachemu.summary("edge", words, "--seed", "4")
    assert result.timeline_frame()["edge.requests"].sum() == result.metrics["edge.requests"]
    assert result.timeline_frame().index[-1] == 20
    assert result.nodes_frame()["edge.queries"].sum() == result.metrics["edge.queries"]


def test_a_sweep_gives_rows_with_the_callers_own_values() -> None:
    vary = {"edge.insertion": ["always", "ga"], "nodes.user.label": ["007", None, "=a, b"]}
    sweep = package.sweep("edge", SHORT, vary=vary, seeds=2)
    assert len(sweep.runs_frame()) == 12
    assert {row["nodes.user.label"] for row in sweep.runs} == {"007", None, "=a, b"}
    row = sweep.runs[-1]
    alone = package.run("edge", SHORT | {key: row[key] for key in vary}, seed=row["seed"])
    assert (row["digest"], row["edge.requests"]) == (alone.digest, alone.metrics["edge.requests"])
    means = sweep.means_frame().query("metric == 'edge.requests'")
    assert math.isclose(means["mean"].mean(), sweep.runs_frame()["edge.requests"].mean())


def test_errors_become_exceptions_with_the_programs_words() -> None:
    with pytest.raises(package.BadInput, match="did you mean `zipf`"):
        package.run("edge", {"catalog.zipff": 1})
    with pytest.raises(package.BadInput, match="did you mean `edge`"):
        package.start("egde")
    with pytest.raises(TypeError, match="unknown option 'sead'"):
        package.run("edge", sead=1)
    with pytest.raises(package.RunFailed, match=r"edge\.requests") as missed:
        package.run("edge", SHORT | {"expect": {"edge.requests": {"max": 1}}})
    assert missed.value.result.metrics["edge.requests"] > 1
    with package.start("edge", QUIET) as run:
        with pytest.raises(package.BadInput, match="did you mean `down`"):
            run.command("dwon es1")
        run.step(1.5)
        assert run.time_s == 1.5
        run.step("2h")
        # At its end the run waits, so that it can still be explained or rewound.
        assert (run.time_s, run.is_over) == (3600, False)
        with pytest.raises(package.BadInput, match="the run has reached its end"):
            run.get("user", 1)
        assert run.finish().summary["virtual_seconds"] == 3600
        with pytest.raises(package.RunFailed, match="the run ended at 3600"):
            run.get("user", 1)


def test_stepping_changes_nothing() -> None:
    with package.start("edge", SHORT) as run:
        for _ in range(50):
            run.step("130ms")
            run.show("es1")
        assert run.metrics()["edge.requests"] > 50
        assert run.complete().digest == package.run("edge", SHORT).digest


@pytest.mark.parametrize("processes", ["1", "3"])
def test_a_restarted_program_is_a_new_process_with_an_empty_cache(processes: str) -> None:
    server = {"kind": "external", "command": [sys.executable, PROGRAMS / "server.py"]}
    settings, flags = QUIET | {"nodes.es1": server}, ["--processes", processes]
    with package.start("edge", settings, allow_commands=True, flags=flags) as run:
        assert run.get("user", 7).served_by == "origin"
        run.step("1s")
        run.command("down es6..es20")
        assert run.get("user", 7).nodes == ["es1", "es2", "es3", "es4", "es5"]
        before = run.show("es1")["detail"]["process_id"]
        run.command("crash es1")
        with pytest.raises(ProcessLookupError):
            os.kill(before, 0)
        run.command("restart es1")
        assert run.get("user", 7).served_by == "origin"
        assert run.show("es1")["detail"]["process_id"] != before
        assert run.finish().metrics["my.hits"] == 1


def test_a_nodes_exception_reaches_the_test_and_its_prints_do_no_harm(folder: Path) -> None:
    (folder / "node.py").write_text(
        "from cachemu import Node\n"
        "class Faulty(Node):\n"
        "    def on_start(self): print('hello'); self.set_timer(2, 'x')\n"
        "    def on_timer(self, token): raise ValueError(token)\n"
        "    def show(self): return {'name': self.name}\n"
        "Faulty.main()\n"
    )
    node = {"kind": "external", "command": [sys.executable, folder / "node.py"]}
    with package.start("edge", QUIET | {"nodes.es1": node}, allow_commands=True) as run:
        run.step(1)
        assert run.show("es1")["detail"]["name"] == "es1"
        with pytest.raises(package.RunFailed, match=r"(?s)at 2s, node es1 .*ValueError: x"):
            run.step(5)


def test_a_paused_run_ends_when_its_script_is_killed(start: Start, folder: Path) -> None:
    script = f"import cachemu; run = cachemu.start('edge', {SHORT}, out='{folder}'); print('ready')"
    child = start([sys.executable, "-u", "-c", script + "; input()"])
    child.wait_for("ready")
    child.process.kill()
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (folder / "summary.json").exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert json.loads((folder / "summary.json").read_text())["virtual_seconds"] == 0
