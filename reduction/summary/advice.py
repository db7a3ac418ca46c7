"""What would lower the error?"""

import csv
import io
import shlex
from collections.abc import Sequence

from reduction.summary.error import has_own_measure, is_exact, is_infinite
from reduction.summary.figures import Report, at_least
from reduction.summary.room import NEAR, TELLING, order_ratio

_WORTHWHILE = 0.9  # of the error: a change that leaves more gains little, and less than its estimate can tell
_LONGEST_EXAMPLE = 60  # characters


def ways_to_lower(report: Report) -> list[str]:
    if "outlook" not in report or is_exact(report) or report["reduced_nodes"] >= report["nodes"]:
        return []
    if is_infinite(report):
        return ["--method auto keeps the motion that lasts, which a finite error needs."] * (
            report["method"] != "auto"
        )
    if has_own_measure(report):
        # A scale-free network's distance from the power law need not fall with its size.
        return [] if "degree_fit_after" in report["details"] else [_sweep(report)]
    if report["h2"]["relative_error"] is None:
        return []
    return [*_inputs(report), *_fits(report), *_sizes(report)]


def _inputs(report: Report) -> list[str]:
    outlook = report["outlook"]
    if not outlook["every_node_driven"]:
        return []
    line = "Every node is driven, which is the hardest case. If only some are, name them with --inputs."
    example, error = _as_typed(outlook["inputs"]), outlook["with_inputs"]
    if error is not None and error < _WORTHWHILE * report["h2"]["relative_error"]:
        usable = example.isprintable() and len(example) <= _LONGEST_EXAMPLE
        which = f"--inputs {example}" if usable else "the two best-connected nodes"
        line += f" With {which}, for example, the relative error would be about {error:.2g} (estimate)."
    return [line]


def _as_typed(labels: Sequence[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(labels)
    return shlex.quote(text.getvalue())


def _fits(report: Report) -> list[str]:
    h2, error, fit = report["h2"], report["outlook"]["fitted_outputs"], report["details"].get("fit")
    lines = []
    if error is not None and error < _WORTHWHILE * h2["relative_error"]:
        lines.append(
            f"--fit outputs would give about {error:.2g} (estimate), by reading each output from all the cells."
        )
    elif error is not None:
        lines.append(f"--fit outputs would gain little: about {error:.2g} (estimate).")
    if (error is not None or fit == "outputs") and order_ratio(report) > NEAR:
        floor = (h2["order_floor"] or 0.0) / h2["norm"]
        limit = f", but not below the floor of {at_least(floor)}" if order_ratio(report) < 1 / TELLING else ""
        lines.append(f"--fit all also fits the inputs and weights. It can go lower still{limit}.")
    return lines


def _sizes(report: Report) -> list[str]:
    sizes = {nodes: error for nodes, error in report["outlook"]["sizes"] if nodes >= report["reduced_nodes"]}
    now = report["h2"]["relative_error"]
    lines, default = [], ""
    if (same := sizes.pop(report["reduced_nodes"], None)) is not None:
        default = "With the default method, "
        if same < _WORTHWHILE * now:
            lines.append(f"The default method would give about {same:.2g} at this size (estimate).")
    elif report["method"] != "auto" and order_ratio(report) > NEAR:
        lines.append(
            f"netred compare with --nodes {report['reduced_nodes']} shows whether another method does better."
        )
    if not sizes:
        return [*lines, _sweep(report)]
    (nodes, error), *further = sizes.items()
    more = "".join(f", {nodes} nodes about {error:.2g}" for nodes, error in further)
    return [
        *lines,
        f"{default}--nodes {nodes} would give about {error:.2g}{more} (estimate{'s' * bool(more)}).",
    ]


def _sweep(report: Report) -> str:
    size = report["reduced_nodes"]
    line = f"More nodes usually help, but there is no cheap estimate here. Try --nodes {min(2 * size, report['nodes'])}"
    if has_own_measure(report):
        return f"{line}."
    return f"{line}, or let --tolerance {report['h2']['relative_error'] / 2:.2g} search for the size that halves the error."
