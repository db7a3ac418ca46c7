"""§3.1: the exact errors of almost equitable partitions, for single integrators with leaders."""

import numpy as np

from reduction.theorems.claim import Sides, identity
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance


def _leaders(x: Instance) -> tuple[np.ndarray, np.ndarray]:
    """Each leader's cell, and 1 − 1/|cell|."""
    cells = x.cells[x.F.argmax(axis=0)]
    return cells, 1 - 1 / np.bincount(x.cells)[cells]


@identity(Networks(graph="equitable", inputs="leaders", outputs="edges"), source="Theorem 3")
def equitable_h2(x: Instance) -> Sides:
    """With y = W^½Rᵀx, ‖S − Ŝ‖²/‖S‖² = 1 − ‖Ŝ‖²/‖S‖² is the leaders' mean of 1 − 1/|cell|, over 1 − 1/n."""
    norm, share = x.h2_norm(x.network), _leaders(x)[1].mean() / (1 - 1 / x.n)
    return [(x.h2_error() / norm) ** 2, (x.h2_norm(x.reduced) / norm) ** 2], [share, 1 - share]


@identity(Networks(graph="equitable", inputs="leaders", outputs="laplacian"), source="§3.1")
def equitable_hinf(x: Instance) -> Sides:
    """With y = Lx, ‖S − Ŝ‖∞² is the leaders' largest 1 − 1/|cell|, or 1 if two leaders share a cell."""
    cells, shares = _leaders(x)
    return x.hinf_error() ** 2, shares.max() if len(set(cells)) == len(cells) else 1.0
