"""Write any problem in the sparse SDPA format."""

from dataclasses import replace
from os import PathLike

import numpy as np
import scipy.sparse as sp

from lmi.atomic import drafting
from lmi.conic.cones import triangle
from lmi.model.problem import Solvable
from lmi.preparing import compiled_from, source_of


def write_sdpa(problem: Solvable, path: str | PathLike[str]) -> None:
    """Write a `.dat-s` file, whole or not at all.

    The format only minimizes, so a maximum changes sign. An equality becomes two inequalities, a strict
    inequality its closure, and a constant in the objective one more variable.
    """
    compiled = compiled_from(source_of(problem))
    conic = compiled.conic
    if conic.cones.kinds & {"exp", "power"}:
        raise ValueError("the SDPA format has no exponential or power cones, which log, exp and powers need")
    if compiled.offset or not len(conic.b):
        last = np.append(0 * conic.c, 1.0)
        conic = replace(conic.extended(0 * conic.b, -last, -compiled.offset), c=np.append(conic.c, 1.0))
    conic = conic.semidefinite()[0]
    cones = conic.cones
    F = sp.hstack([sp.csc_array(-conic.b[:, None]), -conic.A], format="csr")
    F = sp.vstack([-F[: cones.zero], F], format="csc").tocoo()
    diagonal = cones.linear + cones.zero
    sides = [-diagonal] * bool(diagonal) + list(cones.psd)
    layouts = [triangle(side) if side > 0 else (*[np.arange(-side)] * 2, np.ones(-side)) for side in sides]
    layouts += [pattern.triangle for pattern in cones.sparse]
    sides += [pattern.side for pattern in cones.sparse]
    i, j, weights = (np.concatenate(part)[F.row] for part in zip(*layouts, strict=True))
    block = np.repeat(np.arange(len(sides)), [len(layout[0]) for layout in layouts])[F.row]

    lines = ["* The declared maximum is minus this minimum."] * (compiled.sense < 0)
    lines += [
        str(len(conic.c)),
        str(len(sides)),
        " ".join(map(str, sides)),
        " ".join(map(repr, conic.c.tolist())),
    ]
    entries = zip(F.col, block + 1, i + 1, j + 1, (F.data / weights).tolist(), strict=True)
    lines += [" ".join(map(str, entry)) for entry in entries]
    with drafting(path) as stream:
        stream.write(("\n".join(lines) + "\n").encode("ascii"))
