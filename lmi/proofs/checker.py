"""Check a netred proof file: python checker.py FILE. This needs the standard library alone.

The file states a conic problem in rational numbers. A row {"0": b, "1": a₁, …} is the function b + a₁x₁ + …, and a
constraint puts its rows in a cone. A feasible point limits the optimum on one side, and multipliers of the
constraints limit it on the other, or show that no point exists. docs/proofs.md describes the format.
"""

import decimal
import hashlib
import heapq
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

FORMAT, VERSION = "netred proof", 3
SENSES = {"minimize": 1, "maximize": -1}
CONES = ("zero", "nonnegative", "second-order", "semidefinite", "definite")
Row = dict[int, Fraction]
Matrix = dict[int, dict[int, Any]]  # by row and then by column, with both triangles


class Rejected(ValueError):
    """The file is malformed, or does not prove its claims."""


class Constraint(NamedTuple):
    """The rows of a matrix are its upper triangle, row by row. A sparse one has only those of its `pattern`."""

    name: str
    cone: str
    size: int
    rows: list[Row]
    pattern: list[tuple[int, int]] | None = None

    @property
    def places(self) -> list[tuple[int, int]]:
        matrix = self.cone.endswith("definite")
        return self.pattern or [
            (i, j) for i in range(self.size) for j in range(i, self.size if matrix else i + 1)
        ]


class Problem(NamedTuple):
    sense: int
    unknowns: int
    objective: Row
    constraints: list[Constraint]


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Rejected(fault)


# The mathematics.


def objective_at(problem: Problem, point: Sequence[int]) -> Fraction:
    """The objective at x = point[1:] / point[0], which must be feasible. A positive factor keeps every cone."""
    require(len(point) == 1 + problem.unknowns, "the point needs a denominator and a number for each unknown")
    require(point[0] > 0, "the point's denominator is not positive")
    for constraint in problem.constraints:
        values = [sum(a * point[k] for k, a in row.items()) for row in constraint.rows]
        require(in_cone(constraint, values), f"the point violates {constraint.name!r}")
    return Fraction(sum(a * point[k] for k, a in problem.objective.items()), point[0])


def limit_from(problem: Problem, multipliers: Sequence[int]) -> Fraction:
    """Where the weighted sum is factor·objective + constant, its sign limits the objective of every feasible point."""
    require(multipliers and multipliers[0] > 0, "the multipliers' denominator is not positive")
    total, factor = weighted_sum(problem, multipliers[1:])[0], problem.sense * multipliers[0]
    for k, a in problem.objective.items():
        total[k] -= factor * a
    constant = total.pop(0, Fraction(0))
    require(not any(total.values()), "the weighted constraints do not sum to the objective")
    return -constant / factor


def refute(problem: Problem, multipliers: Sequence[int]) -> None:
    """The weighted sum must be a constant of a sign that no feasible point could give it."""
    total, strict = weighted_sum(problem, multipliers)
    constant = total.pop(0, Fraction(0))
    require(not any(total.values()), "the unknowns do not cancel in the refutation")
    require(constant < 0 or (strict and constant == 0), "the refutation gives no contradiction")


def weighted_sum(problem: Problem, multipliers: Sequence[int]) -> tuple[Row, bool]:
    """Σ⟨multiplier, constraint⟩, which is ≥ 0 at every feasible point, and whether it is > 0 there."""
    require(
        len(multipliers) == sum(len(c.rows) for c in problem.constraints), "each row needs one multiplier"
    )
    total: Row = defaultdict(Fraction)
    remaining, strict = iter(multipliers), False
    for constraint in problem.constraints:
        own = [next(remaining) for _ in constraint.rows]
        closed = constraint._replace(cone="semidefinite") if constraint.cone == "definite" else constraint
        inside = constraint.cone == "zero" or in_cone(closed, own)  # the other cones are their own duals
        require(inside, f"the multiplier of {constraint.name!r} is outside its cone")
        strict |= constraint.cone == "definite" and any(own)
        for (i, j), y, row in zip(constraint.places, own, constraint.rows, strict=True):
            for k, a in row.items():
                total[k] += a * (y if i == j else 2 * y)
    return total, strict


def in_cone(constraint: Constraint, values: Sequence[Any]) -> bool:
    if constraint.cone == "zero":
        return not any(values)
    if constraint.cone == "nonnegative":
        return min(values) >= 0
    if constraint.cone == "second-order":
        return values[0] >= 0 and values[0] ** 2 >= sum(value**2 for value in values[1:])
    matrix: Matrix = defaultdict(dict)
    for (i, j), value in zip(constraint.places, values, strict=True):
        if value:
            matrix[i][j] = matrix[j][i] = Fraction(value)
    strict = constraint.cone == "definite"
    return (len(matrix) == constraint.size or not strict) and is_semidefinite(matrix, strict)


def is_semidefinite(matrix: Matrix, strict: bool) -> bool:
    """Elimination in whole numbers settles all but nearly singular matrices, which are eliminated in fractions.

    Each entry is rounded at most n times, by less than 1. So the rounded elimination is the exact one of a matrix
    within n² of the given one in norm, and a shift of the diagonal by n² makes either verdict safe.
    """
    if (least := min((row.get(i, 0) for i, row in matrix.items()), default=Fraction(1))) <= 0:
        return False  # no row is zero
    scale = Fraction(2) ** (160 - _bits(least))

    def rounded(shift: int) -> Matrix:
        return {
            i: {
                j: a.numerator * scale.numerator // (a.denominator * scale.denominator) + shift * (i == j)
                for j, a in row.items()
            }
            for i, row in matrix.items()
        }

    if _pivots_pass(rounded(-(len(matrix) ** 2)), strict=True):
        return True
    return _pivots_pass(rounded(len(matrix) ** 2), strict=True) and _pivots_pass(matrix, strict)


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() - value.denominator.bit_length()


def _pivots_pass(matrix: Matrix, strict: bool) -> bool:
    """Symmetric elimination in place, the shortest row first. Each step changes only the block of that row's entries.

    A zero pivot needs a zero row.
    """
    queue = sorted((len(row), i) for i, row in matrix.items())
    while queue:
        length, i = heapq.heappop(queue)
        if len(matrix.get(i, ())) != length:
            continue
        pivot, entries = matrix[i].pop(i), [*matrix.pop(i).items()]
        if pivot < 0 or (pivot == 0 and (strict or any(a for _, a in entries))):
            return False
        for place, (j, a) in enumerate(entries):
            row = matrix[j]
            for k, b in entries[place:] if a else ():
                row[k] = matrix[k][j] = row.get(k, 0) - (
                    a * b // pivot if type(pivot) is int else a * b / pivot
                )
            del row[i]
            heapq.heappush(queue, (len(row), j))
    return True


# The file.


def check(document: Any, about: Problem | None = None) -> str:
    """What the proof shows, in words. Raises Rejected unless every claim holds, and is `about` that problem."""
    require(type(document) is dict and document.get("format") == FORMAT, "this is not a netred proof file")
    version = document.get("version")
    require(
        type(version) is int and 1 <= version <= VERSION, f"this checker reads versions 1 to {VERSION} only"
    )
    names = ["declaration"] * (version > 1) + ["format", "version", "problem", "claims", "witnesses"]
    *_, stated, claims, witnesses = _fields(document, *names)
    problem, declaration = read_problem(stated), document.get("declaration", [])
    require(
        type(declaration) is list and all(type(line) is str for line in declaration),
        "the declaration must be lines of text",
    )
    require(version > 2 or not any(c.pattern for c in problem.constraints), "a pattern needs version 3")
    if about is not None:
        require_same(problem, about)
    *limits, feasible = _fields(claims, "lower", "upper", "feasible")
    lower, upper = (None if limit is None else _number(limit) for limit in limits)
    require(feasible is None or type(feasible) is bool, "feasible must be true, false or null")
    require((lower, upper, feasible) != (None, None, None), "the file claims nothing")
    point, multipliers, refutation = map(_integers, _fields(witnesses, "point", "multipliers", "refutation"))
    bound, reached = (lower, upper)[:: problem.sense]
    if feasible or point or reached is not None:
        gain = problem.sense * objective_at(problem, point)
        require(
            reached is None or gain <= problem.sense * reached, "the point misses the limit that is claimed"
        )
    if multipliers or bound is not None:
        gain = problem.sense * limit_from(problem, multipliers)
        require(
            bound is None or gain >= problem.sense * bound, "the multipliers miss the limit that is claimed"
        )
    if refutation or feasible is False:
        refute(problem, refutation)
    cones = ", ".join(f"{n} {cone}" for cone, n in Counter(c.cone for c in problem.constraints).items())
    digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()
    lines = [f"Problem: {stated['sense']} over {problem.unknowns} real unknowns; constraints: {cones}"]
    lines += [f"SHA-256 of its statement: {digest}"]
    lines += [] if feasible is None else [f"Proved: {'a' if feasible else 'no'} point meets the constraints"]
    lines += [] if lower is None else [f"Proved: the optimum is at least {outward(lower, -1, 12)}"]
    lines += [] if upper is None else [f"Proved: the optimum is at most {outward(upper, 1, 12)}"]
    lines += [] if about is None else ["Checked: the statement has exactly the numbers of the problem's file"]
    if declaration:  # each line is marked, so that none can pass for a verdict
        lines += ["Its author declared it as follows. Only the statement above is checked."]
        lines += ["  | " + "".join(c if c.isprintable() else "?" for c in line) for line in declaration]
    return "\n".join(lines)


def require_same(problem: Problem, other: Problem) -> None:
    """Names do not count."""
    fault = "it is about another problem, whose"
    require(problem.unknowns == other.unknowns, f"{fault} number of unknowns differs")
    require(
        (problem.sense, problem.objective) == (other.sense, other.objective), f"{fault} objective differs"
    )
    require(len(problem.constraints) == len(other.constraints), f"{fault} number of constraints differs")
    for own, given in zip(problem.constraints, other.constraints, strict=True):
        require(own[1:] == given[1:], f"{fault} {given.name} differs")


def outward(value: Fraction, direction: int, digits: int) -> decimal.Decimal:
    """Rounded up if `direction` is positive, and otherwise down."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if direction > 0 else decimal.ROUND_FLOOR)
    return context.divide(value.numerator, value.denominator)


def read_problem(stated: Any) -> Problem:
    sense, unknowns, objective, constraints = _fields(stated, "sense", "unknowns", "objective", "constraints")
    require(type(sense) is str and sense in SENSES, "the sense must be minimize or maximize")
    require(
        type(unknowns) is list and all(type(name) is str for name in unknowns), "the unknowns must be names"
    )
    require(type(constraints) is list, "the constraints must be a list")
    numbers = {str(k): k for k in range(len(unknowns) + 1)}

    def row(given: Any) -> Row:
        require(
            type(given) is dict and all(k in numbers for k in given), "a row must map unknowns to numbers"
        )
        return {numbers[k]: _number(a) for k, a in given.items()}

    def constraint(given: Any) -> Constraint:
        sparse = type(given) is dict and "pattern" in given
        name, cone, size, rows, *listed = _fields(
            given, "name", "cone", "size", "rows", *["pattern"] * sparse
        )
        require(type(name) is str and cone in CONES, f"a constraint needs a name, and a cone among {CONES}")
        require(type(size) is int and size > 0, f"the size of {name!r} must be a positive whole number")
        require(cone.endswith("definite") or not sparse, f"{name!r} is no matrix, and so has no pattern")
        pattern = _pattern(listed[0], size) if sparse else None
        count = len(pattern) if pattern else size * (size + 1) // 2 if cone.endswith("definite") else size
        require(type(rows) is list and len(rows) == count, f"the rows of {name!r} do not match its size")
        return Constraint(name, cone, size, [*map(row, rows)], pattern)

    return Problem(SENSES[sense], len(unknowns), row(objective), [*map(constraint, constraints)])


def _pattern(given: Any, size: int) -> list[tuple[int, int]]:
    fault = "a pattern must list different pairs [row, column] of the upper triangle, counted from 0"
    require(
        type(given) is list
        and given
        and all(type(pair) is list and [*map(type, pair)] == [int, int] for pair in given),
        fault,
    )
    pattern = [(i, j) for i, j in given]
    require(len(set(pattern)) == len(pattern) and all(0 <= i <= j < size for i, j in pattern), fault)
    return pattern


def _fields(given: Any, *names: str) -> list[Any]:
    require(
        type(given) is dict and given.keys() == {*names}, f"expected exactly the fields {', '.join(names)}"
    )
    return [given[name] for name in names]


def _number(text: Any) -> Fraction:
    if not (type(text) is str and re.fullmatch(r"-?[0-9]{1,4000}(/[1-9][0-9]{0,3999})?", text)):
        raise Rejected(f'{text!r:.40} is not a fraction in quotes, such as "-3/4"')
    return Fraction(*map(int, text.split("/")))


def _integers(given: Any) -> list[int]:
    valid = type(given) is list and all(type(n) is str and re.fullmatch("-?0x[0-9a-f]+", n) for n in given)
    require(valid, 'a witness must be a list of hexadecimal integers in quotes, such as "-0x1f"')
    return [int(n, 16) for n in given]


def _unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "a field is given twice")
    return dict(pairs)


def main(path: str, about: Problem | None = None) -> int:
    """Print the verdict. The exit code is 0 if the proof holds, 1 if it does not, and 2 if the file cannot be opened."""
    try:
        print(check(json.loads(Path(path).read_bytes(), object_pairs_hook=_unambiguous), about))
    except OSError as error:
        print(error, file=sys.stderr)
        return 2
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, Rejected) else f"it is not valid JSON ({error})"
        print(f"{path} is no proof: {cause}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
