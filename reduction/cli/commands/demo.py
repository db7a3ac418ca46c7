from reduction.cli import common
from reduction.cli.commands import reduce


def command(as_json: common.Json = False) -> None:
    """Reduce a built-in 12 x 12 mass-damper mesh to 12 nodes."""
    reduce.command(source="lattice", nodes=12, as_json=as_json)
