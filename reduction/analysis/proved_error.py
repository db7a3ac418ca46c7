"""A rigorous enclosure of the H2 error between two linear models. docs/proofs.md says what exactly is proved."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb

from lmi.proofs.proof import float_beyond
from problems.numerics import enclosed_h2
from problems.numerics.enclosed_h2 import Balls, Imprecise, Split, absolute, root_limits, size
from problems.numerics.precision import precision
from reduction.analysis.exact import exact_system, rational
from reduction.analysis.statespace.systems import system_of
from reduction.errors import CheckFailed, InputError, NotApplicable, WrongClass
from reduction.networks.model import LinearModel, Model

MOST_STATES = 300
_MOST_PORTS = 5000  # inputs or outputs
_BITS = (192, 384, 768, 1536)
_NARROW = 2.0**-50  # of the squared error: the radius that will do
_VANISHING = 2.0**-130  # or of its terms, since an error of zero has no digits
_SAME_MOTION = 1e-8  # of its terms: lasting parts that differ by more do not differ by rounding
# A mode that the class does not know to last must outlive this many doublings of the fastest time constant.
_DOUBLINGS = 100
_ROUNDED_DOUBLINGS = 48  # where it knows none, rounded data may have given them a trace of decay


@dataclass(frozen=True)
class ProvedError:
    """`lower` ≤ the H2 norm of the difference of the two models' decaying parts ≤ `upper`.

    `lasting_modes` counts the modes that were taken out of the full and of the reduced model. The impulse responses
    of those differ by at most `lasting_mismatch`, as a root mean square with the weight e^{−2t/horizon}. For modes
    at rest, such as a consensus value, that is the Frobenius norm of a constant difference, whatever the horizon.
    """

    lower: Fraction
    upper: Fraction
    lasting_modes: tuple[int, int]
    lasting_mismatch: Fraction
    horizon: float

    def report(self) -> dict[str, object]:
        """As plain data, with the limits rounded outward."""
        return {
            "lower": float_beyond(self.lower, -1),
            "upper": float_beyond(self.upper, 1),
            "lasting_modes": list(self.lasting_modes),
            "lasting_mismatch": float_beyond(self.lasting_mismatch, 1),
            "horizon": self.horizon,
        }


def require_provable(model: Model) -> LinearModel:
    """Refuse, at no cost, a model that `proved_h2_error` does not serve."""
    if not isinstance(model, LinearModel):
        raise WrongClass(f"a linear network, since a {model.description} has no H2 error", "a proof")
    ports = model.ports * max(model.F.shape[1], model.H.shape[0])
    for count, limit, what in (
        (len(model.node_of_state), MOST_STATES, "states"),
        (ports, _MOST_PORTS, "ports"),
    ):
        if count > limit:
            raise NotApplicable(
                f"a proof takes at most {limit:,} {what}, and this model has {count:,}; "
                "without --prove the error comes with its floating-point accuracy"
            )
    return model


def proved_h2_error(full: Model, reduced: Model) -> ProvedError:
    """Raises NotApplicable if the lasting parts differ, which makes the error infinite."""
    models = require_provable(full), require_provable(reduced)
    if len({(model.ports * model.F.shape[1], model.ports * model.H.shape[0]) for model in models}) > 1:
        raise InputError("the two models must have the same numbers of inputs and of outputs")
    lasting = [*map(_known_to_last, models)]
    for bits in _BITS:
        with precision(bits):
            try:
                systems = [_in_balls(model).balanced() for model in models]
                splits = [
                    enclosed_h2.split(own.A, *known) for own, known in zip(systems, lasting, strict=True)
                ]
                return _enclosure(systems, splits)
            except Imprecise:
                continue
    raise CheckFailed(
        f"{_BITS[-1]} bits did not enclose the error: a mode grows, or lasts only to rounding where none should"
    )


def _in_balls(model: LinearModel) -> Balls:
    A, B, C = map(enclosed_h2.matrix, exact_system(model))
    F, H = (enclosed_h2.matrix(rational(model.by_port(ports))) for ports in (model.F, model.H))
    return Balls(A, B * F, H * C)


def _known_to_last(model: LinearModel) -> tuple[int, int]:
    system = system_of(model)
    return len(system.undamped().rates), _ROUNDED_DOUBLINGS if system.obstacle else _DOUBLINGS


def _enclosure(systems: list[Balls], splits: list[Split]) -> ProvedError:
    mismatch, horizon = _lasting_mismatch(systems, splits)
    without = enclosed_h2.diagonal(*(found.projector for found in splits))
    square, terms = enclosed_h2.squared_h2_norm(systems[0].minus(systems[1]), without)
    return ProvedError(*_narrow_root(square, terms), (splits[0].modes, splits[1].modes), mismatch, horizon)


def _lasting_mismatch(systems: list[Balls], splits: list[Split]) -> tuple[Fraction, float]:
    horizon = max(found.time for found in splits)
    if not any(found.modes for found in splits):
        return Fraction(0), horizon
    full, reduced = map(enclosed_h2.lasting_part, systems, splits)
    difference = full.minus(reduced)
    if (growth := np.linalg.eigvals(enclosed_h2.entries(difference.A).astype(float)).real.max()) > 0:
        horizon = min(horizon, float(0.5 / growth))
    square = enclosed_h2.mean_square(difference, horizon)
    terms = size(absolute(systems[0].C) * absolute(splits[0].projector) * absolute(systems[0].B)) ** 2
    allowed = _SAME_MOTION**2 * (terms + (enclosed_h2.mean_square(full, horizon) if splits[0].modes else 0))
    if square > allowed:
        raise NotApplicable(
            f"the H2 error is infinite: the motions that last in the two models differ by {float(square) ** 0.5:.3g}"
        )
    return _narrow_root(square, terms)[1], horizon


def _narrow_root(square: arb, terms: arb) -> tuple[Fraction, Fraction]:
    if not (square.rad() <= _NARROW * square.mid() or square.rad() <= _VANISHING * terms):
        raise Imprecise
    return root_limits(square)
