import json
import re

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from reduction import PositiveNetwork, load, reduce, write_report
from reduction.analysis.motion import Motion
from reduction.networks.examples import lattice
from reduction.views.layout import on_map
from reduction.views.page import by_node, by_size, drawing
from reduction.views.page.cells import Map, map_section
from reduction.views.plots import analysis_of
from tests import browser, class_oracle, oracle

HOSTILE = ["<script>document.title='run'</script>", "<img src=x onerror=alert(1)>", "$\\bad{$", 'a&b"', "</text></svg>"]  # fmt: skip


@pytest.fixture(scope="module")
def result():
    return reduce(load("mass-damper").replace(labels=HOSTILE), 3, "hierarchical", weights="gradient")


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, result, "netred reduce '<b>.csv'")
    return path


def test_the_report_is_self_contained_and_escaped(page):
    text = page.read_text("utf-8")
    assert text.count("<img") == text.count('src="data:image/png') == 6 and "not shown" not in text
    assert "<script" not in text and "<b>.csv" not in text and "&lt;script&gt;" in text and "//" not in re.sub(r'"data:.*?"', "", text)  # fmt: skip


@pytest.mark.skipif(not browser.CHROMIUM, reason="Chromium is not on the PATH")
def test_pointing_at_a_node_shows_its_name_and_cell(result, page):
    cells, nodes = (
        result.partition.assignment + 1,
        "[...document.querySelector('#map svg').querySelectorAll('.node')]",
    )
    shown = "[...document.querySelectorAll('.node text')].filter(t => t.getBoundingClientRect().width).map(t => t.textContent)"
    with browser.tab(page.parent / "profile") as tab:
        tab.open(page)
        assert tab.evaluate("[document.title, document.scripts.length, document.images.length]") == [
            "netred report",
            0,
            6,
        ]
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert f"{result.h2.relative_error:.0%} of" in tab.evaluate(
            "document.querySelector('.verdict').innerText"
        )
        assert tab.evaluate(shown) == []
        for label, cell, driven in zip(HOSTILE, cells, [True, False, False, True, True], strict=True):
            circle = (
                f"{nodes}.find(n => n.textContent.startsWith({json.dumps(label)})).querySelector('circle')"
            )
            colour, ring = tab.evaluate(f"(s => [s.fill, s.stroke])(getComputedStyle({circle}))")
            swatch = f"getComputedStyle(document.querySelector('tr.c{cell} .swatch')).backgroundColor"
            assert colour == tab.evaluate(swatch) and (ring == "rgb(0, 0, 0)") == driven
            tab.point_at(circle)
            assert tab.evaluate(shown) == [f"{label} · cell {cell}" + " · driven" * driven]
        tab.point_at("document.querySelector('tr.c2')")
        assert tab.evaluate(f"{nodes}.filter(n => getComputedStyle(n).opacity == 1).length") == np.sum(
            cells == 2
        )


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_error_by_node_is_each_outputs_own(seed):
    network = oracle.random_network(seed, 7)
    found = reduce(network, 3, "kmeans", fit="outputs" if seed else "weights")
    A, B, C = oracle.error_system(network, found.network)
    expected = [oracle.h2(A, B, rows) for rows in np.split(C, network.H.shape[0])]
    assert by_node.output_errors(found) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["directed", "grounded", "heterogeneous", "second-order"])
def test_the_error_by_node_in_other_classes(kind):
    model = class_oracle.linear_model(kind, 0, n=6)
    found = reduce(model, 3, "kmeans")
    pair = (part.replace(outputs=part.H[[2]]) for part in (model, found.network))
    assert by_node.output_errors(found)[2] == pytest.approx(class_oracle.h2_between(*pair), rel=1e-4)


def test_the_floor_by_size_lies_below_the_best_fits():
    network = oracle.random_network(0, 9)
    results = [reduce(network, size, "kmeans", fit="outputs") for size in (2, 4, 6)]
    floors = by_size.floors_by_size(results[0])
    assert floors[0] == pytest.approx(1) and all(
        0 < floors[r.network.nodes] <= r.h2.relative_error for r in results
    )


def test_a_large_network_keeps_its_driven_nodes_and_every_cell_within_reach(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_MARKS", 20)
    found = reduce(load("lattice"), 6, "kmeans")
    figure = map_section(Map(found))[2]
    marks = re.findall(r'class="node c(\d)( driven)?".*?fill="(#\w+)"', figure)
    assert len(marks) == 20 and sum(bool(driven) for _, driven, _ in marks) == 2 and "<image" in figure
    assert (
        len({(cell, to_rgb(colour)) for cell, _, colour in marks}) == len({cell for cell, *_ in marks}) == 6
    )


PLACES = {"a": (0, 0), "b": (4, 0), "c": (4, 2)}
EDGES = "a,b\nb,c\n"


def each(pattern):
    return "".join(
        pattern.format(name=name, x=x, y=y, k=k) for k, (name, (x, y)) in enumerate(PLACES.items(), 1)
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.graphml", "<graphml><graph>" + each('<node id="{name}"><data key="x">{x}</data><data key="y">{y}</data></node>') + '<edge source="a" target="b"/><edge source="b" target="c"/></graph></graphml>'),
        ("y.graphml", '<graphml xmlns:y="y"><graph>' + each('<node id="{name}"><data key="d"><y:Geometry x="{x}" y="-{y}"/></data></node>') + '<edge source="a" target="b"/><edge source="b" target="c"/></graph></graphml>'),
        ("g.gexf", '<gexf xmlns:viz="viz"><graph><nodes>' + each('<node id="{name}"><viz:position x="{x}" y="{y}"/></node>') + '</nodes><edges><edge source="a" target="b"/><edge source="b" target="c"/></edges></graph></gexf>'),
        ("g.gml", "graph [\n" + each('node [ id {k} label "{name}" graphics [ x {x} y {y} ] ]\n') + "edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]"),
        ("g.net", "*Vertices 3\n" + each('{k} "{name}" {x} -{y}\n') + "*Edges\n1 2\n2 3\n"),
        ("g.json", '{"directed": false, "nodes": [' + each('{{"id": "{name}", "pos": [{x}, {y}]}},')[:-1] + '], "links": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}'),
        ("nodes.csv", "node,x,y\n" + each("{name},{x},{y}\n")),
        ("nodes.csv", "node,Latitude,Longitude\na,59,10\nb,59,22\nc,62,22\n"),
    ],
    ids=lambda value: value[:9],
)  # fmt: skip
def test_the_map_has_the_files_coordinates(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (tmp_path / "edges.csv").write_text(EDGES)
    network = (
        load(tmp_path / "edges.csv", node_table=tmp_path / name)
        if name == "nodes.csv"
        else load(tmp_path / name)
    )
    assert on_map(network.with_ports(["b"]).largest_component()) == pytest.approx(
        np.array([[0, 0], [1, 0], [1, 0.5]])
    )


def test_a_node_without_readable_coordinates_goes_among_its_neighbours(tmp_path):
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "nodes.csv").write_text("node,x,y\na,0,0\nb,n/a,\nc,4,2\n")
    assert on_map(load(tmp_path / "edges.csv", node_table=tmp_path / "nodes.csv"))[1] == pytest.approx(
        [0.5, 0.25]
    )


@pytest.mark.parametrize("grounded", [False, True])
def test_a_sketch_has_an_error_by_node_and_by_frequency(grounded, monkeypatch):
    monkeypatch.setattr("reduction.analysis.modal.modes.DENSE_LIMIT", 50)
    monkeypatch.setattr("reduction.analysis.statespace.dynamics._DENSE_FOR_MANY_INPUTS", 50)
    mesh = lattice(18).with_ports("all")
    found = reduce(PositiveNetwork(-mesh.L - np.eye(324)) if grounded else mesh, 4, "kmeans")
    frequencies, _, error = Motion.judged_by(analysis_of(found)).spectrum(found.network, 40)
    assert found.h2.spread is not None
    # Parseval's theorem. Beyond the plot, the error is flat at one end and falls as 1/ω at the other.
    squares = error**2
    energy = (
        np.trapezoid(squares * frequencies, np.log(frequencies)) + squares[[0, -1]] @ frequencies[[0, -1]]
    )
    assert np.sqrt(energy / np.pi) == pytest.approx(found.h2.error, rel=0.02)
    assert np.linalg.norm(by_node.output_errors(found)) == pytest.approx(found.h2.error, rel=0.02)
    assert dict(found.outlook.sizes)[8] == pytest.approx(reduce(found.original, 8).h2.relative_error, rel=0.1)
