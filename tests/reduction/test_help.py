import shlex

import pytest
import typer

import lmi
from reduction.analysis.fits import FITS
from reduction.analysis.modal.analysis import ModalAnalysis
from reduction.benchmark.cases import FAMILIES
from reduction.cli import application, help, main, values
from reduction.files.formats.registry import FORMATS
from reduction.methods.registry import _built_in, catalogue
from reduction.networks.kinds import KINDS

COMMANDS = typer.main.get_command(application()).commands


def test_help_knows_every_choice():
    assert set(help.METHODS) == set(filter(_built_in, catalogue()))
    assert (FITS, ModalAnalysis.tuning_routes) == (help.FITS, help.WEIGHTS)
    assert (set(help.FORMATS), set(help.MODELS)) == (set(FORMATS), {"network", *KINDS})
    assert (
        set(help.FAMILIES) == set(FAMILIES)
        and tuple(lmi.known_solvers())[: len(help.SOLVERS)] == help.SOLVERS
    )


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_has_a_group_and_each_example_parses(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    text = capsys.readouterr().out
    assert text.partition("\nHelp:\n")[2].partition("\n\n")[0].count("--") == 1
    assert all(
        parameter.opts[0] in text for parameter in COMMANDS[name].params if parameter.opts[0][0] == "-"
    )
    assert name not in ("reduce", "compare") or all(method in text for method in help.METHODS)
    examples = [shlex.split(line) for line in text.partition("\nExample")[2].splitlines()[1:]]
    for _, command, *arguments in examples:
        COMMANDS[command].make_context(command, arguments)
    assert name in [example[1] for example in examples]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("sector=0,1", [0, 1]),
        ("sector = (0, .5)", [0, 0.5]),
        ("shifts=.5,2.", [0.5, 2]),
        ("E=[[1],[0]]", [[1], [0]]),
        ("gamma=.5", 0.5),
        ("connected=True", True),
        ("connected=no", False),
        ("alone=a, 07", ["a", "07"]),
        ("form=dual", "dual"),
    ],
)
def test_an_option_is_read_as_it_was_meant(typed, meant):
    assert values.method_option(typed)[1] == meant


def test_other_values_are_read_as_they_were_meant():
    assert [values.share(text) for text in ("5%", "0.05", "5 %")] == [0.05] * 3
    assert [values.seconds(text) for text in ("90", "90s", "1.5 min", "0.025h", "9e1")] == [90] * 5
    assert [values.one_of(help.METHODS)(text) for text in ("K-Means", "irka_qr", "Mine")] == [
        "kmeans",
        "irka-qr",
        "Mine",
    ]
    assert values.sizes("2, 4,6", "") == values.sizes("2:6:2", "") == [2, 4, 6]
    with pytest.raises(typer.BadParameter, match="90s"):
        values.seconds("5ms")
