"""Tests that State Vector Sync, pynfdc and @ndn/nfdmgmt work with our routers."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.process import TIMEOUT_SECONDS, Child, Start, StartLive
from support.program import Json, Program

PEER_FOLDER = Path(__file__).with_name("peers")
STRATEGIES = "/localhost/nfd/strategy"

STAR = """
duration = "1h"

[nodes.hub]
kind = "ndn-router"
capacity = 100
forwarding = { "/sync" = "multicast" }

[nodes.r]
kind = "ndn-router"
count = 3
capacity = 100
forwarding = { "/sync" = "multicast" }
listen = "tcp://127.0.0.1:0"

[links.star]
between = ["hub", "r"]
delay = "5ms"
"""


def port_of(out: Path, node: str) -> str:
    address: str = json.loads((out / "run.json").read_text())["faces"][node][0]
    return address.rpartition(":")[2]


def wait_for_lines(member: Child, lines: set[str]) -> None:
    while not lines <= {line.removeprefix("got ").strip() for line in member.seen}:
        member.wait_for("^got ")


@pytest.mark.parametrize("processes", ["1", "each"])
def test_three_sync_members_get_everything_and_catch_up_after_a_partition(
    processes: str, cachemu: Program, start: Start, start_live: StartLive, folder: Path
) -> None:
    out, topology = folder / "out", folder / "star.toml"
    topology.write_text(STAR)
    run = start_live(str(topology), [], "--out", str(out), "--processes", processes)
    run.wait_for("dashboard: ")
    script = str(PEER_FOLDER / "svs_member.js")
    members = {
        name: start(["node", script, "127.0.0.1", port_of(out, name), name])
        for name in ("r1", "r2", "r3")
    }

    def publish(word: str) -> None:
        for name, member in members.items():
            member.send_line(f"{name} {word}")

    def wait_among(names: set[str], word: str) -> None:
        for name in names:
            wait_for_lines(members[name], {f"{other} {word}" for other in names - {name}})

    publish("before")
    wait_among({"r1", "r2", "r3"}, "before")

    cachemu.output("ctl", "--run", out, "partition r3 / hub,r1,r2")
    publish("apart")
    wait_among({"r1", "r2"}, "apart")
    assert not any("r3 apart" in line for line in members["r1"].seen)

    cachemu.output("ctl", "--run", out, "reset")
    wait_among({"r1", "r2", "r3"}, "apart")
    run.send_line("quit")
    assert run.exit_status() == 0
    live = json.loads((out / "summary.json").read_text())
    assert live["metrics"]["net.dropped.cut"] > 0
    assert cachemu.summary(out)["digest"] == live["digest"]


@pytest.fixture
def port(start_live: StartLive, folder: Path) -> str:
    """The port of router a of `ndn-gateway`. Its links to mid and origin are faces 100 and 101."""
    overrides = [f"nodes.{node}.listen=tcp://127.0.0.1:0" for node in "ab"]
    start_live("ndn-gateway", overrides, "--out", str(folder / "out")).wait_for("dashboard: ")
    return port_of(folder / "out", "a")


def test_pynfdc_lists_and_changes_routes_strategies_and_faces(port: str, folder: Path) -> None:
    environment = os.environ | {
        "NDN_CLIENT_TRANSPORT": f"tcp://127.0.0.1:{port}",
        "HOME": str(folder),
    }

    def pynfdc(*words: str) -> str:
        command = [sys.executable, "-m", "ndn.bin.nfdc", *words]
        output = subprocess.check_output(command, env=environment, timeout=TIMEOUT_SECONDS)
        return " ".join(output.decode().split())

    assert "cachemu-" in pynfdc("status")
    assert "100 dev://mid dev://a 101 dev://origin dev://a" in pynfdc("face")
    assert "Persistency PERMANENT" in pynfdc("face", "101")

    route = "/static FaceID=100 Cost=0"
    assert pynfdc("New-Route", "/static", "100") == "200 OK"
    assert pynfdc("route").count(route) == 2, "it is in both the FIB and the RIB"
    assert "200 OK" in pynfdc("Remove-Route", "/static", "100")
    assert route not in pynfdc("route")

    assert "200 OK" in pynfdc("Set-Strategy", "/sync", "multicast")
    assert re.search(f"/sync +{STRATEGIES}/multicast", pynfdc("strategy"))
    assert "200 OK" in pynfdc("Remove-Strategy", "/sync")
    assert "multicast" not in pynfdc("strategy")


def test_nfdmgmt_lists_and_changes_routes_strategies_faces_and_the_store(
    port: str, start: Start
) -> None:
    tool, other = (
        start(["node", str(PEER_FOLDER / "nfdmgmt_tool.js"), "127.0.0.1", port]) for _ in range(2)
    )

    def call(*words: object, through: Child = tool) -> Json:
        through.send_line(json.dumps(words))
        return json.loads(through.wait_for(r"^reply (.*)")[1])

    def invoke(command: str, **fields: object) -> None:
        assert call("invoke", command, fields) == 200, command

    def routes_of(prefix: str) -> list[tuple[int, int]]:
        entries = [entry for entry in call("list", "RibEntry") if entry["name"] == prefix]
        return [(it["faceId"], it["cost"]) for entry in entries for it in entry["route"]]

    assert len(call("list", "ChannelStatus")) == 1
    assert [face["faceId"] for face in call("query", {"uri": "dev://origin"})] == [101]

    # The other tool's face is found by the prefix that it registers.
    assert call("invoke", "rib/register", {"name": "/other"}, through=other) == 200
    [(face, _)] = routes_of("/other")
    invoke("rib/register", name="/shared", faceId=face, cost=7)
    invoke("rib/register", name="/shared", faceId=100, cost=3)
    assert routes_of("/shared") == [(100, 3), (face, 7)]
    [status] = call("query", {"faceId": face})
    assert (status["nInInterests"], status["nOutData"]) == (1, 1)
    invoke("faces/update", faceId=face, flags=1, mask=1)
    assert call("query", {"faceId": face})[0]["flags"] == 1
    invoke("faces/destroy", faceId=face)
    assert (routes_of("/shared"), routes_of("/other")) == ([(100, 3)], [])
    invoke("rib/unregister", name="/shared", faceId=100)
    assert routes_of("/shared") == []

    invoke("strategy-choice/set", name="/sync", strategy=f"{STRATEGIES}/multicast")
    assert [it["name"] for it in call("list", "StrategyChoice")] == ["/", "/sync"]
    invoke("strategy-choice/unset", name="/sync")
    assert len(call("list", "StrategyChoice")) == 1

    invoke("cs/config", capacity=17, flags=0, mask=1)
    invoke("cs/erase", name="/content")
    [store] = call("list", "CsInfo")
    assert (store["capacity"], store["flags"]) == (17, 2)
