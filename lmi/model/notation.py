"""An expression as a formula, in plain text or in LaTeX."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lmi.model.expressions import Expression, dense

_SUM, _PRODUCT, _ATOM = range(3)  # how tightly a formula binds
_SAME = 1e-14  # of the largest entry: a product of two fields that was computed in another order
_MOST_MULTIPLIED = 500  # the longest side of a field whose products are looked for
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
)
_GREEK += " Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "{}$&#_% "}
    | {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": "{<}", ">": "{>}", "\n": r"\ "}
)
_INVISIBLE = ("Promote", "broadcast_to", "psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap")
_FUNCTIONS = {"Trace": "tr", "diag_vec": "diag", "diag_mat": "diag", "real": "Re", "imag": "Im", "Sum": "sum"}
_NORMS = {"norm1": "1", "norm_inf": "∞", "normNuc": "*", "sigma_max": "2"}


@dataclass(frozen=True)
class Formula:
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Notation:
    """Plain text. A matrix of data is called by the name that it has in `fields`, or else M1, M2 and so on."""

    minus, times, transposed, adjoint = "−", " ", "ᵀ", "ᴴ"

    def __init__(self, fields: Mapping[str, object], variable_names: Mapping[int, str]) -> None:
        self._variable_names = variable_names
        self._known = [pair for name, value in fields.items() for pair in self._spellings(name, value)]
        self._taken = {*fields, *variable_names.values()}
        self.unnamed: dict[str, tuple[int, ...]] = {}

    def symbol(self, name: str) -> str:
        return name

    def words(self, text: str) -> str:
        return text

    def number(self, value: float) -> str:
        return f"{value:.6g}"

    def entry(self, matrix: str, where: str) -> str:
        return f"{matrix}[{where}]"

    def norm(self, inside: str, order: str) -> str:
        return f"‖{inside}‖_{order}"

    def grid(self, rows: Sequence[Sequence[str]]) -> str:
        return "[" + "; ".join(", ".join(row) for row in rows) + "]"

    def __call__(self, expression: Expression) -> str:
        return self.formula(expression).text

    def formula(self, node: Any) -> Formula:
        kind, arguments = type(node).__name__, node.args
        if kind == "indicator":
            return Formula(f"{self.words(kind)}(…)")
        if kind == "Constant":
            return self._data(node.value)
        if not arguments or hasattr(node, "free_entries"):
            leaf = getattr(node, "free_entries", node)
            return Formula(self.symbol(self._variable_names.get(leaf.id) or leaf.name()))
        if kind in _INVISIBLE or (kind == "reshape" and (node.size == 1 or node.shape == arguments[0].shape)):
            return self.formula(arguments[0])
        if kind in ("Vstack", "Hstack"):
            rows = arguments if kind == "Vstack" else [node]
            cells = [row.args if type(row).__name__ == "Hstack" else [row] for row in rows]
            return Formula(self.grid([[self(cell) for cell in row] for row in cells]))
        if factors := _traced_product(node):
            return Formula(
                f"{self.words('tr')}({self.times.join(self.formula(f).within(_PRODUCT) for f in factors)})"
            )
        if kind == "conj" and type(arguments[0]).__name__ == "transpose":
            return Formula(self.formula(arguments[0].args[0]).within(_ATOM) + self.adjoint, _PRODUCT)
        return self._operation(kind, node, [*map(self.formula, arguments)])

    def negated(self, formula: Formula) -> Formula:
        if formula.binding == _PRODUCT and formula.text.startswith(self.minus):
            return Formula(formula.text.removeprefix(self.minus), _PRODUCT)
        return formula if formula.text == "0" else Formula(self.minus + formula.within(_PRODUCT), _PRODUCT)

    def _operation(self, kind: str, node: Any, parts: list[Formula]) -> Formula:
        first = parts[0]
        if kind == "AddExpression":
            terms = [part for part in parts if part.text != "0"] or [first]
            text = terms[0].text
            for term in terms[1:]:
                sign = self.minus if term.text.startswith(self.minus) else "+"
                text += f" {sign} {term.text.removeprefix(self.minus)}"
            return Formula(text, _SUM) if len(terms) > 1 else terms[0]
        if kind == "NegExpression":
            return self.negated(first)
        if kind in ("MulExpression", "multiply", "kron", "DivExpression"):
            scalar = any(a.size == 1 or type(a).__name__ == "Promote" for a in node.args)
            operator = {"kron": "⊗", "DivExpression": "/", "multiply": "" if scalar else "∘"}.get(kind)
            divides = kind == "DivExpression" or parts[1].text.startswith(self.minus)
            left = first.within(_PRODUCT)
            if kind == "MulExpression" and node.args[0].ndim == 1:
                left = first.within(_ATOM) + self.transposed
            between = f" {self.words(operator)} " if operator else self.times
            return Formula(left + between + parts[1].within(_ATOM if divides else _PRODUCT), _PRODUCT)
        if kind == "transpose":
            return Formula(first.within(_ATOM) + self.transposed, _PRODUCT)
        if kind in ("index", "special_index"):
            key = node.get_data()[-1]
            return Formula(self.entry(first.within(_ATOM), ", ".join(map(_index, _as_tuple(key)))), _PRODUCT)
        if (kind in _NORMS or kind.startswith("Pnorm")) and getattr(node, "axis", None) is None:
            return Formula(self.norm(first.text, _NORMS.get(kind) or f"{float(node.original_p):g}"), _PRODUCT)
        listed = [part.text for part in parts] + ([self(node.p)] if kind.startswith("Power") else [])
        listed += [f"{float(node.original_p):g}"] if kind.startswith("Pnorm") else []
        listed += [self(node.M)] if kind == "huber" else []
        listed += (
            [f"[{', '.join(f'{float(p):g}' for p in node.p)}]"]
            if kind.startswith("GeoMean") and len({*node.p}) > 1
            else []
        )
        listed += [str(node.k)] if hasattr(node, "k") and node.k else []
        listed += [self.words(f"axis={node.axis}")] if getattr(node, "axis", None) is not None else []
        return Formula(
            f"{self.words(_FUNCTIONS.get(kind, kind.removesuffix('Approx')))}({', '.join(listed)})"
        )

    def _data(self, value: Any) -> Formula:
        if not _largest(value):
            return Formula("0")
        if np.prod(value.shape) == 1:
            return self._scalar(dense(value).item())
        for known, formula in self._known:
            if _same(known, value):
                return formula
            if _same(known, -value):
                return self.negated(formula)
        if value.ndim == 2 and value.shape[0] == value.shape[1]:
            factor = value.diagonal()[0]
            if _same(factor * sp.eye_array(value.shape[0]), value):
                multiple = {1: "", -1: self.minus}.get(factor, self._scalar(factor).text + self.times)
                return Formula(multiple + "I", _PRODUCT if multiple else _ATOM)
        name = next(f"M{n}" for n in range(1, len(self._taken) + 2) if f"M{n}" not in self._taken)
        self._taken.add(name)
        self.unnamed[name] = value.shape
        self._known += [*self._spellings(name, value)][:2]
        return Formula(self.symbol(name))

    def _scalar(self, value: complex) -> Formula:
        if value.imag:
            sign = "+" if value.imag > 0 else self.minus
            return Formula(f"({self._scalar(value.real).text} {sign} {self.number(abs(value.imag))}i)")
        size = Formula(self.number(abs(value.real)))
        return self.negated(size) if value.real < 0 else size

    def _spellings(self, name: str, value: Any) -> Iterator[tuple[Any, Formula]]:
        """A matrix, and what NumPy may have made of it before CVXPY saw it."""
        if not (isinstance(value, np.ndarray) or sp.issparse(value)) or value.dtype.kind not in "iufc":
            return
        symbol = self.symbol(name)
        yield value, Formula(symbol)
        if value.ndim == 2:
            mirror, mirrored = (
                value.T.conj(),
                symbol + (self.adjoint if np.iscomplexobj(value) else self.transposed),
            )
            yield mirror, Formula(mirrored, _PRODUCT)
            if max(value.shape) <= _MOST_MULTIPLIED:
                yield mirror @ value, Formula(mirrored + self.times + symbol, _PRODUCT)
                yield value @ mirror, Formula(symbol + self.times + mirrored, _PRODUCT)


class LatexNotation(Notation):
    """The user's names are escaped, so that they stay text."""

    minus, transposed, adjoint = "-", r"^{\top}", "^{*}"

    def symbol(self, name: str) -> str:
        found = re.fullmatch(r"([A-Za-z]+)_?(\d*)", name)
        if not found or (len(found[1]) > 1 and found[1] not in _GREEK.split()):
            return self.words(name)
        return "\\" * (len(found[1]) > 1) + found[1] + (f"_{{{found[2]}}}" if found[2] else "")

    def words(self, text: str) -> str:
        return {"⊗": r"\otimes", "∘": r"\circ", "∞": r"\infty", "lambda_max": r"\lambda_{\max}"}.get(
            text, rf"\mathrm{{{text.translate(_ESCAPES)}}}"
        )

    def number(self, value: float) -> str:
        digits, _, exponent = f"{value:.6g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def entry(self, matrix: str, where: str) -> str:
        return f"{{{matrix}}}_{{{where}}}"

    def norm(self, inside: str, order: str) -> str:
        return rf"\lVert {inside} \rVert_{{{self.words(order)}}}"

    def grid(self, rows: Sequence[Sequence[str]]) -> str:
        return r"\begin{bmatrix} " + r" \\ ".join(" & ".join(row) for row in rows) + r" \end{bmatrix}"


def _traced_product(node: Any) -> tuple[Any, Any] | None:
    """CVXPY writes tr(AB) as the sum of A ∘ Bᵀ."""
    if type(node).__name__ != "Sum" or node.axis is not None or type(node.args[0]).__name__ != "multiply":
        return None
    left, right = node.args[0].args
    return (left, right.args[0]) if type(right).__name__ == "transpose" else None


def _largest(value: Any) -> float:
    return float(np.abs(value.tocoo().data if sp.issparse(value) else value).max(initial=0))


def _same(first: Any, second: Any) -> bool:
    return first.shape == second.shape and _largest(first - second) <= _SAME * _largest(second)


def _as_tuple(key: object) -> tuple[object, ...]:
    return key if isinstance(key, tuple) else (key,)


def _index(key: object) -> str:
    if isinstance(key, slice):
        ends = [key.start, key.stop] + [key.step] * (key.step is not None)
        return ":".join("" if end is None else str(end) for end in ends)
    return str(key) if isinstance(key, int | np.integer) else "..."
