"""At which frequencies the error lies, and the slow modes of a network that oscillates."""

import math
from itertools import zip_longest

from matplotlib.axes import Axes

from lmi.tables import html_table
from reduction.analysis.motion import Motion
from reduction.analysis.oscillations import slow_modes
from reduction.networks.model import Model
from reduction.result import Result
from reduction.views import plots
from reduction.views.page.parts import chart, paragraph

_READING = "Where the error lies far below the full network's curve, the model can be trusted. Slow inputs are on the left."


def by_frequency_section(result: Result[Model]) -> list[str]:
    if result.h2.spread is None:
        text = "The curves show the largest gain from the inputs to the outputs at each frequency."
        picture = chart(
            "The gain and the error by frequency", lambda ax: plots.frequency_response(result, ax)
        )
    else:
        text = "The curves estimate the gain of all the inputs together, from random probes."
        picture = chart("The estimated gain and error by frequency", lambda ax: _sketched(result, ax))
    return [paragraph(f"{text} {_READING}"), picture]


def _sketched(result: Result[Model], ax: Axes) -> None:
    frequencies, full, error = Motion.judged_by(plots.analysis_of(result)).spectrum(result.network, 30)
    ax.loglog(frequencies, full, label="full")
    ax.loglog(frequencies, error, color="C2", label="error")
    ax.set(title="Frequency response (estimate)", xlabel="frequency (rad/s)", ylabel="Frobenius norm")
    ax.legend()


def modes_section(result: Result[Model]) -> list[str]:
    """Those of a second-order model beside its reduction's, each in ascending order."""
    full, reduced = slow_modes(result.original), slow_modes(result.network)
    if full is None or reduced is None or not len(full):
        return []
    rows = [
        ["Mode", "Full (Hz)", "Reduced (Hz)", "Difference", "Full damping ratio", "Reduced damping ratio"]
    ]
    for k, pair in enumerate(zip_longest(full, reduced[: len(full)]), 1):
        hertz = ["-" if pole is None else f"{pole.imag / math.tau:.4g}" for pole in pair]
        ratios = ["-" if pole is None else f"{-pole.real / abs(pole):.1%}" for pole in pair]
        rows.append(
            [str(k), *hertz, "-" if pair[1] is None else f"{pair[1].imag / pair[0].imag - 1:+.1%}", *ratios]
        )
    return [
        paragraph("The table pairs the slowest oscillations of the two models in ascending order."),
        html_table(rows),
    ]
