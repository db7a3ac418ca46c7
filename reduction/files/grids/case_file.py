"""A reduced grid as a MATPOWER case file."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from reduction.errors import NotApplicable
from reduction.files.atomic import replacing
from reduction.files.grids.equivalent import of_cells, of_kept_nodes
from reduction.networks.model import Model
from reduction.networks.network import Network
from reduction.networks.partition import Partition
from reduction.networks.second_order import SecondOrderNetwork

_HEADING = """function mpc = {name}
% A reduced grid for a DC power flow, written by netred. Each reactance is 1 over the weight of an edge.
% The branches have no resistance or charging, and 1e6 MVA stands for no rating.
% Where no base voltage is known, it is 1 kV.
mpc.version = '2';
mpc.baseMVA = {base!r};
"""
_GENERATOR_COLUMNS = 21


def require_buses(model: Model, has_buses: bool) -> None:
    """`has_buses` tells whether the method's nodes are cells or kept nodes."""
    if model.directed or not isinstance(model, Network | SecondOrderNetwork):
        raise NotApplicable(f"a MATPOWER case cannot hold a {model.description}; write .mat instead")
    if not has_buses:
        raise NotApplicable(
            "a MATPOWER case needs cells or kept nodes for its buses; use auto or kron, or write .mat"
        )


def write_case(
    path: str | PathLike[str],
    full: Model,
    reduced: Model,
    partition: Partition | None,
    kept: Sequence[str] | None,
) -> None:
    require_buses(full, partition is not None or kept is not None)
    names = reduced.labels
    if partition is not None:
        base, bus, gen, branch = of_cells(full, reduced, partition.assignment)
    else:
        base, bus, gen, branch = of_kept_nodes(full, reduced)
        if full.grid and "name" in full.grid.columns:
            names = tuple(
                name or label for name, label in zip(full.grid.column("name", names), names, strict=True)
            )
        numbered = all(re.fullmatch("[1-9][0-9]{0,6}", label) for label in reduced.labels)
        bus.number = list(map(int, reduced.labels)) if numbered else np.arange(1, len(bus) + 1)
    gen.bus, branch.tail, branch.head = (
        bus.number[k.astype(int)] for k in (gen.bus, branch.tail, branch.head)
    )
    bus.kv, bus.area, bus.zone = (np.where(bus[name] > 0, bus[name], 1) for name in ("kv", "area", "zone"))
    # MATLAB calls a function by its file's name, which must then be an identifier.
    name = Path(path).stem if re.fullmatch(r"[A-Za-z]\w*", Path(path).stem, re.ASCII) else "reduced"
    tables = {
        "bus": map(_numbers, bus.tolist()),
        "gen": (_numbers([*row, *[0] * (_GENERATOR_COLUMNS - len(row))]) for row in gen.tolist()),
        "branch": (_numbers([*row, -360, 360]) for row in branch.tolist()),
    }
    parts = [_HEADING.format(name=name, base=float(base))]
    parts += [f"mpc.{table} = [\n{''.join(rows)}];\n" for table, rows in tables.items()]
    parts.append("mpc.bus_name = {\n" + "".join(map(_quoted, names)) + "};\n")
    with replacing(path) as stream:
        stream.write("\n".join(parts).encode(errors="replace"))


def _numbers(row: Sequence[float]) -> str:
    return "".join("\t" + repr(value + 0.0).removesuffix(".0") for value in row) + ";\n"


def _quoted(label: str) -> str:
    """The file is code, so nothing in a label may end its string or its row."""
    return (
        "\t'"
        + "".join(letter if letter.isprintable() else " " for letter in label).replace("'", "''")
        + "';\n"
    )
