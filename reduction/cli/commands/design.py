from typing import Annotated, Any

import typer

from reduction.cli import common, values
from reduction.cli.help import (
    DESIGN,
    RESULTS,
    flag,
    switch,
)
from reduction.errors import InputError

EXAMPLES = """
netred reduce case118 --nodes 10 --inputs 17,80 --out small.mat
netred design case118 small.mat --inputs 17,80 --controller-weight 0.01
netred design case118 small.mat --inputs 17,80 --sensors 24,60 --noise 1e-4
"""


@common.reads_files
def command(
    source: common.Source,
    reduced: common.Reduced,
    controller_weight: Annotated[
        float | None,
        flag(DESIGN, "R", "Design a controller. A smaller R makes control cheaper; it is 1 by default."),
    ] = None,
    hinf: Annotated[
        bool, switch(DESIGN, "--hinf", "Design the state feedback for H∞ instead of H2.")
    ] = False,
    sensors: Annotated[
        str | None, flag(DESIGN, "A,B", "Design an observer that measures these nodes.")
    ] = None,
    noise: Annotated[
        float | None, flag(DESIGN, "V", "The variance of the sensors' noise; 1 by default.")
    ] = None,
    solver: common.Solver = None,
    out: Annotated[str | None, flag(RESULTS, "FILE.mat", "Save the design, or the last of several.")] = None,
    plot: Annotated[str | None, flag(RESULTS, "FILE", "Plot its response, as .png, .pdf or .svg.")] = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Design a controller or an observer, and judge it on the full network.

    The design uses the reduced network alone. A weight gives a state feedback, sensors give an observer, and both
    give the LQG controller too. The exit code is 1 if a loop is unstable.
    """
    from reduction.design import Controller, Observer, controller, observer
    from reduction.design.cells import Cells
    from reduction.files.sources import recording, refuse_overwriting
    from reduction.files.writing import checked_suffix
    from reduction.result import REPORT_FORMAT

    if noise is not None and sensors is None:
        raise InputError("--noise is that of the sensors; name them with --sensors")
    for path, suffixes in ((out, (".mat",)), (plot, (".png", ".pdf", ".svg"))):
        if path is not None:
            checked_suffix(path, suffixes)
    with recording() as sources:
        full, file = common.load_pair(source, reduced, **reading)
    refuse_overwriting(sources, out, plot)
    cells, designs = Cells(full, file.model, file.partition(full)), dict[str, Controller | Observer]()
    weight, variance = (1.0 if value is None else value for value in (controller_weight, noise))
    with common.progress() as progress:
        shared: dict[str, Any] = {"solver": solver, "progress": progress}
        if controller_weight is not None or hinf or sensors is None:
            designs["controller"] = controller(cells, weight, norm="hinf" if hinf else "h2", **shared)
        if sensors is not None:
            designs["observer"] = observer(cells, names := values.listed(sensors), variance, **shared)
            if controller_weight is not None and not hinf:
                designs["lqg"] = controller(cells, weight, sensors=names, noise=variance, **shared)
    try:
        *_, last = designs.values()
        if out is not None:
            last.save(out)
        if plot is not None:
            from reduction.views.closed_loop import save_plot

            save_plot(plot, last)
    finally:
        stable = all(design.stable for design in designs.values())
        if as_json:
            reports = {name: design.report() for name, design in designs.items()}
            common.print_json({"format": REPORT_FORMAT, "stable": stable, **reports})
        else:
            print(*sorted(designs.values(), key=lambda design: design.stable), sep="\n\n")
    common.tell_written(out, plot)
    if not stable:
        raise typer.Exit(1)
