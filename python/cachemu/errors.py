"""The exceptions that this package raises."""

from .results import Result, Sweep


class Error(Exception):
    """The base class of this package's exceptions."""


class BadInput(Error):
    """A topology, a setting or a command was refused. A run that was going is unaffected."""


class RunFailed(Error):
    """A run failed or missed an expectation. `result` holds its figures, if it produced any."""

    def __init__(self, message: str, result: Result | Sweep | None = None) -> None:
        super().__init__(message)
        self.result = result
