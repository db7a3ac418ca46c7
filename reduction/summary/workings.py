"""What a specialist asks for: the a priori bounds, the solves, and the notes on them."""

from collections import Counter

from reduction.analysis.certificate import PEAK_NOTE
from reduction.summary.error import has_own_measure, is_infinite
from reduction.summary.figures import Report, at_least, at_most, number

_NO_INEQUALITY = "No inequality gives an H2 bound"
# The beginnings of notes that explain a gap in the table of bounds, or repeat what the answers say.
_ON_THE_TABLE = (
    _NO_INEQUALITY,
    "This method gives no H∞ bound",
    "No H∞ floor",
    "The H∞ error is an estimate, the gain at the highest peak",
    "H2 and H∞ figures and the synchronization test",
    "No relative error",
    PEAK_NOTE,
)


def notes(report: Report, verbose: bool) -> list[str]:
    rest = report["notes"][has_own_measure(report) or is_infinite(report) :]
    return [note for note in rest if verbose or not note.startswith(_ON_THE_TABLE)]


def bounds_asked_for(report: Report, verbose: bool) -> list[str]:
    """Those of a method that the user named, and those of --certify. The table of `verbose` has the first kind."""
    h2, hinf, details, lines = report["h2"], report["hinf"], report["details"], []
    named = not verbose and report.get("method", "auto") != "auto"
    if named and h2["bound"] is not None and not any(n.startswith(_NO_INEQUALITY) for n in report["notes"]):
        lines.append(f"The projection's a priori H2 bound is {at_most(h2['bound'], 6)}.")
    if named and hinf["bound"] is not None:
        lines.append(f"The method's a priori H∞ bound is {at_most(hinf['bound'], 6)}.")
    if "survey_bound" in details:
        gamma = details.get("gamma_s") or details["gamma"]
        lines.append(
            f"The survey's H2 bound is {at_most(details['survey_bound'], 6)}, with gamma = {gamma:.6g}."
        )
    return lines


def bounds_table(report: Report) -> list[list[str]]:
    """Empty for a class that has neither norm."""
    rows = [
        [
            name,
            "-" if norm["floor"] is None else at_least(norm["floor"], 6),
            number(norm["error"]),
            "-" if norm["bound"] is None else at_most(norm["bound"], 6),
            "(estimate)" if norm["estimate"] else "",
        ]
        for name, norm in (("H2", report["h2"]), ("H∞", report["hinf"]))
    ]
    return [["", "floor", "error", "bound", ""], *rows] if report["h2"]["error"] is not None else []


def solves_table(report: Report) -> list[list[str]]:
    """Solves that ended alike share a row."""
    counts, seconds = Counter[tuple[str, ...]](), dict[tuple[str, ...], float]()
    for solve in report.get("solves", ()):
        row = tuple(solve[key] or "-" for key in ("problem", "route", "status", "checked", "stopped"))
        counts[row] += 1
        seconds[row] = seconds.get(row, 0.0) + solve["seconds"]
    rows = [[*row[:3], str(count), f"{seconds[row]:.3f}", *row[3:]] for row, count in counts.items()]
    head = ["problem", "route", "status", "solves", "seconds", "checked against", "stopped"]
    return [head, *rows] if rows else []
