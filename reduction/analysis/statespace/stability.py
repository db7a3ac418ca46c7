"""Semistability and synchronization of any linear class, from the motions that do not decay."""

import numpy as np

from problems.numerics import dense
from reduction.analysis.lasting import nodes_agree
from reduction.analysis.statespace.dynamics import MOST_DENSE_STATES, DenseDynamics
from reduction.analysis.statespace.systems import system_of
from reduction.errors import NotApplicable, Unsettled
from reduction.networks.model import LinearModel


def synchronizes(model: LinearModel) -> bool:
    return nodes_agree(model, _lasting(model)[1])


def is_semistable(model: LinearModel) -> bool:
    size = abs(model.node_system()[0]).max()
    return bool(np.abs(_lasting(model)[0]).max(initial=0.0) <= dense.ZERO_POLE * size)


def _lasting(model: LinearModel) -> tuple[np.ndarray, dense.Matrix]:
    """The rates of the modes that last or grow, and the nodes' outputs in those modes."""
    A, _, C = model.node_system()
    try:
        system = system_of(model)
        if system.all_undamped_known:
            undamped = system.undamped()
        else:
            _require_dense(A.shape[0], system.why_dense or "some masses have no damper to the ground")
            undamped = DenseDynamics(system).undamped
        return undamped.rates, C @ undamped.V
    except Unsettled as error:
        _require_dense(A.shape[0], str(error))
        split = dense.split_stable(A.toarray())
        return split.rest, C @ split.V0


def _require_dense(states: int, why: str) -> None:
    if states > MOST_DENSE_STATES:
        raise NotApplicable(
            f"the test needs all the poles, and so at most {MOST_DENSE_STATES:,} states: {why}"
        )
