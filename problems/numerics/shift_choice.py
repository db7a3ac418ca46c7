"""The choice of ADI shifts, from a projection of the dynamics on the latest terms."""

import numpy as np

from problems.numerics.dense import TINY
from problems.numerics.thin import ByColumns

_HISTORY, _STEPS_PER_CHOICE = 24, 12
_NO_ENERGY = 1e-13  # of the largest: such a direction is rounding, and gives no Ritz value
_LEAST_SHIFT = 1e-14  # of |A|: a shift must stay clear of the lasting modes
_GOOD_ENOUGH = (
    0.5  # a new shift costs a factorisation, so one is kept while it gains this share of what the best would
)


class ShiftChoice:
    """Keeps one blend of the inputs from each recent term, and their products in the `energy`.

    A mode's free response is its energy over its rate, but most bounds on the tail charge the energy alone. So shifts
    that are chosen `for_bound` weigh the modes halfway between the two.
    """

    def __init__(self, energy: ByColumns, size: float, shape: tuple[int, ...], for_bound: bool) -> None:
        """`size` is the largest entry of A, and `shape` that of a term."""
        self._energy, self._least = energy, _LEAST_SHIFT * (size or 1.0)
        self._rate_power = 0.5 if for_bound else 1.0
        self._mix = np.random.default_rng(0).standard_normal(shape[1])
        # Row 0 is the remainder, and the terms take the others in turn.
        self._rows, self._weighted, self._moved = np.empty((3, _HISTORY + 1, shape[0]))
        self._count = 0

    @property
    def interval(self) -> int:
        """The steps from one choice to the next."""
        return _STEPS_PER_CHOICE if self._count >= _HISTORY else 3

    def add(self, term: np.ndarray, rate: np.ndarray) -> None:
        """The `rate` of states is their product with A."""
        self._keep(1 + self._count % _HISTORY, term, rate)
        self._count += 1

    def _keep(self, row: int, states: np.ndarray, rate: np.ndarray) -> None:
        self._rows[row], self._moved[row] = states @ self._mix, rate @ self._mix
        self._weighted[row] = self._energy @ self._rows[row]

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Mirrored Ritz values, and the share of the remainder that each carries."""
        used = slice(1 + min(self._count, _HISTORY))
        gram, motion = (self._weighted[used] @ rows[used].T for rows in (self._rows, self._moved))
        lengths = np.sqrt(np.maximum(gram.diagonal(), TINY))
        sizes, rotation = np.linalg.eigh(gram / lengths / lengths[:, None])
        kept = sizes > _NO_ENERGY * sizes.max()
        rotation = rotation[:, kept] / np.sqrt(sizes[kept]) / lengths[:, None]
        poles, modes = np.linalg.eig(rotation.T @ motion @ rotation)
        poles = np.maximum(np.abs(poles.real), self._least) + 1j * np.abs(poles.imag)
        amounts = np.abs(np.linalg.lstsq(modes, rotation.T @ gram[0])[0]) ** 2 / poles.real**self._rate_power
        return poles, amounts / (amounts.sum() or 1.0)

    def better(self, remainder: np.ndarray, rate: np.ndarray, current: complex) -> complex | None:
        """The shift that lowers the remainder most, unless the current one will do."""
        self._keep(0, remainder, rate)
        poles, shares = self._spectrum()
        # A Ritz value stands for a band of poles, which a shift close to the axis would miss.
        ringing = poles[poles.imag > poles.real]
        banded = np.maximum(ringing.real[:, None], np.outer(ringing.imag, [0.01, 0.05, 0.2]))
        shifts = np.r_[current, np.abs(poles), (banded + 1j * ringing.imag[:, None]).ravel()][:, None]
        kept, pairs = np.abs((poles - shifts) / (poles + shifts.conj())), shifts.imag != 0
        kept *= np.where(pairs, np.abs((poles - shifts.conj()) / (poles + shifts)), 1.0)
        falls = -np.log(np.maximum(kept ** (2 * _STEPS_PER_CHOICE) @ shares, TINY)) / (1 + pairs[:, 0])
        best = 1 + np.argmax(falls[1:])
        return None if current and falls[0] > _GOOD_ENOUGH * falls[best] else complex(shifts[best, 0])
