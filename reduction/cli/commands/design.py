from typing import Annotated, Any

import typer

from reduction.cli import common
from reduction.errors import InputError


@common.reads_files
def command(
    source: common.Source,
    reduced: Annotated[str, typer.Argument(help="The reduced model's file.")],
    controller_weight: Annotated[
        float | None, typer.Option(metavar="R", help="Design a controller with this price of the controls.")
    ] = None,
    hinf: Annotated[bool, typer.Option("--hinf", help="Make the state feedback an H∞ one.")] = False,
    sensors: Annotated[
        str | None, typer.Option(metavar="A,B", help="Design an observer from these nodes.")
    ] = None,
    noise: Annotated[
        float | None, typer.Option(metavar="V", help="The variance of the sensors' noise; 1 by default.")
    ] = None,
    solver: common.Solver = None,
    out: Annotated[str | None, typer.Option(metavar="FILE.mat", help="Save the last design.")] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE.png", help="Plot the last design's response.")
    ] = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Design on the reduced network and judge on the full one. Exit 1 if a loop is unstable.

    A weight gives a state feedback, sensors give an observer, and both give the LQG controller too.
    """
    from reduction.design import Controller, Observer, controller, observer
    from reduction.design.cells import Cells
    from reduction.files.writing import checked_suffix
    from reduction.result import REPORT_FORMAT

    if noise is not None and sensors is None:
        raise InputError("--noise is that of the sensors; name them with --sensors")
    for path, suffixes in ((out, (".mat",)), (plot, (".png", ".pdf", ".svg"))):
        if path is not None:
            checked_suffix(path, suffixes)
    full, small = common.load_pair(source, reduced, **reading)
    cells, designs = Cells(full, small, _stored_cells(reduced, full)), dict[str, Controller | Observer]()
    weight, variance = (1.0 if value is None else value for value in (controller_weight, noise))
    with common.progress() as progress:
        shared: dict[str, Any] = {"solver": solver, "progress": progress}
        if controller_weight is not None or hinf or sensors is None:
            designs["controller"] = controller(cells, weight, norm="hinf" if hinf else "h2", **shared)
        if sensors is not None:
            designs["observer"] = observer(cells, names := common.listed(sensors), variance, **shared)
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
    if not stable:
        raise typer.Exit(1)


def _stored_cells(path: str, full: Any) -> Any:
    """None for a model that has none."""
    from pathlib import Path

    from reduction.files.contents import read_bytes
    from reduction.files.formats.variables import read_variables, variables_format
    from reduction.files.loading import load_partition

    has_cells = (
        Path(path).is_file()
        and variables_format(data := read_bytes(Path(path)))
        and "partition" in read_variables(data)
    )
    return load_partition(path, full) if has_cells else None
