"""Gains and filters of the reduced model."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

import lmi
from problems.numerics.dense import is_hurwitz
from problems.numerics.peak_gain import peak_gain
from problems.regulator import Regulator, SparseRegulator
from problems.riccati import SmallGain
from reduction.analysis.context import Context, Progress
from reduction.design.cells import Cells
from reduction.design.designs import Controller, Observer
from reduction.design.loop import Loop, judged
from reduction.design.plant import plants
from reduction.errors import CheckFailed, InputError, NotApplicable, require_positive
from reduction.networks.arrays import MatrixLike, real_array
from reduction.networks.model import Model
from reduction.result import Result

_ABOVE_THE_LEAST = 1.05  # the least H∞ level takes an infinite gain


def controller(
    result: Result[Model] | Cells,
    control_weight: float = 1.0,
    *,
    norm: str = "h2",
    level: float | None = None,
    pattern: MatrixLike | None = None,
    sensors: Sequence[object] | None = None,
    noise: float | None = None,
    solver: str | None = None,
    progress: Progress | None = None,
) -> Controller:
    """Feedback on the cells' means for the cost ‖y‖² + control_weight·‖u‖², with disturbances at the inputs.

    With `norm="hinf"` it keeps the reduced model's H∞ norm below `level`, by default 5% above the least. `pattern`
    marks the entries of the gain that may be nonzero. With `sensors` and the variance `noise` of theirs, a Kalman
    filter estimates the means. `solver` replaces the Riccati routes.
    """
    require_positive(control_weight=control_weight, level=level)
    if norm not in ("h2", "hinf"):
        raise InputError(f"the norm is h2 or hinf, not {norm!r}")
    if norm == "hinf" and (pattern is not None or sensors is not None):
        raise InputError(
            "an H∞ design is a full state feedback; drop the pattern and the sensors, or the norm"
        )
    if (level is not None and norm == "h2") or (noise is not None and sensors is None):
        raise InputError('a level needs norm="hinf", and noise needs sensors; add those, or drop these')
    cells, context = _cells_of(result), Context(solver=solver, progress=progress or (lambda stage: None))
    with threadpool_limits(1, "blas"):
        (A, B, C), model = cells.matrices, cells.full
        cells.require_reached()
        cells.require_seen(
            C, "outputs", "the cost then gives no reason to hold it, so measure a node with --outputs"
        )
        if norm == "hinf":
            K = _hinf_gain(A, B, C, control_weight, level, context)
        else:
            K = B.T @ _solved(Regulator(A, B, C, control_weight), context)["P"] / control_weight
        gain, wanted = K @ cells.free.T, model.sparse_system()[2]
        if pattern is not None:
            gain = _patterned(cells, gain, pattern, control_weight, context)
        names = () if sensors is None else _names(sensors)
        if sensors is None:
            none = np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0))
            loop = Loop(*none, -gain, cells.state_means, wanted, weight=control_weight)
        else:
            K, filtered = gain @ cells.free, _filter(cells, names, noise, context)
            direct = np.zeros((len(K), filtered.B.shape[1]))
            loop = Loop(
                filtered.A - B @ K,
                filtered.B,
                -K,
                direct,
                filtered.measured,
                wanted,
                filtered.noise,
                control_weight,
            )
        figures, plant = judged(loop, plants(model, Context(progress=context.progress)), norm == "hinf")
    return Controller(names, tuple(context.solves), loop, plant, figures, gain, _sources=cells.sources)


def observer(
    result: Result[Model] | Cells,
    sensors: Sequence[object],
    noise: float = 1.0,
    *,
    solver: str | None = None,
    progress: Progress | None = None,
) -> Observer:
    """The reduced model's Kalman filter, for unit noise at the inputs and the variance `noise` at the sensors."""
    cells, context = _cells_of(result), Context(solver=solver, progress=progress or (lambda stage: None))
    with threadpool_limits(1, "blas"):
        loop = _filter(cells, names := _names(sensors), noise, context)
        figures, plant = judged(loop, plants(cells.full, Context(progress=context.progress)))
    return Observer(names, tuple(context.solves), loop, plant, figures, _sources=cells.sources)


def _cells_of(result: Result[Model] | Cells) -> Cells:
    if not isinstance(result, Result | Cells):
        raise InputError(f"a design takes the result of reduce, and not a {type(result).__name__}")
    return result if isinstance(result, Cells) else Cells(result.original, result.network, result.partition)


def _names(sensors: Sequence[object]) -> tuple[str, ...]:
    return (sensors,) if isinstance(sensors, str) else tuple(map(str, sensors))


def _filter(cells: Cells, sensors: Sequence[str], noise: float | None, context: Context) -> Loop:
    require_positive(noise=noise)
    (A, B, _), (measured, C), variance = cells.matrices, cells.sensing(sensors), noise or 1.0
    cells.require_seen(C, "sensors", "put a sensor in each component")
    cells.require_reached()
    L = _solved(Regulator(A.T, C.T, B.T, variance), context)["P"] @ C.T / variance
    direct = np.zeros((len(cells.outputs), len(C)))
    return Loop(A - L @ C, L, cells.outputs, direct, measured, cells.output_means, variance)


def _hinf_gain(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, weight: float, level: float | None, context: Context
) -> np.ndarray:
    """Disturbances enter as the controls do, so AᵀP + PA + CᵀC − (1/weight − 1/level²)PBBᵀP = 0."""
    least = (1 / weight + (peak_gain(A, B, C) ** -2 if is_hurwitz(A) and C.any() else 0.0)) ** -0.5
    if (level := level or _ABOVE_THE_LEAST * least) <= least:
        raise InputError(
            f"no gain brings the reduced model's H∞ norm below {least:.6g}; ask for a higher level"
        )
    if (advantage := 1 / weight - level**-2) > 0:
        return B.T @ _solved(Regulator(A, B, C, 1 / advantage), context)["P"] / weight
    return B.T @ _solved(SmallGain(A, B * np.sqrt(-advantage), C), context)["K"] / weight


def _patterned(
    cells: Cells, gain: np.ndarray, pattern: MatrixLike, weight: float, context: Context
) -> np.ndarray:
    allowed = real_array("the pattern", pattern) != 0
    if allowed.shape != gain.shape:
        raise InputError(
            f"the pattern has the shape {allowed.shape}, and needs {gain.shape}: a row for each input, "
            "and a column for each state of the reduced model"
        )
    problem = SparseRegulator(*cells.matrices, weight, allowed, gain, cells.free)
    if problem.cost(problem.start()) == np.inf:
        raise NotApplicable(
            "no gain with this pattern was found to stabilise the reduced model; allow more entries"
        )
    return _solved(problem, context)["K"]


def _solved(problem: lmi.Problem, context: Context) -> lmi.Solution:
    if not (solution := context.solve(problem)).solved:
        raise CheckFailed(
            f"the synthesis ended with the status {solution.status} on the reduced model; try another weight, or another solver"
        )
    return solution
