"""Hold a ray or a certificate to the own terms of each coordinate of a curved cone.

Beside v = 1, a u of 10⁻¹⁶ is rounding. Yet it lets |r| ≤ uᵅv¹⁻ᵅ hold with an r of any importance, and so lends x⁰·⁹
or log x a linear growth. Second-order cones that state a product ‖r‖² ≤ uv count as power cones here.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmi.conic.balancing import products, sums_and_differences, triple_starts
from lmi.conic.form import Conic

_ROUNDING = 1e-13  # of a coordinate's own terms
_CANCELLATION = 1e-2  # of an equation's own terms; against those of whole cones it has cancelled to rounding
_NOISE_LEVELS = (0.0, 1e-12, 1e-6)  # of its cone: a smaller coordinate may be a zero


@dataclass(frozen=True, eq=False)
class _Curved:
    """After the `turn`, each power cone has its u in a row of `first` and its v in the next. The rows `rest` hold
    the r of the cones `owners`. Each exponential cone starts at a row of `exponential`.
    """

    turn: sp.csc_array
    first: np.ndarray
    shares: np.ndarray
    rest: np.ndarray
    owners: np.ndarray
    exponential: np.ndarray

    @classmethod
    def of(cls, conic: Conic) -> "_Curved":
        paired, lengths = products(conic)
        exponential, power = np.split(triple_starts(conic.cones), [conic.cones.exp])
        first, counts = np.append(paired, power), np.append(lengths - 2, np.ones(len(power), int))
        owners = np.repeat(np.arange(len(first)), counts)
        rest = (first + 2 - np.cumsum(counts) + counts)[owners] + np.arange(len(owners))
        shares = np.append(np.full(len(paired), 0.5), conic.cones.power)
        return cls(sums_and_differences(paired, len(conic.b)), first, shares, rest, owners, exponential)

    def lengths(self, vector: np.ndarray) -> np.ndarray:
        return np.sqrt(np.bincount(self.owners, vector[self.rest] ** 2, len(self.first)))


def on_faces(conic: Conic, ray: np.ndarray) -> np.ndarray:
    """Without the unknowns that stand alone in an r whose u or v the ray does not touch."""
    own, ray = _Curved.of(conic), ray.copy()
    pattern = sp.csr_array(own.turn @ conic.A != 0, dtype=float)
    while True:
        counts = pattern @ (ray != 0)
        flat = (counts[own.first] == 0) | (counts[own.first + 1] == 0)
        if not (alone := own.rest[flat[own.owners] & (counts[own.rest] == 1)]).size:
            return ray
        ray[pattern[alone].indices] = 0


def ray_stays_inside(conic: Conic, ray: np.ndarray) -> bool:
    """A coordinate that the ray does not touch is exactly zero."""
    own = _Curved.of(conic)
    A = own.turn @ conic.A
    slack, doubt = -(A @ ray), _ROUNDING * (abs(A) @ np.abs(ray))
    most = np.maximum(slack + doubt, 0)
    means = most[own.first] ** own.shares * most[own.first + 1] ** (1 - own.shares)
    x, u, v = (slack - doubt)[own.exponential], most[own.exponential + 1], most[own.exponential + 2]
    limits = np.where(u > 0, u * np.log(v / u), 0.0)
    return bool(np.all(own.lengths(np.maximum(np.abs(slack) - doubt, 0)) <= means) and np.all(x <= limits))


def certificate_cancels(conic: Conic, y: np.ndarray, gains: np.ndarray) -> bool:
    """Whether Aᵀy still vanishes, and gainsᵀy remains, once y is truly inside the dual cones."""
    own, cones = _Curved.of(conic), conic.cones
    if not (own.first.size or cones.exp):
        return True
    left, right, _ = cones.layout
    roots = np.sqrt(cones.axis_sizes(np.abs(y)))
    envelope, curved = roots[left] * roots[right], np.zeros(len(y), bool)
    curved[np.concatenate([own.first, own.first + 1, own.rest])] = True
    curved[len(y) - 3 * cones.triples :] = True
    halves = 1 / abs(own.turn).sum(axis=1)
    A, turned = own.turn @ conic.A, halves * (own.turn @ y)
    for noise in _NOISE_LEVELS:
        z = _lifted(own, np.where(curved & (np.abs(turned) <= noise * envelope), 0.0, turned))
        cancels = np.abs(z @ A) <= _CANCELLATION * (np.where(curved, np.abs(z), envelope) @ abs(A))
        if cancels.all() and (own.turn @ z) @ gains > y @ gains / 2:
            return True
    return False


def _lifted(own: _Curved, y: np.ndarray) -> np.ndarray:
    """With the smaller of u and v as large as the dual cone demands, and above zero if it demands anything."""
    y, tiny = y.copy(), float(np.finfo(float).tiny)
    (u, v), r = (y[own.first] / own.shares, y[own.first + 1] / (1 - own.shares)), own.lengths(y)
    share, larger = np.where(u < v, own.shares, 1 - own.shares), np.maximum(u, v)
    needed = np.where(r > 0, np.maximum(share * larger * (r / larger) ** (1 / share), tiny), 0.0)
    smaller = own.first + (u >= v)
    y[smaller] = np.maximum(y[smaller], needed)
    x, u, v = (y[own.exponential + place] for place in range(3))
    y[own.exponential] = np.minimum(x, 0)
    y[own.exponential + 1] = np.where(x < 0, u, np.maximum(u, 0))
    y[own.exponential + 2] = np.maximum(v, np.where(x < 0, np.maximum(-x * np.exp(u / x - 1), tiny), 0.0))
    return y
