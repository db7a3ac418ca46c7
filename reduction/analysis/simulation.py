"""Nonlinear networks, known by their steady states and judged by simulation."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import Edges, consensus_basis
from problems.numerics.shifted import choose_solver, grounded_solver
from reduction.analysis.base import OwnMeasure, require_class, require_same_ports
from reduction.analysis.certificate import EXCEEDS_THE_NORM, Certificate
from reduction.analysis.context import Context
from reduction.analysis.outcome import Outcome
from reduction.clustering.constraints import of_cells
from reduction.errors import CheckFailed, NotApplicable, WrongClass, require_positive
from reduction.networks.model import Model
from reduction.networks.nonlinear import KuramotoNetwork, NonlinearNetwork

_MOST_KURAMOTO_NODES, _MOST_NODES, _MOST_STEPS = 20_000, 2000, 3000
_PATH_TOLERANCE = 1e-9  # of the two simulations, whose small difference is the figure
_ROUGH_TOLERANCE = 1e-6  # of the simulation that only finds the steady state
_AT_REST = 1e-4  # going on for as long again would move the state by less than this share
_STATE_ROUNDING = 1e-14  # of the state: no slower motion can be told from rest
_NEWTON_STEP = 1e-8  # a step of this share ends the iteration
_SAME_FREQUENCY = 1e-12  # a smaller share is the rounding of a mean
_NO_PUSH = 1e-12  # of F: such an input only turns all oscillators together


class Simulation(OwnMeasure[NonlinearNetwork]):
    sentence = (
        "By simulation of one step input over {horizon:.3g} time units, which bounds nothing: the largest output "
        "error is {simulated_error:.4g}, and the relative RMS error {simulated_relative_error:.4g}."
    )
    _amplitude: float | None

    @classmethod
    def of(cls, model: Model, context: Context, *, amplitude: float | None = None) -> Self:
        if not isinstance(model, NonlinearNetwork):
            raise WrongClass(
                f"a NonlinearNetwork(field, graph) or a KuramotoNetwork(graph), not a {model.description}"
            )
        require_positive(amplitude=amplitude)
        analysis = cls(model, context)
        analysis._amplitude = amplitude
        return analysis

    def require_size(self, nodes: int | None) -> None:
        most = _MOST_KURAMOTO_NODES if isinstance(self.model, KuramotoNetwork) else _MOST_NODES
        if self.model.nodes > most:
            raise NotApplicable(
                f"the whole network is simulated, so one of this kind has at most {most:,} nodes"
            )

    def projected(self, cells: np.ndarray) -> NonlinearNetwork:
        return self.model.project(cells)

    def amplitude(self, direction: np.ndarray) -> float:
        """By default 1, or for Kuramoto coupling what strains the worst edge by about half a radian."""
        model = self.model
        if self._amplitude is not None or not isinstance(model, KuramotoNetwork):
            return float(self._amplitude or 1.0)
        push = model.masses * _relative(model, model.F @ direction / model.masses)
        strain = np.abs(grounded_solver(model.L, model.components)(push) @ Edges.of(model.L).incidence())
        return 0.5 / strain.max() if np.abs(push).max() > _NO_PUSH * abs(model.F).max() else 1.0

    def measure(self, outcome: Outcome) -> Certificate:
        found = super().measure(outcome)
        exceeds = found.details["simulated_relative_error"] > 1
        return replace(found, notes=(*found.notes, EXCEEDS_THE_NORM)) if exceeds else found

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        """Both models' outputs after a step that the clustering has not seen."""
        from scipy.integrate import solve_ivp

        full, reduced = self.model, require_class(outcome.network, NonlinearNetwork)
        require_same_ports(full, reduced)
        self.require_size(None)
        direction = np.random.default_rng(0).uniform(-1, 1, full.F.shape[1])
        direction /= np.abs(direction).max()
        u = 0.7 * self.amplitude(direction) * direction
        (full, turning), (reduced, their_turning) = map(_in_turning_frame, (full, reduced))
        horizon, steady = _settle(full, u)
        times, paths = np.linspace(0, horizon, 201), []
        for model in (full, reduced):
            path = solve_ivp(
                t_span=(0, horizon),
                y0=np.zeros(model.nodes),
                method="BDF",
                t_eval=times,
                rtol=_PATH_TOLERANCE,
                atol=_PATH_TOLERANCE * (np.abs(steady).max() or 1.0),
                **_equations(model, u),
            )
            if not path.success:
                raise CheckFailed(f"the simulation failed: {path.message}")
            paths.append(path.y)
        drift = full.H @ turning - reduced.H @ their_turning
        drift[np.abs(drift) <= _SAME_FREQUENCY * (abs(full.H) @ np.abs(turning))] = 0
        error = full.H @ paths[0] - reduced.H @ paths[1] + np.outer(drift, times)
        size = np.linalg.norm(full.H @ _relative(full, paths[0]))
        return {
            "simulated_error": float(np.abs(error).max()),
            "simulated_relative_error": float(np.linalg.norm(error) / size) if size else np.nan,
            "horizon": horizon,
            "step": u,
        }


def _in_turning_frame(model: NonlinearNetwork) -> tuple[NonlinearNetwork, np.ndarray]:
    """Oscillators without their common frequency, in whose growing phase the differences would drown; and that."""
    if not isinstance(model, KuramotoNetwork):
        return model, np.zeros(model.nodes)
    # Less one node's first, so that equal frequencies leave exactly nothing.
    own = _relative(
        model, model.frequencies - of_cells(model.frequencies, model.components)[model.components]
    )
    return KuramotoNetwork(model.graph, own), model.frequencies - own


def steady_state(model: NonlinearNetwork, u: np.ndarray) -> np.ndarray:
    model = _in_turning_frame(model)[0]
    if isinstance(model, KuramotoNetwork):
        # Well inside the locked range, Newton's method with the Laplacian for its Jacobian converges.
        solve, x = grounded_solver(model.L, model.components), np.zeros(model.nodes)
        for _ in range(60):
            step = _relative(model, solve(model.masses * _relative(model, model.field(x, u))))
            x += step
            if np.linalg.norm(step) <= _NEWTON_STEP * np.linalg.norm(x):
                return x
    return _relative(model, _settle(model, u)[1])


def _relative(model: NonlinearNetwork, x: np.ndarray) -> np.ndarray:
    """Oscillators lock to a common drift, which is taken out."""
    if not isinstance(model, KuramotoNetwork):
        return x
    level = consensus_basis(model.components, model.masses)
    return x - level @ (level.T @ (x.T * model.masses).T)


def _equations(model: NonlinearNetwork, u: np.ndarray) -> dict[str, Any]:
    equations = {"fun": lambda t, x: model.field(x, u)}
    if (jacobian := model.jacobian) is None:
        return equations
    if choose_solver(model.L + model.M) == "multigrid":
        # No factorisation would fit. The diagonal costs shorter steps, and a well-mixed graph soon settles.
        return equations | {"jac": lambda t, x: sp.diags_array(jacobian(x).diagonal(), format="csc")}
    return equations | {"jac": lambda t, x: jacobian(x)}


def _settle(model: NonlinearNetwork, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The time by which a step response has come to rest, and the state then."""
    from scipy.integrate import BDF

    solver = BDF(
        t0=0,
        y0=np.zeros(model.nodes),
        t_bound=1e15,
        rtol=_ROUGH_TOLERANCE,
        atol=_PATH_TOLERANCE,
        **_equations(model, u),
    )
    for _ in range(_MOST_STEPS):
        solver.step()
        if solver.status != "running" or not np.abs(solver.y).max() < 1e100:
            break
        # Agents that only agree may drift together for ever.
        speed = _relative(model, np.asarray(model.field(solver.y, u)))
        for measure in (np.linalg.norm, np.std) if solver.t > 1e6 else (np.linalg.norm,):
            if solver.t * measure(speed) <= _AT_REST * measure(
                _relative(model, solver.y)
            ) + _STATE_ROUNDING * measure(solver.y):
                return float(solver.t), solver.y
    raise NotApplicable(
        "the network does not settle under a constant input; give a smaller one, with --option amplitude=A, "
        "or couple the nodes more strongly"
    )
