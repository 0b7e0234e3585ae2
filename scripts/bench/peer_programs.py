"""Builds the programs in scripts/bench/peers for bench.py, and gives their commands."""

import shutil
import subprocess
import sys
from functools import cache

from measure import ROOT, BenchError, Work

SOURCES = ROOT / "scripts" / "bench" / "peers"
BUILT = ROOT / "target" / "peers"

# ns-3's own package on PyPI holds its release build, with the headers.
NS3_PACKAGE, NS3_VERSION = "ns3==3.44.post0", "3.44"
NS3 = BUILT / f"ns3-{NS3_VERSION}"
# On the ring this beats ns-3's map (the default), heap and calendar schedulers at each size.
NS3_SCHEDULER = "--SchedulerType=ns3::PriorityQueueScheduler"


def build(arguments: list[str], advice: str) -> None:
    if not shutil.which(arguments[0]) or subprocess.run(arguments).returncode:
        raise BenchError(f"cannot build a peer, which needs {advice}")


def ns3_program(name: str, *modules: str) -> str:
    """Returns the path of the program, which is compiled unless it is newer than its source."""
    source, program = SOURCES / f"{name}.cc", NS3 / name
    if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
        if not NS3.exists():
            install = ["install", "--quiet", "--no-deps", f"--target={NS3}", NS3_PACKAGE]
            build([sys.executable, "-m", "pip", *install], "pip")
        headers, folder = NS3 / "ns3" / "include", NS3 / "ns3" / "lib64"
        places = [f"-I{headers}", f"-L{folder}", f"-Wl,-rpath,{folder}"]
        libraries = [f"-lns{NS3_VERSION}-{module}" for module in (*modules, "network", "core")]
        compiler = ["g++", "-O3", "-DNDEBUG", "-std=c++20"]
        build([*compiler, str(source), "-o", str(program), *places, *libraries], "g++")
    return str(program)


@cache
def rust_program() -> str:
    places = [f"--manifest-path={SOURCES / 'Cargo.toml'}", f"--target-dir={BUILT}"]
    build(["cargo", "build", "--release", "--locked", "--quiet", "--examples", *places], "cargo")
    return str(BUILT / "release" / "examples" / "cachemu-peers")


def ns3(program: str, option: str, milliseconds: int) -> Work:
    start = [program, option, NS3_SCHEDULER]
    return Work("ns-3", [*start, f"--duration={milliseconds}ms"], [*start, "--duration=1us"])


def ns3_relay(nodes: int, milliseconds: int) -> Work:
    return ns3(ns3_program("ns3_relay", "point-to-point"), f"--nodes={nodes}", milliseconds)


def ns3_radio(senders: int, milliseconds: int) -> Work:
    program = ns3_program("ns3_dcf", "wifi", "propagation", "mobility")
    return ns3(program, f"--senders={senders}", milliseconds)


def rust_relay(simulator: str, nodes: int, milliseconds: int) -> Work:
    start = [rust_program(), simulator.lower(), str(nodes)]
    return Work(simulator, [*start, str(milliseconds * 1000)], [*start, "1"])
