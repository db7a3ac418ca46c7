import math
import warnings
from typing import Any

from reduction.cli import common

_LABELS_SHOWN = 6
EXAMPLES = """
netred info edges.csv
netred info lines.csv --ends from,to --weight-column x --reciprocal
"""


@common.reads_files
def command(
    source: common.Source,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Show how a file is read: its nodes, edges, inputs and class."""
    from lmi.tables import text_table
    from problems.numerics.graph import laplacian
    from reduction.analysis.oscillations import MOST_STATES, modes_hz
    from reduction.networks.second_order import SecondOrderNetwork

    network = common.load_source(source, **reading)
    facts = {
        "nodes": network.nodes,
        "edges": network.edge_count,
        "components": network.component_count,
        "directed": network.directed,
        "total_weight": float(laplacian(network.arcs()).diagonal().sum()) / (1 if network.directed else 2),
        "inputs": network.F.shape[1],
        "outputs": network.H.shape[0],
        "agent_order": network.agent.order,
        "model": network.kind,
    }
    if isinstance(network, SecondOrderNetwork):
        facts["modes_hz"] = modes_hz(network)
        if facts["modes_hz"] is None:
            warnings.warn(
                f"the modes need all poles, and are computed up to {MOST_STATES:,} states", stacklevel=1
            )
    if network.grid:
        base = network.grid.base
        facts |= {"base_mva": base if math.isfinite(base) else None, "columns": list(network.grid.columns)}
    if as_json:
        common.print_json(facts)
    else:
        shown = [label if label.isprintable() else repr(label) for label in network.labels[:_LABELS_SHOWN]]
        facts["labels"] = shown + ["..."] * (network.nodes > _LABELS_SHOWN)
        print(text_table([[name.replace("_", " "), _text(value)] for name, value in facts.items()]))


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(f"{item:.4g}" if isinstance(item, float) else item for item in value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)
