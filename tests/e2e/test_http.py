"""Tests the HTTP gateway with curl and ffmpeg, while edge servers fail."""

import filecmp
import os
import subprocess
from pathlib import Path

from support.process import TIMEOUT_SECONDS, Child, Start, StartLive
from support.program import Program

FRAMES_A_SECOND = 25


def start_gateway(start_live: StartLive, folder: Path, *overrides: str) -> tuple[Child, str]:
    site = [f"catalog.files={folder / 'site'}", "nodes.user.listen=http://127.0.0.1:0"]
    run = start_live("edge-http", [*site, *overrides], "--out", str(folder / "out"))
    url = run.wait_for(r"user listens on (\S+)")[1]
    run.wait_for("dashboard: ")
    return run, url


def test_curl_gets_every_byte_until_the_sixteenth_server_is_down(
    cachemu: Program, start_live: StartLive, folder: Path
) -> None:
    (folder / "site").mkdir()
    original, copy = folder / "site" / "large.bin", folder / "copy"
    original.write_bytes(os.urandom(100_000_000))
    _, url = start_gateway(start_live, folder, "nodes.user.http_timeout=3s")

    def curl() -> subprocess.CompletedProcess[str]:
        copy.unlink(missing_ok=True)
        arguments = ["curl", "-sSf", "--noproxy", "*", "-o", copy, f"{url}/large.bin"]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)

    assert curl().returncode == 0
    assert filecmp.cmp(original, copy, shallow=False)
    for command in ("step 1s", "down origin,es1..es15", "resume"):
        cachemu.output("ctl", "--run", folder / "out", command)
    assert curl().returncode == 0
    assert filecmp.cmp(original, copy, shallow=False)
    cachemu.output("ctl", "--run", folder / "out", "down es16")
    assert "504" in curl().stderr
    assert not copy.exists()


def decode(source: str | Path, *options: str) -> list[str]:
    """Returns arguments with which ffmpeg prints each frame's hash, and fails on any error."""
    strict = ["ffmpeg", "-nostdin", "-v", "error", "-xerror"]
    return [*strict, *options, "-i", str(source), "-flush_packets", "1", "-f", "framemd5", "-"]


def frames_in(lines: list[str]) -> list[str]:
    return [line.strip() for line in lines if not line.startswith("#")]


def test_ffmpeg_plays_and_seeks_while_servers_fail(
    cachemu: Program, start: Start, start_live: StartLive, folder: Path
) -> None:
    (folder / "site").mkdir()
    film, seconds = folder / "site" / "film.mp4", 16
    # The noise keeps the film far larger than the buffers of sockets. Its index is at its end.
    source = f"testsrc2=size=640x360:rate={FRAMES_A_SECOND}:duration={seconds},noise=alls=60:allf=t"
    encode = ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", source, "-c:v", "mpeg4", "-q:v", "6"]
    subprocess.run([*encode, film], check=True)
    run, url = start_gateway(start_live, folder, "nodes.user.read_ahead=512KB")

    def decoded(source: str | Path, *options: str) -> list[str]:
        output = subprocess.check_output(
            decode(source, *options), text=True, timeout=TIMEOUT_SECONDS
        )
        return frames_in(output.splitlines())

    expected = decoded(film)
    assert len(expected) == seconds * FRAMES_A_SECOND
    assert decoded(f"{url}/film.mp4") == expected

    # From here on, only the edge servers have the film. One fails after every 20 frames.
    for command in ("step 1s", "down origin", "resume"):
        cachemu.output("ctl", "--run", folder / "out", command)
    player = start(decode(f"{url}/film.mp4", "-readrate", "4"))
    for server in range(1, 16):
        player.wait_for(rf"^0, +{20 * server},")
        run.send_line(f"crash es{server}")
    player.wait_for(rf"^0, +{len(expected) - 1},")
    assert (frames_in(player.seen), player.exit_status()) == (expected, 0)
    run.wait_for("crash es15")
    assert decoded(f"{url}/film.mp4", "-ss", "11") == decoded(film, "-ss", "11")
