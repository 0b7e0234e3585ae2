"""The sections and rows of the tables that bench.py prints."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from measure import Result

RUNS = 3

Rows = Iterator[list[str]]
# A case takes the number of runs, measures, and yields table rows without their first cell.
Case = Callable[[int], Rows]


@dataclass
class Section:
    name: str
    columns: list[str]
    cases: dict[str, Case]
    runs: int = RUNS


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---" * len(titles) + "|")


def rounded(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}"


def megabytes(result: Result) -> str:
    return f"{result.peak_bytes / 1e6:.1f}"


def yes_or_no(holds: bool) -> str:
    return "yes" if holds else "**no**"


def ring(nodes: int, milliseconds: int) -> list[str]:
    return [f"nodes.relay.count={nodes}", f"duration={milliseconds}ms"]
