"""Where in the network the error lies."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from reduction.analysis.motion import Motion
from reduction.errors import NotApplicable
from reduction.networks.model import Model
from reduction.result import Result
from reduction.summary.figures import percent
from reduction.views.page.cells import GREY, Map
from reduction.views.page.parts import label, paragraph, table
from reduction.views.plots import analysis_of

_WORST = 10
_ADDS_UP = 0.02  # of the error: how far the outputs' errors together may miss the certificate's


def output_errors(result: Result[Model]) -> np.ndarray:
    """The H2 error of each output. They are shown only if they add up to the certificate's figure."""
    h2, analysis = result.h2, analysis_of(result)
    if h2.error is None:
        raise NotApplicable("the error is infinite")
    slack = _ADDS_UP * h2.error + (0.0 if h2.spread is None else h2.accuracy or 0.0)
    for sharper in (False, True):
        if sharper:
            analysis.judged_error(
                result.network
            )  # which refines a sparse route that is too rough for this error
        errors = (
            Motion.judged_by(analysis)
            .beside(result.network)
            .output_errors(result.original.H, result.network.H)
        )
        if h2.error > (h2.accuracy or 0.0) and abs(np.linalg.norm(errors) - h2.error) <= slack:
            return errors
    raise NotApplicable(
        "the error could not be split among the outputs accurately, as happens when it is tiny"
    )


def by_node_section(view: Map) -> list[str]:
    result, H = view.result, view.full.H
    errors = output_errors(result)
    shares, worst = errors**2 / np.sum(errors**2), np.argsort(-errors, kind="stable")[:_WORST]
    at_nodes = bool(np.all(np.diff(H.indptr) == 1))
    noun = "node" if at_nodes else "output"
    text = (
        f"Each {noun} has an H2 error of its own, and their squares add up to the square of the whole error."
    )
    if len(errors) > _WORST:
        text += f" The {_WORST} worst of {len(errors):,} hold {percent(shares[worst].sum())} of that."
    if result.h2.estimate:
        text += " These figures are estimates."
    rows = [
        f"<tr><td>{_name(view, output)}</td><td>{errors[output]:.{2 if result.h2.estimate else 3}g}</td><td>"
        f'<span class="bar" style="width:{4 * shares[output] / shares.max():.2f}rem"></span>{percent(shares[output])}</td></tr>'
        for output in worst
    ]
    listing = f"<div>{table([noun.capitalize(), 'H2 error', 'Share'], rows)}</div>"
    if not at_nodes:
        return [paragraph(text), listing]
    return [paragraph(text), f'<div class="maps">{_coloured(view, errors, worst)}{listing}</div>']


def _name(view: Map, output: int) -> str:
    H = view.full.H
    nodes = H.indices[H.indptr[output] : H.indptr[output + 1]]
    if not 1 <= len(nodes) <= 2:
        return f"output {output + 1}"
    cell = (
        f" <small>cell {view.cells[nodes[0]] + 1}</small>"
        if len(nodes) == 1 and view.cells is not None
        else ""
    )
    return " – ".join(label(view.full.labels[node]) for node in nodes) + cell


def _coloured(view: Map, errors: np.ndarray, worst: np.ndarray) -> str:
    H, count = view.full.H, view.full.nodes
    own, measured = (
        np.sqrt(np.bincount(H.indices, errors**2, count)),
        np.bincount(H.indices, minlength=count) > 0,
    )
    scale = colormaps["YlOrRd"]
    colours = np.where(measured[:, None], scale(0.12 + 0.88 * own / own.max())[:, :3], GREY)
    picture = view.drawing.svg(
        "The error at each node",
        colours,
        lambda node: view.mark(node, f"H2 error {own[node]:.2g}" if measured[node] else "not measured"),
        np.r_[view.marked, np.setdiff1d(H.indices[worst], view.marked)],
    )
    ramp = ",".join(to_hex(scale(share)) for share in np.linspace(0.12, 1, 6))
    key = f'H2 error: 0 <span class="ramp" style="background:linear-gradient(90deg,{ramp})"></span> {own.max():.2g}'
    return f"<figure>{picture}<figcaption>{key}{'' if measured.all() else '. Grey nodes are not measured.'}</figcaption></figure>"
