import numpy as np
import pytest
import scipy.linalg
from matplotlib.figure import Figure

from reduction import load, reduce
from reduction.views import plots
from tests import oracle


@pytest.mark.parametrize("seed", [0, 1])
def test_curves_show_the_true_responses(seed):
    network = oracle.random_network(seed)
    result = reduce(network, 3, "kmeans")
    assert plots.frequency_response(result, Figure().subplots()).lines[2].get_ydata().max() == pytest.approx(
        result.hinf.error, rel=0.05
    )
    times, values = plots.time_response(result, Figure().subplots()).lines[0].get_data()
    A, B, C = oracle.disagreement_system(network)
    assert np.isclose(C @ scipy.linalg.expm(A * times[20]) @ B[:, 0], values[20]).any()


def test_error_against_size():
    results = [reduce(load("ten-node"), size, "kmeans") for size in (5, 3)]
    line = plots.error_against_size(results, Figure().subplots()).lines[1]
    assert line.get_xydata().tolist() == [[3, results[1].h2.error], [5, results[0].h2.error]]
