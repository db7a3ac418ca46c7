"""GraphML and GEXF.

networkx reads these too, but refuses mixed edges, and drops edges whose ids repeat.
"""

import re
from xml.etree import ElementTree

from reduction.errors import InputError
from reduction.files.arcs import Arcs
from reduction.files.contents import Hints
from reduction.files.formats.graph import Attributes, Graph
from reduction.files.table import key


def read_graphml(text: str, hints: Hints) -> Arcs:
    root = _root(text, "graphml")
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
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

    graph, default = Graph(), graphs[0].get("edgedefault", "undirected").strip().lower()
    if default not in ("directed", "undirected"):
        raise InputError(f"edgedefault is {default!r}; it must be directed or undirected")
    for node in graphs[0].iterfind("{*}node"):
        box = node.find(".//{*}Geometry")  # yEd's, whose y runs down the page
        drawn = {} if box is None else {"x": box.get("x", ""), "y": f"-{box.get('y')}".removeprefix("--")}
        graph.add_node(node.get("id"), drawn | attributes(node, "node"))
    for edge in graphs[0].iterfind("{*}edge"):
        one_way = edge.get("directed", default).lower() in ("true", "1", "directed")
        values = attributes(edge, "edge")
        if "weight" in edge.attrib:
            values.setdefault("weight", edge.attrib["weight"])
        graph.add_edge(edge.get("source"), edge.get("target"), one_way, values)
    # igraph makes up the ids n0, n1, … and keeps the names apart.
    made_up = list(graph.nodes) == [f"n{index}" for index in range(len(graph.nodes))]
    return graph.arcs(graph.names("name") if made_up else list(graph.nodes), hints)


def read_gexf(text: str, hints: Hints) -> Arcs:
    root = _root(text, "gexf")
    if len(root.findall("{*}graph")) != 1 or root.find(".//{*}node//{*}node") is not None:
        raise InputError("a GEXF file must hold one graph, without nodes inside nodes")
    times = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
    if any(times & set(element.attrib) for element in root.iterfind("{*}graph//*")):
        raise InputError("the graph changes over time; export one moment of it as a static graph")
    names: dict[tuple[str, str | None], str] = {}
    defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
    for owner, values in defaults.items():
        for declared in root.iterfind(f".//{{*}}attributes[@class='{owner}']/{{*}}attribute"):
            name = names[owner, declared.get("id")] = key(declared.get("title") or declared.get("id") or "")
            if value := declared.findtext("{*}default"):
                values[name] = value.strip()

    def attributes(element: ElementTree.Element, owner: str) -> Attributes:
        given = (
            (v.get("for", v.get("id", "")), v.get("value", "")) for v in element.iterfind(".//{*}attvalue")
        )
        own = {name: element.attrib[name] for name in ("label", "weight") if name in element.attrib}
        return (
            defaults[owner]
            | own
            | {names.get((owner, name), key(name)): value.strip() for name, value in given}
        )

    graph, default = Graph(), root.findall("{*}graph")[0].get("defaultedgetype", "undirected")
    for node in root.iterfind(".//{*}node"):
        drawn = {name: value for place in node.iterfind("{*}position") for name, value in place.items()}
        graph.add_node(node.get("id"), drawn | attributes(node, "node"))
    for edge in root.iterfind(".//{*}edge"):
        if (kind := edge.get("type", default).strip().lower()) not in ("directed", "undirected", "mutual"):
            raise InputError(f"an edge's type is {kind!r}; it must be directed, undirected or mutual")
        graph.add_edge(edge.get("source"), edge.get("target"), kind == "directed", attributes(edge, "edge"))
    # The format's default weight is 1, and Gephi leaves that out.
    if any("weight" in edge[3] for edge in graph.edges):
        for *_, values, _ in graph.edges:
            values.setdefault("weight", "1")
    return graph.arcs(graph.names("label"), hints)


def _root(text: str, tag: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("the file declares XML entities, which are not read; export it again without them")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"this is not well-formed XML ({error})") from error
    if (found := root.tag.rpartition("}")[2]) != tag:
        raise InputError(f"the XML's root is <{found}>, not <{tag}>; of XML, only GraphML and GEXF are read")
    return root
