"""The summary for a terminal and for a page."""

import re
import textwrap
from html import escape

from lmi.tables import html_table, text_table
from reduction.summary import workings
from reduction.summary.advice import ways_to_lower
from reduction.summary.error import size_of_error
from reduction.summary.figures import Report
from reduction.summary.room import room_to_improve

_WIDTH = 100


def title(report: Report) -> str:
    if "method" not in report:
        return "Recomputed from the two models alone"
    sizes = f"{report['nodes']} nodes -> {report['reduced_nodes']}"
    if report["agent_order"] > 1:
        sizes += f", agents of order {report['agent_order']} -> {report['reduced_agent_order']}"
    fit = f" with --fit {report['details']['fit']}" if "fit" in report["details"] else ""
    return f"{sizes}, by {report['method']}{fit} in {report['seconds']:.2f} s"


def answers(report: Report, verbose: bool = False) -> dict[str, list[str]]:
    """The sentences under each heading that has any. The verdict comes first."""
    sections = {
        "How large is the error?": size_of_error(report) + workings.bounds_asked_for(report, verbose),
        "How close is it to the best at this size?": room_to_improve(report),
        "What would lower it?": ways_to_lower(report),
        "Notes": workings.notes(report, verbose),
    }
    return {heading: lines for heading, lines in sections.items() if lines}


def _tables(report: Report) -> dict[str, list[list[str]]]:
    tables = {
        "Floors and a priori bounds": workings.bounds_table(report),
        "Solves": workings.solves_table(report),
    }
    return {heading: rows for heading, rows in tables.items() if rows}


def _synchronizes(report: Report) -> list[str]:
    return ["The reduced network synchronizes."] if report["synchronizes"] else []


def summary(report: Report, verbose: bool = False) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False)
    parts = [title(report)]
    for heading, lines in answers(report, verbose).items():
        parts.append("\n".join([heading, *map(wrapper.fill, lines)]))
    if verbose:
        parts += _synchronizes(report)
        parts += [
            f"{name}\n{textwrap.indent(text_table(rows), '  ')}" for name, rows in _tables(report).items()
        ]
    return "\n\n".join(parts)


def html_list(lines: list[str]) -> str:
    items = (re.sub(r"(?<!\S)--[a-z][a-z-]*", r"<code>\g<0></code>", escape(line)) for line in lines)
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>" if lines else ""


def workings_html(report: Report) -> str:
    """What `verbose` adds, folded away."""
    said = workings.notes(report, verbose=False)
    more = [note for note in workings.notes(report, verbose=True) if note not in said]
    tables = "".join(f"<p><b>{name}</b></p>{html_table(rows)}" for name, rows in _tables(report).items())
    return f"<details><summary>Bounds and solves</summary>{tables}{html_list(_synchronizes(report) + more)}</details>"


def summary_html(report: Report) -> str:
    """As Jupyter shows it."""
    parts = (f"<p><b>{heading}</b></p>{html_list(lines)}" for heading, lines in answers(report).items())
    return f"<p><b>{escape(title(report))}</b></p>{''.join(parts)}{workings_html(report)}"
