"""Finds the cachemu program, and runs it as a child process."""

import logging
import os
import queue
import re
import shutil
import subprocess
import sysconfig
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .arguments import PathLike
from .errors import BadInput, Error, RunFailed
from .results import Result, Sweep

_Results = TypeVar("_Results", Result, Sweep)
_BAD_INPUT = 2
_LOGGER = logging.getLogger("cachemu")


def find_program() -> str:
    """Returns the program that CACHEMU names, or else this package's, or else one on the PATH."""
    if name := os.environ.get("CACHEMU"):
        if path := shutil.which(name):
            return os.path.abspath(path)
        raise Error(f"CACHEMU names {name}, which is not a program")
    folders = [
        sysconfig.get_path("scripts"),
        sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user")),
        # This is where `pip install --target` puts it.
        str(Path(__file__).parents[1] / "bin"),
        *os.get_exec_path(),
    ]
    if path := shutil.which("cachemu", path=os.pathsep.join(folders)):
        return path
    raise Error("the cachemu program is not installed; install the wheel, or set CACHEMU")


class Process:
    """One call of the program, which saves its results in a folder. Its log goes to `logging`."""

    def __init__(self, command: str, arguments: list[str], out: PathLike | None) -> None:
        self._temporary = None if out else tempfile.TemporaryDirectory(prefix="cachemu-")
        self._folder = Path(self._temporary.name if self._temporary else out or "").absolute()
        self._child = subprocess.Popen(
            [find_program(), command, f"--out={self._folder}", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._error: list[str] = []
        self._urls: queue.Queue[str | None] = queue.Queue()
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self) -> None:
        for line in self._child.stderr or ():
            if self._error or line.startswith("error: "):
                self._error.append(line)
            elif line.startswith("dashboard: "):
                self._urls.put(line.split()[1])
            else:
                is_warning = re.match(r"(\[[^]]*\] )?(warning|error): ", line)
                _LOGGER.log(logging.WARNING if is_warning else logging.INFO, "%s", line.rstrip())
        self._urls.put(None)

    def wait_for_url(self) -> str | None:
        """Returns the address of a paused run's dashboard, or None if the program ends first."""
        # A paused run ends when a script on its input does, and so with this Python process.
        if (url := self._urls.get()) and self._child.stdin:
            print("# The commands come by HTTP.", file=self._child.stdin, flush=True)
        return url

    def finish(self, read: Callable[[Path], _Results]) -> _Results:
        """Waits for the program to end, and returns what `read` finds in its folder."""
        try:
            status = self._child.wait()
            self._reader.join()
            message = "".join(self._error).removeprefix("error: ").strip()
            if status == 0:
                return read(self._folder)
            if status == _BAD_INPUT:
                raise BadInput(message)
            try:
                result = read(self._folder) if status > 0 else None
            except (OSError, ValueError):
                result = None
            raise RunFailed(message or f"cachemu ended with status {status}", result)
        finally:
            self.close()

    def close(self) -> None:
        """Ends the program if it still runs, and removes a temporary folder."""
        self._child.terminate()
        try:
            self._child.wait(5)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        self._reader.join()
        for stream in filter(None, (self._child.stdin, self._child.stderr)):
            stream.close()
        if self._temporary:
            self._temporary.cleanup()
