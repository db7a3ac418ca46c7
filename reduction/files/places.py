"""Where a file puts its nodes, for the map. Nothing is computed from these, so an unreadable one is left out."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from reduction.files.arcs import Arcs
from reduction.networks.origin import Places

_ON_THE_GLOBE = tuple(
    (east, north) for east in ("longitude", "lon", "long", "lng") for north in ("latitude", "lat")
)
PAIRS = (*_ON_THE_GLOBE, ("x", "y"))


@dataclass(frozen=True)
class PlacedArcs(Arcs):
    places: Places = field(default_factory=dict)


def places_of(labels: Iterable[str], nodes: Iterable[Mapping[str, str]]) -> Places:
    """From the nodes' longitude and latitude, x and y, or `pos`: whichever most of them have."""
    found: dict[tuple[str, str], dict[str, tuple[float, float]]] = {pair: {} for pair in PAIRS}
    for label, node in zip(labels, nodes, strict=True):
        if "pos" in node:
            node = {
                **dict(zip("xy", re.findall(r"[-+]?[\d.]+(?:e[-+]?\d+)?", node["pos"]), strict=False)),
                **node,
            }
        for pair in PAIRS:
            if pair[0] in node:
                with suppress(KeyError, ValueError):
                    x, y = (float(node[name].replace(",", ".")) for name in pair)
                    if math.isfinite(x) and math.isfinite(y):
                        found[pair][label] = x, y
    pair, places = max(found.items(), key=lambda item: len(item[1]))
    if not places or pair not in _ON_THE_GLOBE:
        return places
    # A degree of longitude is shorter away from the equator.
    width = abs(math.cos(math.radians(sum(y for _, y in places.values()) / len(places))))
    return {label: (x * width, y) for label, (x, y) in places.items()}
