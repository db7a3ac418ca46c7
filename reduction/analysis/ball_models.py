"""Each linear class's equations in ball arithmetic, from the numbers that the model stores.

A Laplacian is its weights: its diagonal is their exact sum, and not the stored one, which was rounded.
"""

import numpy as np
import scipy.sparse as sp
from flint import arb, arb_mat

from problems.numerics.enclosed_h2 import Balls, diagonal, entries, inverse, matrix
from reduction.networks.heterogeneous import HeterogeneousNetwork
from reduction.networks.model import LinearModel
from reduction.networks.network import Network
from reduction.networks.second_order import SecondOrderNetwork


def in_balls(model: LinearModel) -> Balls:
    """A class with a `node_system` of its own is taken at its word, as a positive network is."""
    equations = type(model).node_system
    of_agents = equations in (Network.node_system, HeterogeneousNetwork.node_system)
    if isinstance(model, Network | HeterogeneousNetwork) and of_agents:
        A, B, C = _coupled_agents(model)
    elif isinstance(model, SecondOrderNetwork) and equations is SecondOrderNetwork.node_system:
        A, B, C = _second_order(model)
    else:
        A, B, C = map(_stored, model.node_system())
    return Balls(A, B * _stored(model.by_port(model.F)), _stored(model.by_port(model.H)) * C)


def _stored(M: sp.sparray) -> arb_mat:
    return matrix(M.toarray())


def _laplacian(L: sp.sparray) -> arb_mat:
    exact = entries(_stored(L))
    np.fill_diagonal(exact, arb(0))
    np.fill_diagonal(exact, -exact.sum(axis=1))
    return matrix(exact)


def _over(divisors: np.ndarray) -> arb_mat:
    return matrix(np.diag(np.array([1 / arb(divisor) for divisor in divisors], dtype=object)))


def _coupled_agents(model: Network | HeterogeneousNetwork) -> Balls:
    agents = [model.agent] * model.nodes if isinstance(model, Network) else model.agents
    A, B, C = (diagonal(*(matrix(getattr(agent, name)) for agent in agents)) for name in "ABC")
    B = B * _over(np.repeat(model.masses, model.ports))
    return Balls(A - B * _laplacian(model.by_port(model.L)) * C, B, C)


def _second_order(model: SecondOrderNetwork) -> Balls:
    """As in the class's `node_system`, each row is a linear function of the states and then the forces."""
    n, has_mass = model.nodes, model.inertia > 0
    counts = np.cumsum([n, has_mass.sum(), n * bool(model.controller)])
    position, velocity, control, push = map(matrix, np.split(np.eye(counts[-1] + n), counts))
    moving, light, D = matrix(np.eye(n)[has_mass]), matrix(np.eye(n)[~has_mass]), _stored(model.damping)
    force, speed = push - _laplacian(model.L) * position, moving.transpose() * velocity
    if model.controller:
        links, T, G = model.controller
        force += matrix(np.diag(G)) * control
    speed += light.transpose() * inverse(light * D * light.transpose()) * light * (force - D * speed)
    rows = [speed, _over(model.inertia[has_mass]) * moving * (force - D * speed)]
    if model.controller:
        rows.append(-_over(T) * (_laplacian(links) * control + matrix(np.diag(G)) * speed))
    joint = np.vstack([*map(entries, rows)])
    return Balls(matrix(joint[:, :-n]), matrix(joint[:, -n:]), matrix(np.eye(n, counts[-1])))
