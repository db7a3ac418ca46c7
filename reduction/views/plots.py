"""Plots of a Result. Each draws on the Matplotlib axis `ax`, or on a new one, and returns it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy

import lmi
from reduction.analysis.certificate import HANKEL_ROUNDING
from reduction.analysis.choice import linear
from reduction.analysis.context import Context
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.responses import SKETCH_HAS_NO_RESPONSE, Responses
from reduction.errors import InputError, NotApplicable
from reduction.networks.model import LinearModel, Model
from reduction.result import Result
from reduction.views.layout import cell_colours, on_map, positions, reduced_positions

__all__ = ["dendrogram", "error_against_size", "frequency_response", "hankel_values", "history", "network"]
__all__ += ["time_response"]

_MOST_DRAWN = 60_000
_STEPS_PER_OCTAVE = 16


def network(result: Result[Model], ax: Axes | None = None) -> Axes:
    """The network coloured by cell, beside its reduced graph. It is drawn at its coordinates, if it has them."""
    full, reduced = result.original.L, result.network.L
    places = on_map(result.original)
    ax, points, r = axis(ax), positions(full) if places is None else places, reduced.shape[0]
    palette, centres = cell_colours(r), reduced_positions(result, points, places is not None)
    if result.partition is None:
        colours, sizes = np.tile(palette[0], (len(points), 1)), np.ones(r)
        palette = np.tile(palette[0], (r, 1))
    else:
        colours, sizes = palette[result.partition.assignment], np.bincount(result.partition.assignment)
    centres = centres - centres.min(axis=0)
    centres *= np.ptp(points, axis=0).max() / (centres.max() or 1.0)
    centres += (points[:, 0].max() + 0.15, points[:, 1].mean() - centres[:, 1].mean())
    _draw(ax, full, points, colours, np.full(len(points), np.clip(3000 / len(points), 0.6, 80)))
    _draw(ax, reduced, centres, palette, np.clip(3000 / r, 10, 220) * (0.2 + np.sqrt(sizes / sizes.max())))
    ax.set(title=f"{len(points)} nodes, and their reduction to {r}", aspect="equal")
    ax.set_axis_off()
    return ax


def dendrogram(result: Result[Model], ax: Axes | None = None) -> Axes:
    """The last merges of the `hierarchical` method, with the cut."""
    if "dendrogram" not in result.details:
        raise NotApplicable(
            "only hierarchical and reducibility make a dendrogram, and not with connected cells"
        )
    ax, merges, r = axis(ax), np.asarray(result.details["dendrogram"]), result.network.nodes
    labels = list(result.original.labels) if len(merges) + 1 == result.original.nodes else None
    cut = merges[max(len(merges) - r, 0) : len(merges) - r + 2, 2].mean()
    tree = hierarchy.dendrogram(merges, 40, "lastp", labels=labels, no_plot=True)
    lines = [np.column_stack(link) for link in zip(tree["icoord"], tree["dcoord"], strict=True)]
    ax.add_collection(LineCollection(lines, linewidths=1))
    ax.set_xticks(
        5 + 10 * np.arange(len(tree["ivl"])), tree["ivl"], rotation=90, fontsize=7, parse_math=False
    )
    ax.axhline(cut, color="grey", linestyle="--")
    ax.autoscale()
    ax.set(title="Dendrogram", xlabel="node, or (nodes in the branch)", ylabel="dissimilarity", ylim=0)
    return ax


def frequency_response(result: Result[Model], ax: Axes | None = None) -> Axes:
    """The largest singular value over frequency: full, reduced and error, without the consensus part."""
    responses = _responses(result)
    slow, fast = responses.speeds
    frequencies = np.geomspace(slow / 10, fast * 10, 150 if responses.quick else 30)
    curves = np.transpose([responses.gains(frequency) for frequency in frequencies])
    if not curves.any():
        raise NotApplicable("the outputs see nothing of the inputs but their consensus")
    ax = axis(ax)
    for name, gains, style in zip(("full", "reduced", "error"), curves, ("-", "--", "-"), strict=True):
        if gains.any():
            ax.loglog(frequencies, gains, style, label=name)
    ax.set(title="Frequency response", xlabel="frequency (rad/s)", ylabel="largest singular value")
    ax.legend()
    return ax


def time_response(result: Result[Model], ax: Axes | None = None, column: int = 0) -> Axes:
    """The liveliest outputs after an impulse at the input `column` of F, without the consensus part."""
    responses, inputs = _responses(result), result.original.F.shape[1]
    if not -inputs <= column < inputs:
        raise InputError(f"there is no input column {column}; they are counted from 0 to {inputs - 1}")
    (slow, fast), logarithmic = responses.speeds, responses.first_order
    # An even grid starts after 0, where a node without inertia has a spike that would hide all else.
    even = np.linspace(0, 1, 601)[1:]
    times = _doubling_times(0.1 / fast, 5 / slow) if logarithmic else even * 3 / slow
    if not logarithmic:  # the slowest mode may be all but silent
        size = np.abs(responses.impulses(column, 4, times)[0]).max(axis=0)
        times = even * times[max(np.flatnonzero(size >= 0.01 * size.max())[-1], 5)]
    ax = axis(ax)
    for name, style, signals in zip(
        ("full", "reduced"), ("-", "--"), responses.impulses(column, 4, times), strict=True
    ):
        for index, signal in enumerate(signals):
            ax.plot(times, signal, style, color=f"C{index}", label=None if index else name)
    ax.set(
        title=_titled(f"Impulse at input {column + 1}", responses),
        xlabel="time (s)",
        ylabel="output less consensus",
    )
    ax.set_xscale("log" if logarithmic else "linear")
    ax.legend()
    return ax


def error_against_size(results: Sequence[Result[Model]], ax: Axes | None = None) -> Axes:
    """The H2 errors of several reductions, between their floors and bounds."""
    if all(result.h2.error is None for result in results):
        raise NotApplicable("none of these results has an H2 error to plot")
    ax, ordered = axis(ax), sorted(results, key=lambda result: result.network.nodes)
    sizes = [result.network.nodes for result in ordered]
    curves = {name: [getattr(r.h2, name) or np.nan for r in ordered] for name in ("bound", "error", "floor")}
    ax.fill_between(sizes, curves["floor"], curves["bound"], color="0.92")
    for (name, values), style in zip(curves.items(), ("v:", "o-", "^:"), strict=True):
        ax.semilogy(sizes, values, style, label=name)
    ax.set(title="Error against size", xlabel="nodes", ylabel="H2 error")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def hankel_values(result: Result[Model], ax: Axes | None = None) -> Axes:
    """The Hankel singular values of the full model's non-consensus part, with the reduced order."""
    responses = _responses(result)
    values, order = responses.hankel_values(), responses.reduced_order
    ax, values = axis(ax), values[values > HANKEL_ROUNDING * values.max(initial=0.0)]
    ax.semilogy(np.arange(1, len(values) + 1), values, ".")
    ax.axvline(order + 0.5, color="grey", linestyle="--", label="reduced order")
    ax.set(title=_titled("Hankel singular values", responses), xlabel="index")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def history(run: Result[Model] | lmi.Solution | lmi.Iteration, ax: Axes | None = None) -> Axes:
    """The cost after each step: of a Result's weight tuning, or of an `lmi` Solution or Iteration."""
    costs = run.details.get("history", ()) if isinstance(run, Result) else run.history
    if len(costs) < 2:
        raise NotApplicable("there is no history: nothing was iterated")
    ax = axis(ax)
    ax.plot(costs, "o-")
    ax.set(title="Iteration", xlabel="round", ylabel="H2 error" if isinstance(run, Result) else "cost")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


@lru_cache(maxsize=1)
def analysis_of(result: Result[Model]) -> LinearAnalysis[LinearModel]:
    """Kept, as the plots of one result come in a row."""
    return linear(result.original, Context(), result.network)


@lru_cache(maxsize=1)
def _responses(result: Result[Model]) -> Responses:
    if result.h2.spread is not None:
        raise NotApplicable(SKETCH_HAS_NO_RESPONSE)
    responses = analysis_of(result).responses(result.network)
    if not responses.poles.size:
        raise NotApplicable("the network has no response but its consensus")
    return responses


def _titled(title: str, responses: Responses) -> str:
    return f"{title} (low-rank estimate)" if responses.rough else title


def _doubling_times(first: float, last: float) -> np.ndarray:
    """Nearly even on a logarithmic axis, in steps that are equal or double, which a simulation takes cheaply."""
    octaves = int(np.ceil(np.log2(last / first)))
    steps = np.repeat(2.0 ** np.arange(octaves), _STEPS_PER_OCTAVE) / _STEPS_PER_OCTAVE
    return first * np.r_[1.0, 1 + np.cumsum(steps)]


def _draw(
    ax: Axes, coupling: sp.csr_array, points: np.ndarray, colours: np.ndarray, sizes: np.ndarray
) -> None:
    edges, many = sp.triu(abs(coupling) + abs(coupling).T, k=1, format="coo"), len(points) > 2000
    # Past this many marks the picture is saturated, and an even sample looks the same.
    some_edges, some = (slice(None, None, 1 + count // _MOST_DRAWN) for count in (edges.nnz, len(points)))
    segments = np.stack([points[edges.row[some_edges]], points[edges.col[some_edges]]], axis=1)
    ax.add_collection(
        LineCollection(list(segments), colors="0.7", linewidths=0.2 if many else 0.7, rasterized=many)
    )
    ax.scatter(
        points[some, 0],
        points[some, 1],
        s=sizes[some],
        c=colours[some],
        linewidths=0,
        zorder=2,
        rasterized=many,
    )
