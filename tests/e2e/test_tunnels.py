"""Tests a tunnel with a real QUIC stack at each end."""

import json
import sys
from pathlib import Path

from support.process import Start, StartLive
from support.program import Program

PEER = [sys.executable, str(Path(__file__).parent / "peers" / "quic_transfer.py")]
LENGTH = 500_000


def test_quic_completes_a_transfer_over_lossy_satellites_and_the_run_replays(
    cachemu: Program, start: Start, start_live: StartLive, folder: Path
) -> None:
    target = start([*PEER, "server"]).wait_for(r"port (\d+)")[1]
    sockets = ["tunnels.udp.listen=udp://:0", f"tunnels.udp.target=udp://127.0.0.1:{target}"]
    run = start_live("leo-tunnel", [*sockets, "leo.uplink.loss=1%"], "--out", str(folder))
    port = run.wait_for(r"tunnel udp listens on udp://127.0.0.1:(\d+)")[1]
    client = start([*PEER, "client", port, str(LENGTH)])
    assert client.wait_for(r"the answer is (\w+)")[1] == "right"
    run.send_line("quit")
    assert run.exit_status() == 0

    summary = json.loads((folder / "summary.json").read_text())
    # A datagram of aioquic's holds at most 1,280 bytes.
    assert summary["metrics"]["tunnel.delivered"] > 2 * LENGTH / 1280
    assert summary["metrics"]["net.dropped.loss"] > 0
    assert cachemu.summary(folder) == summary
