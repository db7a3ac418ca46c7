"""GraphML, GML and Pajek.

networkx reads these too, but refuses repeated and mixed edges, and drops edges whose ids repeat.
"""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import numpy as np

from reduction.errors import InputError
from reduction.files.arcs import WEIGHT_NAMES, Arcs
from reduction.files.contents import Hints, check_size, log, warn
from reduction.files.table import is_number, key, numbers

Attributes = dict[str, str]


@dataclass
class _Graph:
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
        return Arcs(labels, ends[:, 0], ends[:, 1], weights, where, one_way, masses=masses)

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


def read_graphml(text: str, hints: Hints) -> Arcs:
    if "<!ENTITY" in text:
        raise InputError("the file declares XML entities, which are not read; export it again without them")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"this is not well-formed XML ({error})") from error
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None or not root.tag.endswith("graphml"):
        raise InputError("a GraphML file must hold one graph, without nested graphs or hyperedges")
    names: dict[str | None, str] = {}
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for declared in root.iterfind("{*}key"):
        name = names[declared.get("id")] = key(declared.get("attr.name") or declared.get("id") or "")
        for owner, values in defaults.items():
            if declared.get("for", "all") in (owner, "all") and (value := declared.findtext("{*}default")):
                values[name] = value.strip()

    def attributes(element: ElementTree.Element, owner: str) -> Attributes:
        given = ((data.get("key", ""), data.text or "") for data in element.iterfind("{*}data"))
        return defaults[owner] | {names.get(name, key(name)): value.strip() for name, value in given}

    graph, default = _Graph(), graphs[0].get("edgedefault", "undirected").strip().lower()
    if default not in ("directed", "undirected"):
        raise InputError(f"edgedefault is {default!r}; it must be directed or undirected")
    for node in graphs[0].iterfind("{*}node"):
        graph.add_node(node.get("id"), attributes(node, "node"))
    for edge in graphs[0].iterfind("{*}edge"):
        one_way = edge.get("directed", default).lower() in ("true", "1", "directed")
        values = attributes(edge, "edge")
        if "weight" in edge.attrib:
            values.setdefault("weight", edge.attrib["weight"])
        graph.add_edge(edge.get("source"), edge.get("target"), one_way, values)
    # igraph makes up the ids n0, n1, … and keeps the names apart.
    made_up = list(graph.nodes) == [f"n{index}" for index in range(len(graph.nodes))]
    return graph.arcs(graph.names("name") if made_up else list(graph.nodes), hints)


def read_gml(text: str, hints: Hints) -> Arcs:
    graphs = [value for name, value in _gml_tree(text) if name == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"a GML file must hold one graph [ … ], and this has {len(graphs)}")
    graph, directed = _Graph(), dict(graphs[0]).get("directed", "0")
    if directed not in ("0", "1"):
        raise InputError(f"directed is {directed!r}; it must be 0 or 1")
    for kind, items in graphs[0]:
        if kind in ("node", "edge") and isinstance(items, list):
            values = {name: value for name, value in items if isinstance(value, str)}
            if kind == "node":
                graph.add_node(values.get("id"), values)
            else:
                one_way = values.get("directed", directed) == "1"
                graph.add_edge(values.get("source"), values.get("target"), one_way, values)
    return graph.arcs(graph.names("label", "name"), hints)


def _gml_tree(text: str) -> list[tuple[str, Any]]:
    stack: list[list[tuple[str, Any]]] = [[]]
    name = None
    for found in re.finditer(r'"[^"]*"|#.*|[\[\]"]|[^\s\[\]"]+', text):
        token = found[0]
        if token[0] == "#":
            continue
        if name is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif name is None and (token[0].isalpha() or token[0] == "_"):
            name = key(token)
        elif name is None or token in ("]", '"') or len(stack) > 100:
            raise InputError(
                f"row {text.count(chr(10), 0, found.start()) + 1}: {token[:40]!r} is out of place in GML"
            )
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            stack[-1].append((name, value))
            stack += [value] if token == "[" else []
            name = None
    if len(stack) > 1 or name is not None:
        raise InputError("the GML ends before its brackets close; the file is cut short")
    return stack[0]


def read_pajek(text: str, hints: Hints) -> Arcs:
    graph, section, matrix_row = _Graph(), "", 0
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or line.lstrip()[0] in "%#":
            continue
        place = f"row {number}"
        if line.lstrip()[0] == "*":
            section, matrix_row = words[0].lower()[1:], 0
            if section in ("partition", "vector", "permutation", "cluster") and graph.nodes:
                break
            if section == "vertices" and not graph.nodes and re.fullmatch("[0-9]{1,18}", "".join(words[1:2])):
                check_size(int(words[1]), len(text) // 4)
                graph.nodes = {str(node): {"label": str(node)} for node in range(1, int(words[1]) + 1)}
            elif section not in ("network", "arcs", "edges", "arcslist", "edgeslist", "matrix"):
                raise InputError(
                    f"{place}: cannot read {line.strip()[:40]!r}; a Pajek file holds one network"
                )
        elif section == "vertices" and words[0] in graph.nodes:
            graph.nodes[words[0]]["label"] = words[:2][-1]
        elif section in ("arcs", "edges") and len(words) > 1:
            # Pajek's default weight is 1, and drawing options such as `c Blue` may follow at once.
            weight = (
                words[2] if len(words) > 2 and not (words[2] in ("c", "l", "p", "w") and words[3:]) else "1"
            )
            graph.add_edge(words[0], words[1], section == "arcs", {"weight": weight}, place)
        elif section in ("arcslist", "edgeslist"):
            for target in words[1:]:
                graph.add_edge(words[0], target, section == "arcslist", {"weight": "1"}, place)
        elif section == "matrix" and len(words) == len(graph.nodes):
            matrix_row += 1
            for column, weight in enumerate(words, 1):
                if weight != "0":
                    graph.add_edge(str(matrix_row), str(column), True, {"weight": weight}, place)
        else:
            raise InputError(f"{place}: {line.strip()[:40]!r} does not fit the Pajek section *{section}")
    if section == "matrix" and matrix_row != len(graph.nodes):
        raise InputError(f"the matrix has {matrix_row} rows for {len(graph.nodes)} vertices")
    return graph.arcs(graph.names("label"), hints)
