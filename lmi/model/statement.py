"""A declaration as a paper would state it, for a terminal, for LaTeX and for a notebook."""

from collections.abc import Mapping
from html import escape

from lmi.model.declaration import Constraint, Declaration, Parameters
from lmi.model.expressions import Expression, dense, plain_names
from lmi.model.notation import LatexNotation, Notation
from lmi.tables import html_table, text_table

Fields = Mapping[str, object] | None
_MOST_LISTED = 16  # entries of a parameter
_LATEX_RELATIONS = {
    "⪰": r"\succeq",
    "⪯": r"\preceq",
    "≻": r"\succ",
    "≺": r"\prec",
    "≤": r"\le",
    "≥": r"\ge",
    "=": "=",
}


def as_text(declared: Declaration, fields: Fields = None) -> str:
    return text_table(_text_rows(declared, Notation(fields or {}, _names(declared)), _names(declared)))


def as_lines(declared: Declaration, parameters: Parameters) -> list[str]:
    """The same for a file. It is the same text on every run, and gives the values of small parameters."""
    leaves = [parameter for parameter, _ in declared.parameters.values()]
    names = _names(declared) | plain_names(declared.variables.values()) | plain_names(leaves)
    rows = _text_rows(declared, Notation({}, names), names)
    values = [
        f"{names.get(leaf.id, leaf.name())} = {dense(parameters[leaf.id]).tolist()}"
        for leaf in leaves
        if leaf.size <= _MOST_LISTED
    ]
    return text_table(rows + [["where", ", ".join(values)]] * bool(values)).splitlines()


def _text_rows(declared: Declaration, notation: Notation, names: Mapping[int, str]) -> list[list[str]]:
    rows = _rows(declared, notation, {sign: sign for sign in _LATEX_RELATIONS})
    rows = [[head, f"{name}:  {formula}" if name else formula] for head, formula, name in rows]
    shapes = zip(declared.variables.values(), _shapes(declared).values(), strict=True)
    rows.append(["over", ", ".join(_sized(names[variable.id], shape) for variable, shape in shapes)])
    if notation.unnamed:
        rows.append(["with data", ", ".join(_sized(*item) for item in notation.unnamed.items())])
    return rows


def as_latex(declared: Declaration, fields: Fields = None) -> str:
    notation = LatexNotation(fields or {}, _names(declared))
    lines = [
        (rf"\text{{{head}}} \quad " if head else "")
        + f"& {formula}"
        + (f" && {notation.words(name)}" if name else "")
        for head, formula, name in _rows(declared, notation, _LATEX_RELATIONS)
    ]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def as_html(declared: Declaration, fields: Fields = None) -> str:
    """A notebook prefers HTML to LaTeX, and typesets the formulas that it finds there."""
    rows = [["over", ", ".join(_sized(*item) for item in _shapes(declared).items()), ""]]
    rows += [[name, c.kind, " × ".join(map(str, c.body.shape))] for name, c in declared.constraints.items()]
    return f"<div>$${escape(as_latex(declared, fields))}$$</div>{html_table(rows)}"


def _names(declared: Declaration) -> dict[int, str]:
    return {variable.id: name for name, variable in declared.variables.items()}


def _shapes(declared: Declaration) -> dict[str, tuple[int, ...]]:
    return {
        name: declared.structured.get(name, variable).shape for name, variable in declared.variables.items()
    }


def _sized(name: str, shape: tuple[int, ...]) -> str:
    return f"{name} ({' × '.join(map(str, shape))})" if shape else name


def _rows(declared: Declaration, notation: Notation, signs: Mapping[str, str]) -> list[list[str]]:
    """The heading, the formula and the name on each line."""
    if declared.objective.is_constant():
        rows = [["find", ", ".join(map(notation, declared.variables.values())), ""]]
    else:
        rows = [["minimize" if declared.sense > 0 else "maximize", notation(declared.objective), ""]]
    stated = [(name, _relation(c, notation, signs)) for name, c in declared.constraints.items()]
    for variable in declared.variables.values():
        for attribute, sign in (("PSD", "⪰"), ("NSD", "⪯"), ("nonneg", "≥"), ("nonpos", "≤")):
            if variable.attributes[attribute]:
                stated.append(("", f"{notation(variable)} {signs[sign]} 0"))
    return rows + [
        ["subject to" * (not number), formula, name] for number, (name, formula) in enumerate(stated)
    ]


def _relation(constraint: Constraint, notation: Notation, signs: Mapping[str, str]) -> str:
    if constraint.matrix is not None:
        formula, sign = notation.formula(constraint.matrix), "≻" if constraint.strict else "⪰"
        opposite = notation.negated(formula).text
        if len(opposite) < len(formula.text):  # it was written as M ⪯ 0
            terms = [term for term in _terms(constraint.matrix) if notation(term) != "0"]
            text = notation(terms[0].args[0]) if type(terms[0]).__name__ == "NegExpression" else opposite
            return f"{text} {signs['≺' if constraint.strict else '⪯']} 0"
        return f"{formula.text} {signs[sign]} 0"
    sides = [*map(notation, constraint.other.args)]
    if constraint.kind == "cone":
        return f"{notation.words(type(constraint.other).__name__)}({', '.join(sides)})"
    if constraint.kind == "equality":
        return " = ".join([*sides, "0"][:2])
    if len(sides) == 1 or constraint.other.args[0].is_constant():
        return f" {signs['≥']} ".join([*sides[::-1], "0"][:2])
    return f" {signs['≤']} ".join(sides)


def _terms(matrix: Expression) -> list[Expression]:
    return matrix.args if type(matrix).__name__ == "AddExpression" else [matrix]
