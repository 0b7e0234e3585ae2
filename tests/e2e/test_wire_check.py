"""Tests `cachemu wire check` on the examples, and on copies of them with a bug planted."""

import re
import sys
from pathlib import Path

import pytest

from support.program import PROGRAMS, ROOT, Program

pytestmark = pytest.mark.usefixtures("python_package")

# Each bug is the rule that it breaks, the example, a part of its text, and what replaces that.
BUGS = [
    ("checksum", "server.py", ' and zlib.crc32(payload) == frame["label"]["checksum"]', ""),
    ("port", "server.py", '"send": port, "frame": chunk', '"send": 0, "frame": chunk'),
    ("wanted", "server.py", '< frame["insertion_probability"]', "< 1"),
    ("chunk", "server.py", '"chunk", "request": request', '"chunk", "request": 0'),
    ("version", "server.py", ' if "frame" in event else []', ' if "port" in event else []'),
    ("crc", "server.mjs", "frame.readUInt32LE(end) !== crc32(frame.subarray(0, end))", "false"),
    ("longer-query", "server.mjs", "fields.length < QUERY_LENGTH", "fields.length != QUERY_LENGTH"),
    ("wide-numbers", "server.mjs", "readBigUInt64LE", "readUInt32LE"),
    ("length", "server.mjs", "frame.length !== end", "frame.length < end"),
    ("meta-info", "origin.py", "(size - 1) // SEGMENT_SIZE", "size // SEGMENT_SIZE + 1"),
    ("segments", "origin.py", "min(size, start + SEGMENT_SIZE)", "start + SEGMENT_SIZE"),
    ("pit-token", "origin.py", 'frame.fields.get("pit_token_hex")', "None"),
    ("can-be-prefix", "origin.py", 'frame["can_be_prefix"] and', "False and"),
    ("other-names", "origin.py", "re.fullmatch", "re.match"),
]


def check_arguments(program: Path) -> list[str | Path]:
    role = "origin" if program.stem == "origin" else "edge-server"
    interpreter = "node" if program.suffix == ".mjs" else sys.executable
    return ["--role", role, "--", interpreter, program]


@pytest.mark.parametrize("example", ["server.py", "server.mjs", "origin.py"])
def test_an_example_keeps_every_rule(cachemu: Program, example: str) -> None:
    report = cachemu.output("wire", "check", *check_arguments(PROGRAMS / example))
    assert re.search(r"^All \d\d rules", report, re.MULTILINE)


@pytest.mark.parametrize("bug", BUGS, ids=[rule for rule, *_ in BUGS])
def test_a_planted_bug_is_caught_with_its_rule_and_its_bytes(
    cachemu: Program, folder: Path, bug: tuple[str, str, str, str]
) -> None:
    rule, example, right, wrong = bug
    text = (PROGRAMS / example).read_text()
    assert right in text
    (folder / example).write_text(text.replace(right, wrong))
    done = cachemu.call("wire", "check", "--rule", rule, *check_arguments(folder / example))
    assert done.returncode == 1
    assert done.stdout.startswith(f"FAIL  {rule}: ")
    assert re.search(r"Sent to port \d, \d+ bytes: [0-9a-f]{20}", done.stdout)


def test_the_server_on_quic_keeps_every_rule(cachemu: Program) -> None:
    server = [sys.executable, str(ROOT / "examples" / "edge_server.py")]
    role = ["--role", "edge-server", "--patience", "1min"]
    report = cachemu.output("wire", "check", *role, "quic://127.0.0.1:0", "--", *server)
    assert re.search(r"^All \d\d rules", report, re.MULTILINE)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_python_ndn_producer_is_checked_as_by_a_forwarder(cachemu: Program, offset: int) -> None:
    """With an offset, the producer serves the bytes of another content."""
    rules = [f"--rule={rule}" for rule in ("segments", "meta-info", "signature", "pit-token")]
    producer = [sys.executable, str(Path(__file__).parent / "peers" / "python_ndn_producer.py")]
    role = ["--role", "ndn-producer", "--patience", "1min", "tcp://127.0.0.1:0"]
    done = cachemu.call("wire", "check", *rules, *role, "--", *producer, str(offset))
    assert re.findall(r"^FAIL  (\S+):", done.stdout, re.MULTILINE) == ["segments"] * offset
    assert done.returncode == offset, done.stderr
