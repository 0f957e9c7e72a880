"""Problems and groups are matched, and blamed, by their names."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PAIR = np.array([[1, 0.5], [0.5, 1]])
X = np.random.default_rng(0).normal(size=(50, 4)).cumsum(axis=1)
R = pd.DataFrame(X, columns=[7, 8, 9, 10]).corr()


def closed_form(alpha):
    kept = max(0.5 - alpha, 0)
    return np.linalg.inv([[1, kept], [kept, 1]])


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv()), **options)


ALPHAS = pd.Series({"b": 0.1, "a": 0.9})
FORMS = {
    "series": ALPHAS,
    "dict": dict(ALPHAS),
    "one column": through_csv(ALPHAS, index_col=0),
    "two columns": through_csv(ALPHAS),
    "default index": pd.Series([0.9, 0.1]),
    "matrices": {"b": np.full((2, 2), 0.1), "a": 0.9},
}


@pytest.mark.parametrize("form", FORMS)
def test_penalties_are_matched_to_named_problems(form):
    result = gista.solve_many({"a": PAIR, "b": PAIR}, FORMS[form], tol=1e-12)
    assert_allclose(result.precisions, [closed_form(0.9), closed_form(0.1)], atol=1e-6)


def test_problems_without_names_take_a_series_by_position():
    expected = [closed_form(0.1), closed_form(0.9)]
    assert_allclose(gista.solve_many([PAIR] * 2, ALPHAS).precisions, expected, atol=1e-3)
    with pytest.warns(UserWarning, match="by position"):
        result = gista.solve_many([PAIR] * 2, ALPHAS.set_axis([1, 0]))
    assert_allclose(result.precisions, expected, atol=1e-3)


@pytest.mark.parametrize("bad", [-1, np.nan, None, "x", [1, 2], -np.ones((2, 2)), np.ones((3, 3))])
def test_one_bad_penalty_names_its_problem(bad):
    with pytest.raises((TypeError, ValueError), match="In problem 'b'"):
        gista.solve_many({"a": PAIR, "b": PAIR}, {"b": bad, "a": 0.1})
    with pytest.raises((TypeError, ValueError), match="In problem 1"):
        gista.solve_many([PAIR, PAIR], [0.1, bad])


def test_named_problems_in_other_messages():
    with pytest.raises(ValueError, match="unknown 'c' and lacks 'b'"):
        gista.solve_many({"a": PAIR, "b": PAIR}, ALPHAS.rename({"b": "c"}))
    with pytest.raises(ValueError, match="In problem 'b', S must be symmetric"):
        gista.solve_many({"a": PAIR, "b": np.triu(PAIR)}, 0.1)
    with pytest.warns(gista.ConvergenceWarning, match="'b'. Problem 'b'"):
        gista.solve_many({"a": PAIR, "b": PAIR * [[1, 3], [3, 1]]}, 0.1)
    other = R.set_axis([8, 9, 10, 11]).set_axis([8, 9, 10, 11], axis=1)
    with pytest.raises(ValueError, match=r"In problem 'b'.*unknown 7"):
        gista.solve_many({"a": R, "b": other}, abs(R))


def test_a_shared_penalty_follows_the_labels_of_each_problem():
    penalty = 0.3 * abs(R)
    with pytest.warns(UserWarning, match="labels differ"):
        first, second = gista.solve_many([R, R.iloc[::-1, ::-1]], penalty, tol=1e-12).precisions
    assert_allclose(first, second[::-1, ::-1], atol=1e-5)


@pytest.mark.parametrize("S", [R, np.corrcoef(X.T), np.corrcoef(X.T, dtype=np.float32)])
def test_a_diagonal_of_zeros_blames_no_variable(S):
    S = S - np.eye(4)
    for solve in (gista.solve, lambda S, alpha: gista.solve_latent(S, alpha, 1.0)):
        with pytest.raises(gista.NoSolutionError, match="whole diagonal is zero"):
            solve(S, 0.1)
    with pytest.raises(gista.NoSolutionError, match="variable 1 has zero variance"):
        gista.solve(np.diag([1e-20, 0]), 0.1)


def test_fishers_z_is_recognised():
    z = np.arctanh(R - np.eye(4)).to_numpy() + np.eye(4)
    with pytest.raises(gista.NoSolutionError, match=f"size {z.max():.4g}.*Fisher's z"):
        gista.solve(z, 0.0)
    with pytest.raises(ValueError, match="Fisher's z"):
        gista.solve(z + np.diag([np.inf] * 4), 0.1)


def test_groups_are_matched_by_label():
    other = R**3
    penalty, weights = 0.1 * abs(R), pd.Series({20: 3.0, 10: 1.0})
    expected = gista.solve_joint(
        [R.to_numpy(), other.to_numpy()], 0.1, penalty.to_numpy(), group_weights=[1, 3]
    )
    groups = {"10": R, "20": through_csv(other.iloc[::-1, [1, 2, 3, 0]], index_col=0)}
    result = gista.solve_joint(groups, 0.1, penalty.iloc[::-1, ::-1], group_weights=weights)
    assert_allclose(result.precisions, expected.precisions, atol=1e-6)
    with pytest.raises(ValueError, match=r"group_weights.*unknown 21 and lacks '20'"):
        gista.solve_joint(groups, 0.1, 0.1, group_weights=weights.rename({20: 21}))
    with pytest.raises(ValueError, match=r"group 1.*unknown 'x' and lacks 8"):
        gista.solve_joint([R, R.rename(index={8: "x"}, columns={8: "x"})], 0.1, 0.1)
