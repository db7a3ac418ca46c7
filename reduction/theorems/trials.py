"""Sample instances, climb on the worst, then shrink and confirm any counterexample."""

import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmi
from reduction.errors import CheckFailed, InputError, NotApplicable
from reduction.theorems.claim import Claim
from reduction.theorems.generators import Draft, Networks
from reduction.theorems.instance import Instance
from reduction.theorems.moves import perturbed, simpler
from reduction.theorems.verdict import Verdict

_CLIMBERS = 3
_SHRINK_TRIALS = 400


@dataclass
class _Tally:
    """The ratios of the trials that could be judged, and the worst of them."""

    ratios: list[float] = field(default_factory=list)
    outside: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    worst: float = -np.inf
    draft: Any = None  # of the worst; None for a claim about one instance

    def record(self, claim: Claim, instance: Instance, draft: Draft | None = None) -> float:
        """One trial's ratio, or NaN if it could not be judged."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                ratio = claim.ratio(instance)
        except (NotApplicable, lmi.RouteNotApplicable):
            self.outside += 1
            return np.nan
        except (lmi.SolveError, CheckFailed, np.linalg.LinAlgError, ArithmeticError) as error:
            self.failures[str(error)] += 1
            return np.nan
        self.ratios.append(ratio)
        if ratio > self.worst:
            self.worst, self.draft = ratio, draft
        return ratio


def attack(
    claim: Claim, *, samples: int = 40, steps: int = 30, seed: int = 0, executor: Executor | None = None
) -> Verdict:
    """Search for a counterexample: draw `samples` instances, then take `steps` from each of the worst three.

    The same seed gives the same verdict on any executor.
    """
    if samples < 1 or steps < 0 or seed < 0:
        raise InputError("samples must be positive, and steps and the seed must not be negative")
    if isinstance(executor, ProcessPoolExecutor):
        _require_pickle(claim)
    started, about = time.perf_counter(), claim.about
    each: Callable[..., Iterable[_Tally]] = executor.map if executor else map
    with threadpool_limits(1, "blas"):
        if isinstance(about, Instance):
            tallies = [_Tally()]
            tallies[0].record(claim, about)
        else:
            tallies = list(
                each(partial(_sample, claim, about), [(seed, 0, number) for number in range(samples)])
            )
        sampled = [ratio for tally in tallies for ratio in tally.ratios]
        starts = sorted((tally for tally in tallies if tally.ratios), key=lambda tally: -tally.worst)[
            :_CLIMBERS
        ]
        if isinstance(about, Networks) and starts and starts[0].worst <= claim.limit:
            seeds = [(seed, 1, number) for number in range(len(starts))]
            tallies += each(partial(_climb, claim, about, steps), starts, seeds)
        suspects = sorted(
            (tally for tally in tallies if tally.worst > claim.limit), key=lambda t: _order(t.draft)
        )
        found = next(filter(None, (_counterexample(claim, tally.draft) for tally in suspects[:5])), None)
    ratios = [ratio for tally in tallies for ratio in tally.ratios]
    return Verdict(
        claim,
        "refuted" if found else "unconfirmed" if suspects else "held" if ratios else "untested",
        trials=len(ratios),
        worst_ratio=max(ratios, default=np.nan),
        ratios=np.array(sampled),
        outside=sum(tally.outside for tally in tallies),
        failures=dict(sum((tally.failures for tally in tallies), Counter())),
        counterexample=found[0] if found else None,
        counterexample_ratios=found[1] if found else None,
        seconds=time.perf_counter() - started,
    )


def _require_pickle(claim: Claim) -> None:
    try:
        pickle.dumps(claim)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            f"{claim.name} cannot be sent to a process pool; define it in an importable module, or use Dask"
        ) from None


def _order(draft: Draft | None) -> int:
    return len(draft.cells) if draft else 0


def _sample(claim: Claim, family: Networks, seed: tuple[int, ...]) -> _Tally:
    tally, draft = _Tally(), family.draft(np.random.default_rng(seed))
    tally.record(claim, family.build(draft), draft)
    return tally


def _climb(claim: Claim, family: Networks, steps: int, start: _Tally, seed: tuple[int, ...]) -> _Tally:
    tally, random = _Tally(), np.random.default_rng(seed)
    current, height = start.draft, start.worst
    for _ in range(steps):
        while not family.admits(draft := perturbed(family, current, random)):
            continue
        if (ratio := tally.record(claim, family.build(draft), draft)) >= height:
            current, height = draft, ratio
    return tally


def _counterexample(claim: Claim, draft: Draft) -> tuple[Instance, tuple[float, float]] | None:
    """The simplest violation that a second computation, with the nodes in reverse order, finds too."""
    about = claim.about
    if isinstance(about, Instance):
        pairs = [(about, Instance(about.network, about.cells, second=True))]
    else:
        pairs = [
            (about.build(each), about.build(each.on_nodes(np.arange(len(each.cells))[::-1]), second=True))
            for each in (_shrunk(claim, about, draft), draft)
        ]
    for instance, twin in pairs:
        ratios = _Tally().record(claim, instance), _Tally().record(claim, twin)
        if all(ratio > claim.limit for ratio in ratios):
            return instance, ratios
    return None


def _shrunk(claim: Claim, family: Networks, draft: Draft) -> Draft:
    tally, left = _Tally(), _SHRINK_TRIALS
    # Stay clear of the edge, where a reader could not check the violation by hand.
    needed = max(claim.limit, min(1.02, (1 + tally.record(claim, family.build(draft))) / 2))
    while left > 0:
        for candidate in filter(family.admits, simpler(family, draft)):
            left -= 1
            if tally.record(claim, family.build(candidate)) > needed:
                draft = candidate
                break
        else:
            break
    return draft
