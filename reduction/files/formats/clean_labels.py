"""The distinct labels among millions of ends, and each end's place among them."""

from typing import Any

import numpy as np

from problems.numerics.filling import Filling
from problems.numerics.threads import on_two_threads, started
from reduction.files.formats.clean_rows import arrow_array

_RUN = 2**17  # numbers that are ranked at once


def first_seen(runs: list[Any]) -> tuple[Any, np.ndarray]:
    """The distinct entries of Arrow's arrays in the order in which they come, and all the entries' places."""
    import pyarrow

    middle = (len(runs) + 1) // 2
    jobs = [
        started(pyarrow.chunked_array(half).dictionary_encode)
        for half in (runs[:middle], runs[middle:])
        if half
    ]
    halves = [job().chunks for job in jobs]
    merged = started(pyarrow.chunked_array([chunks[-1].dictionary for chunks in halves]).dictionary_encode)()
    places = Filling(sum(map(len, runs)))
    for chunks, renumbered in zip(halves, merged.chunks, strict=True):
        for chunk in chunks:
            places.append(np.from_dlpack(renumbered.indices.take(chunk.indices)))
    return merged.chunks[-1].dictionary, places.entries


def ranked(tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct unsigned numbers by size, and the places of both arrays, which may be overwritten."""
    largest = int(max(on_two_threads(np.max, (tails, heads))))
    if largest > 8 * len(tails):
        both = np.promote_types(tails.dtype, heads.dtype)
        distinct, places = first_seen([arrow_array(ends.astype(both, copy=False)) for ends in (tails, heads)])
        numbers, ranks = np.unique(np.from_dlpack(distinct), return_inverse=True)
        tails, heads = ranks.astype(np.int32)[places].reshape(2, -1)
        return numbers, tails, heads
    # A table of all numbers up to the largest saves the hashing.
    tails, heads = (ends.astype(np.uint32, copy=False).view(np.int32) for ends in (tails, heads))
    runs = [ends[k : k + _RUN] for ends in (tails, heads) for k in range(0, len(ends), _RUN)]
    present = np.zeros(largest + 1, bool)
    on_two_threads(lambda run: present.__setitem__(run.astype(np.intp), True), runs)
    numbers = np.flatnonzero(present)
    if len(numbers) + numbers[0] <= largest:
        rank = np.cumsum(present, dtype=np.int32) - 1
        on_two_threads(lambda run: rank.take(run, out=run), runs)
    elif numbers[0]:
        on_two_threads(lambda run: np.subtract(run, int(numbers[0]), out=run), runs)
    return numbers, tails, heads
