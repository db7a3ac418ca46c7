"""Rank all partitions of a small graph."""

from dataclasses import replace

import numpy as np
from scipy.special import stirling2

from reduction.analysis.certificate import NormName
from reduction.analysis.choice import linear
from reduction.clustering.constraints import Labels
from reduction.errors import InputError, NotApplicable
from reduction.methods.job import Job, Method, Outcome
from reduction.networks.partition import Cells, Partition

_MOST_PARTITIONS = 1_500_000


def run(
    job: Job,
    nodes: int,
    *,
    norm: NormName = "h2",
    top: int = 10,
    alone: Labels | None = None,
    zones: Cells | None = None,
    connected: bool = False,
) -> Outcome:
    """`details["ranking"]` has the `top` partitions by the "h2" or "hinf" error of their projections."""
    analysis, n = job.linear, job.network.nodes
    if norm not in ("h2", "hinf") or not (isinstance(top, int) and top > 0):
        raise InputError("the option norm must be h2 or hinf, and the option top a positive whole number")
    count = stirling2(n, nodes, exact=True) if n <= 300 else None
    most = _MOST_PARTITIONS // (analysis.slowness * analysis.node_order**2 * max(1, n // 10) ** 2)
    if count is None or count > most:
        raise NotApplicable(
            f"there are {_spelled(count)} partitions into {nodes} cells, and exhaustive ranks at most {most:,}; use auto"
        )
    constraints = analysis.constraints(nodes, alone, connected, zones=zones)
    rows = _partitions(constraints.groups, nodes)
    rows = rows[constraints.allows(rows)]
    job.progress(f"ranking {len(rows):,} partitions")
    ranked, scale = (
        analysis.best_partitions(rows, top, norm),
        analysis.norm if norm == "h2" else analysis.peak,
    )
    ranking = [
        {
            "error": error,
            "relative_error": error / (scale or np.nan),
            "cells": Partition(rows[k], job.network.labels).cells,
        }
        for error, k in ranked
    ]
    return replace(job.clustered(rows[ranked[0][1]]), details={"partitions": len(rows), "ranking": ranking})


def _spelled(count: int | None) -> str:
    if count is None:
        return "too many"
    return f"{count:,}" if count < 10**15 else f"about 1e{len(str(count)) - 1}"


def _partitions(groups: np.ndarray, cells: int) -> np.ndarray:
    """Restricted growth strings, without those that join two groups."""
    n, rows = len(groups), np.zeros((1, 1), np.int16)
    for node in range(1, n):
        used = rows.max(axis=1)[:, None] + 1
        choice = np.arange(cells)
        parent, cell = np.nonzero((choice <= used) & (np.maximum(used, choice + 1) + n - node - 1 >= cells))
        rows = np.column_stack([rows[parent], cell.astype(np.int16)])
        rows = rows[~((rows[:, :-1] == rows[:, -1:]) & (groups[:node] != groups[node])).any(axis=1)]
    return rows


METHOD = Method(run, "ranks all partitions of a small graph by their H2 or H∞ error", analysis=linear)
