"""Rank all partitions of a small graph."""

from bisect import insort
from dataclasses import replace

import numpy as np
from scipy.special import stirling2

from reduction.analysis.certificate import error_system
from reduction.analysis.modal.projection_errors import gains_at, squared_errors
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Partition

_MOST_PARTITIONS = 1_500_000


def run(job: Job, nodes: int, *, norm: str = "h2", top: int = 10) -> Outcome:
    """`details["ranking"]` has the `top` partitions by the "h2" or "hinf" error of their projections."""
    network = job.network
    if norm not in ("h2", "hinf") or not (isinstance(top, int) and top > 0):
        raise InputError("norm must be h2 or hinf, and top a positive whole number")
    count = stirling2(network.nodes, nodes, exact=True) if network.nodes <= 300 else None
    most = _MOST_PARTITIONS // (network.agent.order**2 * max(1, network.nodes // 10) ** 2)
    if count is None or count > most:
        many = (
            "too many"
            if count is None
            else f"{count:,}"
            if count < 10**15
            else f"about 1e{len(str(count)) - 1}"
        )
        raise NotApplicable(
            f"there are {many} partitions into {nodes} cells, and exhaustive ranks {most:,}; use auto"
        )
    rows = _partitions(network.components, nodes)
    job.progress(f"ranking {len(rows):,} partitions")
    batches = np.array_split(rows, 1 + rows.size * nodes // 200_000)
    errors = np.sqrt(np.abs(np.concatenate([squared_errors(job.modes, batch) for batch in batches])))
    if norm == "h2":
        ranked = [(errors[k], k) for k in np.argsort(errors, kind="stable")[:top]]
        scale = job.modes.norm
    else:
        lower = np.concatenate([gains_at(job.modes, batch) for batch in batches])
        ranked, scale = (
            _by_peak(job, rows, np.where(np.isfinite(errors), lower, np.inf), top),
            job.modes.system.hinf_norm()[0],
        )
    ranking = [
        {
            "error": error,
            "relative_error": error / (scale or np.nan),
            "cells": Partition(rows[k], network.labels).cells,
        }
        for error, k in ranked
    ]
    return replace(job.clustered(rows[ranked[0][1]]), details={"partitions": len(rows), "ranking": ranking})


def _partitions(components: np.ndarray, cells: int) -> np.ndarray:
    """Restricted growth strings, without those that join two components."""
    n, rows = len(components), np.zeros((1, 1), np.int16)
    for node in range(1, n):
        used = rows.max(axis=1)[:, None] + 1
        choice = np.arange(cells)
        parent, cell = np.nonzero((choice <= used) & (np.maximum(used, choice + 1) + n - node - 1 >= cells))
        rows = np.column_stack([rows[parent], cell.astype(np.int16)])
        rows = rows[~((rows[:, :-1] == rows[:, -1:]) & (components[:node] != components[node])).any(axis=1)]
    return rows


def _by_peak(job: Job, rows: np.ndarray, lower: np.ndarray, top: int) -> list[tuple[float, int]]:
    """Compute the norm only for partitions whose lower bound could still make the list."""
    ranked: list[tuple[float, int]] = []
    for k in np.argsort(lower):
        if len(ranked) >= top and lower[k] >= ranked[top - 1][0] * (1 - 1e-9):
            break
        systems = error_system(job.modes, job.network.project(rows[k].astype(int)))
        insort(ranked, (np.inf if isinstance(systems, str) else systems[0].hinf_norm()[0], int(k)))
    return ranked[:top]


METHOD = Method(run, "ranks all partitions of a small graph by their H2 or H∞ error")
