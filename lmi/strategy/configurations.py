"""The configurations for a conic problem, each a solver and a form, in the order of their predicted times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lmi.conic.compiled import Compiled
from lmi.conic.form import Conic
from lmi.conic.sizes import Size
from lmi.forms.dual import Elimination, Form
from lmi.forms.split import split_cones, split_size
from lmi.solvers import costs
from lmi.solvers.catalogue import UNSPLIT, Solver, usable_solvers
from lmi.solvers.memory import fits, too_large
from lmi.solvers.scs_adapter import ROUND
from lmi.verify.evidence import OPTIMALITY

# Seconds here are predicted ones, on the machine that the cost models were fitted to. No clock is read.
TRIVIAL = 0.03  # seconds: a solve this short is not worth a search for a better form
_WORTH_A_TRIAL = 0.4  # seconds: before a longer run, SCS is asked whether the problem suits it
_TRIAL_SHARE = 0.5  # of that run's predicted time: the most that the trial is predicted to take
_MOST_TRIAL_ROUNDS = 6
_FORM_BYTES = 100  # per nonzero of a reformulated problem, while it is built
_UNSPLIT_BYTES = 1.5e9  # its matrices are dense, so it is not for larger problems
_DENSE_DUAL = (
    3  # Clarabel factors a whole cone in any form, and its answer to a dense dual mostly needs a retry
)
_SMALLER = 0.7  # a form must leave at most this share of the unknowns


class UnsupportedCones(ValueError):
    """The named solver does not take this problem's cones."""


@dataclass(frozen=True)
class Request:
    """The user's settings of one solve. `deadline` is on the clock of `time.perf_counter`."""

    solver: Solver | None
    options: Mapping[str, Any]
    deadline: float
    tolerance: float
    retry: bool
    reformulate: bool

    @property
    def fineness(self) -> float:
        """How much closer than by default the solvers must come."""
        return min(self.tolerance / OPTIMALITY, 1.0)


@dataclass(frozen=True, eq=False)
class Configuration:
    """`plan` is what the `form` gave for the declared problem.

    A `trial` is one run of a first-order solver, of at most that many iterations. A `direct` configuration leaves no
    unknown, so no solver runs.
    """

    solver: Solver
    settings: tuple[str, ...]
    seconds: float
    size: Size = field(repr=False)
    form: Form | None = None
    plan: Elimination | None = None
    trial: int = 0

    @property
    def direct(self) -> bool:
        return self.plan is not None and not self.size.variables

    @property
    def splits(self) -> bool:
        return self.size.factor is not None

    @property
    def name(self) -> str:
        return "direct" if self.direct else self.solver.name

    @property
    def relaxed(self) -> bool:
        """Whether a constraint is left out, in the hope that the answer meets it."""
        return self.plan is not None and not self.plan.kept.all()


def trivial_configuration(compiled: Compiled, request: Request) -> Configuration | None:
    """The first one, if it is so quick that planning the others would take longer."""
    if compiled.conic.cones.sparse:
        return None
    size = Size.of_conic(compiled.conic)
    solver = min(_able(compiled, request), key=lambda solver: solver.seconds(size))
    seconds = solver.seconds(size)
    return Configuration(solver, tuple(solver.settings), seconds, size) if seconds < TRIVIAL else None


def all_configurations(
    compiled: Compiled, request: Request, forms: Sequence[Form], trial: bool
) -> list[Configuration]:
    """Every one that fits in memory, the fastest first. Registered solvers that were not named come last."""
    if (conic := compiled.conic).cones.sparse:
        return sparse_configurations(conic, request.solver)
    able = _able(compiled, request)
    declared = Size.of_conic(conic).with_pattern(conic.cones, conic.filled)
    plans: list[tuple[Form | None, Elimination | None]] = [(None, None)]
    if request.reformulate and not conic.cones.triples:  # the other cones are their own duals
        for known in forms:
            plan = known.applies(conic, compiled.matrices)
            if plan and plan.size.free < _SMALLER * declared.free and fits(_FORM_BYTES * plan.size.nonzeros):
                plans.append((known, plan))
    found, needs = [], dict[str, float]()
    for form, plan in plans:
        size = plan.size if plan else declared
        setup = TRIVIAL + plan.seconds if plan else 0.0
        if plan and not size.variables:  # a solver that was named is not done out of its work
            found += [] if request.solver else [Configuration(able[0], ("default",), setup, size, form, plan)]
            continue
        for solver in able:
            for settings, seen in _views(solver, size):
                needs[solver.name] = min(needed := solver.memory(seen), needs.get(solver.name, needed))
                if fits(needed):
                    dense_dual = plan and solver.chordal_setting and seen.sides != size.cliques
                    seconds = setup + (_DENSE_DUAL if dense_dual else 1) * solver.seconds(seen)
                    found.append(Configuration(solver, settings, seconds, seen, form, plan))
    if not found:
        raise too_large(declared, needs)
    if trial and request.retry and not request.solver:
        found += _trials(found)
    return sorted(found, key=lambda own: (own.solver.registered, own.seconds))


def sparse_configurations(conic: Conic, named: Solver | None) -> list[Configuration]:
    """For a problem whose sparse cones are ready to be split. There are none if nothing has the memory."""
    size, kinds, cones, found = split_size(conic), split_cones(conic).kinds, conic.cones, []
    for solver in [named] if named else usable_solvers():
        settings = tuple(solver.split_settings or solver.settings)
        if kinds <= solver.cones and fits(solver.memory(size)):
            found.append(Configuration(solver, settings, solver.seconds(size), size))
    size = replace(Size.of_conic(conic), sides=cones.psd + tuple(own.side for own in cones.sparse))
    serves = not (named or cones.triples) and cones.splitting == "cliques"
    if serves and (needed := UNSPLIT.memory(size)) <= _UNSPLIT_BYTES and fits(needed):
        found.append(Configuration(UNSPLIT, ("default",), UNSPLIT.seconds(size), size))
    return sorted(found, key=lambda own: (own.solver.registered, own.seconds))


def _able(compiled: Compiled, request: Request) -> list[Solver]:
    kinds, named = compiled.conic.cones.kinds, request.solver
    able = [solver for solver in usable_solvers() if kinds <= solver.cones]
    if named and not kinds <= named.cones:
        raise UnsupportedCones(
            f"{named.name} is not given {' or '.join(sorted(kinds - named.cones))} cones, which this problem has; "
            f"use {' or '.join(solver.name for solver in able)}"
        )
    return [named] if named else able


def _views(solver: Solver, size: Size) -> list[tuple[tuple[str, ...], Size]]:
    """The settings to try and the size that they face. A chordal decomposition faces the cliques of a sparse cone."""
    if size.cliques and solver.chordal_setting:
        whole = tuple(setting for setting in solver.settings if setting != solver.chordal_setting)
        return [(whole, size), ((solver.chordal_setting,), replace(size, sides=size.cliques))]
    return [(tuple(solver.settings), size)]


def _trials(configurations: list[Configuration]) -> list[Configuration]:
    """SCS ends in a few hundred iterations on some problems and never on others, and only a run tells which."""
    trials: list[Configuration] = []
    quick = [
        replace(
            own,
            seconds=own.seconds
            - own.solver.seconds(own.size)
            + costs.scs_run_seconds(own.size, costs.SCS_QUICK),
        )
        for own in configurations
        if own.solver.first_order
    ]
    for own in sorted(quick, key=lambda own: own.seconds):
        rivals = (
            other
            for other in configurations
            if (own.relaxed or not other.relaxed) and not other.solver.registered
        )
        rival = min(other.seconds for other in rivals)
        if rival > max(_WORTH_A_TRIAL, (4 if trials else 1 / _TRIAL_SHARE) * own.seconds):
            each = costs.scs_run_seconds(own.size, ROUND) - costs.scs_run_seconds(own.size, 0)
            rounds = min(1 + int((_TRIAL_SHARE * rival - own.seconds) / each), _MOST_TRIAL_ROUNDS)
            trials.append(replace(own, trial=rounds * ROUND))
    return trials
