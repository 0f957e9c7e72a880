"""What all results share: tables of edges, summaries and the stored form."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gista
from gista._engine.result import describe_proof

pytest.importorskip("sklearn")

NAMES = list("abcd")
# Two pairs. With an unpenalised diagonal, a pair's partial correlation is its soft-thresholded r.
PAIRS = pd.DataFrame(block_diag([[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]]), NAMES, NAMES)
INDEFINITE = pd.DataFrame(2 - np.eye(4), NAMES, NAMES)
STORED = [
    pytest.param(result, id=f"{path.stem}-{name}")
    for path in sorted((Path(__file__).parents[1] / "stored").glob("*.pickle"))
    for name, result in pickle.loads(path.read_bytes()).items()
    if not hasattr(result, "fit")
]


def assert_table(table, name, rows):
    assert list(table) == ["source", "target", "weight", name]
    assert list(zip(table["source"], table["target"], table[name], strict=True)) == [
        (source, target, key) for source, target, _, key in rows
    ]
    assert_allclose(table["weight"], [row[2] for row in rows], atol=1e-3)


def test_a_joint_table_names_each_edges_group():
    result = gista.solve_joint({"x": PAIRS, "y": PAIRS * 0.4 + 0.6 * np.eye(4)}, 0.2, 0.0)
    rows = [("a", "b", 0.5, "x"), ("c", "d", -0.2, "x"), ("a", "b", 0.08, "y")]
    assert_table(result.edge_table(), "group", rows)
    assert "2 in group 'x', 1 in group 'y'; 1 are in every group" in result.summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stacks_table_and_summary_pass_over_problems_without_an_answer():
    stack = gista.solve_many([PAIRS, INDEFINITE, PAIRS], [0.5, 0.1, 0.1])
    rows = [("a", "b", 0.2, 0), ("a", "b", 0.6, 2), ("c", "d", -0.3, 2)]
    assert_table(stack.edge_table(), "problem", rows)
    for words in "Edges: 1 to 2", "Problem 1", "2 of 3 converged":
        assert words in stack.summary()


def test_tables_without_edges_keep_their_columns():
    assert_table(gista.solve_many([PAIRS], 0.9).edge_table(), "problem", [])
    assert_table(gista.solve_joint([PAIRS, PAIRS], 0.9, 0.1).edge_table(), "group", [])


def test_a_summary_names_the_strongest_edges_and_the_tolerance():
    text = gista.solve(PAIRS, 0.2, tol=1e-7).summary()
    for words in "4 variables, 2 edges", "a - b (0.50), c - d (-0.20)", "within tol=1e-07":
        assert words in text


def test_a_summary_says_what_stopped_the_solver():
    with pytest.warns(gista.ConvergenceWarning):
        result = gista.solve(PAIRS, 0.01, solver="ista", max_iter=1)
    assert "not converged" in result.summary()
    assert "Raise max_iter" in result.summary()


@pytest.mark.parametrize(
    ("gap", "words"),
    [(1.01e-7, "within 1.1e-07"), (0.25, "above tol"), (np.inf, "none"), (np.nan, "none")],
)
def test_the_proof_in_words_claims_no_more_than_the_gap(gap, words):
    assert words in describe_proof(gap, 1e-6)


@pytest.mark.parametrize("result", STORED)
def test_a_stored_result_has_a_summary_and_a_table(result):
    assert result.summary().startswith(type(result).__name__)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    if isinstance(result, gista.inference.Stability):
        assert not hasattr(result, "edge_table")
    else:
        table = pd.DataFrame(result.edge_table())
        assert list(table)[:2] == ["source", "target"]
        assert len(table) or not result.edges()


@pytest.mark.parametrize("result", STORED)
def test_a_result_from_a_newer_version_is_refused(result):
    state = result.__getstate__()
    with pytest.raises(ValueError, match="newer gista"):
        object.__new__(type(result)).__setstate__(state | {"format": state["format"] + 1})
