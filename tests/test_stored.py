"""Pickles written by released versions keep opening whole.

Each pickle in stored/ holds the objects of `examples()` that its format had, as it wrote them.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import gista

pytest.importorskip("sklearn")

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))
SAMPLES = np.random.RandomState(0).randn(80, 6).cumsum(axis=1)
S = np.corrcoef(SAMPLES.T)
ESTIMATORS = {
    "GraphicalLasso": {"alpha": 0.3},
    "GraphicalLassoCV": {},
    "GraphicalLassoEBIC": {},
    "GraphicalLassoStARS": {"random_state": 0},
    "AdaptiveGraphicalLasso": {},
}


def chain():
    return signal.lfilter([1], [1, -0.75], np.random.RandomState(0).randn(400, 2520))[:, 20:]


def wide():
    """A chain with more variables than rows, and enough of them to be fitted from its samples."""
    return chain()[:200, :2000]


def diaries():
    """Rows of 20 people, each with a level of their own. Only the first variable has memory."""
    generator = np.random.RandomState(0)
    rows = generator.randn(20, 40, 3)
    rows[..., 0] = signal.lfilter([1], [1, -0.5], rows[..., 0])
    rows += generator.randn(20, 1, 3)
    return rows.reshape(800, 3), np.repeat(np.arange(20), 40)


def examples():
    rows, people = diaries()
    selection = gista.CovarianceSelection(method="pearson").fit(SAMPLES)
    fitted = {
        name: getattr(gista, name)(**given).fit(SAMPLES) for name, given in ESTIMATORS.items()
    }
    model, resampling = gista.GraphicalLassoEBIC(alphas=5), {"random_state": 0}
    return fitted | {
        "solution": gista.solve(S, 0.2),
        "path": gista.solve_path(S, [0.4, 0.2]),
        "stack": gista.solve_many([S, S, S], [0.4, 0.3, 0.2]),
        "joint": gista.solve_joint([S, S], 0.2, 0.1, coupling="fused"),
        "latent": gista.solve_latent(S, 0.2, 0.3),
        "giant": gista.solve_data(chain(), 0.6, standardize=True, tol=1e-3),
        "JointGraphicalLasso": gista.JointGraphicalLasso(0.2, 0.1).fit([SAMPLES, SAMPLES]),
        "LatentGraphicalLasso": gista.LatentGraphicalLasso(0.2, 0.3).fit(SAMPLES),
        "bootstrap": gista.inference.bootstrap(model, SAMPLES, 10, **resampling),
        "stability": gista.inference.stability(model, SAMPLES, 20, **resampling),
        "comparison": gista.inference.compare(model, SAMPLES, SAMPLES, 10, **resampling),
        "debiased": gista.inference.debias(SAMPLES),
        "AutoGraphicalLasso": gista.AutoGraphicalLasso().fit(SAMPLES),
        "GraphicalVAR": gista.GraphicalVAR(0.0, 0.0).fit(SAMPLES),
        "NeighborhoodSelection": gista.NeighborhoodSelection(0.1).fit(SAMPLES),
        "signed": gista.solve(S, 0.0, signs=1),
        "adjusted": gista.GraphicalLasso(0.1).fit(SAMPLES[:, 1:], covariates=SAMPLES[:, 0]),
        "CovarianceSelection": selection,
        "wide selection": gista.CovarianceSelection(method="pearson").fit(wide()),
        "wide bootstrap": gista.inference.bootstrap(
            gista.GraphicalLasso(1.6), wide(), 3, **resampling
        ),
        "subnetwork": selection.subnetwork([2], hops=1),
        "diaries": gista.GraphicalVAR().fit(rows, subjects=people),
    }


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


@pytest.fixture(params=FILES[1:], ids=lambda path: path.stem)
def since_format_2(request):
    return pickle.loads(request.param.read_bytes())


@pytest.mark.parametrize("path", FILES[2:], ids=lambda path: path.stem)
def test_what_format_3_added_still_answers(path):
    stored = pickle.loads(path.read_bytes())
    chain_edges = {(j, j + 1) for j in range(5)}  # the samples are cumulative sums
    for name in "AutoGraphicalLasso", "NeighborhoodSelection":
        assert {edge[:2] for edge in stored[name].edges()} >= chain_edges
    design = np.c_[np.ones(79), SAMPLES[:-1]]
    expected = design @ np.linalg.lstsq(design, SAMPLES[1:], rcond=None)[0]
    assert_allclose(stored["GraphicalVAR"].predict(SAMPLES[:-1]), expected, atol=1e-4)
    assert gista.certify(S, 0.0, stored["signed"].precision, signs=1) < 1e-4
    assert gista.certify(S, 0.2, stored["path"][1].precision) < 1e-4
    # Moving the covariate and its effect together changes no row's distance.
    slopes = np.polyfit(SAMPLES[:, 0], SAMPLES[:, 1:], 1)[0]
    here, moved = (
        stored["adjusted"].mahalanobis(SAMPLES[:, 1:] + by * slopes, covariates=SAMPLES[:, 0] + by)
        for by in (0, 3)
    )
    assert_allclose(here, moved)


@pytest.fixture(params=FILES[3:], ids=lambda path: path.stem)
def since_format_4(request):
    return pickle.loads(request.param.read_bytes())


def test_a_stored_selection_keeps_its_evidence_and_its_proof(since_format_4):
    model = since_format_4["CovarianceSelection"]
    table = model.edge_table()
    assert {*zip(table["source"], table["target"], strict=True)} == {(j, j + 1) for j in range(5)}
    assert max(table["q_value"]) < 0.01
    scale = SAMPLES.std(axis=0)
    assert gista.certify(S, model.penalties_, model.precision_ * np.outer(scale, scale)) < 1e-4
    assert {edge[:2] for edge in since_format_4["subnetwork"].edges()} == {(1, 2), (2, 3)}


def test_stored_wide_results_still_form_their_matrices(since_format_4):
    model = since_format_4["wide selection"]
    assert (model.z_scores_.diagonal(1) > 4).all()
    scale = wide().std(axis=0)
    fitted = model.covariance_ / np.outer(scale, scale)
    assert (abs(fitted - np.corrcoef(wide().T)) <= model.penalties_ + 1e-2).all()
    inclusion = since_format_4["wide bootstrap"].inclusion
    assert inclusion.diagonal(1).mean() > 0.4
    assert inclusion.diagonal(10).max() == 0


def test_stored_diaries_still_predict_each_person(since_format_4):
    model = since_format_4["diaries"]
    assert_allclose(model.coefficients_, np.diag([0.5, 0, 0]), atol=0.1)
    assert_allclose(model.subject_coefficients_[7], np.diag([0.5, 0, 0]), atol=0.2)
    assert model.between_.precision_.shape == (3, 3)
    rows, people = diaries()
    shocks = stats.multivariate_normal(np.zeros(3))
    assert model.score(rows, subjects=people) == pytest.approx(-shocks.entropy(), abs=0.2)


def test_stored_stacks_and_families_are_still_optimal(since_format_2):
    stored = since_format_2
    # Equal groups that are fused have the plain solution.
    for solution in stored["stack"][2], stored["joint"][1]:
        assert gista.certify(S, 0.2, solution.precision) < 1e-4
    latent = stored["latent"]
    assert_allclose(latent.precision, latent.sparse_part - latent.low_rank_part)
    assert_allclose(np.linalg.inv(latent.precision).diagonal(), 1, atol=1e-2)
    assert stored["JointGraphicalLasso"].precisions_.shape == (2, 6, 6)
    assert np.isfinite(stored["LatentGraphicalLasso"].score(SAMPLES))


def test_a_stored_giant_keeps_its_dual(since_format_2):
    giant = since_format_2["giant"]
    assert abs(giant.dual - np.corrcoef(chain().T)).max() <= 0.6 + 1e-12
    assert abs(giant.sparse_precision @ giant.dual - np.eye(2500)).max() < 1e-2


def test_stored_inference_still_answers(since_format_2):
    stored = since_format_2
    low, high = stored["bootstrap"].interval()
    assert 0 < low[0, 1] <= high[0, 1] < 1
    assert 0 <= stored["stability"].coefficient["strength"] <= 0.75
    assert stored["comparison"].strength_p == 1  # the groups were the same
    assert stored["debiased"].p_values[0, 1] < 0.01


def test_a_stored_solution_still_proves_its_gap(stored, backend):
    solution = stored["solution"]
    assert solution.converged
    assert gista.certify(S, 0.2, solution.precision, dual=solution.dual) <= solution.gap + 1e-12
    assert_allclose(solution.covariance @ solution.precision, np.eye(6), atol=1e-12)
    assert solution.history[-1].objective == pytest.approx(solution.objective)
    assert gista.solve(S, 0.2, init=solution).converged


def test_a_stored_path_is_still_optimal(stored):
    path = stored["path"]
    assert list(path.alphas) == [0.4, 0.2]
    for alpha, precision in zip(path.alphas, path.sparse_precisions, strict=True):
        assert gista.certify(S, alpha, precision) < 1e-4


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_stored_estimator_keeps_its_fit_and_parameters(stored, name):
    model = stored[name]
    if getattr(model, "progress", None) is False:  # the default when it was stored
        model.progress = "auto"
    assert_allclose(model.covariance_ @ model.precision_, np.eye(6), atol=1e-9)
    inflation = 1 + model.alpha_ if model.penalize_diagonal else 1
    assert_allclose(model.covariance_.diagonal(), inflation * SAMPLES.var(axis=0), rtol=1e-2)
    assert model.get_params() == getattr(gista, name)(**ESTIMATORS[name]).get_params()
    assert 2 * len(model.edges()) == np.count_nonzero(model.precision_) - 6


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_stored_estimator_still_scores_and_fits(stored, name):
    from sklearn.base import clone

    model = stored[name]
    if getattr(model, "progress", None) is False:  # the default when it was stored
        model.progress = "auto"
    density = stats.multivariate_normal(model.location_, model.covariance_)
    assert model.score(SAMPLES) == pytest.approx(density.logpdf(SAMPLES).mean())
    assert repr(clone(model)) == repr(getattr(gista, name)(**ESTIMATORS[name]))
    assert_allclose(model.fit(SAMPLES[:60]).location_, SAMPLES[:60].mean(axis=0))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pickles_name_no_private_module():
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(examples()))]
    assert {word for word in words if isinstance(word, str) and word.startswith("gista")} == {
        "gista",
        "gista.inference",
    }
