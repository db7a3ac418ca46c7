"""What a model remembers of the files that it was read from."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

Places = Mapping[str, tuple[float, float]]


class Steps(NamedTuple):
    """The `weights` of a chain's steps, from row to column, and a `note` on how they were found."""

    weights: sp.csr_array
    note: str


class Origin(NamedTuple):
    """The `files` that no output may replace, and the nodes' `places` on a map, by label.

    A Markov chain needs the `loops`, which a network drops, or else its own `steps` if the file has those.
    """

    files: tuple[Path, ...] = ()
    places: Places | None = None
    steps: Steps | None = None
    loops: np.ndarray | None = None

    def of_part(self, keep: np.ndarray) -> "Origin":
        """That of the model on these nodes alone."""
        steps = self.steps and self.steps._replace(weights=self.steps.weights[keep][:, keep])
        return self._replace(steps=steps, loops=None if self.loops is None else self.loops[keep])
