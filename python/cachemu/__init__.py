"""Runs the cachemu emulator from Python, and makes nodes for it. See docs/python.md."""

from .contents import SEGMENT_SIZE, content
from .errors import BadInput, Error, RunFailed
from .node import Frame, Node, Request
from .program import find_program
from .results import Result, Sweep
from .runs import run, sweep
from .stepping import Answer, Outcome, Run, start

__all__ = [
    "SEGMENT_SIZE",
    "Answer",
    "BadInput",
    "Error",
    "Frame",
    "Node",
    "Outcome",
    "Request",
    "Result",
    "Run",
    "RunFailed",
    "Sweep",
    "content",
    "find_program",
    "run",
    "start",
    "sweep",
]
