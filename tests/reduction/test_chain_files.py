"""Probabilities, counts and rates in files: one answer, from Python and from the command."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from reduction import InputError, from_networkx, load, reduce

FILES = Path(__file__).parent / "data" / "files"
RATES = np.loadtxt(FILES / "rates.csv", delimiter=",")
COUNTS = np.loadtxt(FILES / "counts.txt")
SLOW = np.array([[-1, 1, 0], [0, -2, 2], [4, 0, -4]]) * 1e-11


def listed(matrix):
    return "from,to,weight\n" + "".join(f"{i},{j},{matrix[i, j]}\n" for i, j in np.argwhere(matrix))


def square(matrix):
    return "".join(",".join(map(str, row)) + "\n" for row in matrix)


def test_two_wells():
    p = load(FILES / "two_wells.txt").stationary
    assert (p[:3].sum(), p[4:].sum()) == pytest.approx((0.8, 0.2), rel=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text, stationary",
    [
        (square(RATES), [6, 2, 1]),
        (square(RATES.T), [6, 2, 1]),
        (square(np.array([[-1, 1, 0], [1, -3, 2], [0, 2, -2]])), [1, 1, 1]),
        (square(SLOW.T), [4, 2, 1]),
        (square(np.eye(3) + SLOW), [4, 2, 1]),
        (square(np.eye(3) + SLOW.T), [4, 2, 1]),
        (square(COUNTS), COUNTS.sum(axis=1)),
        (square(COUNTS / 8), COUNTS.sum(axis=1)),
        (listed(np.triu(COUNTS)), COUNTS.sum(axis=1)),
        (listed(np.array([[0.5, 0.5, 0], [0, 0.75, 0.25], [1, 0, 0]])), [2, 4, 1]),
        ("1,2\n2,3\n3,4\n4,5\n5,1\n", [1] * 5),
    ],
    ids=range(11),
)
def test_every_way_to_a_chain_gives_one_answer(netred, text, stationary):
    Path("chain.csv").write_text(text)
    chain = load("chain.csv", model="markov")
    assert chain.stationary == pytest.approx(np.divide(stationary, sum(stationary)), rel=1e-12)
    result = reduce(load("chain.csv", largest_component=True).with_ports("all"), 2, "markov")
    assert result.network.stationary == pytest.approx(
        np.bincount(result.partition.assignment, chain.stationary)
    )
    for line in ("reduce chain.csv --nodes 2 --method markov --out r.mat", "verify chain.csv r.mat"):
        figures = json.loads(netred(f"{line} --json")[1])["details"]
        assert figures["divergence_rate"] == pytest.approx(result.details["divergence_rate"], rel=1e-9, abs=0)


def test_the_rate_of_counts_keeps_their_diagonal():
    for network in (load(FILES / "counts.txt"), from_networkx(nx.from_numpy_array(COUNTS))):
        rate = reduce(network, 2, method="markov").details["divergence_rate"]
        assert rate == pytest.approx(0.113833, rel=1e-5)


@pytest.mark.parametrize("rates", [RATES, RATES.T])
def test_rates_are_named_wherever_they_are_read_as_something_else(tmp_path, rates):
    (path := tmp_path / "q.csv").write_text(square(rates))
    with pytest.warns(UserWarning, match="matrix of rates.*--model markov"):
        assert np.array_equal(load(path).L.toarray(), -rates)
    path.write_text(square(rates - np.diag([1, 0, 0])))
    with pytest.raises(InputError, match="matrix of rates"):
        load(path, model="markov")
    path.write_text(listed(rates))
    with pytest.raises(InputError, match="matrix of rates"):
        load(path, model="markov")
