"""Sends real MPEG-2 video through the proxy, and checks with ffmpeg what the clients saved."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from support.program import Json, Program, run_arguments

TIMEOUT_SECONDS = 120
# A GoP is a group of pictures. Each lasts one second here.
GOPS, FPS = 6, 25
# Every frame must have a peak signal-to-noise ratio (PSNR) above this, in dB. A frame that is
# compared with its neighbour has less than 27.
MIN_PSNR = 29
# viewer1 fills the cache at scale 2. viewer2 comes after it has left, and can take scale 16.
OVERRIDES = [
    *("duration=5min", "video.fragment=8KB", "nodes.viewer.count=2"),
    *("nodes.viewer.arrival_interval=", "nodes.viewer.server_rate=20Mbit/s"),
    *("nodes.viewer.client_rate=10Mbit/s", "nodes.viewer.save=true"),
    *("nodes.viewer2.client_rate=450kbit/s", "nodes.viewer2.start=20s"),
]


def ffmpeg(*arguments: str | Path) -> str:
    """Runs ffmpeg, which must succeed, and returns all that it printed."""
    done = subprocess.run(
        ["ffmpeg", "-nostdin", *arguments], capture_output=True, text=True, timeout=TIMEOUT_SECONDS
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def clip_override(path: Path) -> str:
    return f"video.clip={json.dumps(str(path))}"


@dataclass
class Run:
    """A run's summary, and the files that its fast and its slow client saved."""

    summary: Json
    fast: Path
    slow: Path


@dataclass
class Video:
    """A source video, and the clip that `video import` made of it."""

    cachemu: Program
    source: Path
    clip: Path
    import_output: str

    def run(self, out: Path, overrides: list[str], *flags: str) -> Run:
        overrides = [*OVERRIDES, clip_override(self.clip), *overrides]
        summary = self.cachemu.summary("video", overrides, "--out", str(out), *flags)
        return Run(summary, out / "viewer1.m2v", out / "viewer2.m2v")

    def assert_matches(self, saved: Path) -> None:
        """Asserts that the file decodes without a warning to frames that resemble the source's."""
        strict = ["-v", "warning", "-xerror", "-err_detect", "explode"]
        output = ffmpeg(*strict, "-i", saved, "-f", "framecrc", "-")
        lines = [line for line in output.splitlines() if not line.startswith("#")]
        assert [line for line in lines if not line.startswith("0,")] == []
        # Frames are paired by their number, whatever their times.
        pair = "[0]setpts=N[a];[1]setpts=N[b];[a][b]psnr=stats_file=-:shortest=1"
        stats = ffmpeg(*strict, "-i", saved, "-i", self.source, "-lavfi", pair, "-f", "null", "-")
        psnr = [float(value) for value in re.findall(r"psnr_avg:(\S+)", stats)]
        assert len(lines) == len(psnr) == GOPS * FPS
        assert min(psnr) > MIN_PSNR


@pytest.fixture(scope="module")
def video(cachemu: Program, module_folder: Path) -> Video:
    source, clip = module_folder / "source.m2v", module_folder / "source.clip"
    pattern = f"testsrc2=size=320x240:rate={FPS}:duration={GOPS}"
    ffmpeg("-v", "error", "-f", "lavfi", "-i", pattern, "-q:v", "2", source)
    done = cachemu.call("video", "import", source, "--scales", "2,6,16", "--out", clip)
    assert done.returncode == 0, done.stderr
    return Video(cachemu, source, clip, done.stdout + done.stderr)


@pytest.fixture(scope="module")
def plain(video: Video, module_folder: Path) -> Run:
    """A run without faults, in one process."""
    return video.run(module_folder / "plain", [])


def test_the_import_reports_every_frame_and_gop(video: Video) -> None:
    assert f"{GOPS * FPS} frames in {GOPS} GoPs" in video.import_output


def test_the_server_sends_only_the_fast_clients_copy(plain: Run) -> None:
    totals, nodes = plain.summary["metrics"], plain.summary["nodes"]
    assert totals["video.hits"] == totals["video.misses"] == GOPS
    assert totals["video.server_bytes"] == plain.fast.stat().st_size
    assert [nodes[name]["video.scale"] for name in ("viewer1", "viewer2")] == [2, 16]


def test_the_fast_client_gets_the_clips_own_bytes(video: Video, plain: Run) -> None:
    assert plain.fast.read_bytes() in video.clip.read_bytes()
    video.assert_matches(plain.fast)


def test_the_slow_client_gets_a_smaller_requantised_copy(video: Video, plain: Run) -> None:
    saved = plain.slow.read_bytes()
    assert saved[:10_000] not in video.clip.read_bytes()
    assert len(saved) < min(path.stat().st_size for path in (video.source, plain.fast)) / 2
    video.assert_matches(plain.slow)


def test_three_processes_give_the_same_digest_and_bytes(
    video: Video, plain: Run, folder: Path
) -> None:
    spread = video.run(folder / "out", [], "--processes", "3")
    assert spread.summary["digest"] == plain.summary["digest"]
    assert spread.fast.read_bytes() == plain.fast.read_bytes()
    assert spread.slow.read_bytes() == plain.slow.read_bytes()


def run_with_slow_ffmpeg(
    video: Video, folder: Path, seconds: int, *flags: str
) -> subprocess.CompletedProcess[str]:
    """Runs in two processes, with an ffmpeg that waits before it re-encodes its first GoP."""
    wrapper, mark = folder / "ffmpeg", folder / "has-waited"
    wait = f'[ "$1" = -version ] || ! mkdir {mark} 2>/dev/null || sleep {seconds}'
    wrapper.write_text(f'#!/bin/sh\n{wait}\nexec {shutil.which("ffmpeg")} "$@"\n')
    wrapper.chmod(0o755)
    flags = ("--out", str(folder / "out"), "--processes", "2", "--worker-timeout", "2s", *flags)
    arguments = run_arguments("video", [*OVERRIDES, clip_override(video.clip)], *flags)
    return video.cachemu.call(*arguments, PATH=f"{folder}:{os.environ['PATH']}")


def test_a_worker_that_is_busy_for_longer_than_its_timeout_is_not_lost(
    video: Video, plain: Run, folder: Path
) -> None:
    done = run_with_slow_ffmpeg(video, folder, 5)
    assert done.returncode == 0, done.stderr
    assert "waiting for node proxy" in done.stderr
    assert json.loads(done.stdout)["digest"] == plain.summary["digest"]


def test_a_node_that_hangs_is_named(video: Video, folder: Path) -> None:
    done = run_with_slow_ffmpeg(video, folder, 10, "--node-timeout", "3s")
    assert done.returncode == 1
    assert re.search(r"error: lost worker .*: node proxy hangs: .* at 20\.\d+s", done.stderr)


def test_every_gop_arrives_despite_loss_corruption_and_a_crash(video: Video, folder: Path) -> None:
    links = [
        f"links.{link}.{key}=5%" for link in ("access", "backbone") for key in ("loss", "corrupt")
    ]
    # The crash comes in the middle of one of the slow client's GoPs.
    crash = 'faults=[{at="22.4s",do="crash proxy"},{at="25s",do="restart proxy"}]'
    run = video.run(folder / "out", [*links, crash])
    totals = run.summary["metrics"]
    assert totals["net.dropped.loss"] > 0
    assert totals["net.frames_corrupted"] > 0
    assert run.summary["nodes"]["viewer2"]["video.reconnections"] > 0
    assert totals["video.completed"] == 2 * GOPS
    video.assert_matches(run.fast)
    video.assert_matches(run.slow)


def test_a_small_cache_requantises_gops_to_fit(video: Video, folder: Path) -> None:
    # `best` fetches a higher quality than these clients want, so the cache can lower it.
    capacity = 1_100_000
    overrides = ["video.algorithm=best", f"nodes.proxy.capacity={capacity}B"]
    run = video.run(folder / "out", [*overrides, "nodes.viewer.client_rate=1Mbit/s"])
    totals = run.summary["metrics"]
    assert totals["video.gops_shrunk"] > 0
    assert totals["video.cache_bytes.max"] <= capacity
    assert totals["video.hits"] >= GOPS - 1
    video.assert_matches(run.slow)


def test_a_synthetic_run_needs_no_ffmpeg(cachemu: Program, folder: Path) -> None:
    done = cachemu.call(*run_arguments("video", ["duration=10s"], "--quiet"), PATH=str(folder))
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["metrics"]["video.completed"] > 0


def test_without_ffmpeg_an_import_says_what_to_install(
    cachemu: Program, video: Video, folder: Path
) -> None:
    done = cachemu.call(
        "video", "import", video.source, "--out", folder / "a.clip", PATH=str(folder)
    )
    assert done.returncode == 2
    assert "install ffmpeg" in done.stderr


def test_without_ffmpeg_a_run_with_a_clip_says_what_to_install(
    cachemu: Program, video: Video, folder: Path
) -> None:
    arguments = run_arguments("video", [*OVERRIDES, clip_override(video.clip)])
    done = cachemu.call(*arguments, PATH=str(folder))
    assert done.returncode == 2
    assert "install ffmpeg" in done.stderr


def test_a_file_that_is_no_video_is_refused(cachemu: Program, folder: Path) -> None:
    text, out = folder / "notes.mp4", folder / "refused.clip"
    text.write_text("This is no video.\n")
    done = cachemu.call("video", "import", text, "--out", out, "--quiet")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"error: {text}: ")
    assert "ffmpeg" in done.stderr
    assert not out.exists()


def test_a_run_on_a_video_that_was_not_imported_says_to_import_it(
    cachemu: Program, video: Video
) -> None:
    done = cachemu.call(*run_arguments("video", [clip_override(video.source)]))
    assert done.returncode == 2
    assert "cachemu video import" in done.stderr
