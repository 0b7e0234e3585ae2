"""Runs one topology across three hosts, which are network namespaces with their own addresses."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest

from support.hosts import Hosts, three_hosts
from support.process import Child, Start
from support.program import Program, run_arguments

# A ring in three parts makes every worker a peer of both others.
RING = ["nodes.relay.count=6", "links.ring.jitter=200us"]
SHORT = [*RING, "duration=300ms"]
# This run lasts far longer than any test, and logs `heal` once it is under way.
ENDLESS = ["nodes.relay.count=6", "duration=1000d", 'faults=[{at="10ms",do="heal"}]']


@pytest.fixture
def hosts() -> Iterator[Hosts]:
    with three_hosts() as made:
        yield made


def start_run(
    cachemu: Program,
    start: Start,
    hosts: Hosts,
    overrides: list[str],
    *extra: str,
    by_hand: int = 3,
    ipv6: bool = False,
) -> tuple[Child, list[Child]]:
    """Starts a controller on the first host, and each worker by hand on a host of its own."""
    flags = ["--processes", "3", "--await-workers", str(by_hand), *extra]
    flags += ["--worker-listen", "[::]:0" if ipv6 else "0.0.0.0:0"]
    controller = start(hosts.on(0, cachemu.path, *run_arguments("relay", overrides, *flags)))
    token, port = controller.wait_for(r"CACHEMU_TOKEN=(\S+) .* THIS-HOST:(\d+)").groups()
    address = f"[{hosts.ipv6(0)}]:{port}" if ipv6 else f"{hosts.ipv4(0)}:{port}"
    workers = []
    for host in range(3 - by_hand, 3):
        workers.append(
            start(hosts.on(host, cachemu.path, "worker", "--join", address, "--token", token))
        )
        workers[-1].wait_for(f"joined as worker {host + 1}")
    return controller, workers


@pytest.mark.parametrize(
    ("by_hand", "ipv6"), [(3, False), (2, False), (2, True)], ids=["by-hand", "mixed", "ipv6"]
)
def test_three_hosts_give_the_digest_of_one_process(
    cachemu: Program, start: Start, hosts: Hosts, folder: Path, by_hand: int, ipv6: bool
) -> None:
    controller, workers = start_run(
        cachemu, start, hosts, SHORT, "--out", str(folder / "out"), by_hand=by_hand, ipv6=ipv6
    )
    controller.wait_for(f"worker 3 .* at {hosts.ipv6(2) if ipv6 else hosts.ipv4(2)}")
    assert [program.exit_status() for program in (controller, *workers)] == [0] * (by_hand + 1)
    spread = json.loads((folder / "out" / "summary.json").read_text())
    assert spread == cachemu.summary("relay", SHORT)


def test_frames_do_not_pass_through_the_controller(
    cachemu: Program, start: Start, hosts: Hosts
) -> None:
    # The first worker has the controller's host to itself, and no frame is for it.
    pins = ["nodes.idle.kind=relay", "nodes.idle.process=1", "nodes.relay.size=10KB"]
    overrides = ["nodes.relay.count=4", "duration=500ms", "interval=500ms", *pins]
    controller, _ = start_run(cachemu, start, hosts, overrides, by_hand=2)
    assert controller.exit_status() == 0
    # 16 frames make a hop each 1.08 ms, and half of the hops cross between the other two hosts.
    crossing = 16 * (500 / 1.08) * 10_000 / 2
    assert hosts.received_bytes(1) + hosts.received_bytes(2) > 0.95 * crossing
    assert hosts.received_bytes(0) < 0.02 * crossing


def test_cutting_a_host_off_ends_the_run_with_its_workers_name(
    cachemu: Program, start: Start, hosts: Hosts
) -> None:
    controller, workers = start_run(cachemu, start, hosts, ENDLESS, "--worker-timeout", "3s")
    controller.wait_for("heal")
    subprocess.run(hosts.on(2, "ip", "link", "set", "eth0", "down"), check=True)
    controller.wait_for(r"error: lost worker 3 \(relay5, relay6\): it has fallen silent")
    assert [program.exit_status() for program in (controller, *workers)] == [1, 0, 0, 1]


def test_a_cut_between_two_workers_alone_ends_the_run_with_both_names(
    cachemu: Program, start: Start, hosts: Hosts
) -> None:
    controller, _ = start_run(cachemu, start, hosts, ENDLESS, "--worker-timeout", "2s")
    controller.wait_for("heal")
    subprocess.run(hosts.on(1, "ip", "route", "add", "blackhole", hosts.ipv4(2)), check=True)
    found = controller.wait_for(r"error: lost worker (\d) .*: worker (\d) .* cannot reach it at")
    assert sorted(found.groups()) == ["2", "3"]
    assert controller.exit_status() == 1


def test_a_peer_that_cannot_be_reached_at_the_start_is_named(
    cachemu: Program, start: Start, hosts: Hosts
) -> None:
    subprocess.run(hosts.on(1, "ip", "route", "add", "blackhole", hosts.ipv4(2)), check=True)
    controller, _ = start_run(cachemu, start, hosts, SHORT)
    controller.wait_for(
        rf"lost worker 2 .*: worker 3 .* cannot reach it at {hosts.ipv4(1)}.*--listen"
    )
    assert controller.exit_status() == 1
