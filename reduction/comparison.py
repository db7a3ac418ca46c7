"""Every method side by side."""

import time
from collections.abc import Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from reduction.analysis.shared import SharedWork
from reduction.errors import InputError
from reduction.methods.job import Method
from reduction.methods.registry import catalogue, find_method, register_method, registered
from reduction.networks.model import Model, require_model
from reduction.pipeline import reduce


def compare(
    network: Model,
    nodes: int | Iterable[int],
    methods: Sequence[str] | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """One row for each size and method, with a `status` of "ok", "not applicable" or "failed".

    `settings` go to `reduce`, and the runs to any `concurrent.futures` executor. If that breaks, the rows that it
    did not finish have failed and are marked `lost`. The first run in each process computes the Gramian, and the
    others reuse it.
    """
    for name in methods or ():
        find_method(name)
    sizes = list(nodes) if isinstance(nodes, Iterable) else [nodes]
    if not sizes or not 1 <= min(sizes) <= max(sizes) <= require_model(network).nodes:
        raise InputError(f"the sizes must be from 1 to {network.nodes}")
    names = list(methods or catalogue())
    work = SharedWork(network)
    runs = [(work, size, name, registered(name), settings) for size in sizes for name in names]
    if executor is None:
        return [_row(*run) for run in runs]
    futures = [executor.submit(_row, *run) for run in runs]
    return [
        _failure(run[2], run[1], error) if (error := future.exception()) else future.result()
        for run, future in zip(runs, futures, strict=True)
    ]


def _row(
    work: SharedWork, nodes: int, method: str, own: Method | None, settings: dict[str, Any]
) -> dict[str, Any]:
    if own:  # a worker process has not seen it registered
        register_method(method, own)
    started = time.perf_counter()
    try:
        with work.in_use() as network:
            return {**reduce(network, nodes, method, **settings).report(), "status": "ok"}
    except Exception as error:  # one failure must not stop the others
        return {**_failure(method, nodes, error), "seconds": time.perf_counter() - started}


def _failure(method: str, nodes: int, error: BaseException) -> dict[str, Any]:
    status = "not applicable" if isinstance(error, InputError) else "failed"
    row = {"method": method, "reduced_nodes": nodes, "status": status, "notes": [str(error) or repr(error)]}
    return row | {"lost": True} if isinstance(error, BrokenExecutor) else row
