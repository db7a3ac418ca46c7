"""The full network's response with and without a design."""

from pathlib import Path

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reduction.analysis.responses import free_motion
from reduction.design.designs import Design
from reduction.errors import InputError
from reduction.files.atomic import replacing
from reduction.views.plots import axis

_SHOWN, _STEPS = 4, 400


def closed_loop(
    design: Design, ax: Axes | None = None, column: int = 0, horizon: float | None = None
) -> Axes:
    """The liveliest outputs after an impulse at one input, with and without a controller.

    For an observer they are the cells' means and their estimates. `horizon` is the time shown.
    """
    loop, part, growth = design._loop, design._plant.whole, design._figures.growth
    if not -part.B.shape[1] <= column < part.B.shape[1]:
        raise InputError(
            f"there is no input column {column}; they are counted from 0 to {part.B.shape[1] - 1}"
        )
    # The grid starts after 0, where a driven node has a spike that would hide all else.
    times = np.linspace(0, horizon or 4 / (abs(growth) or 1.0), _STEPS + 1)[1:]
    A, disturbed, _, q = loop.around(part)
    alone, joined = (free_motion(M, B[:, column], times).T for M, B in ((part.A, part.B), (A, disturbed)))
    U, sizes, _ = np.linalg.svd(alone, full_matrices=False)
    # Each next output is the one that differs most from those before it.
    signals = loop.wanted @ (part.basis @ (U * sizes)[:, :8])
    rows = scipy.linalg.qr(signals.T, mode="r", pivoting=True)[1][:_SHOWN]
    seen = loop.wanted[rows] @ part.basis
    if loop.weight:
        curves = {"without control": seen @ alone, "with control": seen @ joined[: len(alone)]}
    else:
        curves = {"cells' means": seen @ alone, "their estimates": q[rows] @ joined}
    ax = axis(ax)
    for (name, signals), style in zip(curves.items(), (":", "-"), strict=True):
        for index, signal in enumerate(signals):
            ax.plot(times, signal, style, color=f"C{index}", label=None if index else name)
    title = f"The full network after an impulse at input {column + 1}" + " (estimate)" * bool(design.estimate)
    ax.set(title=title, xlabel="time (s)", ylabel="output")
    ax.legend()
    return ax


def save_plot(path: str, design: Design) -> None:
    figure = Figure(layout="constrained")
    closed_loop(design, figure.subplots())
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())
