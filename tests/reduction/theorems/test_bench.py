import json
from dataclasses import replace

import numpy as np
import pytest

import lmi
from reduction import InputError, NotApplicable, load
from reduction.cli import main
from reduction.cli.executors import open_executor
from reduction.theorems import Networks, attack, bound, holds, survey_claims

CORRECTED, PRINTED = survey_claims(), survey_claims(as_printed=True)


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_claim_holds(name):
    verdict = attack(CORRECTED[name], samples=6, steps=1)
    assert verdict.holds, verdict
    assert verdict.claim.statement and verdict.claim.source


@pytest.mark.parametrize("name", PRINTED)
def test_a_printed_form_is_refuted(name):
    assert PRINTED[name].corrected_by in CORRECTED
    assert attack(PRINTED[name], samples=20).status == "refuted"


@pytest.mark.parametrize("seed", range(10))
def test_the_printed_tree_lemma_has_a_small_counterexample(seed):
    found = attack(PRINTED["tree-lemma-printed"], samples=4, seed=seed).counterexample
    assert found.n <= 6
    assert CORRECTED["tree-lemma"].ratio(found) == 0


@pytest.mark.parametrize("name", ["tree-bound", "balanced-truncation"])
def test_a_weakened_bound_is_caught(name):
    worst = attack(CORRECTED[name], samples=5, steps=4).worst_ratio
    assert attack(CORRECTED[name].scaled(0.999 * worst), samples=5, steps=4).status == "refuted"


def test_climbing_finds_what_sampling_misses():
    @bound(Networks())
    def light(x):
        return x.L.max(), 25

    assert attack(light, samples=10, steps=0).holds
    assert attack(light, samples=10, steps=60).status == "refuted"


def test_failures_and_unconfirmed_violations_are_neither_passes_nor_counterexamples():
    def failing(x):
        raise lmi.SolveError("stalled") if x.n % 2 else NotApplicable("even")

    verdict = attack(holds(Networks())(failing), samples=10)
    assert (verdict.status, verdict.trials, verdict.outside + verdict.failures["stalled"]) == (
        "untested",
        0,
        10,
    )
    assert attack(bound(Networks())(lambda x: (np.nan, 1)), samples=2).status == "untested"
    assert attack(holds(Networks())(lambda x: x.second), samples=2).status == "unconfirmed"


@pytest.mark.parametrize(
    "family",
    [
        Networks(masses="general", agents="lossless"),
        Networks(graph="directed"),
        Networks(weights="badly-scaled"),
    ],
)
def test_both_computations_of_the_errors_agree(family):
    first = family.sample(3)
    second = replace(first, second=True)
    assert first.h2_error() == pytest.approx(second.h2_error(), rel=1e-5)
    assert first.hinf_error() == pytest.approx(second.hinf_error(), rel=1e-5)
    assert first.h2_error() > 0


def test_processes_give_the_same_verdict():
    claim = CORRECTED["balanced-truncation"].scaled(2)
    with open_executor(None, 2) as executor:
        assert attack(claim, samples=4, steps=2, executor=executor).worst_ratio == pytest.approx(
            attack(claim, samples=4, steps=2).worst_ratio
        )
        with pytest.raises(InputError, match="importable"):
            attack(holds(Networks())(lambda x: True), executor=executor)


def test_the_command_saves_a_counterexample(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["theorems", *arguments, "--samples", "4", "--steps", "1"])
        return stop.value.code, capsys.readouterr().out

    code, output = run("tree-lemma", "--as-printed", "--json", "--out", str(tmp_path))
    assert code == 1 and json.loads(output)[0]["holds"] is False
    assert load(tmp_path / "tree-lemma-printed.mat").nodes <= 6
    code, output = run("tree-lemma")
    assert code == 0 and "held in 7 trials" in output
    assert run("nothing")[0] == 2
