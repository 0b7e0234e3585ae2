"""Tests `cachemu hunt` on an example protocol, and on copies of it with a bug planted."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import tomllib

from support.program import PROGRAMS, Program

pytestmark = pytest.mark.usefixtures("python_package")

WRONG_CONTENT = "A client accepts a wrong content"
# Each bug is a part of the example, what replaces it, the finding, and the faults that can show it.
BUGS = {
    "trusts-a-duplicate": (
        "if index not in dict(blocks):\n            blocks.append",
        "if True:\n            blocks.append",
        WRONG_CONTENT,
        {"duplicate", "delay", "hold", "link", "slow"},
    ),
    "keeps-a-session-that-a-restart-lost": (
        "UNKNOWN_SESSION and session == self.session",
        "UNKNOWN_SESSION and False",
        "`program.failed` is",
        {"crash", "restart"},
    ),
    "skips-the-checksum": (
        "zlib.crc32(body) != checksum",
        "False",
        WRONG_CONTENT,
        {"flip", "link"},
    ),
    "dies-of-a-late-block": (
        "BLOCK and number in self.open",
        "BLOCK",
        "KeyError",
        {"duplicate", "delay", "hold", "link", "slow", "crash", "restart", "down"},
    ),
}


def copy_example(folder: Path, right: str = "", wrong: str = "") -> Path:
    text = (PROGRAMS / "transfer.py").read_text()
    assert right in text
    (folder / "transfer.py").write_text(text.replace(right, wrong))
    topology = Path(shutil.copy(PROGRAMS / "transfer.toml", folder))
    topology.write_text(topology.read_text().replace('"python3"', json.dumps(sys.executable)))
    return topology


def test_the_example_survives_a_hunt(cachemu: Program, folder: Path) -> None:
    flags = ["--allow-commands", "--runs", "30", "--out", folder / "found"]
    assert cachemu.output("hunt", copy_example(folder), *flags) == "Nothing was found in 30 runs.\n"


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_found_and_shrunk(cachemu: Program, folder: Path, bug: str) -> None:
    right, wrong, finding, causes = BUGS[bug]
    topology, found = copy_example(folder, right, wrong), folder / "found"
    done = cachemu.call("hunt", topology, "--allow-commands", "--out", found)
    assert done.returncode == 1, done.stderr
    assert finding in done.stdout
    faults = tomllib.loads((found / "topology.toml").read_text())["faults"]
    assert len(faults) <= 3
    assert causes & {fault["do"].split()[0] for fault in faults}

    # The find shows the bug again, and the mended program passes it.
    assert cachemu.call("run", found, "--allow-commands").returncode == 1
    copy_example(folder)
    cachemu.output("run", found, "--allow-commands")


def test_the_find_does_not_depend_on_the_number_of_jobs(cachemu: Program, folder: Path) -> None:
    topology = copy_example(folder, *BUGS["trusts-a-duplicate"][:2])

    def find(jobs: str) -> tuple[str, str]:
        flags = ["--allow-commands", "--jobs", jobs, "--out", folder / jobs]
        done = cachemu.call("hunt", topology, *flags)
        return done.stdout, (folder / jobs / "topology.toml").read_text()

    assert find("1") == find("5")
