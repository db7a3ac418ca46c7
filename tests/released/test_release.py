"""Programs written against a release keep working, and none of its errors has risen."""

import json
import pkgutil
from typing import get_type_hints

import pytest

import problems
from reduction import reduce
from tests.released import record


def recorded(part):
    """What each release that has this part recorded, the earliest first."""
    return [json.loads(path.read_text("utf-8")) for path in sorted(record.FOLDER.glob(f"*/{part}.json"))]


RESULTS = recorded("results")
MODELS = record.models()
PROBLEMS = """AgentGain BoundedReal ClusteringRelaxation CouplingWeights EdgeGramian EdgeWeighting Gramian H2Norm
IntegratorGain LeastStorage LowRankGramian ModalDiagonalGramian NetworkGramian PartitionGain Passivity
PseudoGramian SmallGain SpectralIntegratorGain"""
OF_EVERY_MODEL = "L M F H masses agent labels nodes directed indices edge_count components component_count"


def accepts(now, then):
    """Whether every call that fitted the parameters `then` fits those `now`."""
    names, optional = [name for name, *_ in now], {name for name, _, default in now if default}
    kinds = {kind for _, kind, _ in now}
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            fits = kind in kinds
        else:
            fits = name in names if kind == "KEYWORD_ONLY" else names[place : place + 1] == [name]
        if not fits or (default and name not in optional):
            return False
    known = {name for name, *_ in then}
    return all(default or kind.startswith("VAR") or name in known for name, kind, default in now)


def offered(name, then):
    owner, _, member = name.rpartition(".")
    if then is None and ":" in owner and member in get_type_hints(pkgutil.resolve_name(owner)):
        return True  # an attribute of each instance
    now = record.parameters(pkgutil.resolve_name(name))
    return not then or accepts(now, then)


def test_every_name_and_argument_is_still_there():
    for interface in recorded("interface"):
        assert [name for name, then in interface.items() if not offered(name, then)] == []
    assert [getattr(problems, name).__name__ for name in PROBLEMS.split()] == PROBLEMS.split()
    assert all(hasattr(model, name) for model in MODELS.values() for name in OF_EVERY_MODEL.split())


@pytest.mark.parametrize("case", sorted({case for results in RESULTS for case in results}))
def test_no_error_has_risen(case):
    kind, method = case.split()
    result = reduce(MODELS[kind], method=method, **record.request(method))
    for then in (results[case] for results in RESULTS if case in results):
        # Descents end a little apart on other processors.
        assert record.figure(result) <= then["error"] * 1.002 + 1e-9
        if method != "auto":
            assert (result.partition and result.partition.assignment.tolist()) == then["cells"]
            assert len(set(result.notes)) >= len(then["notes"])


def test_the_first_command_gives_what_it_gave():
    now, then = record.headline(), recorded("headline")[-1]
    assert now["cells"] == then["cells"]
    assert (now["h2"], now["hinf"]) == pytest.approx((then["h2"], then["hinf"]), rel=1e-4)
