"""The statements of a MATLAB or Octave file, without its comments."""

import re
from typing import NamedTuple

from reduction.errors import InputError

# A quote after a name or a bracket transposes.
_TEXT_OR_COMMENT = re.compile(r"""'(?<![\w\])}.']')((?:[^'\n]|'')*)'|"([^"\n]*)"|\.\.\..*\n|[%#].*""")
_BRACKET = re.compile(r"[\[\](){}]")
# These may have a statement after them on their row, with no comma between.
_HEAD = re.compile(
    r"""(else|try|otherwise)\s+|(if|elseif|while|for|parfor|case)\b\s*\S.*?(?<=[\w)\]}'"])((?<=\))\s*|\s+)(?=[A-Za-z])"""
)
_QUOTED_LENGTH = 80


class Statement(NamedTuple):
    """In the `outline`, a dash stands for each character of the `code` that lies within brackets."""

    code: str
    outline: str

    @classmethod
    def of(cls, code: str) -> "Statement":
        parts, depth, position = [], 0, 0
        for bracket in _BRACKET.finditer(code):
            before, depth = depth, max(depth + (1 if bracket[0] in "[({" else -1), 0)
            if (before, depth) == (0, 1):
                parts.append(code[position : (position := bracket.end())])
            elif (before, depth) == (1, 0):
                parts.append("-" * (bracket.start() - position))
                position = bracket.start()
        if depth:
            raise InputError("a table or a bracket is never closed; the file is cut short")
        return cls(code, "".join(parts) + code[position:])

    def part(self, start: int, stop: int | None = None) -> "Statement":
        outline = self.outline[start:stop]
        start += len(outline) - len(outline.lstrip())
        return Statement(self.code[start : start + len(outline.strip())], outline.strip())

    def split(self, separators: str) -> list["Statement"]:
        parts = (self.part(*found.span()) for found in re.finditer(f"[^{separators}]+", self.outline))
        return [part for part in parts if part.code]

    def quoted(self, texts: list[str]) -> str:
        """Its beginning, as the file has it."""
        start = " ".join(self.code[: 3 * _QUOTED_LENGTH].split())
        start = re.sub(r'"(\d+)"', lambda k: f"'{''.join(texts[int(k[1]) :][:1])}'", start)
        return start[:_QUOTED_LENGTH] + "…" * (len(start) > _QUOTED_LENGTH)


def statements(text: str) -> tuple[list[Statement], list[str]]:
    """With the texts that they hold. Each is replaced by its number in quotes, so that none is taken for code."""
    texts: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        if not found.lastindex:
            return " "
        texts.append(found[2] if found[1] is None else found[1].replace("''", "'"))
        return f'"{len(texts) - 1}"'

    found = []
    for statement in Statement.of(_TEXT_OR_COMMENT.sub(set_aside, _without_blocks(text))).split(",;\n"):
        while head := _HEAD.match(statement.outline):
            found.append(statement.part(0, head.end()))
            statement = statement.part(head.end())
        found.append(statement)
    return found, texts


def _without_blocks(text: str) -> str:
    """Blocks of comments, which may lie within each other."""
    parts, depth, position = [], 0, 0
    for mark in re.finditer(r"(?m)^[ \t]*[%#]([{}])[ \t]*$", text) if "%{" in text or "#{" in text else ():
        parts.append("" if depth else text[position : mark.start()])
        depth, position = max(depth + (1 if mark[1] == "{" else -1), 0), mark.end()
    return "".join(parts) + ("" if depth else text[position:])
