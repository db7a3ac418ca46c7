import os
import shutil
import subprocess

import numpy as np
import pytest
import scipy.linalg
from matplotlib.figure import Figure

from reduction import load, reduce, write_report
from reduction.views import plots
from tests import oracle

HOSTILE = ["<script>document.title='run'</script>", "<img src=x onerror=alert(1)>", "$\\bad{$", "a&b", "=1+1"]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    result = reduce(load("mass-damper").replace(labels=HOSTILE), 3, "hierarchical", weights="gradient")
    write_report(path, result, "netred reduce '<b>.csv'")
    return path


def test_the_report_is_self_contained_and_escaped(page):
    text = page.read_text()
    assert text.count("<img") == text.count('src="data:image/png') == 6
    assert "<script" not in text and "<b>.csv" not in text and "&lt;script&gt;" in text


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser(page):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    document = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>netred report</title>" in document and document.count("<img") == 6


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
