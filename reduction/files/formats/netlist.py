"""SPICE netlists, which would otherwise pass for lists of edges."""

import re

from reduction.errors import InputError

_SUFFIXES = (".cir", ".sp", ".spi", ".spice", ".ckt", ".cdl")
_LINES = 200
_COMMAND = re.compile(
    r"(?i)\.(subckt|ends?|model|tran|ac|dc|op|param|include|lib|options?|title|print)(\s|$)"
)
_PASSIVE = re.compile(r"(?:[RCL]\S*|[rcl]\S*\d\S*)\s+[^\s,;]+\s+[^\s,;]+\s+(?:\w+=)?(?:[-+]?\.?\d|\{)")
_ELEMENT = re.compile(r"(?i)[a-z]\S*\s+[^\s,;]+\s+[^\s,;]+\s+\S")


def refuse_netlist(start: str, suffix: str) -> None:
    """`start` is the beginning of the text. A netlist's first line is a title, and may say anything."""
    lines = [line.strip() for line in start.split("\n")]
    cards = [line for line in lines[1:_LINES] if line and line[0] not in "*+;$"]
    elements = [card for card in cards if card[0] != "."]
    passive = sum(bool(_PASSIVE.match(card)) for card in elements)
    named = len({card.split()[0] for card in elements}) == len(elements)
    bare = 2 * passive > max(len(elements), 2) and named and all(map(_ELEMENT.match, elements))
    commanded = any(map(_COMMAND.match, cards)) and any(map(_ELEMENT.match, elements))
    if suffix in _SUFFIXES or commanded or bare:
        raise InputError(
            "this is a SPICE netlist, and is not read; list its resistors as edges and give --reciprocal, with the "
            "capacitances as the masses of a --node-table. If it is a list of edges after all, give --format edges"
        )
