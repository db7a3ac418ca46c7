"""Rough models of each solver's seconds and bytes, good for ranking and for refusing.

The terms count the operations of one iteration. The factors were set from runs of the bank on one core, and
`benchmarks/solver_bank.py` shows whether they still choose well.
"""

from dataclasses import replace

from lmi.conic.sizes import Size

_ITERATIONS = 15  # of an interior-point method
_UNSPLIT_STEPS, _UNSPLIT_BLOCK = 35, 5e-3  # and the seconds of each for a block, however small
_FLOP = 4e-11  # seconds, in a product of dense matrices
_SPARSE_FLOP = 2e-9  # seconds for an operation that waits on memory
_BLOCK_COLUMN = 3e-6  # seconds that CVXOPT's calls take for each block of each variable, however small
_CONE_ENTRY = 5e-7  # seconds that Clarabel spends in all on each pair of a cone's entries
_SPLIT_ROW, _SPLIT_ENTRY = 1e-6, 1e-7  # seconds of an iteration, for each row and each entry of the factor
_EIGENVALUES = 1.5e-9  # seconds of one eigendecomposition, per cubed side
_SCS_STEP = 2e-5  # seconds of the least iteration of SCS
SCS_QUICK, _SCS_SLOW = 400, 20_000  # its iterations on a problem that suits it, and on one that does not


def clarabel_seconds(size: Size) -> float:
    """It factors one sparse system, in which each cone is a dense block, bordered by the variables that it holds."""
    if size.factor:
        return _split_seconds(size, *size.factor)
    density = size.nonzeros / max(size.rows, 1)
    total = _ITERATIONS * (_FLOP * 20 * size.nonzeros * density + 100 * _SPARSE_FLOP * size.nonzeros)
    for side in size.sides:
        entries = side * (side + 1) / 2
        border = min(size.variables, density * entries)
        total += _CONE_ENTRY * entries**2 + 3 * _FLOP * entries * (entries**2 + border * (entries + border))
    return total


def _split_seconds(size: Size, entries: float, operations: float) -> float:
    """For a solver that factors the equations of many small cones as one sparse system."""
    return 2 * _ITERATIONS * (_SPLIT_ROW * size.rows + _SPLIT_ENTRY * entries + _FLOP * operations)


def clarabel_memory(size: Size) -> float:
    if size.factor:
        return 130 * size.factor[0] + 1500 * size.rows
    return 13 * size.power(4) + 300 * size.nonzeros


def scs_seconds(size: Size) -> float:
    return 0.2 + scs_run_seconds(size, _SCS_SLOW)


def scs_run_seconds(size: Size, iterations: int) -> float:
    filled = min(size.variables**2 / 2, size.nonzeros**2 / max(size.rows, 1))
    step = _SCS_STEP + _EIGENVALUES * size.power(3) + _SPARSE_FLOP * (size.nonzeros + filled + 10 * size.rows)
    step += _SCS_STEP / 2 * len(size.sides) * bool(size.factor)
    return 3 * _FLOP * filled**1.5 + 500 * _SPARSE_FLOP * size.nonzeros + iterations * step


def scs_memory(size: Size) -> float:
    return 500 * (size.nonzeros + size.rows + size.variables)


def cvxopt_seconds(size: Size) -> float:
    """Its data are dense, however sparse they came."""
    free, rows = size.free, size.rows - size.equalities
    products = free * (4 * size.power(3) + free * rows + free**2 / 3) + 100 * size.power(3)
    step = _FLOP * products + free * (4 * _SPARSE_FLOP * rows + _BLOCK_COLUMN * size.blocks)
    return 0.03 + _presolve_seconds(size) + _ITERATIONS * (step + 100 * _BLOCK_COLUMN * size.blocks)


def cvxopt_memory(size: Size) -> float:
    return size.variables * (64 * size.rows + 40 * (size.variables + size.equalities)) + 300 * size.power(2)


def unsplit_seconds(size: Size) -> float:
    """Each step inverts every slack by its sparse factor, and forms and factors a dense Hessian."""
    step = _FLOP * (size.variables**3 / 3 + 10 * size.power(3)) + _SPARSE_FLOP * (
        100 * size.power(2) + 40 * size.variables**2
    )
    return 0.1 + _UNSPLIT_STEPS * (step + _UNSPLIT_BLOCK * size.blocks)


def unsplit_memory(size: Size) -> float:
    return 40 * (size.power(2) + size.variables**2) + 16 * size.variables * max(size.sides, default=0)


def sdpa_seconds(size: Size) -> float:
    return 0.35 + _schur_seconds(size)  # its process must start


def mosek_seconds(size: Size) -> float:
    return 0.3 + (_split_seconds(size, *size.factor) if size.factor else _schur_seconds(size))


def mosek_memory(size: Size) -> float:
    return clarabel_memory(size) if size.factor else schur_memory(size)


def qics_seconds(size: Size) -> float:
    return 5 + 3 * _schur_seconds(size)  # it compiles itself on first use


def schur_memory(size: Size) -> float:
    size = _with_arrows(size)
    return 40 * size.variables * (size.variables + size.equalities) + 300 * (size.power(2) + size.nonzeros)


def _schur_seconds(size: Size) -> float:
    """The Schur complement is formed from pairs of nonzeros or from dense products, whichever is less work."""
    size = _with_arrows(size)
    nonzeros = size.nonzeros * (1 + min(size.equalities, size.nonzeros / max(size.rows, 1) - 1) / 2)
    nonzeros = max(nonzeros, size.nonzeros)
    by_products = size.free * (4 * _FLOP * size.power(3) + _SPARSE_FLOP * nonzeros)
    forming = min(by_products, _SPARSE_FLOP * nonzeros**2)
    factoring = _FLOP * (size.free**3 / 3 + 50 * size.power(3)) + 4 * _SPARSE_FLOP * size.free**2
    return _presolve_seconds(size) + 20 * (forming + factoring)


def _presolve_seconds(size: Size) -> float:
    return _FLOP * (40 * size.equalities**2 * size.variables + size.free**3)


def _with_arrows(size: Size) -> Size:
    """These solvers are given each second-order cone as a semidefinite one."""
    return replace(size, sides=size.sides + size.norms, norms=()) if size.norms else size
