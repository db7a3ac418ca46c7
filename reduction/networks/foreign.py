"""The matrices of a linear system, however it is given."""

from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse as sp

from problems.numerics.dense import EPS, Matrix
from reduction.errors import InputError, NotApplicable, WrongClass
from reduction.networks.arrays import MatrixLike, real_array
from reduction.networks.model import LinearModel, Model

MOST_DENSE_STATES = 4000
LOW_RANK_BALANCING = (
    "pyMOR's BTReductor(LTIModel.from_matrices(A, B, C, E=E)) balances it by low-rank Gramians"
)


@runtime_checkable
class StateSpace(Protocol):
    """An Agent, or a state-space system of python-control, SciPy or pyMOR."""

    @property
    def A(self) -> object: ...
    @property
    def B(self) -> object: ...
    @property
    def C(self) -> object: ...


class TransferFunction(Protocol):
    """One of python-control or SciPy."""

    @property
    def poles(self) -> object: ...


SystemLike: TypeAlias = Model | StateSpace | TransferFunction | tuple[MatrixLike, ...] | list[MatrixLike]


class Descriptor(NamedTuple):
    """Eẋ = Ax + Bu, y = Cx + Du. None stands for D = 0 and E = I."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix | None = None
    E: Matrix | None = None


def is_system(value: object) -> bool:
    """As opposed to a bare matrix."""
    if isinstance(value, tuple | list):
        return len(value) in (3, 4, 5) and (sp.issparse(value[0]) or np.ndim(value[0]) == 2)
    return not (sp.issparse(value) or np.isscalar(value) or hasattr(value, "__array__"))


def descriptor(system: object) -> Descriptor:
    """The matrices as the system holds them, sparse or dense."""
    if isinstance(system, Model):
        return Descriptor(*require_linear(system).sparse_system())
    if isinstance(system, tuple | list) and len(system) in (3, 4, 5):
        return Descriptor(*system)
    if getattr(system, "dt", None) or getattr(system, "sampling_time", None):
        raise NotApplicable("the system is in discrete time; netred works in continuous time")
    if getattr(system, "parametric", False):
        raise NotApplicable("the system depends on parameters; give its matrices at their values")
    try:
        for conversion in () if hasattr(system, "to_abcde_matrices") else ("to_lti", "to_ss"):
            system = getattr(system, conversion, lambda same=system: same)()
    except (ValueError, NotImplementedError) as error:
        raise NotApplicable(f"the system's library cannot give it a state-space form: {error}") from error
    if hasattr(system, "to_abcde_matrices"):
        return Descriptor(*system.to_abcde_matrices())
    if not isinstance(system, StateSpace):
        raise InputError(
            f"a {type(system).__name__} is not a state-space system; give a network, an Agent, (A, B, C), "
            "or a system of python-control, SciPy or pyMOR"
        )
    return Descriptor(system.A, system.B, system.C, getattr(system, "D", None))


def dense_system(system: object) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Checked, dense (A, B, C, D), with E divided out."""
    given = descriptor(system)
    if not isinstance(system, tuple | list) and np.size(given.A, 0) > MOST_DENSE_STATES:
        raise NotApplicable(
            f"the system has {np.size(given.A, 0):,} states, and is handled densely, up to {MOST_DENSE_STATES:,}. "
            "A network has no such limit in reduce, h2_norm and hinf_norm; from_system makes one"
        )
    A, B, C = (real_array(name, matrix) for name, matrix in zip("ABC", given, strict=False))
    A, B, C = np.atleast_2d(A), B.reshape(-1, 1) if B.ndim < 2 else B, np.atleast_2d(C)
    if A.ndim != 2 or B.ndim != 2 or C.ndim != 2 or not A.shape == (len(B), C.shape[1]) == A.T.shape:
        raise InputError(f"A, B and C have the shapes {A.shape}, {B.shape} and {C.shape}, which do not fit")
    D, shape = real_array("D", 0.0 if given.D is None else given.D), (len(C), B.shape[1])
    if D.shape != shape and (D.size != 1 or (D.any() and shape != (1, 1))):
        raise InputError(f"D has the shape {D.shape}, and B and C need {shape}")
    if given.E is not None:
        if (E := np.atleast_2d(real_array("E", given.E))).shape != A.shape:
            raise InputError(f"E has the shape {E.shape}, and A has {A.shape}")
        sizes = np.abs(E).max(axis=1, keepdims=True)
        if not sizes.all() or np.linalg.cond(E / sizes) * EPS * len(E) > 1:
            raise NotApplicable("E is singular; eliminate the algebraic equations first")
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return A, B, C, D + np.zeros(shape)


def require_linear(model: Model, subject: str = "this") -> LinearModel:
    if not isinstance(model, LinearModel):
        raise WrongClass(
            f"a linear network, not a {model.description}, which has a measure of its own", subject
        )
    return model
