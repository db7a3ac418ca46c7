"""Each solver, described once."""

import importlib
import importlib.metadata
import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from typing import Any

from lmi.sizes import Size
from lmi.solvers import adapters


@dataclass(frozen=True, eq=False)
class Solver:
    """A solver as data.

    `statuses` translates its words, and `settings` are the option sets to try in turn. `seconds` and `memory`
    (bytes) are rough cost models, good for ranking and refusing. A `fragile` solver can end its process.
    """

    name: str
    module: str
    package: str
    adapter: adapters.Adapter = field(repr=False)
    statuses: Mapping[str, str] = field(repr=False)
    settings: Mapping[str, Mapping[str, Any]] = field(repr=False)
    option_names: Callable[[], list[str]] = field(repr=False)
    seconds: Callable[[Size], float] = field(repr=False)
    memory: Callable[[Size], float] = field(repr=False)
    cones: frozenset[str] = field(default=frozenset({"soc", "psd"}), repr=False)
    time_option: str | None = field(default=None, repr=False)
    fragile: bool = field(default=False, repr=False)

    @property
    def obstacle(self) -> str | None:
        """Why the solver cannot be used, or None."""
        return _obstacle(self.module, self.package)

    @property
    def version(self) -> str | None:
        """The installed version, or None."""
        try:
            return importlib.metadata.version(self.package)
        except importlib.metadata.PackageNotFoundError:
            return None

    def require_options(self, options: Mapping[str, Any]) -> None:
        """Refuse a misspelt option, which some solvers would ignore."""
        for name in options:
            if name not in (known := self.option_names()):
                close = get_close_matches(str(name), known) or known
                raise ValueError(f"{self.name} has no option {name!r}; did you mean: {', '.join(close)}?")


@cache
def _obstacle(module: str, package: str) -> str | None:
    if importlib.util.find_spec(module) is None:
        return f"not installed; run: pip install {package}"
    if module == "mosek":
        try:
            with importlib.import_module(module).Env() as environment, environment.Task() as task:
                task.appendvars(1)
                task.optimize()
        except Exception as error:
            return f"no usable licence ({str(error).splitlines()[0]}); set MOSEKLM_LICENSE_FILE"
    return None


def _clarabel_options() -> list[str]:
    settings = importlib.import_module("clarabel").DefaultSettings()
    return [name for name in dir(settings) if name[0] != "_" and not callable(getattr(settings, name))]


def _mosek_options() -> list[str]:
    mosek = importlib.import_module("mosek")
    kinds = ("iparam", "dparam", "sparam")
    return [f"MSK_{kind[:4]}_{name}".upper() for kind in kinds for name in dir(getattr(mosek, kind))]


def _schur_seconds(size: Size) -> float:
    return (size.variables**3 / 2 + 50 * size.power(3) + 10 * size.variables * size.nonzeros) / 1e9


def _schur_memory(size: Size) -> float:
    return 40 * size.variables * (size.variables + size.equalities) + 300 * (size.power(2) + size.nonzeros)


def _tolerances(value: float, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), value)


_EVERY_CONE = frozenset({"soc", "psd", "exp", "power"})
# Each solver aims some digits past the recheck, since its own residuals are measured in other units.
_CLARABEL = _tolerances(1e-10, "tol_gap_abs tol_gap_rel tol_feas") | {"tol_infeas_rel": 1e-12}
_WHOLE = _CLARABEL | {"chordal_decomposition_enable": False}
_SCS = _tolerances(1e-9, "eps_abs eps_rel") | {"eps_infeas": 1e-11, "max_iters": 20_000}
_SDPA = _tolerances(1e-9, "epsilonStar epsilonDash") | {
    "lowerBound": -1e12,
    "upperBound": 1e12,
    "numThreads": 1,
}
_QICS = _tolerances(1e-10, "tol_gap tol_feas")

_ALL = (
    Solver(
        "clarabel",
        "clarabel",
        "clarabel",
        adapters.run_clarabel,
        statuses={"Solved": "solved", "AlmostSolved": "inaccurate", "MaxTime": "timeout"}
        | dict.fromkeys(["PrimalInfeasible", "AlmostPrimalInfeasible"], "infeasible")
        | dict.fromkeys(["DualInfeasible", "AlmostDualInfeasible"], "unbounded"),
        settings={
            "default": _WHOLE,
            "cautious": _WHOLE
            | _tolerances(1e-12, "tol_gap_abs tol_gap_rel tol_feas")
            | {
                "equilibrate_enable": False,
                "max_step_fraction": 0.9,
                "static_regularization_constant": 1e-10,
            },
            "chordal": _CLARABEL,
        },
        option_names=_clarabel_options,
        seconds=lambda s: 4e-11 * s.power(6) + 1e-7 * s.power(4) + 2e-9 * s.rows * s.variables**2,
        memory=lambda s: 13 * s.power(4) + 300 * s.nonzeros,
        cones=_EVERY_CONE,
        time_option="time_limit",
    ),
    Solver(
        "scs",
        "scs",
        "scs",
        adapters.run_scs,
        statuses={"1": "solved", "2": "inaccurate", "-1": "unbounded", "-6": "unbounded"}
        | {"-2": "infeasible", "-7": "infeasible", "-5": "interrupted"},
        settings={"default": _SCS, "plain": _SCS | {"acceleration_lookback": 0, "normalize": False}},
        option_names=lambda: [
            "max_iters",
            "eps_abs",
            "eps_rel",
            "eps_infeas",
            "alpha",
            "rho_x",
            "scale",
            "adaptive_scale",
            "normalize",
            "verbose",
            "acceleration_lookback",
            "acceleration_interval",
            "time_limit_secs",
        ],
        seconds=lambda s: 10 + 1e-5 * s.power(3) + 1e-4 * s.nonzeros,
        memory=lambda s: 500 * (s.nonzeros + s.rows + s.variables),
        cones=_EVERY_CONE,
        time_option="time_limit_secs",
    ),
    Solver(
        "mosek",
        "mosek",
        "mosek",
        adapters.run_mosek,
        statuses={"optimal": "solved", "optimal_inaccurate": "inaccurate"}
        | {"infeasible": "infeasible", "unbounded": "unbounded"},
        settings={
            "default": {f"MSK_DPAR_INTPNT_CO_TOL_{name}": 1e-10 for name in ("PFEAS", "DFEAS", "REL_GAP")},
            "loose": {},
        },
        option_names=_mosek_options,
        seconds=lambda s: 0.3 + _schur_seconds(s),
        memory=_schur_memory,
        time_option="MSK_DPAR_OPTIMIZER_MAX_TIME",
    ),
    Solver(
        "sdpa",
        "sdpap",
        "sdpa-python",
        adapters.run_sdpa,
        statuses={"pdOPT": "solved", "pdFEAS": "inaccurate", "pdINF": "infeasible"}
        | dict.fromkeys(["pFEAS_dINF", "pUNBD"], "infeasible")
        | dict.fromkeys(["pINF_dFEAS", "dUNBD"], "unbounded"),
        settings={
            "default": _SDPA,
            "cautious": _SDPA | {"lambdaStar": 1e4, "betaBar": 0.3, "gammaStar": 0.8, "maxIteration": 200},
            "near": _SDPA | {"lambdaStar": 1.0, "omegaStar": 1e6, "gammaStar": 0.7, "maxIteration": 200},
        },
        option_names=lambda: [
            "maxIteration",
            "epsilonStar",
            "epsilonDash",
            "lambdaStar",
            "omegaStar",
            "lowerBound",
            "upperBound",
            "betaStar",
            "betaBar",
            "gammaStar",
            "numThreads",
        ],
        seconds=lambda s: 0.4 + _schur_seconds(s),
        memory=_schur_memory,
        fragile=True,
    ),
    Solver(
        "cvxopt",
        "cvxopt",
        "cvxopt",
        adapters.run_cvxopt,
        statuses={"optimal": "solved", "primal infeasible": "infeasible", "dual infeasible": "unbounded"},
        settings={
            "default": {"abstol": 1e-10, "reltol": 2e-7, "feastol": 1e-8, "kktsolver": "chol"},
            "cautious": {"abstol": 1e-10, "reltol": 1e-8, "feastol": 1e-9},
            "loose": {"abstol": 1e-9, "reltol": 3e-7, "feastol": 1e-7, "refinement": 2},
        },
        option_names=lambda: [
            "maxiters",
            "abstol",
            "reltol",
            "feastol",
            "refinement",
            "kktsolver",
            "show_progress",
        ],
        seconds=lambda s: (
            0.5 + 3e-9 * s.variables * (s.power(3) + 2 * s.variables * s.rows) + _schur_seconds(s)
        ),
        memory=lambda s: 24 * s.variables * s.rows + _schur_memory(s),
    ),
    Solver(
        "qics",
        "qics",
        "qics",
        adapters.run_qics,
        statuses={
            "optimal": "solved",
            "near_optimal": "inaccurate",
            "pinfeas": "infeasible",
            "dinfeas": "unbounded",
        },
        settings={"default": _QICS | {"dualize": True}, "primal": _QICS},
        option_names=lambda: (
            [
                "max_iter",
                "max_time",
                "tol_gap",
                "tol_feas",
                "tol_infeas",
                "tol_ip",
                "tol_near",
                "verbose",
                "ir",
                "toa",
                "dualize",
            ]
        ),
        seconds=lambda s: 5 + 3 * _schur_seconds(s),
        memory=lambda s: 2 * _schur_memory(s),
        time_option="max_time",
    ),
)


def known_solvers() -> dict[str, Solver]:
    """Every known solver by name. Its `obstacle` is None if it can be used."""
    return {solver.name: solver for solver in _ALL}


def require_solver(name: str) -> Solver:
    """The solver of this name. Raises a ValueError if it is unknown or cannot be used."""
    solver = known_solvers().get(str(name).lower())
    if solver is not None and solver.obstacle is None:
        return solver
    usable = ", ".join(known.name for known in _ALL if known.obstacle is None)
    cause = f"unknown solver {name!r}" if solver is None else f"cannot use {solver.name}: {solver.obstacle}"
    raise ValueError(f"{cause}. The usable solvers are {usable}")
