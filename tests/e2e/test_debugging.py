"""Tests stories and rewinding in runs that have a user's programs."""

import sys
from pathlib import Path

import pytest

import cachemu as package
from support.program import PROGRAMS, ROOT, Program

pytestmark = pytest.mark.usefixtures("python_package")

QUIET = {"warmup": "0s", "outages": None, "nodes.user.rate": None, "edge.insertion": "always"}


def test_the_story_of_a_protocol_of_ones_own_follows_its_causes() -> None:
    # A hundred other requests a second must stay out of the story.
    settings = {"links.wire.loss": 0, "nodes.client.rate": "100/s"}
    with package.start(PROGRAMS / "lookup.toml", settings, allow_commands=True) as run:
        run.step("1s")
        run.command("drop any to server for 15ms")
        assert run.get("client", 999).latency_ms == 50 + 20
        messages = run.why()["messages"]
    told = [(it["from"], it["sent_ns"] / 1e6, it["fate"]) for it in messages]
    assert told == [
        ("client", 1000, "lost"),
        ("client", 1050, "arrived"),
        ("server", 1060, "arrived"),
    ]
    assert messages[0]["fault"] == "drop any to server for 15ms"


@pytest.mark.parametrize("processes", ["1", "3"])
def test_a_program_on_the_virtual_clock_gets_its_state_back(
    cachemu: Program, folder: Path, processes: str
) -> None:
    server = {"kind": "external", "command": [sys.executable, str(PROGRAMS / "server.py")]}
    options = {"allow_commands": True, "out": folder, "flags": ["--processes", processes]}
    with package.start("edge", QUIET | {"nodes.es1": server}, **options) as run:
        run.get("user", 7)
        run.step("1s")
        run.command("down origin,es6..es20")
        run.step("1s")
        run.command("restart es1")
        assert not run.get("user", 7)
        run.command("rewind to 1.5s")
        assert run.get("user", 7).nodes == ["es1", "es2", "es3", "es4", "es5"]
        counted = {it["to"]: it["counted"] for it in run.why()["messages"]}
        assert counted["es1"] == ["my.hits"]
        result = run.finish()
    assert cachemu.summary(folder) == result.summary


def test_a_program_on_a_socket_is_in_the_story_and_starts_again_empty(
    cachemu: Program, folder: Path
) -> None:
    command = [sys.executable, str(ROOT / "examples" / "edge_server.py")]
    server = {"kind": "external", "command": command, "listen": "quic://127.0.0.1:0"}
    settings = QUIET | {"nodes.es1": server | {"patience": "1min"}, "edge.timeout": "1min"}
    with package.start("edge", settings, allow_commands=True, out=folder) as run:

        def answer_of_es1() -> str:
            assert run.get("user", 7)
            # The other servers have restored the content, so the answer of es1 may be late.
            for _ in range(1000):
                run.step("10ms")
                if sent := [it for it in run.why()["messages"] if it["from"] == "es1"]:
                    return sent[0]["type"]
            return "nothing"

        assert [answer_of_es1(), answer_of_es1()] == ["miss", "chunk"]
        assert "start again, with empty memories" in run.command("rewind 1ms").output
        assert answer_of_es1() == "miss"
        result = run.finish()
    assert cachemu.summary(folder) == result.summary
