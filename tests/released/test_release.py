"""Programs written against release 0.1.0 keep working, and none of its errors has risen."""

import json
import pkgutil
from typing import get_type_hints

import pytest

import problems
from reduction import reduce
from tests.released import record

INTERFACE, RESULTS = (
    json.loads((record.FOLDER / f"{name}.json").read_text("utf-8")) for name in ("interface", "results")
)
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
    assert [name for name, then in INTERFACE.items() if not offered(name, then)] == []
    assert [getattr(problems, name).__name__ for name in PROBLEMS.split()] == PROBLEMS.split()
    assert all(hasattr(model, name) for model in MODELS.values() for name in OF_EVERY_MODEL.split())


@pytest.mark.parametrize("case", RESULTS)
def test_no_error_has_risen(case):
    kind, method = case.split()
    result, then = reduce(MODELS[kind], method=method, **record.request(method)), RESULTS[case]
    # Descents end a little apart on other processors.
    assert record.figure(result) <= then["error"] * 1.002 + 1e-9
    if method != "auto":
        assert (result.partition and result.partition.assignment.tolist()) == then["cells"]
        assert len(set(result.notes)) >= len(then["notes"])
