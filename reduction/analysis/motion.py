"""A network's decaying motion in one form for both engines, from which any output's H2 figures follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import norm_bound, pivoted_cholesky
from problems.numerics.sylvester import schur_sylvester
from reduction.analysis.certificate import FLOOR_ALLOWANCE
from reduction.analysis.linear import LinearAnalysis
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.errors import Divergent, error_system, require_undirected
from reduction.analysis.modal.modes import Modes, find_modes
from reduction.analysis.statespace.analysis import StateSpaceAnalysis
from reduction.analysis.statespace.dynamics import DenseDynamics, Dynamics, LowRankDynamics
from reduction.analysis.statespace.systems import system_of
from reduction.errors import NotApplicable
from reduction.networks.model import LinearModel, Model

_ROUGH_AIM = 1e-2  # of the norm: enough for an estimate that is printed with two digits
_LEAST_PROBES = 12
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Motion:
    """Port j of the nodes moves as ports[j]·basis·z, where the signals z have the H2 inner products `gram`."""

    source: Modes | Dynamics
    ports: tuple[sp.csr_array, ...]
    gram: np.ndarray

    @classmethod
    def of(cls, source: Modes | Dynamics) -> "Motion":
        if isinstance(source, Modes):  # whose kernel sums over the ports
            identity = sp.eye_array(source.network.nodes, format="csr")
            return cls(source, (identity,), source.input_gram * source.kernel)
        C, count = sp.csr_array(source.system.C), source.system.model.ports
        gram = source.P if isinstance(source, DenseDynamics) else np.eye(len(source.T))
        return cls(source, (C,) if count == 1 else tuple(C[port::count] for port in range(count)), gram)

    @classmethod
    def judged_by(cls, analysis: LinearAnalysis[LinearModel]) -> "Motion":
        """The motion that the certificate is computed from."""
        if not isinstance(analysis, ModalAnalysis | StateSpaceAnalysis):
            raise NotApplicable(f"{type(analysis).__name__} is neither of the two engines")
        return cls.of(analysis._judge)

    @classmethod
    def at_hand(cls, analysis: LinearAnalysis[LinearModel]) -> "Motion":
        """One that costs no further solve. A low-rank certificate keeps no factor, so only a search leaves one."""
        if not (isinstance(analysis, StateSpaceAnalysis) and isinstance(analysis._judge, LowRankDynamics)):
            return cls.judged_by(analysis)
        for source in (analysis._judge, vars(analysis).get("dynamics")):
            if source is not None and "solution" in vars(source):
                return cls.of(source)
        raise NotApplicable("the reduction kept no Gramian")

    @property
    def sketched(self) -> bool:
        return self.source.probes is not None

    @property
    def poles(self) -> np.ndarray:
        return self.source.blocks.poles if isinstance(self.source, Modes) else self.source.poles

    @property
    def roughness(self) -> float:
        """About how much of the outputs' H2 norm this motion misses."""
        source = self.source
        if isinstance(source, Modes):
            return source.state_accuracy * source.output_scale
        seen = norm_bound(source.system.H @ source.system.C) * float(np.linalg.norm(source.state_factor))
        return source.roughness + FLOOR_ALLOWANCE * seen

    @cached_property
    def factor(self) -> np.ndarray:
        """X with XXᵀ = gram. Pivoted Cholesky stops at the rank, and so costs far less than eigenvectors."""
        return pivoted_cholesky(self.gram) if len(self.gram) else self.gram

    def rows(self, H: sp.csr_array) -> np.ndarray:
        """The outputs H in terms of z, as ports × outputs × signals. Only the states that they see are read."""
        found = []
        for port in self.ports:
            seen = sp.csr_array(H @ port)
            states = np.unique(seen.indices)
            found.append(seen[:, states] @ self.source.basis[states])
        return np.array(found)

    def samples(self, H: sp.csr_array, z: np.ndarray) -> np.ndarray:
        """Each output's sum of squares over these few columns z."""
        states = self.source.basis @ z
        return np.sum([np.sum((H @ (port @ states)) ** 2, axis=1) for port in self.ports], axis=0)

    def driven_by(self, columns: np.ndarray) -> "Motion":
        """With only these inputs, or in a sketch only these probes."""
        source, count = self.source, len(self.ports)
        if isinstance(source, Modes):
            f = source.f[:, columns]
            return replace(self, gram=(f @ f.T) * source.kernel)
        f = source.f[:, (columns[:, None] * count + np.arange(count)).ravel()]
        if isinstance(source, LowRankDynamics):  # each input has signals of its own
            driven = np.isin(np.arange(source.f.shape[1]) // count, columns)
            return replace(self, gram=np.diag(np.repeat(1.0 * driven, len(f) // len(driven))))
        return replace(self, gram=schur_sylvester(source.T, source.T, f @ f.T))

    def halves(self) -> list["Motion"]:
        """Two independent sketches from one."""
        count = self.source.f.shape[1] // len(self.ports)
        return [self.driven_by(half) for half in np.array_split(np.arange(count), 2)]

    def of_inputs(self, columns: np.ndarray) -> "Motion | None":
        """With only these inputs. A sketch has mixed them up, so they need a solve, if that is cheap beside it."""
        source = self.source
        if source.probes is None:
            return self.driven_by(columns)
        if not isinstance(source, Modes) or source.probes.shape[1] < _LEAST_PROBES:
            return None
        return Motion.of(
            find_modes(source.network.replace(inputs=source.network.F[:, columns]), aim=_ROUGH_AIM)
        )

    def spectrum(self, reduced: Model, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Frequencies, and at each the Frobenius norms of a sketch's response and of its error."""
        source, poles = self.source, self.poles
        frequencies = np.geomspace(-poles.real.max() / 10, np.abs(poles).max() * 10, count)
        if isinstance(source, Modes):
            if isinstance(systems := error_system(source, require_undirected(reduced)), Divergent):
                raise NotApplicable(f"the error is infinite: {systems.reason}")
            sizes = [
                [np.linalg.norm(s.response(1j * w)) for s in (source.system, systems[0])] for w in frequencies
            ]
        else:
            small, sizes = DenseDynamics(system_of(reduced)), []
            for frequency in frequencies:
                own, theirs = (part.response(frequency) @ source.probes for part in (source, small))
                sizes.append([np.linalg.norm(own), np.linalg.norm(own - theirs)])
        return frequencies, np.array(sizes)[:, 0], np.array(sizes)[:, 1]

    def beside(self, reduced: Model) -> "Pair":
        """With a reduced model under the same inputs."""
        source = self.source
        if isinstance(source, Modes):
            small = Modes.exact(require_undirected(reduced))
            small = replace(small, f=small.basis.T @ source.probed(reduced.F))
            cross = (source.f @ small.f.T) * source.blocks.inner_products(small.blocks)
            return Pair(self, Motion.of(small), cross)
        theirs = DenseDynamics(system_of(reduced))
        f = theirs.node_inputs @ source.probed(theirs.system)
        C, count = sp.csr_array(theirs.system.C), len(self.ports)
        ports = tuple(C[port::count] for port in range(count))
        motion = Motion(theirs, ports, schur_sylvester(theirs.T, theirs.T, f @ f.T))
        return Pair(self, motion, schur_sylvester(theirs.T, source.T, f @ source.f.T).T)


class Products(NamedTuple):
    """H2 inner products: of each output with itself, of each output with each reduced node, and among those nodes."""

    squares: np.ndarray
    cross: np.ndarray
    own: np.ndarray

    def squared_errors(self, read_out: np.ndarray) -> np.ndarray:
        """Of each output, when it is this combination of the reduced nodes."""
        return np.maximum(self.squares + np.sum((read_out @ self.own - 2 * self.cross) * read_out, axis=1), 0)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two motions, and the inner products of their signals."""

    full: Motion
    small: Motion
    cross: np.ndarray

    @cached_property
    def _nodes(self) -> np.ndarray:
        return self.small.rows(sp.eye_array(self.small.ports[0].shape[0], format="csr"))

    @cached_property
    def _own(self) -> np.ndarray:
        return np.sum(self._nodes @ self.small.gram @ self._nodes.mT, axis=0)

    def products(self, rows: np.ndarray, points: np.ndarray) -> Products:
        """Given some outputs' `rows`, and those times the full motion's factor."""
        cross = np.sum(rows @ self.cross @ self._nodes.mT, axis=0)
        return Products(np.sum(points**2, axis=(0, 2)), cross, self._own)

    def output_errors(self, H: sp.csr_array, reduced: sp.csr_array) -> np.ndarray:
        """The H2 error of every output. Each is a difference of squares, and so has half the usual digits."""
        squares = []
        for first in range(0, H.shape[0], _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            rows = self.full.rows(H[some])
            squares.append(
                self.products(rows, rows @ self.full.factor).squared_errors(reduced[some].toarray())
            )
        return np.sqrt(np.concatenate(squares))
