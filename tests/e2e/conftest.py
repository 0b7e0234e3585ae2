"""Fixtures that the end-to-end tests share."""

import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from support import process
from support.process import Child, Start, StartLive
from support.program import ROOT, Program, run_arguments

# This folder holds real files that the project cannot distribute. See tests/README.md.
EXTERNAL_DATA = Path(os.environ.get("CACHEMU_EXTERNAL_DATA", ROOT.parent / "shared")).resolve()
SAMPLES = EXTERNAL_DATA / "samples"
NO_SAMPLES = f"the optional folder {SAMPLES} does not exist"


@pytest.fixture(scope="session", autouse=True)
def clean_up_on_signals() -> None:
    """Treats SIGTERM and SIGHUP like Ctrl-C, so that fixtures still stop their processes."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)


@pytest.fixture(scope="session")
def cachemu() -> Program:
    """The program under test: the one that CACHEMU names, or else Cargo's debug build."""
    return Program.find("debug")


@pytest.fixture
def python_package(cachemu: Program, monkeypatch: pytest.MonkeyPatch) -> None:
    """Lets child processes import the checkout's package, and makes it use the tested program."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "python"))
    monkeypatch.setenv("CACHEMU", cachemu.path)


# pytest's `tmp_path` does not serve here. It lies in a private folder, which tshark and munged
# cannot enter, and its name can be too long for a Unix socket.
@pytest.fixture
def folder() -> Iterator[Path]:
    """An empty temporary folder for one test."""
    with TemporaryDirectory(prefix="cachemu-") as name:
        yield Path(name)


@pytest.fixture(scope="module")
def module_folder() -> Iterator[Path]:
    """A temporary folder for the fixtures that the tests of one file share."""
    with TemporaryDirectory(prefix="cachemu-") as name:
        yield Path(name)


@pytest.fixture
def start(folder: Path) -> Iterator[Start]:
    """Starts programs, and kills those that still run when the test ends.

    It depends on `folder` so that the programs end before the folder is removed.
    """
    with ExitStack() as stack:
        yield lambda arguments: stack.enter_context(process.start(arguments))


@pytest.fixture
def start_live(cachemu: Program, start: Start) -> StartLive:
    """Starts live runs, whose consoles read the lines that the test sends."""

    def start_run(topology: str, overrides: Iterable[str], *flags: str) -> Child:
        return start([cachemu.path, *run_arguments(topology, overrides, "--live", *flags)])

    return start_run


@pytest.fixture(scope="session")
def external_data() -> Path:
    """The optional folder of external data, which may not exist."""
    return EXTERNAL_DATA


@pytest.fixture(scope="session")
def samples() -> Path:
    """The optional folder of real input files. The test is skipped if it does not exist."""
    if not SAMPLES.is_dir():
        pytest.skip(NO_SAMPLES)
    return SAMPLES


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Runs a test that is marked `each_sample` once for each file, which it gets as `sample`."""
    if not (marker := metafunc.definition.get_closest_marker("each_sample")):
        return
    if SAMPLES.is_dir():
        paths = sorted(filter(marker.kwargs.get("include"), (SAMPLES / marker.args[0]).iterdir()))
        cases = [pytest.param(path, id=path.name) for path in paths]
    else:
        cases = [pytest.param(None, marks=pytest.mark.skip(reason=NO_SAMPLES))]
    metafunc.parametrize("sample", cases)
