"""Turns Python values into the program's arguments."""

import json
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

PathLike = str | os.PathLike[str]
Settings = Mapping[str, Any]
"""Keys of a topology with their values, as for --set. The value None removes a key."""


class Options(TypedDict, total=False):
    """The keyword arguments that every kind of run takes."""

    seed: int
    out: PathLike
    """The folder in which the results are kept."""
    force: bool
    """Whether earlier results in that folder are overwritten."""
    allow_commands: bool
    """Whether the topology may start the programs that it names."""
    flags: Sequence[str]
    """Further arguments of the program, such as ["--processes", "3"]."""


def _toml(value: object) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str | bool):
        # TOML's strings are JSON's, except that they cannot hold DEL as it is.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, Mapping):
        members = (f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(members) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(_toml, value)) + "]"
    raise TypeError(f"a topology cannot hold {value!r}")


def format_value(value: object) -> str:
    """Writes a value as --set and --vary take it. A plain word or quantity needs no quotes."""
    if isinstance(value, str) and re.fullmatch(r"[\d.]*[A-Za-z%/][A-Za-z/-]*", value, re.ASCII):
        return _toml(value) if value in ("true", "false", "inf", "nan") else value
    return "" if value is None else _toml(value)


def format_span(span: str | float) -> str:
    """Writes a time that is given with its unit, or as a number of seconds."""
    return span if isinstance(span, str) else f"{round(span * 1e9)}ns"


def common_arguments(topology: PathLike, settings: Settings | None, options: Options) -> list[str]:
    if unknown := options.keys() - Options.__annotations__.keys():
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"unknown option {min(unknown)!r}; the options are {known}")
    if isinstance(options.get("flags"), str):
        raise TypeError("`flags` is a list of words, not one string")
    words = [f"--set={key}={format_value(value)}" for key, value in (settings or {}).items()]
    if options.get("seed") is not None:
        words.append(f"--seed={options['seed']}")
    if options.get("force"):
        words.append("--force")
    if options.get("allow_commands"):
        words.append("--allow-commands")
    return [*words, *options.get("flags", ()), "--", os.fspath(topology)]
