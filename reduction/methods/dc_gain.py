"""Nonlinear networks: cluster the nodes' steady states under constant inputs, and judge by simulation."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from problems.numerics.graph import Edges, consensus_basis
from problems.numerics.shifted import choose_solver, grounded_solver
from reduction.classes.models import KuramotoNetwork, NonlinearNetwork
from reduction.clustering.kmeans import kmeans, scatter
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Partition

_MOST_KURAMOTO_NODES, _MOST_NODES, _MOST_DIRECTIONS, _MOST_STEPS = 20_000, 2000, 6, 3000


def run(job: Job, nodes: int, *, amplitude: float | None = None) -> Outcome:
    model = _nonlinear(job.network)
    if nodes < model.component_count and isinstance(model, KuramotoNetwork):
        raise InputError(
            f"each of the {model.component_count} components needs a cell; or use --largest-component"
        )
    count, states = model.F.shape[1], list[np.ndarray]()
    many = np.random.default_rng(job.seed + 1).uniform(-1, 1, (_MOST_DIRECTIONS, count))
    for direction in np.eye(count) if count <= _MOST_DIRECTIONS else many:
        largest = _amplitude(model, direction, amplitude) * direction
        for share in (-1, 0.3, 1):
            job.progress(f"steady state {len(states) + 1}")
            states.append(_steady_state(model, share * largest))
    points = np.column_stack(states)
    groups = model.components if isinstance(model, KuramotoNetwork) else np.zeros(model.nodes, int)
    found = (kmeans(points, model.masses, groups, nodes, job.seed + start) for start in range(8))
    return aggregated(
        job, min(found, key=lambda cells: scatter(points, model.masses, cells)), amplitude=amplitude
    )


def aggregated(job: Job, cells: np.ndarray, *, amplitude: float | None = None) -> Outcome:
    model, partition = _nonlinear(job.network), Partition(cells, job.network.labels)
    reduced: Any = model.project(partition.assignment)
    return Outcome(reduced, partition, details=compare(model, reduced, None, amplitude))


def compare(
    full: Any, reduced: NonlinearNetwork, cells: Any, amplitude: float | None = None
) -> dict[str, Any]:
    """Both models' outputs after a step that the clustering has not seen."""
    from scipy.integrate import solve_ivp

    full = _nonlinear(full)
    if (full.F.shape[1], full.H.shape[0]) != (reduced.F.shape[1], reduced.H.shape[0]):
        raise InputError("the two models differ in their inputs or outputs; give those of the reduction")
    direction = np.random.default_rng(0).uniform(-1, 1, full.F.shape[1])
    direction /= np.abs(direction).max()
    u = 0.7 * _amplitude(full, direction, amplitude) * direction
    horizon, steady = _settle(full, u)
    times, paths = np.linspace(0, horizon, 201), []
    for model in (full, reduced):
        path = solve_ivp(
            t_span=(0, horizon),
            y0=np.zeros(model.nodes),
            method="BDF",
            t_eval=times,
            rtol=1e-9,
            atol=1e-9 * (np.abs(steady).max() or 1.0),
            **_equations(model, u),
        )
        if not path.success:
            raise CheckFailed(f"the simulation failed: {path.message}")
        paths.append(path.y)
    error, size = full.H @ paths[0] - reduced.H @ paths[1], np.linalg.norm(full.H @ _relative(full, paths[0]))
    return {
        "simulated_error": float(np.abs(error).max()),
        "simulated_relative_error": float(np.linalg.norm(error) / size) if size else np.nan,
        "horizon": horizon,
        "step": u,
    }


def describe(figures: Mapping[str, Any]) -> str:
    return (
        "By simulation of one step input over {horizon:.3g} time units, which bounds nothing: the largest output "
        "error is {simulated_error:.4g}, and the relative RMS error {simulated_relative_error:.4g}."
    ).format(**figures)


def _nonlinear(model: Any) -> NonlinearNetwork:
    if not isinstance(model, NonlinearNetwork):
        raise NotApplicable("dc-gain needs a NonlinearNetwork(field, graph) or a KuramotoNetwork(graph)")
    if model.nodes > (most := _MOST_KURAMOTO_NODES if isinstance(model, KuramotoNetwork) else _MOST_NODES):
        raise NotApplicable(
            f"dc-gain simulates the whole network, and serves up to {most:,} nodes of this kind"
        )
    return model


def _amplitude(model: NonlinearNetwork, direction: np.ndarray, given: Any) -> float:
    """By default 1, or for Kuramoto coupling what strains the worst edge by about half a radian."""
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < np.inf):
        raise InputError(f"the amplitude must be a positive number, not {given!r}")
    if given is not None or not isinstance(model, KuramotoNetwork):
        return float(given or 1.0)
    push = model.masses * _relative(model, model.F @ direction / model.masses)
    strain = np.abs(grounded_solver(model.L, model.components)(push) @ Edges.of(model.L).incidence())
    return 0.5 / strain.max() if np.abs(push).max() > 1e-12 * abs(model.F).max() else 1.0


def _relative(model: NonlinearNetwork, x: np.ndarray) -> np.ndarray:
    """Oscillators lock to a common drift, which is taken out."""
    if not isinstance(model, KuramotoNetwork):
        return x
    level = consensus_basis(model.components, model.masses)
    return x - level @ (level.T @ (x.T * model.masses).T)


def _steady_state(model: NonlinearNetwork, u: np.ndarray) -> np.ndarray:
    if isinstance(model, KuramotoNetwork):
        # Well inside the locked range, Newton's method with the Laplacian for its Jacobian converges.
        solve, x = grounded_solver(model.L, model.components), np.zeros(model.nodes)
        for _ in range(60):
            step = _relative(model, solve(model.masses * _relative(model, model.field(x, u))))
            x += step
            if np.linalg.norm(step) <= 1e-8 * np.linalg.norm(x):
                return x
    return _relative(model, _settle(model, u)[1])


def _equations(model: Any, u: np.ndarray) -> dict[str, Any]:
    equations = {"fun": lambda t, x: model.field(x, u)}
    if model.jacobian is None:
        return equations
    if choose_solver(model.L + model.M) == "multigrid":
        # No factorisation would fit. The diagonal costs shorter steps, and a well-mixed graph soon settles.
        return equations | {"jac": lambda t, x: sp.diags_array(model.jacobian(x).diagonal(), format="csc")}
    return equations | {"jac": lambda t, x: model.jacobian(x)}


def _settle(model: NonlinearNetwork, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The time by which a step response has come to rest, and the state then."""
    from scipy.integrate import BDF

    solver = BDF(t0=0, y0=np.zeros(model.nodes), t_bound=1e15, rtol=1e-6, atol=1e-9, **_equations(model, u))
    for _ in range(_MOST_STEPS):
        solver.step()
        if solver.status != "running" or not np.abs(solver.y).max() < 1e100:
            break
        # Agents that only agree may drift together for ever.
        speed = _relative(model, np.asarray(model.field(solver.y, u)))
        for measure in (np.linalg.norm, np.std) if solver.t > 1e6 else (np.linalg.norm,):
            if solver.t * measure(speed) <= 1e-4 * measure(_relative(model, solver.y)) + 1e-14 * measure(
                solver.y
            ):
                return float(solver.t), solver.y
    raise NotApplicable(
        "the network does not settle under a constant input; give a smaller one, with --option amplitude=A, "
        "or couple the nodes more strongly"
    )


METHOD = Method(run, "nonlinear networks: cluster steady states, and judge by simulation", classes=True)
