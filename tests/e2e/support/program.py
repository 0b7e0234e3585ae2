"""Runs the cachemu program."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[3]
PROGRAMS = ROOT / "examples" / "programs"
TEST_DATA = ROOT / "tests" / "data"
TIMEOUT_SECONDS = 900

Json = dict[str, Any]


@dataclass(frozen=True)
class Program:
    """One build of cachemu."""

    path: str

    @staticmethod
    def find(profile: str) -> "Program":
        """Returns the program that CACHEMU names, or else Cargo's `debug` or `release` build."""
        target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
        name = os.environ.get("CACHEMU") or str(target / profile / "cachemu")
        if not (path := shutil.which(name)):
            raise FileNotFoundError(f"there is no {name}; build it with cargo, or set CACHEMU")
        return Program(os.path.abspath(path))

    def call(self, *arguments: str | Path, **environment: str) -> subprocess.CompletedProcess[str]:
        """Runs a command that may fail, with additional environment variables."""
        return subprocess.run(
            [self.path, *arguments],
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=TIMEOUT_SECONDS,
        )

    def output(self, *arguments: str | Path) -> str:
        """Runs a command that must succeed, and returns its standard output."""
        done = self.call(*arguments)
        assert done.returncode == 0, f"{done.args} exited with {done.returncode}:\n{done.stderr}"
        return done.stdout

    def summary(self, topology: str | Path, overrides: Iterable[str] = (), *flags: str) -> Json:
        """Runs a topology, and returns its summary."""
        return dict(json.loads(self.output(*run_arguments(topology, overrides, "--quiet", *flags))))

    def metrics(self, topology: str | Path, overrides: Iterable[str] = (), *flags: str) -> Json:
        """Runs a topology, and returns its totals."""
        return dict(self.summary(topology, overrides, *flags)["metrics"])

    def built_ins(self) -> list[str]:
        """Returns the names of the built-in topologies, without the studies."""
        rows = (line.split() for line in self.output("list").splitlines())
        return [name for name, first_word, *_ in rows if first_word != "Study:"]


def set_flags(overrides: Iterable[str]) -> list[str]:
    return [word for override in overrides for word in ("--set", override)]


def run_arguments(topology: str | Path, overrides: Iterable[str] = (), *flags: str) -> list[str]:
    """Returns the arguments of a run that prints its summary as JSON."""
    return ["run", str(topology), "--json", *set_flags(overrides), *flags]


def as_program(node: str, *command: str | Path) -> list[str]:
    """Returns the overrides that put a program in the place of a node or a group."""
    words = json.dumps([str(word) for word in command])
    return [f"nodes.{node}.kind=external", f"nodes.{node}.command={words}"]
