"""A linear model's equations in rational numbers, from its own data and not from a rounded M⁻¹L.

A Laplacian's diagonal is the exact sum of its weights. Rounded, it would leak as much as a weak link carries.
"""

import numpy as np
import scipy.linalg
from flint import fmpq, fmpq_mat

from problems.numerics.blocks import Matrices
from problems.numerics.dense import Matrix, dense
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.model import LinearModel
from reduction.networks.network import Network
from reduction.networks.positive import PositiveNetwork
from reduction.networks.second_order import SecondOrderNetwork


def rational(values: Matrix) -> np.ndarray:
    return np.vectorize(lambda x: fmpq(*float(x).as_integer_ratio()), [object])(dense(values))


def exact_laplacian(L: Matrix) -> np.ndarray:
    exact = rational(L)
    return exact - np.diag(exact.sum(axis=1))


def exact_system(model: LinearModel) -> Matrices:
    """The matrices of `node_system`. A class that has its own is taken at its word."""
    equations = type(model).node_system
    of_agents = equations in (Network.node_system, HeterogeneousNetwork.node_system)
    if isinstance(model, Network | HeterogeneousNetwork) and of_agents:
        return _of_agents(model)
    if isinstance(model, SecondOrderNetwork) and equations is SecondOrderNetwork.node_system:
        return _of_masses(model)
    if isinstance(model, PositiveNetwork) and equations is PositiveNetwork.node_system:
        masses, identity = rational(model.masses)[:, None], rational(np.eye(model.nodes))
        return -rational(model.L) / masses, identity / masses, identity
    A, B, C = map(rational, model.node_system())
    return A, B, C


def _of_agents(model: Network | HeterogeneousNetwork) -> Matrices:
    agents = model.agents if isinstance(model, HeterogeneousNetwork) else [model.agent] * model.nodes
    A, B, C = (rational(scipy.linalg.block_diag(*(getattr(agent, x) for agent in agents))) for x in "ABC")
    B = B / rational(model.masses)[model.node_of_state, None]
    L = np.kron(exact_laplacian(model.L), np.eye(model.ports, dtype=object))
    return A - _array(_matrix(B) * _matrix(L) * _matrix(C)), B, C


def _of_masses(model: SecondOrderNetwork) -> Matrices:
    """E·ẋ = Ax + Bv: the velocities of the masses, the balance of forces, and the controller."""
    n, moving = model.nodes, np.flatnonzero(model.inertia)
    k, size = len(moving), len(model.node_of_state)
    E, A, B = (np.zeros((size, width), object) for width in (size, size, n))
    speeds, forces = np.arange(k), slice(k, n + k)
    E[speeds, moving] = A[speeds, n + speeds] = 1
    E[forces, :n], E[k + moving, n + speeds] = rational(model.damping), rational(model.inertia)[moving]
    A[forces, :n], B[forces] = -exact_laplacian(model.L), np.eye(n, dtype=object)
    if model.grounding is not None:
        A[forces, :n] -= np.diag(rational(model.grounding))
    if model.controller:
        (links, T, G), control = model.controller, slice(n + k, size)
        E[control, :n] = A[forces, control] = np.diag(rational(G))
        E[control, control], A[control, control] = np.diag(rational(T)), -exact_laplacian(links)
    A, B = (_array(_matrix(E).solve(_matrix(x))) for x in (A, B))
    return A, B, rational(np.eye(n, size))


def _matrix(array: np.ndarray) -> fmpq_mat:
    return fmpq_mat(array.tolist())


def _array(matrix: fmpq_mat) -> np.ndarray:
    return np.array(matrix.tolist(), object)
