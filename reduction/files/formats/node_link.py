"""Node-link JSON, as NetworkX and D3 write it."""

from dataclasses import replace
from typing import Any

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, parse_json
from reduction.files.formats.graph import Attributes, Graph
from reduction.files.table import as_text, key

_DIRECTED = {"directed": True, "mixed": True, "undirected": False}


def read_node_link(text: str, hints: Hints) -> Arcs:
    found = parse_json(text)
    lists = [name for name in ("links", "edges") if isinstance(found, dict) and name in found]
    if len(lists) != 1 or not all(_is_records(found.get(name)) for name in ("nodes", *lists)):
        raise InputError(
            "of JSON, only pandapower's networks and the node-link form with `nodes` and `edges` are read; "
            "NetworkX writes that form with node_link_data"
        )
    options = found["options"] if isinstance(found.get("options"), dict) else {}
    # In graphology's mixed graphs, an edge is an arc unless it says that it is undirected.
    marked = any("undirected" in link for link in found[lists[0]])
    kind = key(str(options.get("type") or "mixed" * marked))
    if marked and kind not in _DIRECTED:
        raise InputError(f"the graph's type is {options['type']!r}; it must be directed, undirected or mixed")
    directed = _flag(found, "directed", _DIRECTED.get(kind))
    graph, links = Graph(), found[lists[0]]
    for index, node in enumerate(map(_attributes, found["nodes"])):
        graph.add_node(node.get("id", node.get("key", node.get("name", str(index)))), node)
    # D3's links may give the positions of their nodes.
    names, ends = list(graph.nodes), [link.get(end) for link in links for end in ("source", "target")]
    named = any("id" in node or "key" in node for node in found["nodes"])
    by_position = all(type(end) is int and 0 <= end < len(names) for end in ends) and not (
        named and any(name.isdecimal() for name in names)
    )
    for link in links:
        values = _attributes(link)
        source, target = (
            names[link[end]] if by_position else values.get(end) for end in ("source", "target")
        )
        one_way = _flag(link, "directed", directed) and not _flag(link, "undirected", False)
        graph.add_edge(source, target, bool(one_way), values)
    arcs = graph.arcs(names, hints)
    unsaid = directed is None and not any("directed" in link for link in links)
    return replace(arcs, one_way=None, may_mirror=True) if unsaid else arcs


def _flag(record: dict[str, Any], name: str, default: bool | None) -> bool | None:
    if (value := record.get(name)) not in (True, False, None):
        raise InputError(f"{name} is {value!r}; it must be true or false")
    return default if value is None else bool(value)


def _is_records(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _attributes(record: dict[str, Any]) -> Attributes:
    """As text, with those that some libraries keep one level down. A list was a tuple."""
    inner = {
        name: value for part in record.values() if isinstance(part, dict) for name, value in part.items()
    }
    return {
        key(name): as_text(tuple(value) if isinstance(value, list) else value)
        for name, value in (inner | record).items()
        if value is not None and not isinstance(value, dict)
    }
