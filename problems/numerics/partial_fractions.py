"""A small system as a sum of partial fractions in high precision, and its norms.

Call everything here under `precision(BITS)`. Matrices are NumPy arrays of FLINT's numbers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import mul

import numpy as np
import scipy.optimize
from flint import acb, acb_mat, arb

from problems.numerics.dense import EPS, fewer_rows, norm2
from problems.numerics.precision import precision

BITS = 700
# Repeated poles may have no partial fractions. A nudge parts them, at the cost of twice its bits in the H2 norm.
_ATTEMPTS = ((256, None), (BITS, 200))  # bits of the eigenvectors, and of the nudge
_KEPT_BITS = 150  # what the eigenvectors' condition must leave
_RIDGE = 2.0**-200  # of ĤᵀĤ: makes it invertible, and moves no projection by a float's last digit
_STEP = 0.2  # of the distance to the nearest pole: a peak then lies within 1% of a sample
_RESOLVED = 1e-11  # of a gain: with more rounding than this it is summed in high precision
_PEAK_WIDTH = 1e-6  # of the bracket: a smooth peak's height is then right to about its square


def product(*factors: np.ndarray) -> np.ndarray:
    return _array(reduce(mul, map(_matrix, factors)))


def _matrix(array: np.ndarray) -> acb_mat:
    return acb_mat(len(array), array.shape[1], array.ravel().tolist())


def _array(matrix: acb_mat) -> np.ndarray:
    return np.array(matrix.mid().entries(), object).reshape(matrix.nrows(), matrix.ncols())


def eigenvectors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Poles, V and W = V⁻¹ of an exact matrix, and the real part below which a simple pole is on the axis."""
    size, rng = np.abs(A.astype(float)).max() or 1.0, np.random.default_rng(0)
    for bits, nudge in _ATTEMPTS:
        with precision(bits):
            matrix = acb_mat(A.tolist())
            if nudge:
                matrix += acb_mat((size * 2.0**-nudge * rng.standard_normal(A.shape)).tolist())
            poles, vectors = matrix.mid().eig(right=True, algorithm="approx")
            inverse = vectors.solve(acb_mat(np.eye(len(A)).tolist()), nonstop=True, algorithm="approx")
        V, W = _array(vectors), _array(inverse)
        rough_V, rough_W = V.astype(complex), W.astype(complex)
        with np.errstate(all="ignore"):
            condition = np.sum(np.linalg.norm(rough_V, axis=0) * np.linalg.norm(rough_W, axis=1))
        if condition < 2.0 ** (bits - _KEPT_BITS):
            residual = product(V * poles, W) - _array(matrix)
            if np.abs(residual.astype(complex)).max() < size * 2.0**-_KEPT_BITS:
                return np.array([pole.mid() for pole in poles], object), V, W, size * 2.0**-_KEPT_BITS
    raise ArithmeticError("the poles did not converge in high precision")


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """Σₖ h[:, k] f[k] / (s − poles[k]), which is real on the real axis."""

    poles: np.ndarray
    h: np.ndarray
    f: np.ndarray

    def __sub__(self, other: "PartialFractions") -> "PartialFractions":
        return PartialFractions(
            np.r_[self.poles, other.poles], np.hstack([self.h, -other.h]), np.vstack([self.f, other.f])
        )

    def response(self, s: acb | complex) -> np.ndarray:
        return product(self.h, self.f / -(self.poles - acb(s))[:, None]).astype(complex)

    @cached_property
    def _gramian(self) -> np.ndarray:
        return -product(self.f, self.f.T) / (self.poles[:, None] + self.poles)

    def h2_norm(self, outside: np.ndarray | None = None) -> float:
        """Of a stable system, or of the part of its output that lies `outside` the range of a real matrix."""
        gram = product(self.h.T, self.h)
        if outside is not None and outside.any():
            inside, normal = product(outside.T, self.h), product(outside.T, outside)
            normal = normal + np.eye(len(normal), dtype=object) * (_RIDGE * normal.trace())
            shares = _matrix(normal).mid().solve(_matrix(inside), algorithm="approx")
            gram = gram - product(inside.T, _array(shares))
        return float(abs(acb(np.sum(gram * self._gramian)).real.mid()).sqrt())

    @cached_property
    def peak_per_norm(self) -> float:
        """No sum of fractions with these poles has a larger ratio of its H∞ to its H2 norm."""
        return float(np.sqrt(np.sum(-2 / self.poles.astype(complex).real)))

    def peak(self) -> float:
        """The H∞ norm of a stable system, from samples that resolve every pole, however close it is to the axis."""
        stretches = [
            (anchor, gain, offsets, [*map(gain, offsets)]) for anchor, gain, offsets in self._stretches()
        ]
        # Samples whose rounding hides them may still hold the peak, unless even their upper limit is too low.
        best = max(value - doubt for *_, samples in stretches for value, doubt in samples)
        for anchor, gain, offsets, samples in stretches:
            sharp = partial(self._sharp_gain, anchor, gain)
            values = np.array(
                [sharp(x) if sum(at) > best / 2 else 0.0 for x, at in zip(offsets, samples, strict=True)]
            )
            best = max(best, values.max())
            middle, beside = values[1:-1], np.array([values[:-2], values[2:]])
            tops = (middle >= beside.max(axis=0)) & (middle * (1 - _RESOLVED) > beside.min(axis=0))
            for k in np.flatnonzero(tops & (middle > best / 2)):
                best = max(best, _highest(sharp, offsets[k], offsets[k + 2]))
        return float(best)

    def _sharp_gain(self, anchor: arb, gain: Callable[[float], tuple[float, float]], offset: float) -> float:
        value, doubt = gain(offset)
        return value if doubt <= _RESOLVED * value else norm2(self.response(acb(0, anchor + offset)))

    def _stretches(self) -> Iterator[tuple[arb, Callable[[float], tuple[float, float]], list[float]]]:
        """Frequencies as offsets from 0 and from each resonance, since a float cannot hold their sum."""
        h, f = fewer_rows(self.h.astype(complex)), fewer_rows(self.f.astype(complex).T).T
        sizes = len(f) * EPS * np.linalg.norm(h, axis=0) * np.linalg.norm(f, axis=1)

        def gain(gaps: np.ndarray, offset: float) -> tuple[float, float]:
            kernel = 1 / (gaps + 1j * offset)
            return norm2(h * kernel @ f), float(sizes @ np.abs(kernel))

        anchors = sorted([arb(0), *(pole.imag for pole in self.poles if pole.imag > -pole.real)])
        top = anchors[-1] + 20 * np.abs(self.poles.astype(complex)).max()
        for below, anchor, above in zip([arb(0), *anchors], anchors, [*anchors[1:], top], strict=False):
            gaps, offsets = -(self.poles - acb(0, anchor)).astype(complex), [0.0]
            for direction, end in ((-1, float(anchor - below) / 2), (1, float(above - anchor) / 2)):
                offsets.reverse()
                # One sample past the half-way mark would leave a peak there at the end of both stretches.
                while len(offsets) < 2 or direction * offsets[-2] <= end:
                    offsets.append(offsets[-1] + direction * _STEP * np.abs(gaps + 1j * offsets[-1]).min())
            yield anchor, partial(gain, gaps), offsets


def _highest(gain: Callable[[float], float], low: float, high: float) -> float:
    found = scipy.optimize.minimize_scalar(
        lambda share: -gain(low + share * (high - low)), bounds=(0, 1), options={"xatol": _PEAK_WIDTH}
    )
    return -float(found.fun)
