"""What `--keep` names: labels, a file of labels, or the nodes that meet a condition on a column."""

import operator
import re
from pathlib import Path
from typing import TYPE_CHECKING

from reduction.cli import values
from reduction.errors import InputError

if TYPE_CHECKING:
    from reduction.files.loading import Columns
    from reduction.networks.model import Model

_CONDITION = re.compile(r"(\w[\w ]*?) *(>=|<=|=) *(.+)")


def kept_labels(keep: str, network: "Model", column: "Columns", encoding: str | None) -> list[str]:
    from reduction.files.contents import Hints
    from reduction.files.node_table import read_labels
    from reduction.files.table import is_number, numbers

    if set(listed := keep.split(",")) <= set(network.labels):
        return listed
    if Path(keep).is_file():
        return read_labels(Path(keep), network, Hints(encoding=encoding))
    if not (found := _CONDITION.fullmatch(keep)):
        return values.listed(keep)
    name, relation, text = found[1], found[2], found[3]
    cells, wanted = column(name).tolist(), [value.strip() for value in text.split(",")]
    if relation == "=" and not all(map(is_number, [*wanted, *cells])):
        chosen = [cell in wanted for cell in cells]
    else:
        compare = {"=": operator.eq, ">=": operator.ge, "<=": operator.le}[relation]
        limits = numbers(wanted, lambda k: "--keep", "value", ".")
        given = numbers(cells, lambda k: f"node {network.labels[k]!r}", name)
        chosen = compare(given[:, None], limits).any(axis=1).tolist()
    if not any(chosen):
        raise InputError(f"no node has {keep}; the values include {', '.join(sorted(set(cells))[:10])}")
    return [label for label, taken in zip(network.labels, chosen, strict=True) if taken]
