import pytest

from lmi.solvers import catalogue


@pytest.fixture(autouse=True)
def forget_registered_solvers(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
