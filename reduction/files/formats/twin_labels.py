"""Labels that differ only in what a keyboard or a spreadsheet may change: case, width, and a number's notation."""

import re
from fractions import Fraction
from string import ascii_uppercase
from unicodedata import normalize

from reduction.files.contents import warn

_AS_FLOAT = re.compile(r"[1-9][0-9]{0,30}\.[0-9]{1,30}(e[-+]?[0-9]{1,2})?|[0-9]e[-+][0-9]{1,2}|0\.0+(e\+0+)?")
_FLOAT_ENDINGS = r"\.0*\n", r"e(?<=[0-9]e)[-+][0-9]+\n", r"\.[0-9]+e[0-9]+\n"  # each is quickly sought alone


def warn_of_twins(names: list[str]) -> None:
    forms = [_without_notation(_folded(name)) for name in names]
    if forms == names:
        return
    seen: dict[str, str] = {}
    for plain, name in zip(forms, names, strict=True):
        if seen.setdefault(plain, name) != name:
            warn(f"the labels {seen[plain]!r} and {name!r} look alike, and are kept as two nodes")
            return


def may_have_twins(lines: str) -> bool:
    """A far quicker look at distinct labels, each with a newline. It is never False if they have twins."""
    folded = _folded(lines)
    ends = [found.end() - 1 for ending in _FLOAT_ENDINGS for found in re.finditer(ending, folded)]
    floats = [folded[folded.rfind("\n", 0, end) + 1 : end] for end in ends]
    respelt = [form for label in floats if (form := _without_notation(label)) != label]
    if not respelt and (folded == lines or _has_one_case_per_letter(lines)):
        return False
    forms = folded.split("\n") + respelt
    return len(set(forms)) < len(forms)


def _has_one_case_per_letter(text: str) -> bool:
    return text.isascii() and not any(letter in text and letter.lower() in text for letter in ascii_uppercase)


def _folded(text: str) -> str:
    return normalize("NFKC", text).casefold()


def _without_notation(label: str) -> str:
    if _AS_FLOAT.fullmatch(label) and (number := Fraction(label)).denominator == 1:
        return str(number)
    return label.removesuffix(".0").rstrip(".")
