"""Signs of edges: against cvxpy, closed forms, and a gap recomputed in exact arithmetic."""

import decimal
import pickle
import warnings

import numpy as np
import problems as kinds
import pytest
from high_precision import CONTEXT, Exact, fixed, log_determinant
from problems import Problem, make

import gista

ESTIMATORS = [
    gista.GraphicalLasso,
    gista.GraphicalLassoCV,
    gista.GraphicalLassoEBIC,
    gista.GraphicalLassoStARS,
    gista.AdaptiveGraphicalLasso,
]


def mixed_signs(p, seed=0):
    upper = np.triu(np.random.default_rng(seed).integers(-1, 2, (p, p)), 1)
    return upper + upper.T


def table(n=200, p=6):
    return gista.datasets.make_sparse_gaussian(p, n, density=0.5, random_state=0).samples


def exact_gap(problem, signs, precision, dual):
    """The dual is clipped only on the sides that the signs leave."""
    exact = Exact(problem)
    shift = fixed(dual, exact.exponents) - exact.S
    shift = np.where(signs == -1, shift, np.maximum(shift, -exact.penalty))
    shift = np.where(signs == 1, shift, np.minimum(shift, exact.penalty))
    np.fill_diagonal(shift, exact.penalty.diagonal())
    with decimal.localcontext(CONTEXT):
        return float(exact.objective(precision) - log_determinant(exact.S + shift) - len(dual))


def assert_proven(problem, signs, result):
    signs = np.where(np.eye(len(problem.S)), 0, signs)
    assert (result.precision * signs <= 0).all()
    assert exact_gap(problem, signs, result.precision, result.dual) <= result.gap < np.inf
    assert result.objective == pytest.approx(kinds.objective(problem, result.precision), abs=1e-6)


@pytest.mark.parametrize("signs", [1, -1, mixed_signs(6)], ids=["plus", "minus", "mixed"])
@pytest.mark.parametrize(("alpha", "on_diagonal"), [(0.0, False), (0.05, False), (0.05, True)])
def test_the_optimum_agrees_with_cvxpy(signs, alpha, on_diagonal, backend):
    cp, problem = pytest.importorskip("cvxpy"), Problem(np.cov(table(12).T), alpha, on_diagonal)
    T = cp.Variable((6, 6), symmetric=True)
    total = (
        cp.trace(problem.S @ T) - cp.log_det(T) + cp.sum(cp.multiply(problem.penalty, cp.abs(T)))
    )
    program = cp.Problem(cp.Minimize(total), [cp.multiply(signs * (1 - np.eye(6)), T) <= 0])
    program.solve(solver=cp.CLARABEL)
    result = problem.passed_to(gista.solve, signs=signs, tol=1e-10)
    assert result.objective == pytest.approx(program.value, abs=1e-6)
    np.testing.assert_allclose(result.precision, T.value, atol=2e-3 * abs(T.value).max())
    assert result.objective > problem.passed_to(gista.solve).objective + 1e-3


@pytest.mark.parametrize("kind", kinds.SOLVABLE_KINDS)
@pytest.mark.parametrize("signs", [1, mixed_signs(12)], ids=["plus", "mixed"])
def test_the_gap_holds_in_exact_arithmetic(kind, signs, backend):
    problem = make(kind, 12)
    result = problem.passed_to(gista.solve, signs=signs)
    assert result.converged
    assert_proven(problem, signs, result)


@pytest.mark.parametrize("solver", ["columns", "dual", "ista"])
def test_positive_edges_need_no_penalty_with_few_rows(solver, backend):
    problem = Problem(np.corrcoef(table(8, 20).T), 0.0)
    result = problem.passed_to(gista.solve, signs=1, solver=solver)
    assert result.converged
    assert_proven(problem, 1, result)


@pytest.mark.parametrize("solver", ["columns", "dual", "ista"])
@pytest.mark.parametrize("max_iter", [0, 1])
def test_an_early_stop_from_the_wrong_signs_has_the_right_ones(solver, max_iter, backend):
    problem = Problem(np.corrcoef(table().T), 0.01)
    start = np.linalg.inv(problem.S)
    with pytest.warns(gista.ConvergenceWarning):
        result = problem.passed_to(
            gista.solve, signs=1, solver=solver, init=start, max_iter=max_iter, tol=1e-12
        )
    assert_proven(problem, 1, result)


def test_certify_judges_by_the_signed_problem(backend):
    S, other = [[1, -0.6], [-0.6, 1]], np.diag([2.0, 1.0])
    assert gista.certify(S, 0.1, np.eye(2), signs=1) < 1e-12
    assert gista.certify(S, 0.1, other, signs=1) == pytest.approx(1 - np.log(2))
    assert gista.certify(S, 0.1, np.eye(2), signs=-1) >= -np.log(0.75)
    optimum = np.linalg.inv([[1, -0.5], [-0.5, 1]])
    assert gista.certify(S, 0.1, optimum, signs=-1) < 1e-12
    assert gista.certify(S, 0.1, optimum, signs=1) == np.inf


def test_no_solution_is_said_of_the_signed_problem_only(backend):
    twins = [[4.0, 2.0], [2.0, 1.0]]
    with pytest.raises(gista.NoSolutionError, match="perfectly correlated"):
        gista.solve(twins, 0, signs=1)
    np.testing.assert_allclose(gista.solve(twins, 0, signs=-1).precision, np.diag([0.25, 1]))
    with pytest.raises(gista.UnsolvedError, match="cannot tell") as caught:
        gista.solve(twins, 1e-17, signs=1)
    assert not isinstance(caught.value, gista.NoSolutionError)
    opposed = 1.7 * np.eye(3) - 0.7  # three correlations cannot all be under -1/2
    with pytest.raises(gista.NoSolutionError, match="signs"):
        gista.solve(opposed, 0.1, signs=-1)
    np.testing.assert_allclose(gista.solve(opposed, 0.1, signs=1).precision, np.eye(3))


@pytest.mark.parametrize("signs", [1, -1])
def test_a_default_grid_starts_where_the_first_allowed_edge_enters(signs, backend):
    S = np.cov(table().T)
    path = gista.solve_path(S, 5, signs=signs)
    assert path.alphas[0] == np.triu(signs * S, 1).max()
    assert path.n_edges[0] == 0 < path.n_edges[1]
    for alpha, point in zip(path.alphas, path, strict=True):
        assert_proven(Problem(S, alpha), signs, point)


def test_a_stored_path_finds_the_signed_duals_again():
    S = np.corrcoef(table(100, 210).T)
    path = pickle.loads(pickle.dumps(gista.solve_path(S, [0.02], signs=1)))
    point, apart = path[0], ~np.eye(210, dtype=bool)
    assert point.converged
    assert (point.dual - S)[apart].min() >= -0.02 - 1e-15
    assert point.objective - np.linalg.slogdet(point.dual)[1] - 210 <= point.gap + 1e-10


@pytest.mark.parametrize("on_diagonal", [False, True])
def test_stacks_are_proven(on_diagonal, backend):
    stack, signs = [np.cov(part.T) for part in np.split(table(), 10)], mixed_signs(6)
    results = gista.solve_many(stack, 0.05, signs=signs, penalize_diagonal=on_diagonal)
    for S, result in zip(stack, results, strict=True):
        assert_proven(Problem(S, 0.05, on_diagonal), signs, result)


def test_labelled_signs_are_matched_by_label():
    pd = pytest.importorskip("pandas")
    frame, signs = pd.DataFrame(table(), columns=list("abcdef")), mixed_signs(6)
    turned = pd.DataFrame(signs, frame.columns, frame.columns).iloc[::-1, ::-1]
    S, expected = frame.cov(), gista.solve(np.cov(table().T), 0.02, signs=signs).precision
    np.testing.assert_allclose(gista.solve(S, 0.02, signs=turned).precision, expected, atol=1e-6)
    fitted = gista.GraphicalLassoEBIC(signs=turned).fit(frame)
    assert fitted.edges()
    assert (fitted.precision_ * signs <= 0).all()
    with pytest.raises(ValueError, match="different orders"):
        gista.solve_many([S, S.iloc[::-1, ::-1]], 0.02, signs=turned)


@pytest.mark.parametrize(
    "signs", [2, np.nan, True, "+", [[0, 1], [0, 0]], [[0, 0.5], [0.5, 0]], np.ones((3, 3))]
)
def test_bad_signs_are_refused_by_name(signs):
    with pytest.raises((TypeError, ValueError), match="signs must"):
        gista.solve(np.eye(2), 0.1, signs=signs)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sign", [1, -1])
def test_estimators_and_their_fixed_forms_keep_the_signs(estimator, sign, backend):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a choice at the grid's end
        fitted = estimator(signs=sign).fit(table())
    for model in (fitted, fitted.with_fixed_penalties().fit(table())):
        assert {np.sign(edge.weight) for edge in model.edges()} == {sign}
        assert model.gap_ <= model.tol
        assert f"only be {'positive' if sign > 0 else 'negative'}" in model.summary()


def test_ebic_scores_the_likelihood_of_the_signed_fits(backend):
    S, alphas = np.corrcoef(table().T), [0.9, 0.1, 0.02]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fitted = gista.GraphicalLassoEBIC(alphas=alphas, gamma=0, signs=1).fit(table())
    for alpha, criterion in zip(alphas, fitted.ebic_, strict=True):
        fit = gista.solve(S, alpha, signs=1, tol=1e-11)
        loss = (S * fit.precision).sum() - np.linalg.slogdet(fit.precision)[1]
        assert criterion == pytest.approx(200 * loss + len(fit.edges()) * np.log(200), abs=0.01)


@pytest.mark.parametrize("option", ["refit", "stepwise"])
def test_unpenalised_refits_refuse_signs(option):
    with pytest.raises(ValueError, match=f"signs.*{option}"):
        gista.GraphicalLassoEBIC(signs=1, **{option: True}).fit(table())


def test_an_estimator_pickled_without_signs_has_none():
    fitted = gista.GraphicalLasso(0.1).fit(table())
    del fitted.signs
    assert pickle.loads(pickle.dumps(fitted)).get_params()["signs"] is None
