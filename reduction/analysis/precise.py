"""The figures of a small linear model in high precision, for when floating point cannot resolve them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from problems.numerics.dense import EPS, dense, norm_bound
from problems.numerics.partial_fractions import BITS, PartialFractions, eigenvectors, product
from problems.numerics.peak_gain import TOLERANCE
from problems.numerics.precision import precision
from reduction.analysis.certificate import (
    Certificate,
    H2Figures,
    HinfFigures,
    Norm,
    NormName,
    h2_figures,
    infinite,
)
from reduction.analysis.exact import exact_laplacian, exact_system, rational
from reduction.analysis.lasting import (
    DIFFERENT_MOTIONS,
    SAME_MOTION,
    UNSEEN_MOTION,
    nodes_agree,
    probing_points,
)
from reduction.errors import CheckFailed, Unsettled
from reduction.networks.model import LinearModel
from reduction.networks.network import Network

MOST_STATES = 200  # which take about half a minute
_QUICK_STATES = 40  # a quarter of a second
# Shares of a figure. It is recomputed if its accuracy is worse than the first where that is quick, else the second.
_SIX_DIGITS, _THREE_DIGITS = 1e-6, 1e-3
_ZERO = 1e-7  # of the norm: a smaller H2 error is not worth a long wait
_TO_FLOATS = 1e-12  # of a figure: covers its conversion to a float
_PORTS_ROUNDING = 4 * EPS
_AMPLIFIED = 1e9  # the eigenvectors' rounding could be amplified this much before it would show
_NO_MOTION = 1e-25  # of the ports: what is left of a lasting motion that no input drives
_NOTE = "Floating point could not resolve these errors well, so they were recomputed in high precision."


def is_needed(states: int, value: float, accuracy: float) -> bool:
    """Whether a figure is too rough, for the time that so many states take."""
    return states <= MOST_STATES and accuracy > value * (
        _SIX_DIGITS if states <= _QUICK_STATES else _THREE_DIGITS
    )


def is_worthwhile(states: int, rough: Certificate) -> bool:
    h2 = rough.h2
    if states > _QUICK_STATES and (h2.error or 0.0) + (h2.accuracy or 0.0) <= _ZERO * (h2.norm or 0.0):
        return False
    return any(is_needed(states, found.error or 0.0, found.accuracy or 0.0) for found in (h2, rough.hinf))


class PreciseModel:
    """The poles nearest to the `known` ones last, as its class says, and so do any others that lie on the axis."""

    def __init__(self, model: LinearModel, known: np.ndarray) -> None:
        self.model, (A, B, C) = model, exact_system(model)
        self._size = float(np.abs(A.astype(float)).max())
        with precision(BITS):
            poles, V, W, noise = eigenvectors(A)
            h, f = product(C, V), product(W, B)
        rough, lasts = poles.astype(complex), np.zeros(len(poles), bool)
        for pole in known:
            lasts[np.argmin(np.where(lasts, np.inf, np.abs(rough - pole)))] = True
        self.growth = rough.real[~lasts & (rough.real > noise)].max(initial=0.0)
        lasts |= rough.real >= -noise
        self._reach = float(np.abs(B.astype(float)).max() * np.abs(C.astype(float)).max())
        self._lasting = PartialFractions(poles[lasts], h[:, lasts], f[lasts])
        self._decaying = PartialFractions(poles[~lasts], h[:, ~lasts], f[~lasts])
        self._drift = float(_AMPLIFIED * noise / np.abs(rough.real[~lasts]).min(initial=np.inf))
        # Single integrators have no lasting mode but the known ones, so any other is a slow one below the noise.
        plain = isinstance(model, Network) and model.agent.is_integrator
        if self._drift >= 1 or (plain and np.count_nonzero(lasts) > len(known)):
            raise CheckFailed(
                "the slowest mode decays too slowly to be resolved, even in high precision; "
                "drop the weakest edges, or reduce it as a chain with --method markov"
            )

    def norm(self, name: NormName, consensus: bool) -> Norm:
        self._require_settling()
        with precision(BITS):
            system = self._system if consensus else self._without_consensus
            if (value := system.h2_norm()) <= self._noise:
                return Norm(0.0)
            return Norm(value if name == "h2" else system.peak())

    def certificate(self, small: "PreciseModel", rough: Certificate | None) -> Certificate:
        """The errors of a reduced model. The floors of its order are those of the `rough` certificate."""
        norm = self.norm("h2", consensus=False).value
        if small.growth:
            return infinite("the reduced network is unstable", H2Figures(norm), False)
        motions = small._lasting.h.astype(complex)
        agree = nodes_agree(small.model, motions / (np.abs(motions).max(axis=0) + UNSEEN_MOTION))
        with precision(BITS):
            if not self._lasts_as(small):
                return infinite(DIFFERENT_MOTIONS, H2Figures(norm), agree)
            difference = self._system - small._system
            error, outside = (
                difference.h2_norm(H) for H in (None, dense(small.model.by_port(small.model.H)))
            )
            noise, last_digit = self._noise + small._noise, self._last_digit + small._last_digit
            error, peak = (error, difference.peak()) if error > noise else (0.0, 0.0)
        h2 = h2_figures(norm, error, outside, _TO_FLOATS * error + 2 * noise + last_digit)
        doubt = (2 * noise + last_digit) * difference.peak_per_norm
        hinf = HinfFigures(peak, 0.0, accuracy=TOLERANCE * peak + doubt)
        if not (rough and rough.h2.error is not None and (rough.h2.accuracy or 0.0) < np.inf):
            return Certificate(replace(h2, order_floor=0.0), hinf, agree, (_NOTE,))
        h2, hinf = replace(h2, order_floor=rough.h2.order_floor), replace(hinf, floor=rough.hinf.floor)
        return Certificate(h2, hinf, agree, (_NOTE,) if error > _ZERO * norm else ())

    def _require_settling(self) -> None:
        if self.growth:
            raise Unsettled(f"the network is unstable: it has a pole with real part {self.growth:.3g}")

    @cached_property
    def _noise(self) -> float:
        """Of the H2 norm, however little of the states the ports see."""
        return self._drift * self._decaying.h2_norm() * norm_bound(self.model.F) * norm_bound(self.model.H)

    @cached_property
    def _last_digit(self) -> float:
        """A model's ports are rounded when it is stored, and its figures should hold for the unrounded ones too."""
        return _PORTS_ROUNDING * self._system.h2_norm()

    def _between_ports(self, F: np.ndarray) -> PartialFractions:
        model, part = self.model, self._decaying
        F = np.kron(F, np.eye(model.ports, dtype=object))
        return PartialFractions(
            part.poles, product(rational(model.by_port(model.H)), part.h), product(part.f, F)
        )

    @cached_property
    def _system(self) -> PartialFractions:
        return self._between_ports(rational(self.model.F))

    @cached_property
    def _without_consensus(self) -> PartialFractions:
        """A shared agent's consensus may decay, and is then taken out of the inputs."""
        model = self.model
        if model.agent.is_integrator:
            return self._system
        poles, V, W, noise = eigenvectors(
            exact_laplacian(model.L) / (masses := rational(model.masses)[:, None])
        )
        moving = np.abs(poles.astype(complex)) > noise**0.5
        return self._between_ports(masses * product(V[:, moving], W[moving], rational(model.F) / masses))

    def _lasts_as(self, small: "PreciseModel") -> bool:
        poles = np.r_[self._lasting.poles, small._lasting.poles].astype(complex)
        for s in probing_points(poles, self._size):
            responses, size = [], 0.0
            for part in (self, small):
                F, H = (dense(part.model.by_port(ports)) for ports in (part.model.F, part.model.H))
                motion = part._lasting.response(s)
                responses.append(H @ motion @ F)
                terms = (
                    np.abs(motion) + UNSEEN_MOTION * np.abs(motion).max() + _NO_MOTION * part._reach / abs(s)
                )
                size += float(np.linalg.norm(np.abs(H) @ terms @ np.abs(F)))
            if np.linalg.norm(responses[0] - responses[1]) > SAME_MOTION * size:
                return False
        return True
