"""Textbook problems whose answers are known without an SDP solver. `netred bench --families bank` runs them."""

from lmi.bank import analysis, graphs, others, synthesis
from lmi.bank.entry import Entry

ENTRIES: dict[str, Entry] = {
    entry.name: entry for part in (analysis, synthesis, graphs, others) for entry in part.ENTRIES
}
