"""GML and Pajek.

networkx reads these too, but refuses repeated and mixed edges.
"""

import html
import re
from typing import Any

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints, check_size, warn
from reduction.files.formats.graph import Graph
from reduction.files.table import key

_AFTER_A_NETWORK = ("partition", "vector", "permutation", "cluster", "hierarchy", "network")
_TIMES = re.compile(r"\[\s*\d[-\d,*\s]*\]")  # at which a Pajek vertex or line is present


def read_gml(text: str, hints: Hints) -> Arcs:
    graphs = [value for name, value in _gml_tree(text) if name == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"a GML file must hold one graph [ … ], and this has {len(graphs)}")
    graph, directed = Graph(), dict(graphs[0]).get("directed", "0")
    if directed not in ("0", "1"):
        raise InputError(f"directed is {directed!r}; it must be 0 or 1")
    for kind, items in graphs[0]:
        if kind in ("node", "edge") and isinstance(items, list):
            values = {name: value for name, value in items if isinstance(value, str)}
            if kind == "node":
                drawn = dict(items).get("graphics")
                place = (
                    {n: v for n, v in drawn if n in ("x", "y") and isinstance(v, str)}
                    if isinstance(drawn, list)
                    else {}
                )
                graph.add_node(values.get("id"), place | values)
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
    graph, section, matrix_row = Graph(), "", 0
    lines, relations, timed = text.split("\n"), set(), False
    for number, line in enumerate(lines, 1):
        if "[" in line and section != "network":
            before, quote, after = line.rpartition('"')
            after, times = _TIMES.subn("", after)
            line, timed = before + quote + after, timed or bool(times)
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or line.lstrip()[0] in "%#":
            continue
        place = f"row {number}"
        if line.lstrip()[0] == "*":
            section, matrix_row = words[0].lower()[1:], 0
            relations |= set(re.findall(r"^\s*\*\w+\s+:\s*(\d+)", line))
            if section in _AFTER_A_NETWORK and graph.nodes:
                rest = "\n".join(lines[number - 1 :])
                if others := len(re.findall(r"(?im)^\s*\*network\b", rest)):
                    warn(
                        f"the file holds {others + 1} networks, and only the first was read; save another alone to read it"
                    )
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
            if len(words) > 3:  # Pajek's y runs down the page
                graph.nodes[words[0]] |= {"x": words[2], "y": f"-{words[3]}".removeprefix("--")}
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
    if timed:
        warn("the network changes over time; the times were ignored, and the weights of all intervals added")
    if len(relations) > 1:
        warn(f"the file holds {len(relations)} relations, and their weights were added")
    return graph.arcs(graph.names("label"), hints)
