"""Time and peak memory of reading a long edge list, beside pandas and networkx: python benchmarks/reading.py [EDGES]

netred is timed to a checked network, and pandas only to a table. Each time is the least of five runs, or
one run of networkx. The readers take turns.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

RUNS = 5
READERS = {
    "pandas": ("import pandas", "pandas.read_csv(path, header=None, sep={gap!r})"),
    "netred": ("from reduction import load", "load(path, directed={directed})"),
    "networkx": ("import networkx", "networkx.read_weighted_edgelist(path, delimiter={gap!r})"),
}
PROGRAM = """
import resource, sys, time
{}
path, started = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


class Case(NamedTuple):
    name: str
    edges: int
    row: str
    gap: str = ","
    directed: bool = True


def write(path: Path, case: Case) -> None:
    """Random edges in random order, ten for each node."""
    rng = np.random.default_rng(0)
    with path.open("w") as stream:
        for _ in range(100):
            ends = rng.integers(case.edges // 10, size=(case.edges // 100, 2)).tolist()
            stream.writelines(case.row.format(a, b, a % 9) for a, b in ends)


def measure(reader: str, path: Path, case: Case) -> tuple[float, float]:
    """Seconds and megabytes, in a process of its own."""
    setup, call = READERS[reader]
    command = [sys.executable, "-c", PROGRAM.format(setup, call.format(**case._asdict())), path]
    seconds, megabytes = map(float, subprocess.check_output(command).split())
    return seconds, megabytes


def main(edges: int) -> None:
    cases = [
        Case("weighted arcs between numbers", edges, "{},{},{}.5\n"),
        Case("weighted undirected edges between numbers", edges, "{},{},{}.5\n", directed=False),
        Case("undirected edges between numbers", edges, "{}\t{}\n", gap="\t", directed=False),
        Case("weighted arcs between short names", edges, "n{},n{},{}.5\n"),
        Case("weighted arcs between longer names", edges, "Bus_{:06},Bus_{:06},{}.5\n"),
        Case("weighted arcs between numbers", edges // 10, "{},{},{}.5\n"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        for case in cases:
            write(path, case)
            print(f"{case.edges:,} {case.name}, {path.stat().st_size / 1e6:.0f} MB")
            turns = ["pandas", "netred"] * RUNS + ["networkx"] * (case.edges <= 10**6)
            best = {}
            for reader in turns:
                run = measure(reader, path, case)
                best[reader] = min(run, best.get(reader, run))
            for reader, (seconds, megabytes) in best.items():
                ratio = seconds / best["pandas"][0]
                print(
                    f"  {reader}: {seconds:.2f} s, {megabytes:.0f} MB, {ratio:.1f} times pandas", flush=True
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10**7)
