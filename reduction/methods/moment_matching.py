"""A Galerkin projection on a rational Krylov space, realized as a network."""

import numpy as np

from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.analysis.modal.realization import realize_in_modes, require_connected
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.arrays import MatrixLike, real_array

_NOT_NEW = 1e-12  # of a block: what rounding leaves of a direction that the basis has


def run(job: Job, nodes: int, *, shifts: MatrixLike | None = None) -> Outcome:
    """Each shift σ ≥ 0 takes one node per input, and matches (σM + L)⁻¹F. A repeated one matches derivatives."""
    require_connected(job.undirected, "moment-matching")
    modes, size = job.modes, nodes - 1
    rates, X = modes.eigenvalues[:, None], modes.factor()
    if size > len(rates):
        raise NotApplicable(
            f"{len(rates) + 1} nodes already match the network to working accuracy; ask for fewer"
        )
    count = size // modes.f.shape[1]
    if shifts is None:
        # Spread over the modes by their energy.
        energy = np.cumsum(np.sqrt(np.sum(X**2, axis=1)))
        shifts = (
            np.interp((np.arange(count) + 0.5) / max(count, 1) * energy[-1], energy, rates[:, 0])
            if count
            else []
        )
    shifts = real_array("shifts", shifts).ravel()
    if np.any(shifts < 0) or len(shifts) > count:
        raise InputError(f"{nodes} nodes can match at most {count} shifts, and no shift may be negative")
    basis, block = np.zeros((len(rates), 0)), modes.f
    for shift in shifts:
        block = _new_directions(basis, block / (shift + rates))
        basis = np.hstack([basis, block])
    if basis.shape[1] < size:  # nodes to spare go to the Gramian's strongest directions
        complement = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
        strongest = np.linalg.eigh(complement.T @ X @ (X.T @ complement))[1][:, ::-1]
        basis = np.hstack([basis, complement @ strongest[:, : size - basis.shape[1]]])
    if size and not count:
        job.notes.append(
            "The reduced network has too few nodes for this many inputs, so no moment is matched in full."
        )
    eigenvalues, rotation = np.linalg.eigh(basis.T @ (rates * basis))
    network = realize_in_modes(modes, eigenvalues, basis @ rotation, basis @ rotation)
    return Outcome(network, details={"shifts": shifts})


def _new_directions(basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    block = block / (np.linalg.norm(block) or 1.0)
    for cut in (_NOT_NEW, 0.5):
        U, sizes, _ = np.linalg.svd(block - basis @ (basis.T @ block), full_matrices=False)
        block = U[:, sizes > cut]
    return block


METHOD = Method(
    run, "a network that matches moments at real shifts", clusters=False, analysis=ModalAnalysis.of
)
