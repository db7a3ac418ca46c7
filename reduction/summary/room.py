"""How close is the error to the best that this size allows?"""

import math

from reduction.summary.error import has_own_measure, is_exact, is_infinite
from reduction.summary.figures import Report, at_least, at_most, counted

NEAR = 1.25  # an error within this factor of a floor leaves little to gain
_LEAST_PERCENT = 0.1
TELLING = 1e-3  # of the error: a lower floor says nothing of use


def order_ratio(report: Report) -> float:
    """The error over the floor of every linear model of its order."""
    h2 = report["h2"]
    return h2["error"] / h2["order_floor"] if h2["order_floor"] else math.inf


def room_to_improve(report: Report) -> list[str]:
    """Every figure here is a floor: nothing of the kind does better, and perhaps nothing does as well."""
    h2 = report["h2"]
    if has_own_measure(report):
        return [_chain_floor(report) or "No floor is known for this class of network at this size."]
    if is_infinite(report) or is_exact(report) or h2["relative_error"] is None:
        return []
    error, lines = h2["error"], []
    likely = "By the estimate, no" if h2["estimate"] else "No"

    def below(floor: float) -> str:
        return f"a relative error below {at_least(floor / h2['norm'])}"

    if (ratio := order_ratio(report)) < 1 / TELLING:
        gain = max(100 * (1 - h2["order_floor"] / (error + (h2["accuracy"] or 0.0))), _LEAST_PERCENT)
        lines.append(
            f"{likely} linear model of this order, network or not, can have {below(h2['order_floor'])}. "
            f"This one has {at_most(ratio)} times that floor"
            + (
                f", so no method can lower it by more than {at_most(gain, 2)}% at this size."
                if ratio <= NEAR
                else "."
            )
        )
    else:
        lines.append("No useful floor is known for the linear models of this order.")
    if (best := h2["best_possible"]) and best > TELLING * error:
        worst = (error + (h2["accuracy"] or 0.0)) / best
        near = f"is within {math.ceil(1000 * (worst - 1)) / 10:.1f}% of the best possible"
        lines.append(
            f"{likely} clustering of this size can have {below(best)}, so this one "
            f"{near if worst < 2 else f'has at most {at_most(worst)} times the error of the best'}."
        )
    elif best is not None:
        lines.append("--certify found no useful floor for the clusterings of this size.")
    if not best and ratio > NEAR and (h2["floor"] or 0.0) > error / 2 and "fit" not in report["details"]:
        lines.append(f"{likely} choice of edge weights on these reduced nodes can give {below(h2['floor'])}.")
        # The outlook has a forecast only for a clustering, which is what --certify serves.
        if best is None and not h2["estimate"] and report.get("outlook", {}).get("sizes"):
            lines.append("--certify adds a floor for every other choice of cells.")
    return lines


def _chain_floor(report: Report) -> str | None:
    """The rate is the chain's mutual information less the cells', and r cells hold at most log₂ r bit."""
    if not (whole := report.get("outlook", {}).get("one_cell_rate")):
        return None
    cells = report["reduced_nodes"]
    if (floor := whole - math.log2(cells)) <= TELLING * whole:
        return None
    return f"No partition into {counted(cells, 'cell')} can lose less than {at_least(floor)} bit per step."
