"""Rates, means and the performance profile of a benchmark's rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lmi.tables import text_table
from reduction.benchmark.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHIFT = 0.1  # seconds
_AGREEMENT = 2e-5  # published optima have five to seven digits
_DECIDED = ("solved", "infeasible", "unbounded")


def summarize(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """For each contestant, over the runs that it did not skip:

    `success` is the share that passed the recheck. `correct` is the share of those that agree with the reference,
    where there is one. `mean_seconds` is the shifted geometric mean, with a failure charged the time limit.
    """
    verdicts = dict(zip(map(id, rows), _agreements(rows), strict=True))
    summary = []
    for name, own in _grouped(rows, "contestant").items():
        ran = [row for row in own if row["status"] != "skipped"]
        judged = [bool(verdicts[id(row)]) for row in ran if verdicts[id(row)] is not None]
        charged = [_seconds(row) if row["status"] in _DECIDED else row["time_limit"] for row in ran]
        summary.append(
            {
                "contestant": name[0],
                "runs": len(ran),
                **{
                    status: sum(row["status"] == status for row in own)
                    for status in ("skipped", "timeout", "crashed")
                },
                "success": float(np.mean([row["status"] in _DECIDED for row in ran])) if ran else None,
                "correct": float(np.mean(judged)) if judged else None,
                "mean_seconds": float(np.exp(np.mean(np.log(np.add(charged, SHIFT)))) - SHIFT)
                if ran
                else None,
                "peak_megabytes": max((row["peak_megabytes"] or 0.0 for row in ran), default=None),
            }
        )
    return summary


def report(rows: Sequence[Row]) -> str:
    """The summary as a table."""
    styles = {"success": ".0%", "correct": ".0%", "mean_seconds": ".3g", "peak_megabytes": ".0f"}
    summary = summarize(rows)
    lines = [
        ["-" if value is None else format(value, styles.get(key, "")) for key, value in line.items()]
        for line in summary
    ]
    return text_table([[key.replace("_", " ") for key in summary[0]], *lines]) if summary else "no runs"


def performance_profile(rows: Sequence[Row]) -> "Figure":
    """A Matplotlib figure: the share of problems each contestant got right within a factor of the fastest."""
    from matplotlib.figure import Figure

    right = [
        row
        for row, agrees in zip(rows, _agreements(rows), strict=True)
        if row["status"] in _DECIDED and agrees is not False
    ]
    ratios = defaultdict(list)
    for own in _grouped(right, "problem", "size").values():
        for row in own:
            ratios[row["contestant"]].append(_seconds(row) / min(map(_seconds, own)))
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    end = 2 * max((max(own) for own in ratios.values()), default=1)
    problems = len(_grouped(rows, "problem", "size"))
    for factors in ratios.values():
        shares = np.arange(len(factors) + 1) / problems
        axes.step([1, *sorted(factors), end], [*shares, shares[-1]], where="post")
    axes.set(
        xscale="log", ylim=(0, 1.03), xlabel="time over the fastest contestant's", ylabel="share of problems"
    )
    if ratios:
        for text in axes.legend(axes.lines, ratios).get_texts():
            text.set_parse_math(False)  # a contestant's name is the user's text
    return figure


def _seconds(row: Row) -> float:
    return row["compile_seconds"] + row["solve_seconds"]


def _grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def _agreements(rows: Sequence[Row]) -> list[bool | None]:
    """Each verdict against the published one, or else against the median of the other contestants'."""
    rivals = _grouped([row for row in rows if row["status"] == "solved"], "problem", "size")
    agreements: list[bool | None] = []
    for row in rows:
        others = [other["objective"] for other in rivals[row["problem"], row["size"]] if other is not row]
        expected = row["expected"] if row["expected"] is not None or not others else float(np.median(others))
        if expected is None or row["status"] not in _DECIDED:
            agreements.append(None)
        elif isinstance(expected, str) or row["status"] != "solved":
            agreements.append(row["status"] == expected)
        else:
            agreements.append(abs(row["objective"] - expected) <= _AGREEMENT * (abs(expected) or 1.0))
    return agreements
