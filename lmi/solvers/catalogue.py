"""Each solver, described once."""

import importlib
import importlib.metadata
import importlib.util
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache
from typing import Any

from lmi.conic.sizes import Size
from lmi.solvers import adapters, costs
from lmi.solvers.presolve import Adapter
from lmi.solvers.scs_adapter import TRIAL, run_scs
from lmi.solvers.unsplit import run_unsplit


@dataclass(frozen=True, eq=False)
class Solver:
    """A solver as data.

    `statuses` translates its words, and `settings` are the option sets to try in turn. `seconds` and `memory`
    (bytes) are rough cost models, good for ranking and refusing. A `fragile` solver can end its process, and a
    `punctual` one has a clock. One that `diverges` leaves nothing of use when it misses its tolerances, so its
    settings grow looser. `gap_options` follow the user's tolerance. Any `split_settings` serve for cones that were split. A solver without a `module` is a user's own,
    and `isolated` says whether it runs in the child process: always, never, or if None under a time limit.
    """

    name: str
    module: str
    package: str
    adapter: Adapter = field(repr=False)
    statuses: Mapping[str, str] = field(repr=False)
    settings: Mapping[str, Mapping[str, Any]] = field(repr=False)
    option_names: Callable[[], list[str]] | None = field(repr=False)
    seconds: Callable[[Size], float] = field(repr=False)
    memory: Callable[[Size], float] = field(repr=False)
    cones: frozenset[str] = field(default=frozenset({"soc", "psd"}), repr=False)
    time_option: str | None = field(default=None, repr=False)
    fragile: bool = field(default=False, repr=False)
    punctual: bool = field(default=False, repr=False)
    first_order: bool = field(default=False, repr=False)
    gap_options: tuple[str, ...] = field(default=(), repr=False)
    chordal_setting: str | None = field(default=None, repr=False)
    diverges: bool = field(default=False, repr=False)
    split_settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    isolated: bool | None = field(default=None, repr=False)

    @property
    def registered(self) -> bool:
        return not self.module

    @property
    def obstacle(self) -> str | None:
        """Why the solver cannot be used, or None."""
        return None if self.registered else _obstacle(self.module, self.package)

    @property
    def version(self) -> str | None:
        """The installed version, or None."""
        try:
            return None if self.registered else importlib.metadata.version(self.package)
        except importlib.metadata.PackageNotFoundError:
            return None

    def options(self, setting: str, gap_factor: float, trial: int = 0, split: bool = False) -> dict[str, Any]:
        """The options of a setting, with the gap loosened or tightened by a factor.

        With `trial`, a first-order solver makes at most that many iterations, and stops when it promises nothing.
        """
        options = dict(
            self.split_settings[setting] if split and self.split_settings else self.settings[setting]
        )
        for name in options.keys() & self.gap_options:
            options[name] *= min(gap_factor, 1.0) if self.first_order else gap_factor
        return options | ({TRIAL: trial} if trial else {})

    def require_options(self, options: Mapping[str, Any]) -> None:
        """Refuse a misspelt option, which some solvers would ignore."""
        for name in options:
            if self.option_names and name not in (known := self.option_names()):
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


def _scs_options() -> list[str]:
    """Its later versions list their own."""
    scs = importlib.import_module("scs")
    listed = (name for group in ("SOLVE_SETTINGS", "SETUP_SETTINGS") for name in getattr(scs, group, ()))
    choices = ["linear_solver"] if hasattr(scs, "LinearSolver") else ["use_indirect", "gpu", "mkl"]
    return sorted({*_SCS_OPTIONS.split(), *listed, *choices})


def _mosek_options() -> list[str]:
    mosek = importlib.import_module("mosek")
    kinds = ("iparam", "dparam", "sparam")
    return [f"MSK_{kind[:4]}_{name}".upper() for kind in kinds for name in dir(getattr(mosek, kind))]


def _tolerances(value: float, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), value)


EVERY_CONE = frozenset({"soc", "psd", "exp", "power"})
CVXPY_STATUSES = {"optimal": "solved", "optimal_inaccurate": "inaccurate"} | {
    verdict + doubt: verdict for verdict in ("infeasible", "unbounded") for doubt in ("", "_inaccurate")
}
# Each solver aims some digits past the recheck, since its own residuals are measured in other units.
_CLARABEL = _tolerances(1e-10, "tol_gap_abs tol_gap_rel tol_feas") | {"tol_infeas_rel": 1e-12}
_WHOLE = _CLARABEL | {"chordal_decomposition_enable": False}
# The Hessians of many small cones have tiny pivots that are right, and must not be replaced.
_SPLIT = _WHOLE | {"dynamic_regularization_enable": False, "equilibrate_enable": False}
_SCS = _tolerances(1e-9, "eps_abs eps_rel") | {
    "eps_infeas": 1e-11,
    "max_iters": 20_000,
    "acceleration_interval": 2,  # halves the iterations on easy problems, and solves as many of the bank
}
_SCS_OPTIONS = """max_iters eps_abs eps_rel eps_infeas alpha rho_x scale adaptive_scale normalize verbose
acceleration_lookback acceleration_interval time_limit_secs write_data_filename log_csv_filename"""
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
        statuses={"Solved": "solved", "AlmostSolved": "inaccurate"}
        | dict.fromkeys(["MaxTime", "CallbackTerminated"], "timeout")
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
            # Its merging of cliques may never end.
            "chordal": _CLARABEL | {"chordal_decomposition_merge_method": "none"},
        },
        option_names=_clarabel_options,
        seconds=costs.clarabel_seconds,
        memory=costs.clarabel_memory,
        cones=EVERY_CONE,
        time_option="time_limit",
        punctual=True,
        gap_options=("tol_gap_abs", "tol_gap_rel"),
        chordal_setting="chordal",
        split_settings={
            "default": _SPLIT,
            "cautious": _SPLIT | {"static_regularization_constant": 3e-7, "max_step_fraction": 0.9},
        },
    ),
    Solver(
        "scs",
        "scs",
        "scs",
        run_scs,
        statuses={"1": "solved", "2": "inaccurate", "-1": "unbounded", "-6": "unbounded"}
        | {"-2": "infeasible", "-7": "infeasible", "-5": "interrupted"},
        settings={"default": _SCS, "plain": _SCS | {"acceleration_lookback": 0, "normalize": False}},
        option_names=_scs_options,
        seconds=costs.scs_seconds,
        memory=costs.scs_memory,
        cones=EVERY_CONE,
        time_option="time_limit_secs",
        punctual=True,
        first_order=True,
        gap_options=("eps_abs", "eps_rel"),
    ),
    Solver(
        "mosek",
        "mosek",
        "mosek",
        adapters.run_mosek,
        statuses=CVXPY_STATUSES,
        settings={
            "default": {f"MSK_DPAR_INTPNT_CO_TOL_{name}": 1e-10 for name in ("PFEAS", "DFEAS", "REL_GAP")},
            "loose": {},
        },
        option_names=_mosek_options,
        seconds=costs.mosek_seconds,
        memory=costs.mosek_memory,
        gap_options=("MSK_DPAR_INTPNT_CO_TOL_REL_GAP",),
        time_option="MSK_DPAR_OPTIMIZER_MAX_TIME",
    ),
    Solver(
        "sdpa",
        "sdpap",
        "sdpa-python",
        adapters.run_sdpa,
        statuses={
            "pdOPT": "solved",
            "pdFEAS": "inaccurate",
            "pdINF": "infeasible",
            adapters.STOPPED: "timeout",
        }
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
        seconds=costs.sdpa_seconds,
        memory=costs.schur_memory,
        time_option="time_limit",
        gap_options=("epsilonStar",),
        fragile=True,
    ),
    Solver(
        "cvxopt",
        "cvxopt",
        "cvxopt",
        adapters.run_cvxopt,
        statuses={
            "optimal": "solved",
            "primal infeasible": "infeasible",
            "dual infeasible": "unbounded",
            adapters.STOPPED: "timeout",
        },
        settings={
            "default": {"abstol": 1e-10, "reltol": 1e-7, "feastol": 1e-9, "maxiters": 50},
            "loose": {"abstol": 1e-9, "reltol": 3e-7, "feastol": 1e-7, "maxiters": 60, "refinement": 2},
            "rough": {"abstol": 1e-7, "reltol": 1e-4, "feastol": 1e-5, "refinement": 2},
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
        seconds=costs.cvxopt_seconds,
        memory=costs.cvxopt_memory,
        time_option="time_limit",
        diverges=True,
        gap_options=("abstol", "reltol"),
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
        seconds=costs.qics_seconds,
        memory=lambda size: 2 * costs.schur_memory(size),
        gap_options=("tol_gap",),
        time_option="max_time",
    ),
)
# It takes sparse cones whole, and so cannot be named for any problem.
UNSPLIT = Solver(
    "unsplit",
    "scipy",
    "scipy",
    run_unsplit,
    statuses={word: word for word in ("solved", "timeout")},
    settings={"default": {"gap": 3e-7}},
    option_names=None,
    seconds=costs.unsplit_seconds,
    memory=costs.unsplit_memory,
    time_option="time_limit",
    gap_options=("gap",),
)
BUILT_IN = tuple(solver.name for solver in _ALL)
_registered: dict[str, Solver] = {}


def add(solver: Solver) -> None:
    _registered[solver.name] = solver


def usable_solvers() -> list[Solver]:
    return [solver for solver in known_solvers().values() if solver.obstacle is None]


def known_solvers() -> dict[str, Solver]:
    """Every known solver by name. Its `obstacle` is None if it can be used."""
    return {solver.name: solver for solver in _ALL} | _registered


def require_solver(name: str) -> Solver:
    """The solver of this name. Raises a ValueError if it is unknown or cannot be used."""
    solver = known_solvers().get(str(name).lower())
    if solver is not None and solver.obstacle is None:
        return solver
    usable = ", ".join(known.name for known in usable_solvers())
    cause = f"unknown solver {name!r}" if solver is None else f"cannot use {solver.name}: {solver.obstacle}"
    raise ValueError(f"{cause}. The usable solvers are {usable}")
