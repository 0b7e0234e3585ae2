#!/usr/bin/env python3
"""Prints the table of success ratios in docs/edge.md."""

import csv
import os
from concurrent.futures import ThreadPoolExecutor

from program import ROOT, metrics

# The reference model draws each server's state afresh for every request; this comes close.
INDEPENDENT = [
    "nodes.user.rate=0.1/s",
    "outages.es.mean_down=1s",
    "warmup=100000s",
    "duration=1100000s",
]
REVERSED = ["catalog.changes=[{at='20min',reverse=true}]", "warmup=25min", "duration=75min"]
TEN_CLIENTS = ["nodes.user.count=10", "nodes.user.rate=2/s"]

# Each column's title, overrides and reference column.
COLUMNS = [
    ("`always`", ["edge.insertion=always", *INDEPENDENT], "always"),
    ("`ga`", ["edge.insertion=ga", *INDEPENDENT], "ga"),
    ("`exact`", ["edge.insertion=exact", *INDEPENDENT], "exact"),
    ("`static`", ["edge.insertion=static", *INDEPENDENT], "static_optimum"),
    ("`adaptive`", ["edge.insertion=adaptive"], None),
    ("reversed", ["edge.insertion=adaptive", *REVERSED], None),
    ("ten clients", ["edge.insertion=adaptive", *TEN_CLIENTS], None),
]


def cell(row: dict[str, str], overrides: list[str], reference: str | None) -> str:
    setting = [
        f"nodes.es.count={row['servers']}",
        f"outages.es.availability={row['availability']}",
        f"catalog.zipf={row['zipf']}",
    ]
    ratio = metrics("edge", setting + overrides)["edge.success_ratio"]
    if reference is None:
        return f"{ratio:.3f} ({ratio / float(row['static_optimum']):.0%})"
    return f"{ratio:.3f} ({float(row[reference]):.3f})"


def main() -> None:
    print("| Servers | Up | Zipf |", " | ".join(title for title, _, _ in COLUMNS), "|")
    print("|---" * (3 + len(COLUMNS)) + "|")
    with (ROOT / "tests/data/edge.csv").open() as table, ThreadPoolExecutor(os.cpu_count()) as pool:
        for row in csv.DictReader(table):
            cells = [pool.submit(cell, row, overrides, column) for _, overrides, column in COLUMNS]
            start = [row["servers"], row["availability"], row["zipf"]]
            print("|", " | ".join(start + [cell.result() for cell in cells]), "|", flush=True)


if __name__ == "__main__":
    main()
