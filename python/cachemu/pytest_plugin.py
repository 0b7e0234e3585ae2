"""The pytest fixture, which pytest finds by itself once the package is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from .arguments import PathLike, Settings
from .stepping import Run, start


@pytest.fixture
def cachemu_run() -> Iterator[Callable[..., Run]]:
    """Starts paused runs as `cachemu.start` does, and finishes them when the test ends."""
    with ExitStack() as runs:

        def start_run(topology: PathLike, settings: Settings | None = None, **options: Any) -> Run:  # noqa: ANN401
            return runs.enter_context(start(topology, settings, **options))

        yield start_run
