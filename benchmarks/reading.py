"""Time and peak memory of reading a long edge list, beside pandas and networkx: python benchmarks/reading.py [EDGES]"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

READERS = {
    "netred": ("from reduction import load", "load(path, directed=True)"),
    "pandas (table only)": ("import pandas", "pandas.read_csv(path, header=None)"),
    "networkx": ("import networkx", "networkx.read_weighted_edgelist(path, delimiter=',')"),
}
PROGRAM = """
import resource, sys, time
{}
path, started = sys.argv[1], time.perf_counter()
{}
print(f"{{time.perf_counter() - started:.1f}} s, {{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}} MB")
"""


def main(edges: int) -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for prefix, count in (("", edges), ("", edges // 10), ("n", edges // 10)):
            with path.open("w") as stream:
                for _ in range(100):
                    ends = rng.integers(count // 10, size=(count // 100, 2)).tolist()
                    stream.writelines(f"{prefix}{a},{prefix}{b},{a % 9}.5\n" for a, b in ends)
            print(
                f"{count:,} edges, {'text' if prefix else 'numeric'} labels, {path.stat().st_size / 1e6:.0f} MB"
            )
            for name, parts in READERS.items():
                if name != "networkx" or count <= 10**6:
                    print(f"  {name}: ", end="", flush=True)
                    subprocess.run([sys.executable, "-c", PROGRAM.format(*parts), path], check=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10**7)
