import numpy as np
import pytest

from cvx_nlsdp.adapter.graph import forms, graph


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["dense", "sparse"])
def tangents(request, monkeypatch):
    """Runs a test on the path for small problems, and again on the path for large ones."""
    if request.param == "sparse":
        monkeypatch.setattr(graph, "DENSE_TANGENT_ENTRIES", -1)
        monkeypatch.setattr(graph, "FEW_TERMS", 0)
        monkeypatch.setattr(forms, "MANY_TERMS", 5)
