"""§3.1: the exact errors of almost equitable partitions, for single integrators with leaders."""

from reduction.theorems.claim import Sides, identity
from reduction.theorems.generators import Networks
from reduction.theorems.instance import Instance


@identity(Networks(graph="equitable", inputs="leaders", outputs="edges"), source="Theorem 3")
def equitable_h2(x: Instance) -> Sides:
    """With y = W^½Rᵀx, ‖S − Ŝ‖²/‖S‖² = 1 − ‖Ŝ‖²/‖S‖² is the leaders' mean of 1 − 1/|cell|, over 1 − 1/n."""
    norm, result = x.h2_norm(x.network), x.reduce("aep")
    share = result.details["relative_h2_error_with_edge_outputs"] ** 2
    return [(x.h2_error(result.network) / norm) ** 2, (x.h2_norm(result.network) / norm) ** 2], [
        share,
        1 - share,
    ]


@identity(Networks(graph="equitable", inputs="leaders", outputs="laplacian"), source="§3.1")
def equitable_hinf(x: Instance) -> Sides:
    """With y = Lx, ‖S − Ŝ‖∞² is the leaders' largest 1 − 1/|cell|, or 1 if two leaders share a cell."""
    result = x.reduce("aep")
    return x.hinf_error(result.network) ** 2, result.details["hinf_error_with_laplacian_outputs"] ** 2
