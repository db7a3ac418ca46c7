"""A graph whose nodes and edges have named attributes, as several formats hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reduction.errors import InputError
from reduction.files.arcs import WEIGHT_NAMES, Arcs
from reduction.files.contents import Hints, log, warn
from reduction.files.places import PlacedArcs, places_of
from reduction.files.table import is_number, key, numbers

Attributes = dict[str, str]


@dataclass
class Graph:
    """Nodes by id, and edges as (source, target, whether one way, attributes, place in the file)."""

    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[tuple[str, str, bool, Attributes, str]] = field(default_factory=list)

    def add_node(self, name: object, attributes: Attributes) -> None:
        if not isinstance(name, str) or name in self.nodes:
            raise InputError(f"node {len(self.nodes) + 1} has {'no' if name is None else 'a repeated'} id")
        self.nodes[name] = attributes

    def add_edge(
        self, source: Any, target: Any, one_way: bool, attributes: Attributes, place: str = ""
    ) -> None:
        self.edges.append((source, target, one_way, attributes, place or f"edge {len(self.edges) + 1}"))

    def names(self, *attributes: str) -> list[str]:
        """The first of these attributes that tells all nodes apart, or else the ids."""
        for attribute in attributes:
            names = [node.get(attribute, "") for node in self.nodes.values()]
            if all(names) and len(set(names)) == len(names):
                return names
            if any(names):
                warn(f"the nodes' {attribute}s repeat or are missing, so nodes go by their ids")
        return list(self.nodes)

    def arcs(self, labels: Sequence[str], hints: Hints) -> Arcs:
        position = {name: index for index, name in enumerate(self.nodes)}

        def where(k: int) -> str:
            return f"{self.edges[k][4]} ({self.edges[k][0]} to {self.edges[k][1]})"

        ends = np.array([[position.get(name, -1) for name in edge[:2]] for edge in self.edges], int).reshape(
            -1, 2
        )
        if (wrong := np.flatnonzero((ends < 0).any(axis=1))).size:
            raise InputError(f"{where(wrong[0])} ends at a node that is not declared")
        weights, masses = np.ones(len(ends)), None
        if name := self._weight_name(hints.weight_column):
            weights = numbers([edge[3].get(name, "") for edge in self.edges], where, name, hints.decimal)
        if any("mass" in node for node in self.nodes.values()):
            given = [node.get("mass", "") for node in self.nodes.values()]
            masses = numbers(given, lambda k: f"node {labels[k]!r}", "mass", hints.decimal)
            log.info("The nodes' masses were read from their attribute 'mass'.")
        one_way = np.array([edge[2] for edge in self.edges], bool)
        places = places_of(labels, self.nodes.values())
        return PlacedArcs(
            labels,
            ends[:, 0],
            ends[:, 1],
            weights,
            where,
            one_way,
            masses=masses,
            weight_name=name or "",
            places=places,
        )

    def _weight_name(self, choice: str | None) -> str | None:
        present = {name for edge in self.edges for name in edge[3]}
        if choice is not None:
            if key(choice) not in {*present, "none"}:
                raise InputError(
                    f"no edge has the attribute {choice!r}; they have: {', '.join(sorted(present))}"
                )
            return None if key(choice) == "none" else key(choice)
        name = next((name for name in WEIGHT_NAMES if name in present), None)
        numeric = {name for edge in self.edges[:100] for name, value in edge[3].items() if is_number(value)}
        if name is None and (
            unused := sorted(numeric - {"id", "key", "label", "source", "target", "directed"})
        ):
            warn(f"each edge weighs 1; to use {' or '.join(map(repr, unused))} instead, give --weight-column")
        return name
