"""A result as one HTML page that works offline. It runs no script, and everything that comes from a user is escaped."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from html import escape
from os import PathLike

from reduction.errors import CheckFailed, NotApplicable
from reduction.files.atomic import replacing
from reduction.files.sources import refuse_overwriting
from reduction.networks.model import Model
from reduction.result import Result
from reduction.summary.error import has_own_measure
from reduction.summary.figures import counted
from reduction.summary.forms import answers, html_list, title, workings_html

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem; color: #1d232a; background: #fff }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 .4rem; border-bottom: 1px solid #d8dce1 } h3 { margin: 0 0 .3rem; font-size: 1rem }
.about, figcaption, small, footer { color: #59636e } footer { margin-top: 2rem; font-size: .85rem }
.verdict { font-size: 1.3rem; background: #eef3f9; border-left: .35rem solid #1f77b4; padding: .8rem 1rem }
.answers { display: grid; grid-template-columns: repeat(auto-fit, minmax(18rem, 1fr)); gap: 1.5rem; font-size: .93rem; margin-top: 1rem }
code { white-space: nowrap }
ul { padding-left: 1.1rem; margin: 0 } li { margin-bottom: .35rem; overflow-wrap: anywhere }
table { border-collapse: collapse; font-size: .93rem } tr { border-bottom: 1px solid #e3e6ea }
th, td { text-align: left; vertical-align: top; padding: .2rem .9rem .2rem 0 }
.maps { display: grid; grid-template-columns: 2fr 1fr; gap: 1rem; align-items: center }
.maps td:first-child, .legend td:last-child { overflow-wrap: anywhere } .maps td + td, .legend td:first-child { white-space: nowrap }
@media (max-width: 46rem) { .maps { grid-template-columns: 1fr } }
figure { margin: 0 } figcaption { text-align: center; font-size: .9rem } svg { display: block; width: 100% }
.node circle { stroke: #fff; stroke-width: .6 } .large .node circle { stroke: none }
.node.driven circle, .large .node.driven circle { stroke: #000; stroke-width: 2.5 }
svg .node:hover circle, .large .node:hover circle { stroke: #000; stroke-width: 4 }
.node text { display: none; font-size: 16px; font-weight: 600 } .node:hover text { display: block }
svg text { pointer-events: none } .name { font-size: 14px; text-anchor: middle; paint-order: stroke; stroke: #fff; stroke-width: 3px }
.legend { max-height: 26rem; overflow: auto; margin-top: 1rem } .legend table { width: 100% } .legend td:last-child { width: 85% }
.legend tbody tr:hover { background: #f3f5f7 }
.swatch, .bar, .ramp { display: inline-block; height: .85em; margin-right: .4em; print-color-adjust: exact }
.swatch { width: .85em; border-radius: 50% } .bar { background: #e8602c } .ramp { width: 9rem; margin: 0 }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 0 2rem }
pre { background: #f3f5f7; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere }
img { width: 32rem; max-width: 100% } summary { cursor: pointer } section > details { margin: .5rem 0; overflow-x: auto }
@media print { .legend { max-height: none } section { break-inside: avoid } }
"""
_HEAD = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
    "style-src 'unsafe-inline'\"><title>netred report</title>"
)
_TERMS = (
    "The H2 error is the root mean square of the difference between the two models' outputs when white noise drives "
    "the inputs. The relative error divides it by the same measure of the network's own response, without the "
    "consensus that both models share. A floor is an error that nothing of the stated kind can beat."
)


def write_report(path: str | PathLike[str], result: Result[Model], command: str | None = None) -> None:
    """Write the verdict, a map, the error by node, frequency and size, and the `command` that reproduces them."""
    from reduction.views.page.by_frequency import by_frequency_section, modes_section
    from reduction.views.page.by_node import by_node_section
    from reduction.views.page.by_size import by_size_section
    from reduction.views.page.cells import Map, highlighting, map_section

    refuse_overwriting(result.original._origin.files, path)
    report, view = result.report(), Map(result)
    linear = not has_own_measure(report)
    # The frequencies come first, as their analysis then serves the other sections too.
    by_frequency = (
        _section("frequency", "Error by frequency", lambda: by_frequency_section(result)) if linear else ""
    )
    parts = [
        f"{_HEAD}<style>{_STYLE}{highlighting(result.network.nodes)}</style><h1>Network reduction</h1>",
        f'<p class="about">{escape(_about(result, linear))}</p>',
        *_verdict(answers(report)),
        f'<p class="about"><small>{_TERMS}</small></p>' * linear,
        _section("map", "Map", lambda: map_section(view)),
        _section("nodes", "Error by node", lambda: by_node_section(view)) if linear else "",
        f'<div class="pair">{by_frequency}',
        _section("size", "Error against size", lambda: by_size_section(result)) + "</div>",
        _section("modes", "Slow modes", lambda: modes_section(result)),
        _section("details", "Details", lambda: [workings_html(report), _further_plots(result)]),
        _section("command", "To reproduce", lambda: [f"<pre>{escape(command)}</pre>"] if command else []),
        f"<footer>{escape(title(report))}. Made by netred.</footer></html>",
    ]
    with replacing(path) as stream:
        stream.write("\n".join(parts).encode(errors="backslashreplace"))


def _about(result: Result[Model], linear: bool) -> str:
    full = result.original
    kind = full.description.capitalize() if full.kind in ("markov", "kuramoto") else full.description
    edges = counted(full.edge_count, "arc" if full.directed else "edge")
    ports = f", with {counted(full.F.shape[1], 'input')} and {counted(full.H.shape[0], 'output')}," * linear
    return (
        f"A {kind} of {counted(full.nodes, 'node')} and {edges}{ports} was reduced to "
        f"{counted(result.network.nodes, 'node')} by the method {result.method}."
    )


def _verdict(sections: dict[str, list[str]]) -> list[str]:
    verdict, notes = next(iter(sections.values())).pop(0), sections.pop("Notes", [])
    columns = (
        f"<div><h3>{heading}</h3>{html_list(lines)}</div>" for heading, lines in sections.items() if lines
    )
    return [
        f'<p class="verdict">{escape(verdict)}</p><div class="answers">{"".join(columns)}</div>',
        f'<div class="answers"><div><h3>Notes</h3>{html_list(notes)}</div></div>' * bool(notes),
    ]


def _section(name: str, heading: str, content: Callable[[], list[str]]) -> str:
    """One that cannot be made says why, and costs the page nothing else."""
    try:
        parts = content()
    except (NotApplicable, CheckFailed) as obstacle:
        parts = [f"<p>This is not shown: {escape(str(obstacle))}.</p>"]
    return f'<section id="{name}"><h2>{heading}</h2>{"".join(parts)}</section>' if parts else ""


def _further_plots(result: Result[Model]) -> str:
    from reduction.views import plots
    from reduction.views.page.parts import chart

    pictures = []
    for plot in (plots.time_response, plots.hankel_values, plots.dendrogram, plots.history):
        with suppress(NotApplicable, CheckFailed):
            pictures.append(chart(plot.__name__.replace("_", " "), partial(plot, result)))
    return f"<details><summary>Further plots</summary>{''.join(pictures)}</details>" * bool(pictures)
