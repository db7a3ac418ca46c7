"""A report as text."""

from collections import Counter
from collections.abc import Mapping
from html import escape
from typing import Any

from lmi.tables import text_table

_PRINTED_DIGITS = 1e-6  # an accuracy finer than the printed digits goes unsaid


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def figures(report: Mapping[str, Any]) -> str:
    """The errors between their floors and bounds, and the notes."""
    h2, rows = report["h2"], [["", "floor", "error", "bound", ""]]
    for name, norm in (("H2", h2), ("Hinf", report["hinf"])):
        values = [number(norm[key]) for key in ("floor", "error", "bound")]
        rows.append([name, *values, "(estimate)" if norm["estimate"] else ""])
    lines = [text_table(rows), ""] if any(set(row[1:4]) != {"-"} for row in rows[1:]) else []
    if h2["relative_error"] is not None:
        lines.append(f"Relative H2 error: {h2['relative_error']:.6g} (of the norm {h2['norm']:.6g})")
    for name, norm in (("H2", h2), ("H∞", report["hinf"])):
        if norm["error"] and (norm.get("accuracy") or 0.0) > _PRINTED_DIGITS * norm["error"]:
            how = "likely within" if norm["estimate"] else "computed to within"
            lines.append(f"The {name} error is {how} {norm['accuracy']:.2g}.")
    if proof := report.get("proof"):
        lines.append(f"Proved: the H2 error lies between {proof['lower']!r} and {proof['upper']!r}.")
    if h2.get("order_floor") and h2["error"]:
        lines.append(
            f"No linear model of this order has an H2 error below {h2['order_floor']:.6g}; "
            f"this one has {h2['error'] / h2['order_floor']:.3g} times that."
        )
    details = report.get("details", {})
    if details.get("state_error") is not None:
        lines.append(
            f"The states differ from their cells' means by {100 * details['state_error']:.3g}% in H2."
        )
    for name, key in (("full", "modes_hz"), ("reduced", "reduced_modes_hz")):
        if details.get(key):
            lines.append(f"Slowest modes, {name}: {', '.join(f'{hz:.4g}' for hz in details[key][:5])} Hz")
    if "stable" in details:
        lines.append(f"Stable: {'yes' if details['stable'] else 'no'}")
    if "survey_bound" in details:
        gamma = details.get("gamma_s") or details["gamma"]
        lines.append(f"The survey's H2 bound: {details['survey_bound']:.6g}, with gamma = {gamma:.6g}")
    if h2["best_possible"] and h2["error"]:
        excess = 100 * (h2["error"] / h2["best_possible"] - 1)
        lines.append(
            f"No clustering of this size has an H2 error below {h2['best_possible']:.6g}: "
            f"this model is within {excess:.1f}% of the best possible."
        )
    if report["synchronizes"] is not None:
        lines.append(f"Synchronizes: {'yes' if report['synchronizes'] else 'no'}")
    return "\n".join([*lines, *(f"Note: {note}" for note in report["notes"])])


def title(report: Mapping[str, Any]) -> str:
    sizes = f"{report['nodes']} nodes -> {report['reduced_nodes']}"
    if report["agent_order"] > 1:
        sizes += f", agents of order {report['agent_order']} -> {report['reduced_agent_order']}"
    fit = f" with --fit {report['details']['fit']}" if "fit" in report["details"] else ""
    return f"{sizes}, by {report['method']}{fit} in {report['seconds']:.2f} s"


def summary_html(report: Mapping[str, Any]) -> str:
    """The certificate, as Jupyter and the report page show it."""
    return f"<p><b>{escape(title(report))}</b></p><pre>{escape(figures(report))}</pre>"


def summary(report: Mapping[str, Any]) -> str:
    counts = Counter(
        f"{solve['problem']} ({solve['route']}, {solve['status']})" for solve in report["solves"]
    )
    solves = ", ".join(name + (f" x{count}" if count > 1 else "") for name, count in counts.items())
    return f"{title(report)}\n\n{figures(report)}\nSolves: {solves or 'none'}"
