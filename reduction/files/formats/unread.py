"""Formats that are known and not read. Each is named, with a way to convert it, before it can pass for a table."""

import re
from typing import NamedTuple

from reduction.errors import InputError

_NETWORKX = "read it with NetworkX or igraph, and write GraphML"
_GEPHI = "open it in Gephi, and export GEXF"
_UNPACK = "unpack it, and name the network's file"
_AS_CSV = "save its table as CSV"
_AS_GRID = "export a PSS/E RAW file or a MATPOWER case from the program that wrote it"


class _Unread(NamedTuple):
    """The start of such a file matches the `signature`. Only a format that has none goes by its `suffixes`."""

    name: str
    way_out: str
    signature: str = "(?!)"
    suffixes: tuple[str, ...] = ()


# The bytes of these are matched as Latin-1.
_BINARY = (
    _Unread("a pickle, which could run code", "if you trust it, open it in Python and write GraphML or JSON", r"\x80[\x02-\x05]", (".p", ".pkl", ".pickle", ".gpickle")),
    _Unread("a tar archive", _UNPACK, r"(?s).{257}ustar[\0 ]"),
    _Unread("a 7z, RAR or Zstandard archive", _UNPACK, r"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd"),
    _Unread("an Excel 97 workbook", "save it as .xlsx or CSV", r"\xd0\xcf\x11\xe0"),
    _Unread("an OpenDocument file", "save it as .xlsx or CSV", r"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis"),
    _Unread("an Arrow or Feather file", "save it as Parquet or CSV", r"ARROW1\0|FEA1"),
    _Unread("an SQLite database", _AS_CSV, r"SQLite format 3\0"),
    _Unread("a file of R", _AS_CSV, r"RD[AX][23]\n|X\n\0\0\0"),
    _Unread("in Octave's own binary format", "load it in Octave, and write it with `save -v7`", "Octave-1-[LB]"),
    _Unread("a binary case of PSS/E, PowerWorld or PowerFactory", _AS_GRID, suffixes=(".sav", ".pwb", ".pfd")),
)  # fmt: skip
_TEXT = (
    _Unread("in Octave's text format", "load it in Octave, and write it with `save -v7`", r"# Created by Octave.*\n# name: .*\n# type: (?!matrix|sparse)|# Created by Octave(?s:.*?\n# name: ){2}"),
    _Unread("a web page", "download the file itself, and not the page that shows it", r"(?i)\s*<(!doctype html|html[ >])"),
    _Unread("a DOT graph", _NETWORKX, r"\s*((//|#).*\n\s*|/\*(?s:.*?)\*/\s*)*+(strict\s+)?(di)?graph\b[^\n,;]*\s*\{"),
    _Unread("in graph6 or sparse6", _NETWORKX, r">>(graph|sparse|digraph)6<<", (".g6", ".s6", ".d6")),
    _Unread("a LEDA graph", _NETWORKX, r"(#.*\n)*LEDA\.GRAPH"),
    _Unread("an adjacency list", _NETWORKX, suffixes=(".adjlist", ".multiline_adjlist", ".lgl")),
    _Unread("in UCINET's DL format", _GEPHI, r"(?i)\s*dl[\s,]+n[rc]?\s*="),
    _Unread("in GDF", _GEPHI, r"(?i)\s*nodedef>"),
    _Unread("in VNA", _GEPHI, r"(?i)\s*\*(node|tie) data"),
    _Unread("a Tulip graph", _GEPHI, r"\s*\(tlp\s"),
    _Unread("in the Trivial Graph Format", "open it in yEd, and save GraphML", suffixes=(".tgf",)),
    _Unread("a Harwell-Boeing matrix", "convert it with scipy.io.hb_read and mmwrite, or take its Matrix Market form", r"(?i).*\n[ \d]+\n[rcpi][surhz][ae] [ \d]+\n\s*\("),
    _Unread("a TSPLIB problem", "write its graph as a list of edges", r"NAME\s*:(?s:.*)\nDIMENSION\s*:"),
    _Unread("a Gmsh mesh", "write its Laplacian as a Matrix Market file", r"\$MeshFormat"),
    _Unread("a CIM or CGMES model", "convert it with pandapower's from_cim, and write it with to_json; that needs `pip install lxml`", r"\s*<(?s:.*?)xmlns:cim="),
    _Unread("in PSS/E's RAWX format", "save it from PSS/E as RAW, version 35 or lower", r'\s*\{\s*"network"\s*:\s*\{\s*"caseid"', (".rawx",)),
    _Unread("PSS/E's data of machines", "name the RAW file, and give this one as --dynamics", r"(?im)(?s:.*?)^\s*\d+[ ,]+'GEN(CLS|RO[UE]|SA[LE])'"),
    _Unread("in the IEEE Common Data Format", "convert it with MATPOWER's cdf2mpc", r".*\nBUS DATA FOLLOWS"),
    _Unread("in the UCTE format", "convert it with pandapower's from_ucte, and write it with to_json", r"##C \d{4}\.\d\d\.\d\d"),
    _Unread("a case of PSLF, PowerWorld, PowerFactory or OpenDSS", _AS_GRID, suffixes=(".epc", ".aux", ".dgs", ".dss")),
)  # fmt: skip


def refuse_unread(start: bytes | str, suffix: str = "") -> None:
    """`start` is the beginning of the file, as bytes or once decoded."""
    known, text = (_BINARY, start.decode("latin-1")) if isinstance(start, bytes) else (_TEXT, start)
    for unread in known:
        if suffix in unread.suffixes or re.match(unread.signature, text):
            raise InputError(f"this is {unread.name}, and is not read; {unread.way_out}")
