"""The calls that docs/migration.md pairs give what R's packages gave, and differ where it says.

r_results.json holds each R call, the version of its package, and its result to seven digits. They
ran on R 4.5.3, on the tables of peer_tables.py.
"""

import json
from pathlib import Path

import numpy as np
import peer_tables as tables
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista

RESULTS = json.loads(Path(__file__).with_name("r_results.json").read_text("utf-8"))
X = tables.gaussian()
COVARIANCE = np.cov(X.T)
CORRELATION = np.corrcoef(X.T)
IDENTITY = np.eye(tables.N_VARIABLES)

SEVEN_DIGITS = 1e-6
CONVERGED = 1e-5  # where R was told to go on, and gista's gap is 1e-12
DEFAULT_STOP = 2e-4  # glasso, huge and graphicalVAR stop at a change of 1e-4
OTHER_VARIANCES = 5e-3  # lavaan takes a column's from all its rows, gista from those a pair shares


def from_r(name, part=None):
    result = RESULTS[name]["result"]
    return np.array(result if part is None else result[part], dtype=float)


def assert_same_network(ours, theirs, tolerance):
    """The same edges, and the same values."""
    assert_array_equal(ours != 0, theirs != 0)
    assert_allclose(ours, theirs, rtol=0, atol=tolerance)


def without_diagonal(matrix):
    return np.where(np.eye(len(matrix), dtype=bool), 0, matrix)


def network_of(model):
    return without_diagonal(model.partial_correlation_)


class TestGlasso:
    def test_a_number(self):
        result = gista.solve(COVARIANCE, 0.1, penalize_diagonal=True, tol=1e-12)
        assert_same_network(result.precision, from_r("glasso", "wi"), CONVERGED)
        assert_allclose(result.covariance, from_r("glasso", "w"), atol=CONVERGED)

    def test_a_vector(self):
        rho = np.arange(1, 7) / 20
        alpha = np.sqrt(np.outer(rho, rho))
        result = gista.solve(COVARIANCE, alpha, penalize_diagonal=True, tol=1e-12)
        assert_same_network(result.precision, from_r("glasso_vector"), CONVERGED)

    def test_a_forced_zero(self):
        alpha = np.full_like(COVARIANCE, 0.1)
        alpha[0, 1] = alpha[1, 0] = np.inf
        result = gista.solve(COVARIANCE, alpha, tol=1e-12)
        assert_same_network(result.precision, from_r("glasso_zero"), CONVERGED)

    def test_a_path_runs_the_other_way(self):
        path = gista.solve_path(COVARIANCE, [0.2, 0.05], penalize_diagonal=True, tol=1e-12)
        for result, theirs in zip(path, from_r("glassopath")[::-1], strict=True):
            assert_same_network(result.precision, theirs, CONVERGED)


class TestQgraph:
    def test_ebic(self):
        model = gista.GraphicalLassoEBIC(covariance="precomputed", n_samples=300).fit(CORRELATION)
        assert_same_network(network_of(model), from_r("ebic", "optnet"), DEFAULT_STOP)
        assert_allclose(model.precision_, from_r("ebic", "optwi"), atol=DEFAULT_STOP)
        assert_allclose(model.alphas_[::-1], from_r("ebic", "lambda"), rtol=SEVEN_DIGITS)
        # The likelihood multiplies the error by the number of rows.
        assert_allclose(model.ebic_[::-1], from_r("ebic", "ebic"), atol=300 * CONVERGED)

    @pytest.mark.parametrize(
        ("name", "options"),
        [
            ("ebic_threshold", {"threshold": True}),
            (
                "ebic_options",
                {"gamma": 0.25, "alphas": 20, "min_ratio": 0.1, "penalize_diagonal": True},
            ),
            ("stepwise", {"stepwise": True, "gamma": 0}),
            ("not_stepwise", {"refit": True, "gamma": 0}),
        ],
    )
    def test_options(self, name, options):
        model = gista.GraphicalLassoEBIC(**options).fit(X)
        assert_same_network(network_of(model), from_r(name), DEFAULT_STOP)

    def test_refit(self):
        model = gista.GraphicalLassoEBIC().fit(X)
        refit = gista.solve(CORRELATION, np.where(model.precision_ != 0, 0, np.inf), tol=1e-12)
        ours = without_diagonal(refit.partial_correlation)
        assert_same_network(ours, from_r("ebic_refit"), DEFAULT_STOP)

    def test_cor_auto(self):
        ours = gista.correlation(tables.mixed(), "mixed", "pairwise")
        assert_allclose(ours, from_r("cor_auto"), atol=CONVERGED)

    def test_cor_auto_with_holes_differs_only_between_continuous_columns(self):
        ours = gista.correlation(tables.with_holes(tables.mixed()), "mixed", "pairwise")
        theirs = from_r("cor_auto_holes")
        assert_allclose(ours[:3], theirs[:3], atol=CONVERGED)  # the rows of the ratings
        assert_allclose(ours, theirs, atol=OTHER_VARIANCES)

    def test_cor_auto_takes_a_hole_for_an_eighth_level(self):
        items = tables.with_holes(tables.ratings(7))
        ours = gista.correlation(items, "mixed", "pairwise")
        assert_allclose(ours, from_r("cor_auto_eight_levels"), atol=CONVERGED)

        by_default = from_r("cor_auto_seven")
        pearson = gista.correlation(items, missing="pairwise")
        assert_allclose(pearson, by_default, atol=OTHER_VARIANCES)
        assert abs(ours - by_default).max() > OTHER_VARIANCES

    def test_centrality_counts_each_path_twice(self):
        ours = gista.inference.centrality(gista.solve(CORRELATION, 0.1, tol=1e-12))
        names = {
            "strength": "OutDegree",
            "expected_influence": "OutExpectedInfluence",
            "closeness": "Closeness",
            "predictability": "R2",
        }
        for measure, theirs in names.items():
            assert_allclose(ours[measure], from_r("centrality", theirs), atol=CONVERGED)
        assert ours["betweenness"].any()
        assert_array_equal(2 * ours["betweenness"], from_r("centrality", "Betweenness"))

    def test_centrality_auto_keeps_closeness_to_the_largest_component(self):
        ours = gista.inference.centrality(gista.solve(CORRELATION, 0.4, tol=1e-12))
        assert ours["betweenness"].any()
        assert_array_equal(ours["betweenness"], from_r("centrality_auto", "Betweenness"))
        assert not ours["closeness"].any()

        closeness = from_r("centrality_auto", "Closeness")
        largest = np.flatnonzero(np.isfinite(closeness))
        part = gista.solve(CORRELATION[np.ix_(largest, largest)], 0.4, tol=1e-12)
        within = gista.inference.centrality(part)["closeness"]
        assert_allclose(within, closeness[largest], atol=CONVERGED)


class TestLavaan:
    def test_polychoric(self):
        ours = gista.correlation(tables.ratings(), "polychoric")
        assert_allclose(ours, from_r("polychoric"), atol=CONVERGED)

    def test_full_information(self):
        ours = gista.correlation(tables.with_holes(X), missing="em")
        assert_allclose(ours, from_r("fiml"), atol=DEFAULT_STOP)


class TestHuge:
    def test_path(self):
        path = gista.solve_path(gista.correlation(X), 10, penalize_diagonal=True, tol=1e-12)
        assert_allclose(path.alphas, from_r("huge", "lambda"), rtol=SEVEN_DIGITS)
        assert_array_equal(path.n_edges, from_r("huge", "df"))

    @pytest.mark.filterwarnings("ignore::UserWarning")  # that the grid's end was chosen
    def test_ebic(self):
        model = gista.GraphicalLassoEBIC(alphas=10, min_ratio=0.1, penalize_diagonal=True).fit(X)
        self.assert_same_choice(model, "huge_ebic")

    def test_stars_takes_the_smallest_penalty_if_all_are_stable(self):
        with pytest.warns(UserWarning, match="smallest"):
            model = gista.GraphicalLassoStARS(threshold=0.9, random_state=0).fit(X)
        self.assert_same_choice(model, "huge_stars")

    def assert_same_choice(self, model, name):
        assert_allclose(model.alpha_, from_r(name, "opt.lambda"), rtol=SEVEN_DIGITS)
        on_correlations = model.precision_ * np.outer(X.std(0), X.std(0))
        assert_same_network(on_correlations, from_r(name, "opt.icov"), DEFAULT_STOP)

    @pytest.mark.parametrize(("name", "rule"), [("huge_mb", "or"), ("huge_mb_and", "and")])
    def test_neighbourhoods(self, name, rule):
        model = gista.NeighborhoodSelection(0.05, rule=rule).fit(X)
        assert_array_equal(network_of(model) != 0, from_r(name))

    @pytest.mark.parametrize(
        ("name", "method"), [("npn", "nonparanormal"), ("skeptic", "spearman")]
    )
    def test_ranks(self, name, method):
        assert_allclose(gista.correlation(tables.skewed(), method), from_r(name), atol=SEVEN_DIGITS)


def test_bootnet_with_holes():
    model = gista.GraphicalLassoEBIC(missing="pairwise").fit(tables.with_holes(X))
    assert_same_network(network_of(model), from_r("bootnet"), DEFAULT_STOP)


def test_network_comparison_tests_statistics():
    _, first, second = tables.groups()
    test = gista.inference.compare(gista.GraphicalLassoEBIC(), first, second, 19, random_state=0)
    for ours, theirs in zip(test.partial_correlations, ["nw1", "nw2"], strict=True):
        assert_same_network(without_diagonal(ours), from_r("nct", theirs), DEFAULT_STOP)
    assert_allclose(test.largest_difference, from_r("nct", "nwinv.real"), atol=DEFAULT_STOP)
    assert_allclose(test.strengths, from_r("nct", "glstrinv.sep"), atol=DEFAULT_STOP)
    assert_allclose(abs(test.difference), from_r("nct", "einv.real"), atol=DEFAULT_STOP)


class TestGraphicalVAR:
    def assert_same_fit(self, model, name, tolerance):
        pairs = [
            (model.precision_, from_r(name, "kappa")),
            (network_of(model), from_r(name, "PCC")),
            (model.coefficients_, from_r(name, "beta")[:, 1:]),
            (model.partial_directed_correlation_.T, from_r(name, "PDC")),
        ]
        for ours, theirs in pairs:
            assert_same_network(ours, theirs, tolerance)

    def test_one_person(self):
        rows, when = tables.diary()
        model = gista.GraphicalVAR(0.1, 0.05, tol=1e-10)
        model.fit(rows[:100], times=when["beep"][:100], runs=when["day"][:100])
        self.assert_same_fit(model, "var", DEFAULT_STOP)

    def test_several_people_agree_once_r_is_given_centred_rows(self):
        rows, when = tables.diary()
        model = gista.GraphicalVAR(0.1, 0.05, tol=1e-10)
        with pytest.warns(UserWarning, match="too few for a network of their means"):
            model.fit(rows, times=when["beep"], runs=when["day"], subjects=when["id"])
        # Only gista undoes the bias of centring, about (1 + effect) / rows on the diagonal.
        self.assert_same_fit(model, "var_centred", 0.02)
        assert abs(model.precision_ - from_r("var_people", "kappa")).max() > 0.1


def test_mlvar_finds_the_same_edges_by_another_method():
    rows, people = tables.panel()
    model = gista.GraphicalVAR().fit(rows, subjects=people)
    two_standard_errors = 0.05  # of a correlation in 1,800 rows
    assert_same_network(model.coefficients_.T, from_r("mlvar", "temporal"), two_standard_errors)
    assert_same_network(network_of(model), from_r("mlvar", "contemporaneous"), two_standard_errors)


@pytest.mark.parametrize(
    ("name", "penalties", "options"),
    [
        ("jgl_fused", (0.1, 0.05), {"coupling": "fused", "fuse_diagonal": True}),
        ("jgl_group", (0.1, 0.05), {}),
        ("jgl_sizes", (0.03, 0.02), {"group_weights": np.array([80, 120, 160]) / 360}),
        ("jgl_diagonal", (0.1, 0.05), {"penalize_diagonal": True, "fuse_diagonal": True}),
    ],
)
def test_jgl(name, penalties, options):
    covariances = [np.cov(group.T, bias=True) for group in tables.groups()]
    result = gista.solve_joint(covariances, *penalties, tol=1e-12, **options)
    assert_same_network(result.precisions, from_r(name), CONVERGED)


def test_spieceasi_has_the_same_log_ratios_and_grid():
    correlation = gista.correlation(tables.counts(), "clr")
    path = gista.solve_path(correlation, 20, min_ratio=0.001, penalize_diagonal=True, tol=1e-12)
    assert_allclose(path.alphas, from_r("spieceasi", "lambda"), rtol=SEVEN_DIGITS)
    assert_same_network(path[5].precision, from_r("spieceasi", "icov"), DEFAULT_STOP)
