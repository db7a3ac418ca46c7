"""The map: the network coloured by cell, its reduction, and the legend."""

from functools import cached_property

import numpy as np
from matplotlib.colors import to_hex

from reduction.networks.model import Model
from reduction.result import Result
from reduction.views.layout import cell_colours, on_map, positions, reduced_positions
from reduction.views.page.drawing import MOST_MARKS, Drawing, Mark
from reduction.views.page.parts import label, paragraph, table

GREY = (0.72, 0.74, 0.77)
_MOST_NAMED, _MOST_NUMBERED = 12, 60  # more names on the map would hide each other
_MOST_LISTED, _LISTED_AT_ONCE = (
    20_000,
    8,
)  # labels: of all cells together, and of one cell before it is unfolded
_WITHOUT_INPUTS = ("markov", "scale-free")
_HIGHLIGHTED_CELLS = 100


class Map:
    """The full network's drawing, which the sections colour in their own ways."""

    def __init__(self, result: Result[Model]) -> None:
        self.result, self.full = result, result.original
        places = on_map(self.full)
        self.real = places is not None
        self.points = positions(self.full.L) if places is None else places
        self.drawing = Drawing(self.full.L, self.points)
        self.cells = None if result.partition is None else result.partition.assignment
        self.palette = cell_colours(result.network.nodes)

    @cached_property
    def driven(self) -> np.ndarray:
        """Whether each node has an input."""
        return np.diff(self.full.F.indptr) * (self.result.network.kind not in _WITHOUT_INPUTS) > 0

    @cached_property
    def marked(self) -> np.ndarray:
        """The driven nodes, unless that is all of them."""
        return np.zeros(0, int) if self.driven.all() else np.flatnonzero(self.driven)

    def mark(self, node: int, more: str = "") -> Mark:
        name, ringed = label(self.full.labels[node]), bool(self.driven[node] and len(self.marked))
        cell = None if self.cells is None else self.cells[node] + 1
        text = " · ".join(
            filter(None, [name, cell and f"cell {cell}", "driven" * bool(self.driven[node]), more])
        )
        kind = f"c{cell or 0}" + " driven" * ringed
        return Mark(text, kind, name if ringed and len(self.marked) <= _MOST_NAMED else "")

    def caption(self) -> str:
        where = (
            "at the coordinates of its file"
            if self.real
            else "laid out by its edges, as it has no coordinates"
        )
        driven = "Every node is driven. " * bool(
            self.driven.all()
        ) or "Driven nodes have a black ring. " * bool(len(self.marked))
        point = "Point at a node to see its name" + " and cell" * (self.cells is not None) + "."
        if self.full.nodes > MOST_MARKS:
            point += f" In a network this large, only a sample of {MOST_MARKS:,} nodes can be pointed at."
        return f"The network is {where}. {driven}{point}"


def map_section(view: Map) -> list[str]:
    result, cells, count = view.result, view.cells, view.result.network.nodes
    if cells is None:
        kept = view.full.indices(result.details.get("kept", ()))
        colours, sizes, first = np.tile(GREY, (view.full.nodes, 1)), np.ones(count, int), kept
        colours[kept], palette = view.palette[0], np.tile(view.palette[0], (count, 1))
        about = "This method forms no cells." + " The nodes that it keeps are blue." * bool(len(kept))
    else:
        colours, sizes, palette = view.palette[cells], np.bincount(cells), view.palette
        first, about = (
            np.unique(cells, return_index=True)[1],
            "Each colour is a cell, which becomes one reduced node.",
        )
    first = np.r_[view.marked, np.setdiff1d(first, view.marked)]
    small = Drawing(result.network.L, reduced_positions(result, view.points, view.real), width=360, margin=34)

    def reduced_mark(node: int) -> Mark:
        name = label(result.network.labels[node])
        if cells is None:
            return Mark(name)
        return Mark(f"cell {node + 1} · {name}", f"c{node + 1}", str(node + 1) * (count <= _MOST_NUMBERED))

    radii = np.clip(42 / np.sqrt(count), 2, 14) * (0.5 + 0.7 * np.sqrt(sizes / sizes.max()))
    return [
        paragraph(f"{about} {view.caption()}"),
        '<div class="maps">',
        f"<figure>{view.drawing.svg('The full network', colours, view.mark, first)}"
        f"<figcaption>The network, with {view.full.nodes:,} nodes</figcaption></figure>",
        f"<figure>{small.svg('The reduced network', palette, reduced_mark, radii=radii)}"
        f"<figcaption>Its reduction, with {count:,}</figcaption></figure></div>",
        *([] if cells is None else [_legend(view)]),
    ]


def highlighting(cells: int) -> str:
    """CSS that fades the other cells while a row of the legend is pointed at."""
    rules = (
        f"#map:has(tr.c{k}:hover) .node:not(.c{k})" for k in range(1, min(cells, _HIGHLIGHTED_CELLS) + 1)
    )
    return ",".join(rules) + "{opacity:.12}"


def _legend(view: Map) -> str:
    groups, rows = view.result.partition.cells if view.result.partition else (), []
    for k, members in enumerate(groups):
        names = [label(name) for name in members[: max(_MOST_LISTED // len(groups), _LISTED_AT_ONCE)]]
        listed, rest = ", ".join(names[:_LISTED_AT_ONCE]), names[_LISTED_AT_ONCE:]
        if len(members) > _LISTED_AT_ONCE:
            rest += [f"and {len(members) - len(names):,} more"] * (len(members) > len(names))
            listed = f"<details><summary>{listed}, …</summary>{', '.join(rest)}</details>"
        swatch = f'<span class="swatch" style="background:{to_hex(view.palette[k])}"></span>'
        rows.append(
            f'<tr class="c{k + 1}"><td>{swatch}{k + 1}</td><td>{len(members):,}</td><td>{listed}</td></tr>'
        )
    return f'<div class="legend">{table(["Cell", "Nodes", "Names"], rows)}</div>'
