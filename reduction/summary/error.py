"""How large is the error, and how sure is that?"""

from reduction.summary.figures import Report, at_most, number, percent

# A rule of thumb for the relative error. What is good enough depends on the model's use.
_GRADES = ((0.01, "very closely"), (0.1, "closely"), (0.3, "roughly"), (1.0, "poorly"))
_PRINTED_DIGITS = 1e-6  # of the error: a finer accuracy does not show in six digits


def has_own_measure(report: Report) -> bool:
    """Whether the class has no H2 error. Its first note then gives its own figures."""
    return report["h2"]["norm"] is None and bool(report["details"])


def is_infinite(report: Report) -> bool:
    return report["h2"]["error"] is None and report["h2"]["norm"] is not None


def is_exact(report: Report) -> bool:
    h2 = report["h2"]
    return not h2["estimate"] and h2["error"] is not None and h2["error"] <= (h2["accuracy"] or 0.0)


def verdict(report: Report) -> str:
    """The answer in one sentence."""
    h2, details = report["h2"], report["details"]
    if "divergence_rate" in details:
        whole = report.get("outlook", {}).get("one_cell_rate")
        if not whole:
            return f"The reduced chain loses {details['divergence_rate']:.3g} bit of information per step."
        lost = percent(details["divergence_rate"] / whole)
        return f"The reduced chain loses {lost} of the {whole:.3g} bit that a state tells about the next one."
    if (share := details.get("simulated_relative_error")) is not None:
        return f"In one simulation, the model follows the network {_grade(share)}: the error is {percent(share)} of the response."
    if has_own_measure(report):
        return "This class of network has no H2 error, and is judged by figures of its own."
    if is_infinite(report):
        return "The model does not follow the network: the two drift apart, so the error is infinite."
    if (share := h2["relative_error"]) is None:
        return "The outputs show no response apart from the consensus, so the error has nothing to be compared with."
    if is_exact(report):
        limit = at_most(100 * (h2["error"] + h2["accuracy"]) / h2["norm"], 1)
        return f"The error is too small to measure: it is at most {limit}% of the network's response."
    size = f"an estimated {percent(share)}" if h2["estimate"] else percent(share)
    if h2["estimate"] and h2["accuracy"] is None:
        return f"The error is {size} of the network's response, and nothing bounds how far off that is."
    # The grade must hold for all that the accuracy allows.
    slack = h2["accuracy"] / h2["norm"]
    grades = " or ".join(dict.fromkeys([_grade(share - slack), _grade(share + slack)]))
    return f"The model follows the network {grades}: the error is {size} of the network's response."


def size_of_error(report: Report) -> list[str]:
    h2, hinf, details = report["h2"], report["hinf"], report["details"]
    lines = [verdict(report)]
    if has_own_measure(report) or is_infinite(report):
        lines.append(report["notes"][0])
    if h2["relative_error"] is not None:
        share = f"{h2['relative_error']:.3g}" + " (estimate)" * h2["estimate"]
        lines.append(f"Relative H2 error: {share}, of the norm {number(h2['norm'])}.")
    if h2["error"] is not None:
        lines.append(f"The H2 error is {number(h2['error'])}, {_certainty(h2)}.")
    if proof := report.get("proof"):
        lines.append(f"Proved: the H2 error lies between {proof['lower']!r} and {proof['upper']!r}.")
    if hinf["error"] is not None:
        how = "an estimate from the highest peak found" if hinf["estimate"] else _certainty(hinf)
        lines.append(f"The H∞ error, at the worst frequency, is {number(hinf['error'])}, {how}.")
    if details.get("state_error") is not None:
        lines.append(f"The states differ from their cells' means by {percent(details['state_error'])} in H2.")
    for name, key in (("full", "modes_hz"), ("reduced", "reduced_modes_hz")):
        if details.get(key):
            lines.append(f"Slowest modes, {name}: {', '.join(f'{hz:.4g}' for hz in details[key][:5])} Hz.")
    if "stable" in details:
        lines.append(f"The reduced model is {'stable' if details['stable'] else 'not stable'}.")
    if report["synchronizes"] is False:
        lines.append("The reduced network does not synchronize: its nodes settle to no common value.")
    return lines


def _grade(share: float) -> str:
    return next((words for limit, words in _GRADES if share < limit), "not at all")


def _certainty(norm: Report) -> str:
    accuracy = norm["accuracy"]
    if accuracy is None:
        return "an estimate with no bound"
    if norm["estimate"]:
        return f"an estimate from random probes that is very likely within {at_most(accuracy, 2)}"
    if accuracy <= _PRINTED_DIGITS * norm["error"]:
        return "computed to within a millionth of that"
    return f"computed to within {at_most(accuracy, 2)}"
