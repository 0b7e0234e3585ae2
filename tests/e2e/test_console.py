"""Uses the console and the progress bar through a real pseudo-terminal, and reads its screen."""

import os
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pexpect
import pyte
import pytest

from support.program import Program

TIMEOUT_SECONDS = 60
PROMPT = "cachemu>"
UP_ARROW, CTRL_C, CTRL_D, CTRL_U = "\x1b[A", "\x03", "\x04", "\x15"
LIVE = ["run", "edge", "--live", "--set", "warmup=1s", "--set", "edge.insertion=always"]


class Terminal:
    """The program on a terminal, and what a person would see there."""

    def __init__(self, arguments: list[str]) -> None:
        self.screen = pyte.Screen(120, 200)
        self.stream = pyte.ByteStream(self.screen)
        command = ["--default-signal=HUP", "TERM=xterm", *arguments]
        self.child: pexpect.spawn[bytes] = pexpect.spawn("env", command, dimensions=(200, 120))

    def lines(self) -> list[str]:
        return [line.rstrip() for line in self.screen.display if line.strip()]

    def read(self) -> bool:
        """Feeds new output to the screen. Returns False once the program closes the terminal."""
        try:
            self.stream.feed(self.child.read_nonblocking(65536, timeout=1))
        except pexpect.EOF:
            return False
        except pexpect.TIMEOUT:
            pass
        return True

    def wait(self, what: str, holds: Callable[[list[str]], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not (self.lines() and holds(self.lines())):
            if time.monotonic() > deadline or not self.read():
                pytest.fail(f"{what}; the screen is:\n" + "\n".join(self.lines()))

    def type(self, keys: str, line: str, above: str = "") -> None:
        """Types the keys, and waits until the prompt shows `line` and the screen has `above`."""
        self.child.send(keys)
        self.wait(
            f"after {keys!r}, expected {line!r} below {above!r}",
            lambda lines: lines[-1] == f"{PROMPT} {line}".rstrip() and above in "\n".join(lines),
        )

    def exit_status(self) -> int | None:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while self.read() and time.monotonic() < deadline:
            pass
        self.modes = termios.tcgetattr(self.child.child_fd)[3]
        self.child.close(force=True)
        return self.child.exitstatus

    def is_restored(self) -> bool:
        """Tells whether the program left echo and canonical mode on, as a shell needs them."""
        return bool(self.modes & termios.ECHO and self.modes & termios.ICANON)


OpenTerminal = Callable[[list[str]], Terminal]


@pytest.fixture
def open_terminal(cachemu: Program) -> Iterator[OpenTerminal]:
    """Starts the program on a terminal, and kills it if it still runs when the test ends."""
    with ExitStack() as stack:

        def open_one(arguments: list[str]) -> Terminal:
            terminal = Terminal([cachemu.path, *arguments])
            stack.callback(terminal.child.close, force=True)
            return terminal

        yield open_one


def test_the_console_completes_recalls_and_reports_at_ctrl_d(open_terminal: OpenTerminal) -> None:
    terminal = open_terminal([*LIVE, "--set", "outages="])
    terminal.type("", "")
    terminal.type("help\r", "", above="partition A,B / C,D")
    terminal.type("cra\t", "crash")
    terminal.type("ori\t", "crash origin")
    terminal.type("\r", "", above="s] crash origin")
    terminal.type("nodes\r", "", above="crashed")
    terminal.type(UP_ARROW * 2, "crash origin")
    terminal.type(CTRL_U + "res\t\t", "res", above="restart   reset     resume")
    terminal.type(CTRL_U + "down usr\r", "", above="did you mean `user`?")
    terminal.child.send(CTRL_D)
    assert terminal.exit_status() == 0
    assert terminal.lines()[-2].startswith("digest ")
    assert terminal.is_restored()


def test_logs_leave_a_half_typed_line_intact_and_ctrl_c_gives_partial_results(
    open_terminal: OpenTerminal,
) -> None:
    terminal = open_terminal(["--verbose", *LIVE, "--processes", "2"])
    terminal.type("", "")
    terminal.type("down es", "down es")
    seen = len(terminal.lines())
    terminal.wait("logs above the prompt", lambda lines: len(lines) > seen + 10)
    terminal.type("7", "down es7")
    with_prompt = [line for line in terminal.lines() if PROMPT in line or "down es" in line]
    assert with_prompt == [f"{PROMPT} down es7"]
    terminal.child.send(CTRL_C)
    assert terminal.exit_status() == 130
    assert any("PARTIAL" in line for line in terminal.lines())


def test_a_run_that_ends_by_itself_restores_the_terminal(open_terminal: OpenTerminal) -> None:
    terminal = open_terminal([*LIVE, "--set", "duration=3s"])
    assert terminal.exit_status() == 0
    assert terminal.is_restored()
    assert not any(PROMPT in line for line in terminal.lines())


def test_closing_the_terminal_saves_the_run(open_terminal: OpenTerminal, folder: Path) -> None:
    terminal = open_terminal([*LIVE, "--out", str(folder)])
    terminal.type("", "")
    terminal.type("down es3\r", "", above="s] down es3")
    with open(os.devnull) as nothing:
        # This closes the terminal, and leaves pexpect a descriptor of its own to close.
        os.dup2(nothing.fileno(), terminal.child.child_fd)
    terminal.child.wait()
    assert "down es3" in (folder / "topology.toml").read_text()


def test_a_virtual_run_shows_progress_and_stops_at_ctrl_c(open_terminal: OpenTerminal) -> None:
    terminal = open_terminal(["run", "relay", "--set", "duration=1h"])
    terminal.wait("a progress bar", lambda lines: "% of 1h" in lines[-1])
    terminal.child.send(CTRL_C)
    assert terminal.exit_status() == 130
