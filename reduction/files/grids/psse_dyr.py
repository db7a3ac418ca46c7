"""The machines in a PSS/E file of dynamic data."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from reduction.errors import InputError
from reduction.files.contents import log
from reduction.files.grids.psse_records import Record, fields

# Each model's constants. The last letter of a name tells only how it saturates.
_CONSTANTS = {
    "GENCLS": "H D",
    **dict.fromkeys(("GENROU", "GENROE"), "- - - - H D - - X'd - - - - -"),
    **dict.fromkeys(("GENSAL", "GENSAE"), "- - - H D - - X'd - - - -"),
}


class Machine(NamedTuple):
    """In per unit on its own rating. A classical machine has its reactance in the RAW file."""

    H: float
    D: float
    transient_reactance: float | None


Machines = dict[tuple[str, str], Machine]  # by the number of the bus and the generator's id


def read_dyr(text: str) -> Machines:
    machines, others = {}, Counter[str]()
    for row, values in _records(text):
        if len(values) < 3:
            raise InputError(f"row {row}: a record begins with a bus, a model's name and an id")
        model = values[3 if values[1].upper() == "USRMDL" and values[3:] else 1].upper()
        if model not in _CONSTANTS:
            if model.startswith("GEN"):
                raise InputError(
                    f"row {row}: the machine model {model} is not read; write it as one of {', '.join(_CONSTANTS)}"
                )
            others[model] += 1
            continue
        if len(values) - 3 != (count := len(_CONSTANTS[model].split())):
            raise InputError(
                f"row {row}: {model} takes {count} constants and a slash, and has {len(values) - 3}"
            )
        record = Record.of(row, values, f"I - ID {_CONSTANTS[model]}")
        if (place := (f"{record.positive('I'):.15g}", record.text("ID", "1").upper())) in machines:
            raise InputError(
                f"row {row}: the generator {place[1]} at bus {place[0]} has a second machine model"
            )
        reactance = None if model == "GENCLS" else record.positive("X'd")
        machines[place] = Machine(record.number("H", None), record.number("D", None), reactance)
    if not machines:
        raise InputError(f"the file has no record of {', '.join(_CONSTANTS)}; is it a PSS/E .dyr file?")
    if others:
        log.info("The classical model has no use for the records of %s.", ", ".join(sorted(others)))
    return machines


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each runs up to its slash, perhaps over several rows."""
    start, values = 0, list[str]()
    for row, line in enumerate(text.split("\n"), 1):
        found, ended = fields("" if line.lstrip().startswith(("@!", "#")) else line)
        start, values = start if values else row, values + found
        if ended and values:
            yield start, values
            values = []
    if values:
        raise InputError(f"row {start}: the record has no closing slash; the file is cut short")
