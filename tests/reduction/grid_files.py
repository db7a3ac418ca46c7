"""The grids that packages ship, and one small grid in every version of PSS/E's RAW format."""

import importlib.util
from pathlib import Path

from reduction import load

CASES = Path(__file__).parent / "data" / "grids"


def weight(network, a, b):
    return -network.L[tuple(network.indices([a, b]))]


def loaded(folder, text, **options):
    (folder / "grid").write_text(text, "utf-8")
    return load(folder / "grid", **options)


def shipped(package, name):
    return Path(importlib.util.find_spec(package).origin).parent / name


def small_raw(version=33, CW=1, CZ=1, separator=","):
    """Lines 1-2 and 2-3, a transformer 3-4 with the tap 1.05/0.98, and one of three windings on 2, 5 and 6."""
    kv, old, new = {1: 230, 2: 230, 3: 230, 4: 20, 5: 110, 6: 10, 7: 230}, version == 30, version >= 34
    rates = [0] * (12 if new else 3)

    def impedance(r, x):
        """From per unit on 100 MVA, for a rating of 50 MVA."""
        return [[r, x], [r / 2, x / 2], [r / 2 * 50e6, abs(complex(r, x)) / 2]][CZ - 1] + [50]

    def winding(bus, tap):
        return [[tap, tap * kv[bus], tap / 1.1][CW - 1], 1.1 * kv[bus] * (CW == 3), 0, *rates]

    def line(tail, head, x, status=1):
        return [tail, head, "'1 '", 0.01, x, 0.02, *["'a/b'"] * new, *rates, 0, 0, 0, 0, status]

    def transformer(*buses):
        return [*buses, "'1 '", CW, CZ, 1, 0, 0, 2, "'T, 1'", 1]

    buses = [
        [
            k,
            f"'O'NEIL {k} '",
            kv[k],
            {1: 3, 7: 4}.get(k, 1),
            *[0, 0] * old,
            1 + k // 4,
            9,
            *[1] * (not old),
            1,
            0,
        ]
        for k in kv
    ]
    sections = [
        *[[["GENERAL", "THRSHZ=0.0001"]]] * (version == 35),
        buses,
        [[4, "'1'", 1, 1, 1, 30, 5, 10, 0, 20, 0], [5, "'1'", 0, 1, 1, 99, 9]],
        *[[]] * (not old),
        [[1, "'G1'", 60, 5, 99, -99, 1, 0, *[0] * (version == 35), 80, 0, 0.3, 0, 0, 1, 1]],
        [line(1, -2, 0.1), line(2, 3, 0.2), line(1, 3, 0.3, status=0), line(3, 7, 0.1)],
        *[[]] * new,
        [
            *(transformer(3, 4, 0), impedance(0, 0.25), winding(3, 1.05), winding(4, 0.98)[:2]),
            transformer(2, 5, 6),
            [*impedance(0.03, 0.3), *impedance(0.05, 0.7), *impedance(0.04, 0.6), 1, 0],
            *(winding(bus, 1) for bus in (2, 5, 6)),
        ],
    ]
    rows = (separator.join(map(str, row)) for section in sections for row in [*section, ["0 / end of data"]])
    return f"0, 100.0, {version}, 0, 1, 50.0 / made here\nA title\n\n" + "\n".join(rows) + "\nQ\n"
