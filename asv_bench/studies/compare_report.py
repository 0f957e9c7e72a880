"""The table and the chart of compare.py."""

from __future__ import annotations

import math
from itertools import cycle
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from harness import format_seconds, markdown_table
from peers import ACCURACY, PEERS

_SMALLEST_ERROR = 1e-10
_KEY = (
    "In brackets: the time over gista's, each the best of the same number of runs. "
    "`>`: a cap ended the search, so this is a lower bound. "
    "`misses`: no threshold came within 1e-5 of the optimum; the least error and its time are "
    "given, and the case is left out of that peer's mean. "
    "huge takes no threshold, and its own garbage collections dominate its small cases."
)


def best(row: dict[str, Any], name: str) -> float:
    """Of as many runs as every solver made, so that the printed times give the printed ratios."""
    return min(row[name]["seconds"][: min(len(result["seconds"]) for result in row.values())])


def ratio(row: dict[str, Any], name: str) -> float:
    return best(row, name) / best(row, "gista")


def format_cell(row: dict[str, Any], name: str) -> str:
    if name not in row:
        return "not run"
    result = row[name]
    seconds = format_seconds(best(row, name))
    if result["status"] == "missed":
        error = result["error"]
        return f"misses by {error:.0e} in {seconds}" if error < math.inf else "fails"
    bound = "> " if result["status"] == "capped" else ""
    if name == "gista":
        return bound + seconds
    return f"{bound}{seconds} ({bound}{ratio(row, name):.1f}×)"


def _format_mean(rows: list[dict[str, Any]], name: str) -> str:
    if name == "gista":
        return ""
    counted = [
        row
        for row in rows
        if name in row and row[name]["status"] != "missed" and row["gista"]["status"] == "reached"
    ]
    if not counted:
        return "no case"
    bound = "> " if any(row[name]["status"] == "capped" for row in counted) else ""
    share = f" on {len(counted)} of {len(rows)}" if len(counted) < len(rows) else ""
    return f"**{bound}{geometric_mean(ratio(row, name) for row in counted):.1f}×**{share}"


def format_table(results: dict[str, Any]) -> str:
    names, cases = list(results["versions"]), results["cases"]
    rows = [[case, *(format_cell(row, name) for name in names)] for case, row in cases.items()]
    rows.append(["geometric mean", *(_format_mean(list(cases.values()), name) for name in names)])
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    setting = f"{results['machine']}; {results['backend']} backend; {versions}."
    if results["absent"]:
        setting += f" Not installed: {', '.join(results['absent'])}."
    return "\n\n".join([markdown_table(["case", *names], rows), _KEY, setting])


def draw_chart(results: dict[str, Any], path: Path) -> None:
    """Plot every finished run's error against its time, one panel for each case."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    cases = results["cases"]
    width = min(len(cases), 4)
    height = math.ceil(len(cases) / width)
    figure = Figure(figsize=(max(3.2 * width, 7), 2.6 * height + 0.8), layout="constrained")
    styles = {
        name: {"color": "black" if index == 0 else f"C{index - 1}", "marker": marker}
        for index, (name, marker) in enumerate(zip(PEERS, cycle("oXs^DvP*<")))
    }
    lines = {}
    for index, (case, row) in enumerate(cases.items()):
        ax = figure.add_subplot(height, width, index + 1, xscale="log", yscale="log")
        ax.set_title(case, fontsize="medium")
        ax.axhline(ACCURACY, color="grey", linestyle=":")
        for name, result in row.items():
            points = [
                (run["seconds"], max(run["error"], _SMALLEST_ERROR))
                for run in result["runs"]
                if run["error"] is not None and run["error"] < math.inf
            ]
            if points:
                (lines[name],) = ax.plot(*zip(*points, strict=True), markersize=4, **styles[name])
        ax.xaxis.set_major_locator(LogLocator(numticks=6))
        ax.xaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel("seconds")
    figure.supylabel("objective above the optimum")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=2 * max(width, 2))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
