"""Chains in energy landscapes, reversible or not, whose stationary distribution is known by construction."""

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

from problems.numerics.graph import laplacian
from reduction import MarkovChain


def cycles_of(shape, n, rng):
    """The short cycles that make up a graph, and each state's place between 0 and 1."""
    states = np.arange(n)
    if shape == "ring":
        return np.c_[states, np.roll(states, 1), np.roll(states, 2)], states / n
    if shape == "lattice":
        at = states.reshape(side := round(n**0.5), -1)
        squares = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1)
        return squares.reshape(-1, 4), states % side / side
    # Four random graphs, and a few cycles between them through their highest states.
    blocks, places = [rng.permutation(block) for block in np.split(states, 4)], rng.random(n) / 8
    gates = np.array([block[:3] for block in blocks])
    places[gates] = 0.25
    within = [np.c_[block, np.roll(block, 1), rng.permutation(block)] for block in blocks]
    return np.vstack([*within, gates[:3].T, gates[1:].T]), places


def landscape(shape, n, depth, back=0.2, seed=0):
    """Rates with log p = −energy: each cycle carries one flow, and `back` times that the other way."""
    rng = np.random.default_rng(seed)
    cycles, places = cycles_of(shape, n, rng)
    energy = depth * np.sin(2 * np.pi * places) ** 2 + 1.4 * places + rng.random(n)
    flows = np.repeat(-energy[cycles].max(axis=1) - rng.random(len(cycles)), cycles.shape[1])
    a, b = cycles.ravel(), np.roll(cycles, 1, axis=1).ravel()
    there, home = (sp.csr_array((np.exp(flows + energy[i]), (i, j)), (n, n)) for i, j in ((a, b), (b, a)))
    return there + back * home, -energy - logsumexp(-energy)


def chain_of(rates):
    L = laplacian(rates)
    return MarkovChain(sp.eye_array(L.shape[0]) - L / (2 * L.diagonal().max()))
