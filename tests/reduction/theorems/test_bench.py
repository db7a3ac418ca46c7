import json
from dataclasses import replace

import numpy as np
import pytest

import lmi
from reduction import InputError, NotApplicable, load
from reduction.analysis.modal import errors
from reduction.analysis.outcome import Outcome
from reduction.cli import main
from reduction.cli.executors import open_executor
from reduction.theorems import Networks, attack, bound, holds, identity, survey_claims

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


@pytest.mark.parametrize("name", ["tree-bound", "balanced-bound", "small-gain-bound"])
def test_a_method_with_a_shrunk_bound_is_refuted(name, monkeypatch):
    original = Outcome.__init__

    def mutated(self, *arguments, **fields):
        original(self, *arguments, **fields)
        vars(self)["hinf_bound"] = self.hinf_bound and self.hinf_bound / 100

    monkeypatch.setattr(Outcome, "__init__", mutated)
    assert attack(CORRECTED[name], samples=6, steps=1).status == "refuted"


def test_a_shrunk_projection_bound_is_refuted(monkeypatch):
    energy = errors.within_cell_energy
    monkeypatch.setattr(errors, "within_cell_energy", lambda *arguments: energy(*arguments) / 100)
    assert attack(CORRECTED["projection-bound"], samples=2, steps=1).status == "refuted"


@pytest.mark.parametrize("model", ["positive", "second-order", "power", "controlled", "heterogeneous"])
def test_claims_about_the_other_classes(model):
    family = Networks(
        model=model, masses="general", agents="passive" if model == "heterogeneous" else "integrator"
    )

    @identity(family)
    def the_certificate_has_the_error(x):
        result = x.reduce()
        return [x.h2_error(), x.hinf_error()], [result.h2.error, result.hinf.error]

    assert attack(the_certificate_has_the_error, samples=4, steps=2).holds
    found = attack(bound(family)(lambda x: (x.h2_error(), 1e-3 * x.h2_norm(x.network))), samples=2)
    assert found.counterexample.network.kind == family.sample().network.kind and "L = [" in str(found)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_the_command_runs_a_file_of_claims(workers, tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(
        "from reduction.theorems import Networks, bound\n"
        "print('chatter')\n"
        "SHARE = 1e-3\n"
        "@bound(Networks(model='power'))\n"
        "def small(x):\n"
        "    return x.h2_error(), SHARE * x.h2_norm(x.network)\n"
        "@bound(Networks())\n"
        "def fewer(x):\n"
        "    return x.r, x.n\n"
    )
    with pytest.raises(SystemExit) as stop:
        main(["theorems", str(file), "--samples", "3", "--steps", "1", "--json", "--workers", workers])
    verdicts = json.loads(capsys.readouterr().out)
    assert stop.value.code == 1 and [(v["name"], v["holds"]) for v in verdicts] == [
        ("small", False),
        ("fewer", True),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines no claim"),
        (
            "from reduction.theorems import *\n@bound(Networks())\ndef a(x):\n    return x.nope",
            "line 4: AttributeError",
        ),
    ],
)
def test_a_faulty_file_of_claims_gets_a_message(text, message, tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(text)
    with pytest.raises(SystemExit) as stop:
        main(["theorems", str(file)])
    assert stop.value.code == 2 and message in " ".join(capsys.readouterr().err.split())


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
