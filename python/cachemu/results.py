"""The results of runs and sweeps, as dictionaries and as data frames."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]

# These columns hold text, even where it looks like a number.
_TEXT_COLUMNS = {"digest", "error", "grid", "metric"}


def _cell(column: str, text: str) -> str | float | None:
    # The tables put an apostrophe before a text that a spreadsheet would take for a formula.
    if text.startswith("'") and text[1:2] in tuple("=+-@"):
        text = text[1:]
    if not text or column in _TEXT_COLUMNS:
        return text or None
    try:
        value = json.loads(text)
    except ValueError:
        return text
    return value if isinstance(value, int | float) else text


def _read_table(path: Path, values: Mapping[tuple[str, str], Any]) -> list[Row]:
    """Reads a table. `values` has the value that a text stands for in a column, if it is known."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            {key: values.get((key, text), _cell(key, text)) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def _frame(rows: list[Row]) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("data frames need pandas: pip install pandas") from error
    return pandas.DataFrame(rows)


@dataclass(frozen=True)
class Result:
    """The results of one run."""

    summary: dict[str, Any] = field(repr=False)
    """The contents of summary.json."""
    timeline: list[Row] = field(repr=False)
    """A row for each interval, with its `time_s` and its metrics."""

    @classmethod
    def read(cls, folder: str | Path) -> Result:
        """Reads a run that was saved with `out`."""
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
        return cls(summary, _read_table(Path(folder, "timeline.csv"), {}))

    @property
    def metrics(self) -> dict[str, Any]:
        """The totals by name. A figure that has no value, such as the mean of nothing, is None."""
        return dict(self.summary["metrics"])

    @property
    def nodes(self) -> dict[str, dict[str, Any]]:
        """Each node's own metrics."""
        return dict(self.summary["nodes"])

    @property
    def digest(self) -> str:
        """A hash of the run. Equal digests mean equal runs."""
        return str(self.summary["digest"])

    def timeline_frame(self) -> pandas.DataFrame:
        """Returns the timeline as a data frame, with the time as its index."""
        frame = _frame(self.timeline)
        return frame.set_index("time_s") if self.timeline else frame

    def nodes_frame(self) -> pandas.DataFrame:
        """Returns the nodes' metrics as a data frame, with their names as its index."""
        return _frame([{"node": name, **own} for name, own in self.nodes.items()]).set_index("node")


@dataclass(frozen=True)
class Sweep:
    """The results of a sweep or a study."""

    runs: list[Row] = field(repr=False)
    """A row for each run, with the varied keys, `seed`, `digest` and the metrics."""
    means: list[Row] = field(repr=False)
    """A row for each combination and `metric`, with its `mean`, `low95` and `high95`."""

    @classmethod
    def read(cls, folder: str | Path, values: Mapping[tuple[str, str], Any] | None = None) -> Sweep:
        """Reads a sweep's folder. `values` maps a varied key and its text to the caller's value."""
        names = ("results.csv", "means.csv")
        return cls(*(_read_table(Path(folder, name), values or {}) for name in names))

    def runs_frame(self) -> pandas.DataFrame:
        """Returns `runs` as a data frame."""
        return _frame(self.runs)

    def means_frame(self) -> pandas.DataFrame:
        """Returns `means` as a data frame."""
        return _frame(self.means)
