"""A result as one self-contained HTML page. Everything that comes from a user is escaped."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from itertools import zip_longest
from os import PathLike

from lmi.tables import html_table
from reduction.analysis.oscillations import slow_modes
from reduction.errors import NotApplicable
from reduction.files.atomic import replacing
from reduction.networks.model import Model
from reduction.result import Result
from reduction.summary.figures import number
from reduction.summary.forms import summary_html

_MOST_LABELS = 200
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
table { border-collapse: collapse } th, td { vertical-align: top; padding: .2rem .9rem .2rem 0 }
tr { border-bottom: 1px solid #ddd } td:last-child { overflow-wrap: anywhere }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap }
img { width: 30rem; max-width: 100% } img.network { width: 100% }
"""


def write_report(path: str | PathLike[str], result: Result[Model], command: str | None = None) -> None:
    """Write the certificate, the plots, the cells, the solves and the `command` that reproduces them."""
    solves = [[s.problem, s.route, s.status, number(round(s.seconds, 4))] for s in result.solves]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>netred report</title><style>{_STYLE}</style><h1>Network reduction</h1><h2>Certificate</h2>",
        summary_html(result.report()),
        *_modes(result),
        "<h2>Plots</h2>",
        *_images(result),
    ]
    if result.partition is not None:
        cells = [[str(k), str(len(cell)), _listed(cell)] for k, cell in enumerate(result.partition.cells, 1)]
        parts += ["<h2>Cells</h2>", html_table([["Cell", "Nodes", "Labels"], *cells])]
    parts += ["<h2>Solves</h2>", html_table([["Problem", "Route", "Status", "Seconds"], *solves])]
    if command:
        parts.append(f"<h2>To reproduce</h2><pre>{escape(command)}</pre>")
    with replacing(path) as stream:
        stream.write("\n".join([*parts, "</html>"]).encode(errors="backslashreplace"))


def _modes(result: Result[Model]) -> list[str]:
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
    return ["<h2>Slow modes</h2>", html_table(rows)]


def _images(result: Result[Model]) -> Iterable[str]:
    from matplotlib.figure import Figure

    from reduction.views import plots

    for name in ("network", "frequency_response", "time_response", "hankel_values", "dendrogram", "history"):
        figure = Figure((10, 4.3) if name == "network" else (5.5, 3.8), layout="constrained")
        with suppress(NotApplicable):
            getattr(plots, name)(result, figure.subplots())
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=130)
            data = base64.b64encode(picture.getvalue()).decode()
            yield f'<img class="{name}" alt="{name.replace("_", " ")}" src="data:image/png;base64,{data}">'


def _listed(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LABELS
    return ", ".join(labels[:_MOST_LABELS]) + (f", and {more} more" if more > 0 else "")
