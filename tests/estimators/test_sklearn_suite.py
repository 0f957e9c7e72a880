"""scikit-learn's own graphical lasso tests, from the installed package, run on gista."""

import pytest
from sklearn.covariance.tests import test_graphical_lasso as theirs

import gista

globals().update({name: test for name, test in vars(theirs).items() if name.startswith("test_")})


@pytest.fixture(autouse=True)
def swapped_names(monkeypatch):
    for name in ("graphical_lasso", "GraphicalLasso", "GraphicalLassoCV"):
        monkeypatch.setattr(theirs, name, getattr(gista, name))


@pytest.fixture(params=[0, 1, 42])
def global_random_seed(request):
    return request.param


def test_their_suite_is_collected_and_calls_gista():
    assert sum(name.startswith("test_") for name in vars(theirs)) >= 10
    assert theirs.test_graphical_lassos.__globals__["GraphicalLasso"] is gista.GraphicalLasso
