from reduction.cli import common
from reduction.cli.commands import reduce

EXAMPLES = "netred demo"


def command(verbose: common.Verbose = False, as_json: common.Json = False) -> None:
    """Reduce a built-in 12 x 12 mass-damper mesh to 12 nodes."""
    reduce.command(source="lattice", nodes=12, verbose=verbose, as_json=as_json)
