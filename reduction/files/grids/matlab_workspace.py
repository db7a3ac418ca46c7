"""What a MATLAB file would leave in its variables. Whatever a statement might change that is not followed is unknown."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reduction.files.grids.matlab_statements import Statement, statements
from reduction.files.grids.matlab_values import (
    FAILURES,
    NotFollowed,
    PartlyKnown,
    Ragged,
    Unknown,
    Value,
    evaluate,
    matrix,
    positions,
    with_room,
)

_PATH = re.compile(r"[A-Za-z_]\w*(?:\s*\.\s*[A-Za-z_]\w*)*")
_EQUALS = re.compile(r"(?<![=~!<>])=(?!=)")
_LOOPS = ("for", "parfor", "while")
_ENDS = ("end", *(f"end{kind}" for kind in ("if", "switch", "function", "_try_catch", *_LOOPS)))
# A function cannot reach its caller's variables, but these do. A bare name may be a script, which does too.
_EVALUATING = re.compile(r"(?<![\w.])(eval|evalc|evalin|assignin)\b")
_REACHING = ("load", "run", "source", "feval", "builtin", "clear", "clearvars")
_HARMLESS = (
    *("define_constants", "clc", "format", "more", "close", "tic", "toc", "disp", "warning", "addpath", "save"),
    *("break", "continue", "case", "otherwise", "catch"),
)  # fmt: skip
_OTHER_FIELDS = (
    ""  # the key under which a structure, or the workspace, has the value of all that was not set since
)


@dataclass
class _Block:
    """Whether its present part `runs`, and whether an earlier one `ran`. None stands for perhaps."""

    kind: str
    start: int
    runs: bool | None = None
    ran: bool | None = False
    repeated: bool = False


class Workspace:
    """`constants` gives each known function's outputs by their usual names, which serve without a call too.

    `outputs` are those that the file's function declares. `written` has each value before its entries were changed.
    """

    def __init__(self, text: str, constants: Mapping[str, Mapping[str, int]]) -> None:
        program, self._texts = statements(text)
        self._constants = constants
        self._named = {
            name: np.full((1, 1), float(k)) for some in constants.values() for name, k in some.items()
        }
        self._blocks: list[_Block] = []
        self._may_have_returned = False
        self.variables: dict[str, Value] = {}
        self.written: dict[str, Value] = {}
        self.outputs: list[str] = []
        self._follow(program)

    def value(self, path: str, if_set: bool = False) -> Value:
        """Of a variable or a field, as in `mpc.bus`. None if there is none, or `if_set` if the file names none."""
        found: Value = self.variables
        for name in path.split("."):
            if isinstance(found, dict):
                found = found.get(name, None if if_set else found.get(_OTHER_FIELDS))
            elif not isinstance(found, Unknown):
                return None
        return found

    def _follow(self, program: Sequence[Statement]) -> None:
        at, blocks, in_function = 0, self._blocks, False
        while at < len(program):
            statement, at = program[at], at + 1
            word = re.split(r"\W", statement.outline, maxsplit=1)[0]
            if word == "function" and not (in_function or self.written):
                in_function = True
                self.outputs = re.findall(r"\w+", statement.code[len(word) :].rpartition("=")[0])
            elif word in ("function", "if", "switch", "try", *_LOOPS):
                self._open(word, statement, at)
            elif word in ("elseif", "else") and blocks:
                self._choose(blocks.pop(), statement.part(len(word)))
            elif word in _ENDS and not blocks:
                return
            elif word in _ENDS and blocks[-1].kind in _LOOPS and not any(block.repeated for block in blocks):
                # The second round meets what the first has changed.
                at, blocks[-1].repeated = blocks[-1].start, True
            elif word in _ENDS:
                # A function within the file's own shares its variables.
                if (block := blocks.pop()).kind == "function" and in_function:
                    self._forget_all(program[block.start - 1])
                    self._may_have_returned = True
            elif word == "return" and self._runs:
                return
            elif word == "return":
                self._may_have_returned |= self._runs is None
            elif self._runs is not False:
                self._execute(word, statement)

    @property
    def _runs(self) -> bool | None:
        parts = [block.runs for block in self._blocks]
        return False if False in parts else None if None in parts or self._may_have_returned else True

    def _open(self, word: str, statement: Statement, start: int) -> None:
        block, rest = _Block(word, start, False if word == "function" else None), statement.part(len(word))
        if word == "if":
            return self._choose(block, rest)
        self._blocks.append(block)
        if word in ("while", "switch") and _has_side_effects(rest.code):
            self._forget_all(statement)
        if word.endswith("for") and self._runs is None and (counter := _PATH.search(rest.code)):
            self._set(counter[0], self._unknown(statement))

    def _choose(self, block: _Block, condition: Statement) -> None:
        holds: bool | None = None if condition.code else True
        if _has_side_effects(condition.code):
            self._forget_all(condition)
        with suppress(*FAILURES):
            value = matrix(self._evaluate(condition))
            holds = bool(value.size and value.all())
        block.runs = False if block.ran or holds is False else None if block.ran is None else holds
        block.ran = True if block.ran or holds else None if None in (block.ran, holds) else False
        self._blocks.append(block)

    def _execute(self, word: str, statement: Statement) -> None:
        equals = _EQUALS.search(statement.outline)
        rest = statement.code[equals.end() if equals else 0 :]
        if _has_side_effects(rest):
            self._forget_all(statement)
        elif equals:
            self._assign(statement, statement.part(0, equals.start()), statement.part(equals.end()))
        elif (names := re.fullmatch(r"clear(?:vars)?((?:\s+(?!all\b|variables\b)\w+)+)", rest)) is not None:
            for name in names[1].split():
                self._set(name, self._unknown(statement))
        elif word not in _HARMLESS:
            shown = word in self.variables and _PATH.fullmatch(statement.outline)
            called = re.fullmatch(rf"{_PATH.pattern}\s*\(-+\)", statement.outline) and word not in _REACHING
            if not (shown or called):
                self._forget_all(statement)

    def _assign(self, statement: Statement, target: Statement, source: Statement) -> None:
        if short := re.search(r"\.?[-+*/^]$", target.outline):  # Octave's x *= 2
            target = target.part(0, short.start())
            source = Statement.of(f"{target.code} {short[0]} ({source.code})")
        if re.fullmatch(r"\[-*\]", target.outline):
            return self._assign_several(statement, Statement.of(target.code[1:-1]).split(r",\s"), source)
        found = _PATH.match(target.code)
        if not found or not re.fullmatch(r"(\s*(\(-*\)|\{-*\}|\.\w*))*", target.outline[found.end() :]):
            return self._forget_all(statement)
        path, index = "".join(found[0].split()), target.part(found.end())
        value: Value = self._unknown(statement)
        try:
            if self._runs:
                value = {} if re.fullmatch(r"struct(\(\))?", source.code) else self._evaluate(source)
        except FAILURES as failure:
            value = value._replace(fault=str(failure) if isinstance(failure, Ragged) else "")
        if not index.code:
            self.written[path] = value
            return self._set(path, value)
        changed: Value = self._unknown(statement)
        with suppress(*FAILURES):
            if re.fullmatch(r"\(-+\)", index.outline):
                subscripts = Statement.of(index.code[1:-1]).split(",")
                deletes = re.fullmatch(r'\[[\s,;]*\]|"\d+"', source.code)
                old = self.value(path)
                if not deletes:
                    changed = self._with_entries(old, subscripts, value, changed)
                elif isinstance(value, np.ndarray):
                    changed = self._without(matrix(old), subscripts)
        self._set(path, changed)

    def _assign_several(self, statement: Statement, targets: Sequence[Statement], source: Statement) -> None:
        known = list(self._constants.get(source.code.removesuffix("()"), {}).values()) if self._runs else []
        for k, target in enumerate(targets):
            if found := _PATH.match(target.code):
                is_known = k < len(known) and found[0] == target.code
                self._set(
                    found[0], np.full((1, 1), float(known[k])) if is_known else self._unknown(statement)
                )

    def _with_entries(
        self, old: Value, subscripts: Sequence[Statement], new: Value, unknown: Unknown
    ) -> Value:
        table, doubts = old if isinstance(old, PartlyKnown) else (matrix(old), {})
        if len(subscripts) == 1:
            entries = matrix(old).T.flatten().astype(float)
            entries[self._positions(subscripts[0], table.size)] = matrix(new).T.ravel()
            return entries.reshape(table.T.shape).T
        first, second = subscripts
        columns = self._positions(second, table.shape[1])
        try:
            rows, entries = self._positions(first, len(table)), matrix(new)
            # A vector may lie either way.
            if entries.size != 1 and np.squeeze(entries).shape != tuple(
                n for n in (len(rows), len(columns)) if n != 1
            ):
                raise NotFollowed
        except FAILURES:
            return PartlyKnown(table, dict.fromkeys(columns.tolist(), unknown) | dict(doubts))
        shape = np.maximum(table.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
        grown = np.zeros(with_room(*shape.tolist()))
        grown[: len(table), : table.shape[1]] = table
        grown[np.ix_(rows, columns)] = (
            entries if entries.size == 1 else entries.reshape(len(rows), len(columns))
        )
        return PartlyKnown(grown, doubts) if doubts else grown

    def _without(self, table: np.ndarray, subscripts: Sequence[Statement]) -> np.ndarray:
        """Some whole rows, or some whole columns."""
        first, second = subscripts
        if second.code == ":":
            return np.delete(table, self._positions(first, len(table)), 0)
        if first.code == ":":
            return np.delete(table, self._positions(second, table.shape[1]), 1)
        raise NotFollowed

    def _positions(self, subscript: Statement, size: int) -> np.ndarray:
        return positions(self._evaluate(subscript, size))

    def _evaluate(self, expression: Statement, end: int | None = None) -> Value:
        return evaluate(expression.code, ChainMap(self.variables, self._named), self._texts, end)

    def _set(self, path: str, value: Value) -> None:
        """Structures are copied on the way, as another variable may share them."""
        *outer, last = path.split(".")
        fields = self.variables
        for name in outer:
            old = fields.get(name, fields.get(_OTHER_FIELDS))
            inner = (
                dict(old)
                if isinstance(old, dict)
                else {_OTHER_FIELDS: old}
                if isinstance(old, Unknown)
                else {}
            )
            fields[name] = inner
            fields = inner
        fields[last] = value

    def _unknown(self, statement: Statement) -> Unknown:
        return Unknown(statement.quoted(self._texts))

    def _forget_all(self, statement: Statement) -> None:
        names = [*self.variables, *[_OTHER_FIELDS] * (not statement.code.startswith("clear"))]
        self.variables.update(dict.fromkeys(names, self._unknown(statement)))


def _has_side_effects(code: str) -> bool:
    """Octave lets an expression assign, and count up or down. A table is long, so the patterns come last."""
    suspect = any(sign in code for sign in ("=", "eval", "assignin"))
    return (
        "++" in code or "--" in code or (suspect and bool(_EQUALS.search(code) or _EVALUATING.search(code)))
    )
