"""The scripts in examples/ run, and other packages get from gista what they expect."""

import re
import runpy

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scripts import ROOT, run_script

import gista

EXAMPLES = ROOT / "examples"


def variables_of(example):
    return runpy.run_path(str(EXAMPLES / example))


def test_first_example_names_edges_proves_them_and_saves_a_picture(tmp_path):
    printed = run_script(EXAMPLES / "network.py", tmp_path)
    assert "mean texture - worst texture" in printed
    assert 0 <= float(re.search(r"gap (\S+):", printed)[1]) <= 1e-6
    assert imread(tmp_path / "network.png")[..., :3].std() > 0.02


def test_nilearn_gets_each_subjects_partial_correlations():
    pytest.importorskip("nilearn")
    example = variables_of("nilearn_connectivity.py")
    strong = np.abs(np.triu(example["truth"].precision, 1)) > 0.7
    assert strong.any()
    for signals, connectome in zip(example["subjects"], example["connectomes"], strict=True):
        alone = gista.GraphicalLassoEBIC().fit(signals)
        assert_allclose(connectome, alone.partial_correlation_, atol=1e-6)
        assert (connectome[strong] * example["truth"].precision[strong] < -1e-3).all()


def test_skfolio_minimises_the_variance_that_gista_estimates():
    pytest.importorskip("skfolio")
    example = variables_of("skfolio_portfolio.py")
    weights = example["optimizer"].weights_
    covariance = gista.AutoGraphicalLasso().fit(example["train"]).covariance_
    # At the long-only minimum, no asset has a marginal variance below the portfolio's.
    assert weights.sum() == pytest.approx(1)
    assert (covariance @ weights).min() == pytest.approx(weights @ covariance @ weights, rel=1e-2)
    assert example["portfolio"].standard_deviation < example["baseline"].standard_deviation


def test_networkx_gets_every_variable_and_every_weight():
    networkx = pytest.importorskip("networkx")
    example = variables_of("networkx_communities.py")
    precision = example["result"].precision
    scale = np.sqrt(np.diag(precision))
    assert_allclose(
        networkx.to_numpy_array(example["graph"], nodelist=list(example["tumours"].columns)),
        np.eye(len(scale)) - precision / np.outer(scale, scale),
        atol=1e-12,
    )
    assert any({"mean radius", "mean area"} <= community for community in example["communities"])
