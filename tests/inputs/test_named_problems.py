"""Problems and groups are matched, and blamed, by their names."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista
from gista._models.plain.solve import check_init
from gista.inference import bootstrap, compare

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


SOLVERS = {
    "plain": lambda S, **options: gista.solve(S, 0.1, **options),
    "samples": lambda S, **options: gista.solve_data(
        pd.DataFrame(X, columns=R.columns)[list(S)], 0.1, **options
    ),
    "latent": lambda S, **options: gista.solve_latent(S, 0.1, 0.05, **options),
    "joint": lambda S, **options: gista.solve_joint([S, S**3], 0.1, 0.05, **options),
}


@pytest.mark.parametrize("model", SOLVERS)
def test_a_start_is_matched_by_label(model):
    solve, shuffled = SOLVERS[model], R.iloc[[2, 0, 3, 1], [2, 0, 3, 1]]
    start, same = solve(shuffled, tol=1e-12), solve(R, tol=1e-12)
    result, expected = solve(R, init=start), solve(R, init=same)
    assert result.n_iter == expected.n_iter
    assert result.history[0].objective == pytest.approx(expected.history[0].objective, abs=1e-7)


def test_a_start_as_a_frame_is_matched_or_named():
    start = pd.DataFrame(gista.solve(R, 0.1).precision, R.index, R.columns)
    matched = check_init(through_csv(start.iloc[::-1, ::-1], index_col=0), 4, tuple(R))
    assert_allclose(matched.precision.toarray(), start)
    with pytest.warns(UserWarning, match="init is applied by position.*8 where S has 7"):
        gista.solve(R, 0.1, init=pd.DataFrame(start.to_numpy(), columns=[8, 9, 10, 11]))


def test_estimators_name_the_fault_of_a_precomputed_matrix():
    pytest.importorskip("sklearn")
    model = gista.GraphicalLassoEBIC(covariance="precomputed", n_samples=50)
    with pytest.raises(ValueError, match="whole diagonal is zero"):
        model.fit(R - np.eye(4))
    z = np.arctanh(R - np.eye(4)) + np.eye(4)
    with pytest.warns(UserWarning, match="Fisher's z|edge of the grid") as caught:
        model.fit(z)
    assert any("Fisher's z" in str(warning.message) for warning in caught)
    with pytest.raises(gista.NoSolutionError, match="Fisher's z"):
        gista.solve(z, 0.01)


def test_arrow_tables_with_a_stored_index_as_groups():
    pytest.importorskip("sklearn")
    frame = pd.DataFrame(X, np.arange(50) ** 2, list("abcd")).rename_axis("id")
    stored = pytest.importorskip("pyarrow").table(frame)
    fits = [gista.JointGraphicalLasso(0.1, 0.1).fit([frame, one]) for one in (stored, frame)]
    assert_allclose(fits[0].precisions_, fits[1].precisions_)
    found = compare(gista.GraphicalLasso(0.1), frame, stored, 3, random_state=0)
    assert_allclose(*found.partial_correlations)
    results = [
        bootstrap(gista.GraphicalLasso(0.1), one, 3, random_state=0) for one in (stored, frame)
    ]
    assert_allclose(results[0].partial_correlation, results[1].partial_correlation)


def test_compare_matches_columns_across_a_file():
    pytest.importorskip("sklearn")
    frame = pd.DataFrame(X, columns=R.columns)
    other = through_csv(frame.iloc[:, ::-1], index_col=0)
    found = compare(gista.GraphicalLasso(0.1), frame, other, 3, random_state=0)
    assert_allclose(*found.partial_correlations, atol=1e-6)
