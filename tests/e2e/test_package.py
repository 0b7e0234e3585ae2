"""Tests the published crate and the Python wheel, and installs the last commit as users do."""

import json
import os
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from support.program import PROGRAMS, ROOT, TIMEOUT_SECONDS, Program


def cargo(*words: str | Path, cwd: Path) -> None:
    subprocess.run(["cargo", *words, "--quiet"], cwd=cwd, check=True)


def package_and_unpack(folder: Path, *flags: str) -> Path:
    """Packages the crate, and returns the folder that its archive holds."""
    cargo("package", "--locked", "--no-verify", "--target-dir", folder, *flags, cwd=ROOT)
    [archive] = (folder / "package").glob("*.crate")
    with tarfile.open(archive) as contents:
        contents.extractall(folder / "unpacked", filter="data")
    [source] = (folder / "unpacked").iterdir()
    return source


def digests(program: Program, folder: Path) -> dict[str, str]:
    """Runs each built-in topology in the folder, and returns the digests by name."""
    found = {}
    for name in program.built_ins():
        command = [program.path, "run", name, "--json", "--quiet"]
        output = subprocess.check_output(command, cwd=folder, timeout=TIMEOUT_SECONDS)
        found[name] = json.loads(output)["digest"]
    return found


@pytest.fixture(scope="module")
def unpacked(module_folder: Path) -> Path:
    """The contents of the archive, including changes that are not committed."""
    return package_and_unpack(module_folder, "--allow-dirty")


def test_the_archive_has_the_studies_and_only_the_rust_tests(unpacked: Path) -> None:
    def names(folder: Path) -> set[str]:
        return {path.name for path in folder.iterdir()}

    assert names(unpacked / "topologies" / "studies") == names(ROOT / "topologies" / "studies")
    assert names(unpacked / "tests") == {"data", "releases", "suite"}
    assert not list(unpacked.rglob("node_modules"))


def test_the_archive_compiles(unpacked: Path) -> None:
    command: list[str | Path] = ["cargo", "check", "--locked", "--target-dir", ROOT / "target"]
    assert subprocess.run(command, cwd=unpacked).returncode == 0


def test_the_wheel_installs_and_the_examples_of_its_page_pass(folder: Path) -> None:
    """The wheel is built with the dev profile, so that it can reuse most dependencies of the tests.

    Our own crate must be compiled again, which is far quicker without optimisation.
    """
    maturin = [sys.executable, "-m", "maturin", "build", "--profile", "dev", "--out", str(folder)]
    maturin += ["--config", "profile.dev.package.cachemu.opt-level=0"]
    subprocess.run(maturin, cwd=ROOT / "python", check=True)
    [wheel] = folder.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    # The environment is not activated, and nothing in it leads to the checkout.
    environment = {"PATH": os.defpath}

    def python(*arguments: str | Path) -> str:
        command = [folder / "venv" / "bin" / "python", *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    subprocess.run([folder / "venv" / "bin" / "pip", "install", "-q", wheel, "pytest"], check=True)
    page = (ROOT / "docs" / "python.md").read_text()
    examples = dict(re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL))
    for name, text in examples.items():
        (folder / name).write_text(text)
    (folder / "server.py").write_text((PROGRAMS / "server.py").read_text())
    assert "3 passed" in python("-m", "pytest", "test_edge.py")
    assert "always" in python("compare.py")
    assert python("-m", "cachemu", "--version").startswith("cachemu ")


@pytest.mark.full_install
def test_every_way_to_install_gives_the_same_digests(folder: Path) -> None:
    """Installs from a git URL and from the archive, each with and without --locked."""
    expected = {path.stem for path in (ROOT / "topologies").glob("*.toml")}
    sources: dict[str, str | Path] = {"--git": ROOT.as_uri(), "--path": package_and_unpack(folder)}
    (empty := folder / "empty").mkdir()
    first: dict[str, str] = {}
    for flags in (["--locked"], []):
        for way, source in sources.items():
            places: list[str | Path] = ["--root", folder, "--target-dir", folder / "build"]
            cargo("install", "--force", way, source, *flags, *places, cwd=empty)
            found = digests(Program(str(folder / "bin" / "cachemu")), empty)
            first = first or found
            assert set(found) == expected, [way, *flags]
            assert found == first, [way, *flags]
    assert not list(empty.iterdir()), "the runs must leave nothing in the working folder"
