"""Whether a point lies in its cones, as far as floating point can tell.

A solver's tolerance is no excuse here. In a stiff system a violation of 10⁻⁹ of the terms is a mode that grows.
"""

from dataclasses import dataclass

import numpy as np

from lmi.conic.form import Conic, largest

BOUNDARY = (
    2e-14  # of the terms: a point that is this near the boundary, on either side, cannot be told from it
)
VANISHING = 0.1  # terms smaller than this are measured against the data instead, which are of size one
_STRICT = 1e-11  # the least margin of a strict inequality: well clear of rounding
SLACK_ROUNDING = 4 * float(np.finfo(float).eps)  # of its terms: what computing a slack may have moved it by
# What a point on the boundary may hide in its rounding. A larger point must be clearly inside.
_HIDDEN = 1e-12  # of the data
_HIDDEN_IN_EQUALITY = 1e-5  # of the data; no point is inside an equality
_HIDDEN_OF_DEMAND = 1e-5  # of a constant that the constraint has to overcome, such as the ε of M ⪰ εI


@dataclass(frozen=True, eq=False)
class Membership:
    """Where a point lies. Each array has an entry for each row.

    `depths` are the margins of the rows' cones once `factors` have brought the `terms` on each diagonal to size one,
    and `spread` is then the cone's largest term. `rough_depths` measure small terms against the data, as solvers do.
    `hidden` is the violation that the point could hide: zero if it is clearly inside, and infinite if it is outside.
    """

    slack: np.ndarray
    terms: np.ndarray
    rough_depths: np.ndarray
    factors: np.ndarray
    spread: np.ndarray
    depths: np.ndarray
    hidden: np.ndarray

    @property
    def met(self) -> np.ndarray:
        return self.hidden <= _HIDDEN

    @property
    def too_large(self) -> np.ndarray:
        """Where only the size of the point keeps it from being met."""
        return ~self.met & (self.depths >= -BOUNDARY)


def membership(conic: Conic, x: np.ndarray) -> Membership:
    """`conic` is in units in which its data are of size one."""
    cones, slack = conic.cones, conic.b - conic.A @ x
    row_terms = conic.row_terms(x) + np.abs(conic.b)
    terms, axes, numbers = cones.axis_sizes(row_terms), cones.layout[0], cones.factor_numbers

    def measured(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        factors = cones.row_factors(sizes)
        # Terms off the diagonal may be larger than those on it, and so may their rounding.
        spread = np.maximum(largest(numbers, row_terms * factors, len(slack)), 1)[numbers]
        depths = cones.depths(slack * factors)
        return factors, spread, depths, depths > BOUNDARY + SLACK_ROUNDING * spread

    factors, spread, rough, inside = measured(sizes := np.maximum(terms, VANISHING))
    depths, hidden = rough, np.zeros(len(slack))
    if not inside.all():
        if (terms[axes][~inside] < VANISHING).any():
            factors, spread, depths, inside = measured(sizes := np.maximum(terms, _floors(conic, row_terms)))
        if conic.b.any():  # otherwise the size of the point means nothing
            hidden = SLACK_ROUNDING * largest(numbers, row_terms, len(slack))[numbers]
            hidden -= np.minimum(depths, 0) * terms[axes]
            hidden[: cones.zero] = np.where(hidden[: cones.zero] <= _HIDDEN_IN_EQUALITY, 0.0, np.inf)
        hidden[~(depths >= -BOUNDARY) | _misses_demand(conic, slack, terms, sizes)] = np.inf
        hidden[inside] = 0.0
    return Membership(slack, row_terms, rough, factors, spread, depths, hidden)


def holds_strictly(place: Membership, strict: np.ndarray) -> bool:
    return bool(np.all(place.rough_depths[strict] > _STRICT) and not place.hidden[strict].any())


def _floors(conic: Conic, row_terms: np.ndarray) -> np.ndarray:
    """For each axis, the size that terms which vanish are measured against, whatever the units.

    An axis with a constant has its own. Any other counts each unknown with the least size at which it would matter
    to a row that has a constant.
    """
    cones, A, (left, right, _) = conic.cones, conic.A, conic.cones.layout
    anchored, roots = cones.axis_sizes(np.abs(conic.b)) > 0, np.sqrt(cones.axis_sizes(row_terms))
    sizes = np.where(anchored[left] & anchored[right], roots[left] * roots[right], np.inf)
    weights = largest(conic.entry_columns, np.abs(A.data) / sizes[A.indices], len(conic.c))
    floors = cones.axis_sizes(conic.row_terms(1 / np.maximum(weights, 1 / VANISHING)))
    return np.where(anchored, 0.0, np.where(floors > 0, np.minimum(floors, VANISHING), VANISHING))


def _misses_demand(
    conic: Conic, slack: np.ndarray, terms: np.ndarray, sizes: np.ndarray
) -> np.ndarray | bool:
    """Where a constant on the diagonal is so small against the terms that rounding could hide its violation."""
    cones, axes = conic.cones, conic.cones.layout[0]
    diagonal, allowed = cones.centre > 0, BOUNDARY * sizes[axes]
    diagonal[len(diagonal) - 3 * cones.triples :] = False
    lowered = diagonal & (conic.b < 0) & (-_HIDDEN_OF_DEMAND * conic.b < allowed)
    if not lowered.any():
        return False
    shift = np.where(lowered, -_HIDDEN_OF_DEMAND * conic.b - SLACK_ROUNDING * terms[axes], allowed) * diagonal
    concerned = np.isin(cones.factor_numbers, cones.factor_numbers[lowered])
    return concerned & (cones.depths((slack + shift) * cones.row_factors(sizes)) < 0)
