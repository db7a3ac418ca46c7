"""How the error falls as the reduced network grows."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from reduction.analysis.linear import ENERGY_ROUNDING
from reduction.analysis.motion import Motion
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.networks.model import LinearModel, Model
from reduction.pipeline import reduce
from reduction.result import Result
from reduction.views.page.parts import chart, paragraph
from reduction.views.plots import analysis_of

_MOST_RERUN_STATES = 300  # up to here, two more reductions take a few seconds
_MOST_FLOOR_OPERATIONS = 5e10
_OWN_MEASURES = {
    "divergence_rate": "divergence rate (bit per step)",
    "simulated_relative_error": "simulated relative error",
    "degree_fit_after": "distance from the power law",
}


def by_size_section(result: Result[Model]) -> list[str]:
    measure = next((key for key in _OWN_MEASURES if key in result.details), None)
    size, error = result.network.nodes, _figure(result, measure)
    if error is None or size >= result.original.nodes:
        raise NotApplicable(
            "this result has no relative error" if error is None else "the model keeps every node"
        )
    estimated = dict(result.outlook.sizes)
    computed = {} if max(estimated, default=0) > size else _rerun(result, measure)
    estimated = {} if computed else estimated
    sizes = sorted({size, *estimated, *computed})
    largest = min(max(sizes[-1], 4 * size), result.original.nodes)
    floors = np.zeros(0) if measure else floors_by_size(result)[: largest + 1]
    shown = np.flatnonzero(floors > min(error, *estimated.values(), *computed.values(), np.inf) / 100)
    shown = shown[shown >= min(sizes[0], max(size // 2, 1))]
    if not (estimated or computed or len(shown)):
        raise NotApplicable(
            "other sizes have no cheap estimate here; netred compare --nodes 10,20,40 computes them"
        )
    fit = f" and --fit {result.details['fit']}" if "fit" in result.details else ""
    text = "The large dot is this model."
    text += f" The hollow dots are estimates for the default method{fit}." * bool(estimated)
    text += f" The small dots were computed with the default settings{fit}." * bool(computed)
    text += (
        " No reduced network of a given size can lie below the line, which is a simpler floor than the one above."
        * bool(len(shown))
    )

    def draw(ax: Axes) -> None:
        if len(shown):
            ax.plot(shown, floors[shown], color="0.45", label="floor")
        if estimated:
            ax.plot(
                *zip(*sorted({size: error, **estimated}.items()), strict=True),
                "o--",
                mfc="white",
                label="estimate",
            )
        if computed:
            ax.plot(list(computed), list(computed.values()), "o", color="C0", label="computed")
        ax.plot(
            size,
            error,
            "o",
            color="C3",
            markersize=10,
            label="this model" + " (estimate)" * result.h2.estimate,
        )
        ax.set(
            title="Error against size",
            xlabel="nodes",
            ylabel=_OWN_MEASURES.get(measure or "", "relative H2 error"),
        )
        ax.set_xscale("log")
        ticks = sorted({*sizes, *shown[[0, -1][: len(shown)]].tolist()})
        ax.set_xticks(ticks, list(map(str, ticks)))
        ax.xaxis.set_minor_locator(NullLocator())
        values = [error, *estimated.values(), *computed.values()]
        if 0 < 30 * min(values) < max(values):
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.1 * max(*values, *floors[shown], 0.0) or None)
        ax.legend()

    return [paragraph(text), chart("The error against the number of nodes", draw)]


def floors_by_size(result: Result[Model]) -> np.ndarray:
    """Entry r is a relative H2 error that no network of r nodes can beat: its outputs span r directions at most."""
    if result.h2.estimate or not result.h2.norm:
        return np.zeros(0)
    analysis = analysis_of(result)
    if result.original.H.shape[0] * len(Motion.judged_by(analysis).gram) ** 2 > _MOST_FLOOR_OPERATIONS:
        return np.zeros(0)
    energies, accuracy = analysis._output_energies() or (np.zeros(0), 0.0)
    tails = np.cumsum(energies[::-1])[::-1] - ENERGY_ROUNDING * energies.sum()
    return np.maximum(np.sqrt(np.maximum(tails, 0)) - accuracy, 0) / result.h2.norm


def _figure(result: Result[Model], measure: str | None) -> float | None:
    return result.details[measure] if measure else result.h2.relative_error


def _rerun(result: Result[Model], measure: str | None) -> dict[int, float]:
    """A small network with no estimate is simply reduced again, to half and to twice the size, by the default method."""
    full, size, found = result.original, result.network.nodes, {}
    if (len(full.node_of_state) if isinstance(full, LinearModel) else full.nodes) > _MOST_RERUN_STATES:
        return {}
    known = {0, size} if measure or result.method == "auto" else {0}
    for nodes in sorted({size // 2, size, min(2 * size, full.nodes - 1)} - known):
        with suppress(InputError, CheckFailed):  # a size that the network does not allow is left out
            other = reduce(
                full, nodes, result.method if measure else "auto", fit=result.details.get("fit", "weights")
            )
            if (figure := _figure(other, measure)) is not None:
                found[nodes] = figure
    return found
