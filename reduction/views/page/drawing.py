"""A graph as inline SVG. Pointing at a node shows its text through CSS alone, so the page runs no script."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from reduction.views.page.parts import png

MOST_MARKS = (
    3000  # a browser grows slow with many more shapes, so a larger graph lies beneath them as a picture
)
_MOST_EDGES, _MOST_PAINTED = 20_000, 150_000
_WIDTH, _MARGIN, _STRIP = 720, 26, 30  # the strip at the top holds the text of the node that is pointed at
_EDGE = "#c3c8ce"


class Mark(NamedTuple):
    """What a node shows: `text` when pointed at, and `name` always. Both are escaped. `kind` is its CSS class."""

    text: str
    kind: str = ""
    name: str = ""


class Drawing:
    """A graph's nodes at their `points`, fitted into the picture."""

    def __init__(
        self, coupling: sp.csr_array, points: np.ndarray, width: int = _WIDTH, margin: int = _MARGIN
    ) -> None:
        extent = np.ptp(points, axis=0)
        scale = (width - 2 * margin) / (max(extent[0], extent[1] / 0.8) or 1.0)
        self.width, self.height = width, round(extent[1] * scale) + 2 * margin + _STRIP
        centred = (points - points.min(axis=0) - extent / 2) * (scale, -scale)
        self.points = centred + np.array([width / 2, (self.height + _STRIP) / 2])
        edges = sp.triu(abs(coupling) + abs(coupling).T, k=1, format="coo")
        self._ends = np.c_[edges.row, edges.col]
        self.radius = float(np.clip(75 / np.sqrt(len(points)), 2.2, 11))

    def svg(
        self,
        description: str,
        colours: np.ndarray,
        mark: Callable[[int], Mark],
        first: np.ndarray | None = None,
        radii: np.ndarray | None = None,
    ) -> str:
        """The nodes `first` are drawn on top, and are sure to be among those that can be pointed at."""
        count = len(self.points)
        first = np.zeros(0, int) if first is None else first[:MOST_MARKS]
        others = np.setdiff1d(np.arange(count), first)
        if count > MOST_MARKS:
            others = np.random.default_rng(0).permutation(others)[: MOST_MARKS - len(first)]
        ground = (
            self._picture(colours) if count > MOST_MARKS or len(self._ends) > _MOST_EDGES else self._edges()
        )
        radii = np.full(count, self.radius) if radii is None else radii
        shapes, names = [], []
        for node in [*others.tolist(), *first[::-1].tolist()]:
            (x, y), (text, kind, name) = self.points[node], mark(node)
            shape = (
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radii[node]:.1f}" fill="{to_hex(colours[node])}"/>'
            )
            shapes.append(
                f'<g class="node {kind}"><title>{text}</title>{shape}<text x="8" y="20">{text}</text></g>'
            )
            if name:
                names.append(f'<text class="name" x="{x:.1f}" y="{y - radii[node] - 5:.1f}">{name}</text>')
        return (
            f'<svg viewBox="0 0 {self.width} {self.height}" role="img" aria-label="{description}"'
            f' class="{"large" if count > MOST_MARKS else "whole"}">{ground}{"".join(shapes)}{"".join(names)}</svg>'
        )

    def _edges(self) -> str:
        path = "".join(
            f"M{a:.1f} {b:.1f}L{c:.1f} {d:.1f}" for a, b, c, d in self.points[self._ends].reshape(-1, 4)
        )
        return (
            f'<path d="{path}" fill="none" stroke="{_EDGE}" stroke-width="{min(self.radius / 6, 1.2):.2f}"/>'
        )

    def _picture(self, colours: np.ndarray) -> str:
        """Past a number of marks the picture is saturated, and a random sample looks the same."""
        figure, rng = Figure((self.width / 72, self.height / 72)), np.random.default_rng(0)
        ax = figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(self.height, 0))
        ends, some = (
            rng.permutation(self._ends)[: _MOST_PAINTED // 3],
            rng.permutation(len(colours))[:_MOST_PAINTED],
        )
        ax.add_collection(LineCollection(list(self.points[ends]), colors=_EDGE, linewidths=0.3))
        ax.scatter(
            self.points[some, 0],
            self.points[some, 1],
            s=float(np.clip(1e5 / len(some), 5, 18)),
            c=colours[some],
            linewidths=0,
            zorder=2,
        )
        ax.set_axis_off()
        return f'<image width="{self.width}" height="{self.height}" href="{png(figure, 120)}"/>'
