"""The system that sits at every node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import lmi
from problems.numerics.blocks import INTEGRATOR, Matrices
from problems.passivity import Passivity, storage_matrix
from reduction.errors import InputError
from reduction.networks.arrays import MatrixLike, real_array

ON_THE_AXIS = 1e-9  # of |A|: rounding moves a double pole on the axis by about the root of the precision


@dataclass(frozen=True, eq=False, init=False)
class Agent:
    """ẋ = Ax + Bv, η = Cx, with as many outputs as inputs (its ports)."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray

    def __init__(self, A: MatrixLike, B: MatrixLike, C: MatrixLike) -> None:
        A, B, C = (
            real_array("the agent's A", A),
            real_array("the agent's B", B),
            real_array("the agent's C", C),
        )
        A, B, C = np.atleast_2d(A), B.reshape(-1, 1) if B.ndim < 2 else B, np.atleast_2d(C)
        if not B.size or B.ndim != 2 or A.shape != (len(B), len(B)) or C.shape != B.T.shape:
            raise InputError(
                f"the agent's A, B and C have shapes {A.shape}, {B.shape} and {C.shape}; "
                "they must be ℓ × ℓ, ℓ × m and m × ℓ"
            )
        for name, matrix in zip("ABC", (A, B, C), strict=True):
            object.__setattr__(self, name, matrix)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def ports(self) -> int:
        """The number of inputs, and of outputs."""
        return len(self.C)

    @cached_property
    def is_integrator(self) -> bool:
        """Whether A = 0 and B = C = 1."""
        return all(map(np.array_equal, (self.A, self.B, self.C), INTEGRATOR))

    @property
    def matrices(self) -> Matrices:
        """(A, B, C)."""
        return INTEGRATOR if self.is_integrator else (self.A, self.B, self.C)

    @cached_property
    def is_passive(self) -> bool:
        """Whether a storage matrix was found that holds to within the rounding of the agent's data."""
        return self.is_integrator or storage_matrix(lmi.solve(Passivity(self.A, self.B, self.C))) is not None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Agent) and all(map(np.array_equal, self.matrices, other.matrices))

    def __hash__(self) -> int:
        return hash((self.order, self.ports))
