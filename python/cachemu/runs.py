"""Runs a topology or a sweep to its end."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .arguments import Options, PathLike, Settings, common_arguments, format_value
from .program import Process
from .results import Result, Sweep

if TYPE_CHECKING:
    from typing_extensions import Unpack


def run(topology: PathLike, settings: Settings | None = None, **options: Unpack[Options]) -> Result:
    """Runs a topology file, a saved run or a built-in, and returns its results."""
    arguments = common_arguments(topology, settings, options)
    return Process("run", arguments, options.get("out")).finish(Result.read)


def sweep(
    topology: PathLike,
    settings: Settings | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Runs a study, or every combination of the values in `vary`, on all cores."""
    arguments = [] if seeds is None else [f"--seeds={seeds}"]
    values = {}
    for key, choices in (vary or {}).items():
        if isinstance(choices, str):
            raise TypeError(f"the values of {key} must be a list, not one string")
        # The program takes an empty value, which leaves the key unset, only in the first place.
        texts = sorted(((format_value(it), it) for it in choices), key=lambda pair: pair[0] != "")
        if not texts:
            raise ValueError(f"there are no values for {key}")
        arguments.append(f"--vary={key}={','.join(text for text, _ in texts)}")
        values.update({(key, text): value for text, value in texts})
    arguments += common_arguments(topology, settings, options)
    process = Process("sweep", arguments, options.get("out"))
    return process.finish(lambda folder: Sweep.read(folder, values))
