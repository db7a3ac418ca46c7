"""MATLAB's arithmetic on matrices, as far as case files use it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np


class Unknown(NamedTuple):
    """The value that a `statement` gives which is not followed. The `fault` is set if MATLAB would stop there."""

    statement: str
    fault: str = ""


class PartlyKnown(NamedTuple):
    """A matrix with `doubts` about some columns, which count from 0."""

    values: np.ndarray
    doubts: Mapping[int, Unknown]


# A matrix of two dimensions, a list of texts, a structure as a dictionary, or one of the classes above.
Value = Any


class NotFollowed(ValueError):
    """The expression holds something unknown."""


class Ragged(NotFollowed):
    """The rows of a table differ in length."""


# All that an expression can raise which is not understood, or which MATLAB itself would refuse.
FAILURES = (ValueError, LookupError, ArithmeticError, RecursionError)

_MOST_ENTRIES = 20_000_000  # the largest public case has a tenth as many in a table
_TOKEN = re.compile(
    r"""(\s*?)(\n|(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|\w+|"\d+"|\.[*/^']|[=~!<>]=|&&|\|\||\S)"""
)
_COMPARISONS = {"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
_COMPARISONS |= {"<=": np.less_equal, ">=": np.greater_equal}
# From the loosest to the tightest. A range has no function.
_LEVELS: tuple[Mapping[str, Any], ...] = (
    {"||": np.logical_or},
    {"&&": np.logical_and},
    {"|": np.logical_or},
    {"&": np.logical_and},
    _COMPARISONS,
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
)
_SIGNS = {"-": np.negative, "+": np.positive, "~": np.logical_not, "!": np.logical_not}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": True, "false": False}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "isinf", "isnan")
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OF_SHAPES: dict[str, Callable[..., Any]] = {
    "find": lambda x: np.flatnonzero(x.T).reshape((1, -1) if len(x) == 1 else (-1, 1)) + 1.0,
    "size": lambda x, side=None: np.array(
        x.shape if side is None else x.shape[positions(side, 2).item()], float
    ),
    "length": lambda x: float(max(x.shape) if x.size else 0),
    "numel": lambda x: float(x.size),
    "zeros": lambda rows, columns: np.zeros(with_room(int(rows.item()), int(columns.item()))),
    "ones": lambda rows, columns: np.ones(with_room(int(rows.item()), int(columns.item()))),
}


def evaluate(
    code: str, variables: Mapping[str, Value], texts: Sequence[str], end: int | None = None
) -> Value:
    """In `code`, "k" stands for `texts[k]`. It is a subscript if there is an `end`. Raises one of the FAILURES."""
    if (table := re.fullmatch(r"[\[{]([^\[\]{}]*)[\]}]('?)", code)) and '"' in code:
        if re.sub(r'"\d+"|[\s,;]', "", table[1]):
            raise NotFollowed
        return [texts[int(k)] for k in re.findall(r"\d+", table[1])]
    with np.errstate(invalid="raise", divide="ignore", over="ignore"):
        if table and code[0] == "[" and not table[2] and end is None:
            return _table(table[1], variables)
        return _Expression(code, variables, end).whole()


def matrix(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise NotFollowed
    return value


def positions(subscript: Value, most: int = _MOST_ENTRIES) -> np.ndarray:
    """Counted from 0."""
    numbers = matrix(subscript).T.ravel()
    numbers = np.flatnonzero(numbers) + 1 if numbers.dtype == bool else numbers
    if not np.all((numbers >= 1) & (numbers <= most) & (numbers == np.floor(numbers))):
        raise NotFollowed
    return numbers.astype(int) - 1


def with_room(*shape: int) -> tuple[int, ...]:
    """The shape, if a case could need so large a matrix."""
    if math.prod(shape) > _MOST_ENTRIES:
        raise NotFollowed
    return shape


def _table(body: str, variables: Mapping[str, Value]) -> np.ndarray:
    """Nearly all rows hold plain numbers, and need no parsing."""
    lines = [line for line in body.replace(";", "\n").split("\n") if line.strip(" \t,")]
    with suppress(ValueError):
        plain = [line.replace(",", " ") for line in lines]
        return np.loadtxt(plain, ndmin=2, comments=None) if lines else np.zeros((0, 0))
    rows = []
    for line in lines:
        try:
            rows.append(np.array([line.replace(",", " ").split()], float))
        except ValueError:
            rows.append(_Expression(f"[{line}]", variables, None).whole())
    return _stacked(rows)


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    rows = [row for row in rows if row.size]
    for number, row in enumerate(rows, 1):
        if row.shape[1] != rows[0].shape[1]:
            raise Ragged(f"row {number} has {row.shape[1]} entries, and the first has {rows[0].shape[1]}")
    with_room(sum(row.size for row in rows))
    return np.vstack(rows) if rows else np.zeros((0, 0))


def _combined(sign: str, function: Any, left: Value, right: Value) -> np.ndarray:
    a, b = matrix(left).astype(float), matrix(right).astype(float)
    # Without a dot, these are operations of linear algebra unless they have numbers to work on.
    if not {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}.get(sign, True):
        raise NotFollowed
    with_room(*np.broadcast_shapes(a.shape, b.shape))
    return function(a, b)


def _range(limits: Sequence[Value]) -> np.ndarray:
    first, *steps, last = (float(matrix(limit).item()) for limit in limits)
    (step,) = steps or [1.0]
    if not (first.is_integer() and step.is_integer()):
        raise NotFollowed
    return first + step * np.arange(*with_room(math.floor((last - first) / step) + 1))[None]


class _Expression:
    """Evaluates as it parses, by recursive descent."""

    def __init__(self, code: str, variables: Mapping[str, Value], end: int | None) -> None:
        self.tokens = [("", ""), ("", ""), *reversed(_TOKEN.findall(code))]  # each with the blanks before it
        self.variables, self.end, self.in_row = variables, end, False

    def whole(self) -> Value:
        value = self._subscript(self.end) if self.end is not None else self._binary()
        self._expect("")
        return value

    @property
    def _next(self) -> str:
        return self.tokens[-1][1]

    def _took(self, *signs: str) -> bool:
        return self._next in signs and bool(self.tokens.pop())

    def _expect(self, sign: str) -> None:
        if not self._took(sign):
            raise NotFollowed

    def _begins_entry(self) -> bool:
        """Within brackets, `a -b` and `a (b)` are two entries, and `a - b` is one."""
        tight_sign = self._next in ("+", "-") and not self.tokens[-2][0]
        return self.in_row and bool(self.tokens[-1][0]) and (tight_sign or self._next == "(")

    def _binary(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        value = self._binary(level + 1)
        while (sign := self._next) in _LEVELS[level] and not self._begins_entry():
            operands = [value]
            while self._took(sign):
                operands.append(self._binary(level + 1))
                if sign != ":":
                    break
            value = _range(operands) if sign == ":" else _combined(sign, _LEVELS[level][sign], *operands)
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if function := _SIGNS.get(self._next):
            self.tokens.pop()
            return function(matrix(self._signed(operand)).astype(float))
        return operand()

    def _power(self) -> Value:
        value = self._reference()
        while (sign := self._next) in ("^", ".^", "'", ".'"):
            self.tokens.pop()
            if "'" in sign:
                value = matrix(value).T
            else:
                value = _combined(sign, np.power, value, self._signed(self._reference))
        return value

    def _reference(self) -> Value:
        token = self.tokens.pop()[1]
        if token == "(":
            value = self._enclosed(self._binary, self.end)
            self._expect(")")
            return value
        if token == "[":
            return self._enclosed(self._rows, self.end, in_row=True)
        if re.match(r"\.?\d", token):
            return np.full((1, 1), float(token.lower().replace("d", "e")))
        if token == "end" and self.end is not None:
            return np.full((1, 1), float(self.end))
        if token not in self.variables:
            return np.atleast_2d(_CONSTANTS[token] if token in _CONSTANTS else self._call(token))
        value = self.variables[token]
        while isinstance(value, dict) and self._took("."):
            value = value[self.tokens.pop()[1]]
        if not self._begins_entry() and self._took("("):
            return self._entries(value)
        return value

    def _enclosed(self, part: Callable[[], Value], end: int | None, in_row: bool = False) -> Value:
        outside, self.end, self.in_row = (self.end, self.in_row), end, in_row
        value = part()
        self.end, self.in_row = outside
        return value

    def _rows(self) -> np.ndarray:
        rows: list[list[np.ndarray]] = [[]]
        while not self._took("]"):
            if self._took(";", "\n"):
                rows.append([])
            elif self._took(",") or not rows[-1] or self.tokens[-1][0]:
                rows[-1] += [] if self._next in ("]", ";", "\n") else [matrix(self._binary())]
            else:
                raise NotFollowed
        return _stacked([_stacked([entry.T for entry in row]).T for row in rows])

    def _call(self, name: str) -> Any:
        self._expect("(")
        arguments = [matrix(self._enclosed(self._binary, self.end))]
        while self._took(","):
            arguments.append(matrix(self._enclosed(self._binary, self.end)))
        self._expect(")")
        if name in _FUNCTIONS and len(arguments) == 1:
            return _FUNCTIONS[name](arguments[0].astype(float))
        try:
            return _OF_SHAPES[name](*arguments)
        except TypeError:
            raise NotFollowed from None

    def _subscript(self, size: int) -> Value:
        if self._took(":"):
            return np.arange(1.0, size + 1)[:, None]
        return self._enclosed(self._binary, size)

    def _entries(self, value: Value) -> np.ndarray:
        table, doubts = value if isinstance(value, PartlyKnown) else (matrix(value), {})
        # `end` means the number of rows if a second subscript follows, and else that of all entries.
        depth, is_pair, is_all = 0, False, self._next == ":"
        for _, token in reversed(self.tokens):
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth < 0 or (is_pair := not depth and token == ","):
                break
        first = self._subscript(len(table) if is_pair else table.size)
        if self._took(","):
            rows, columns = positions(first), positions(self._subscript(table.shape[1]))
            with_room(len(rows), len(columns))
            found = table[np.ix_(rows, columns)]
        else:
            columns, found = np.arange(table.shape[1]), table.T.ravel()[positions(first), None]
            # The result lies as the subscript does, unless both that and the matrix are vectors.
            if 1 not in first.shape:
                raise NotFollowed
            found = (
                found.T
                if len(table if 1 in table.shape and table.size > 1 and not is_all else first) == 1
                else found
            )
        self._expect(")")
        if set(doubts) & set(columns.tolist()):
            raise NotFollowed
        return found
