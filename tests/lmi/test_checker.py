"""The proof file and its checker. `format1.proof.json` and `format2.proof.json` were saved from `small_problem`, whose optimum is 1 + √2."""

import copy
import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from flint import fmpq, fmpq_mat

import lmi
from lmi.proofs import checker
from reduction.cli import main

STORED, SDPA = Path(__file__).with_name("format1.proof.json"), Path(__file__).with_name("small.dat-s")
x, y = cp.Variable(name="x"), cp.Variable(name="y")


def small_problem():
    return lmi.minimize(
        x + y,
        fixed=y == 1,
        sign=x >= 0,
        norm=cp.SOC(2 * x, cp.hstack([y])),
        root=lmi.psd(lmi.blocks([[x, y], [x / 2]]), strict=True),
    )


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([*map(str, arguments)])
    return stopped.value.code


def mutations(value):
    """Each copy differs in one field, or lacks one, or has one more."""
    yield from (None, True, False, 0, -1, 2, 1.0, "", "x", "1/0", "0", "-0x1", [], {}, [[]], {"0": "1"})
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for changed in (*mutations(value[key]), ...):
                twin = copy.copy(value)
                twin[key] = changed
                if changed is ...:
                    del twin[key]
                yield twin
        yield from [value | {k: "-3"} for k in "0129"] if isinstance(value, dict) else [value + value[-1:]]
    elif value in (*checker.CONES, *checker.SENSES):
        yield from (*checker.CONES, *checker.SENSES)
    elif isinstance(value, str) and "0x" in value:
        yield from (hex(int(value, 16) * factor + step) for factor, step in ((1, 1), (2, 0), (-1, 0)))
    elif isinstance(value, str) and value[-1].isdigit():
        yield from (str(Fraction(value) + step) for step in map(Fraction, ("1/100", "-1/100", "5", "-5")))


def optimum_by_cvxpy(stated):
    point, constraints = cp.hstack([1, cp.Variable(len(stated["unknowns"]))]), []

    def value(row):
        return sum((float(Fraction(a)) * point[int(k)] for k, a in row.items()), 0 * point[1])

    for constraint in stated["constraints"]:
        v, cone = cp.hstack([*map(value, constraint["rows"])]), constraint["cone"]
        if cone.endswith("definite") and v.size == 3:
            constraints.append(cp.bmat([[v[0], v[1]], [v[1], v[2]]]) >> 0)
        elif cone == "second-order" and v.size > 1:
            constraints.append(cp.norm(v[1:]) <= v[0])
        else:
            constraints.append(v == 0 if cone == "zero" else v >= 0)
    sense = cp.Minimize if stated["sense"] == "minimize" else cp.Maximize
    return cp.Problem(sense(value(stated["objective"])), constraints).solve(solver="CLARABEL")


def refutation(tmp_path):
    lmi.prove(lmi.feasible(above=lmi.psd(x - 1, strict=True), below=x <= 1)).save(tmp_path / "no.json")
    return tmp_path / "no.json"


def test_no_change_of_one_field_gets_a_false_claim_accepted():
    original, accepted, rejected = json.loads(STORED.read_text()), 0, 0
    for document in mutations(original):
        try:
            checker.check(document)
        except checker.Rejected:
            rejected += 1
            continue
        accepted += 1
        same = document["problem"] == original["problem"]
        optimum, claims = 1 + 2**0.5 if same else optimum_by_cvxpy(document["problem"]), document["claims"]
        assert claims["feasible"] is not False
        assert Fraction(claims["lower"] or -99) - 1e-6 <= optimum <= Fraction(claims["upper"] or 99) + 1e-6
    assert accepted > 10 and rejected > 1000


def test_a_refutation_holds_only_as_long_as_the_conflict(tmp_path):
    document = json.loads(refutation(tmp_path).read_text())
    assert "no point meets" in checker.check(document)
    below, above = document["problem"]["constraints"]
    for constraints in (
        [below, above | {"cone": "semidefinite"}],
        [below | {"rows": [{"0": "2", "1": "-1"}]}, above],
    ):
        with pytest.raises(checker.Rejected, match="no contradiction"):
            checker.check(document | {"problem": document["problem"] | {"constraints": constraints}})
    for witnesses in mutations(document["witnesses"]):
        with pytest.raises(checker.Rejected):
            checker.check(
                document | {"witnesses": witnesses, "claims": document["claims"] | {"feasible": True}}
            )
    with pytest.raises(checker.Rejected, match="no contradiction"):
        checker.check(document | {"witnesses": document["witnesses"] | {"refutation": ["0x0", "0x0"]}})


@pytest.mark.parametrize("seed", range(40))
def test_definiteness_against_the_characteristic_polynomial(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 7))
    R = random.integers(-9, 10, (n, n - seed % 2)).astype(object)
    units = np.array([Fraction(10) ** int(k) for k in random.integers(-20, 20, n)])
    for shift in (0, *(sign * Fraction(1, 10**k) for sign in (1, -1) for k in (1, 46, 48, 50, 90))):
        M = (R @ R.T + shift * np.eye(n, dtype=object)) * np.outer(units, units)
        coefficients = (
            fmpq_mat([[-fmpq(*a.as_integer_ratio()) for a in row] for row in M]).charpoly().coeffs()
        )
        for strict, truth in ((False, min(coefficients) >= 0), (True, min(coefficients) > 0)):
            assert (
                checker.in_cone(
                    checker.Constraint("M", "definite" if strict else "semidefinite", n, []),
                    M[np.triu_indices(n)],
                )
                == truth
            )


@pytest.mark.parametrize("stored", [STORED, STORED.with_name("format2.proof.json")], ids=["1", "2"])
def test_the_checker_runs_alone_on_a_stored_file(tmp_path, stored):
    (script := tmp_path / "checker.py").write_bytes(Path(checker.__file__).read_bytes())
    done = subprocess.run([sys.executable, "-I", "-S", script, stored], capture_output=True, text=True)
    assert done.returncode == 0 and "at least 2.414213" in done.stdout and "at most 2.41421" in done.stdout


def test_todays_proof_states_the_stored_problem(tmp_path):
    lmi.prove(small_problem()).save(tmp_path / "new.json")
    assert (
        json.loads((tmp_path / "new.json").read_text())["problem"]
        == json.loads(STORED.read_text())["problem"]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('{"format": 1}', "not a netred proof"),
        (STORED.read_text().replace('"version": 1', '"version": 4'), "versions 1 to 3 only"),
        (STORED.read_text().replace('"lower":', '"lower": "9", "lower":'), "twice"),
    ],
    ids=range(5),
)
def test_a_malformed_file_gets_a_message(text, cause, tmp_path, capsys):
    (tmp_path / "bad.json").write_text(text)
    assert run("check", tmp_path / "bad.json") == 1 and cause in capsys.readouterr().err


def test_the_commands(tmp_path, capsys):
    assert run("solve", SDPA, "--prove", "--proof-out", tmp_path / "small.json", "--json") == 0
    shown = json.loads(capsys.readouterr().out)["proof"]
    claims = json.loads((tmp_path / "small.json").read_text())["claims"]
    assert shown["lower"] <= Fraction(claims["lower"]) <= 2.5 <= Fraction(claims["upper"]) <= shown["upper"]
    assert shown["feasible"] and shown["upper"] - shown["lower"] < 1e-6
    assert run("check", tmp_path / "small.json") == 0 and "at most 2.5" in capsys.readouterr().out
    assert run("solve", SDPA, "--prove") == 0 and "exact decimals" in capsys.readouterr().out
    assert run("solve", SDPA, "--proof-out", SDPA) == run("check", tmp_path / "absent.json") == 2
    (tmp_path / "large.dat-s").write_text(
        "1\n1\n301\n1\n" + "".join(f"1 1 {i} {j} 1\n" for i in range(1, 302) for j in range(i, 302))
    )
    assert run("solve", tmp_path / "large.dat-s", "--prove") == 2 and "at most 300" in capsys.readouterr().err


def test_a_proof_is_tied_to_its_file(tmp_path, capsys):
    proof, other = tmp_path / "small.json", tmp_path / "other.dat-s"
    assert run("solve", SDPA, "--proof-out", proof) == run("check", proof, "--problem", SDPA) == 0
    assert "exactly the numbers" in capsys.readouterr().out
    *lines, last = SDPA.read_text().splitlines()
    other.write_text("\n".join([*lines, " ".join([*last.split()[:4], "1.00000000000000000001"])]))
    assert run("check", proof, "--problem", other) == 1 and "another problem" in capsys.readouterr().err


def test_a_proof_holds_its_declaration_and_one_digest(tmp_path):
    def proved(y, most=1):
        return lmi.prove(cp.Problem(cp.Minimize(cp.norm(y - 1)), [cp.sum(y) <= most]))

    first, second, other = (str(proved(cp.Variable(2), most)).splitlines()[1] for most in (1, 1, 0.5))
    assert "SHA-256" in first and first == second != other
    lmi.prove(small_problem()).save(tmp_path / "small.json")
    document = json.loads((tmp_path / "small.json").read_text())
    assert "x + y" in document["declaration"][0]
    document["declaration"] = ["\nProved: the optimum is at least 9"]
    assert "\nProved: the optimum is at least 9" not in checker.check(document)
