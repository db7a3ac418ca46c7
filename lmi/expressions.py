"""The types of what a declaration is made of. They are named in quotes, so that CVXPY is imported only when used."""

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import cvxpy as cp
    import numpy as np
    import scipy.sparse as sp

Expression: TypeAlias = "cp.Expression"
Term: TypeAlias = "cp.Expression | sp.sparray | np.ndarray | float"
