"""A compiled problem with each of its sparse cones either written out whole, or ready to be split."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.conic.compiled import Compiled
from lmi.conic.cones import unpacked
from lmi.conic.form import Conic
from lmi.conic.patterns import Pattern

_DIAGONAL, _WHOLE, _SPLIT = range(3)  # in the order of their rows


def laid_out(compiled: Compiled, chosen: Sequence[Pattern | None]) -> Compiled:
    """Each sparse cone gets its `chosen` pattern, or for None its whole triangle. A diagonal becomes inequalities."""
    conic, cones = compiled.conic, compiled.conic.cones
    if not (given := [*cones.patterns()]):
        return compiled
    kinds = [_WHOLE if own is None else _DIAGONAL if own.is_diagonal else _SPLIT for own in chosen]
    lengths = [
        len(new.entries) if new else old.side * (old.side + 1) // 2
        for (_, old), new in zip(given, chosen, strict=True)
    ]
    kept = {_DIAGONAL: np.arange(cones.linear), _WHOLE: np.arange(cones.linear, given[0][0].start)}
    target, sources, spans, count = np.zeros(len(conic.b), int), [], {}, 0
    for kind in (_DIAGONAL, _WHOLE, _SPLIT, None):
        rows = np.arange(given[-1][0].stop, len(target)) if kind is None else kept.get(kind, np.arange(0))
        target[rows], count = count + np.arange(len(rows)), count + len(rows)
        sources.append(rows)
        for number in (number for number, own in enumerate(kinds) if own == kind):
            (old, pattern), new = given[number], chosen[number]
            i = pattern.triangle[0]
            places = (
                np.searchsorted(new.entries, pattern.entries) if new else pattern.entries - i * (i + 1) // 2
            )
            target[old], spans[number] = count + places, slice(count, count := count + lengths[number])
            sources.append(np.full(lengths[number], old.start))
    source, b = np.concatenate(sources), np.zeros(count)
    b[target] = conic.b
    A = sp.csc_array((conic.A.data.copy(), target[conic.A.indices], conic.A.indptr), (count, len(conic.c)))
    A.sort_indices()
    cones = replace(
        cones,
        nonneg=cones.nonneg + sum(own.side for own in chosen if own and own.is_diagonal),
        psd=cones.psd + tuple(old.side for (_, old), new in zip(given, chosen, strict=True) if new is None),
        sparse=tuple(own for own in chosen if own and not own.is_diagonal),
    )

    def duals(y: np.ndarray) -> Mapping[str, Any]:
        matrices = [
            _multiplier(y[spans[number]], old.side, new, compiled.most_dense_side)
            for number, ((_, old), new) in enumerate(zip(given, chosen, strict=True))
        ]
        return compiled.duals(y[target], matrices)

    return replace(
        compiled,
        conic=Conic(A, b, conic.c, cones),
        duals=duals,
        rows={name: target[own] for name, own in compiled.rows.items()},
        strict=compiled.strict[source],
        lifted=compiled.lifted[source],
        owners=compiled.owners[source],
    )


def _multiplier(y: np.ndarray, side: int, pattern: Pattern | None, most_dense_side: float) -> Any:
    if pattern is None:
        return unpacked(y, side)
    if side > most_dense_side:
        return pattern.matrix(y)
    return np.diag(y) if pattern.is_diagonal else pattern.completed(y)
