"""Several tables of counts are several compositions of the same samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
rng = np.random.default_rng(0)
BACTERIA, FUNGI = (
    rng.poisson(np.exp(rng.normal(4, 0.6, (80, p)) + rng.normal(0, 1, (80, 1)))) for p in (5, 4)
)
RATIOS = np.hstack([np.log1p(x) - np.log1p(x).mean(axis=1)[:, None] for x in (BACTERIA, FUNGI)])
FRAMES = [pd.DataFrame(BACTERIA, columns=list("abcde")), pd.DataFrame(FUNGI, columns=list("wxyz"))]


def test_each_table_has_its_own_log_ratios():
    assert_allclose(gista.correlation([BACTERIA, FUNGI], "clr"), np.corrcoef(RATIOS.T))
    found = gista.correlation(FRAMES, "clr")
    assert list(found.columns) == list(found.index) == list("abcdewxyz")
    assert_allclose(found, np.corrcoef(RATIOS.T))
    age = np.arange(80.0)
    expected = gista.correlation(RATIOS, covariates=age)
    assert_allclose(gista.correlation(FRAMES, "clr", covariates=age), expected)


def test_names_that_clash_get_their_tables():
    pl = pytest.importorskip("polars")
    tables = {
        "16S": pl.DataFrame(BACTERIA, list("abcde")),
        "ITS": pl.DataFrame(FUNGI, list("abcd")),
    }
    assert gista.correlation(tables, "clr").columns[4:6] == ["16S:e", "ITS:a"]


@pytest.mark.filterwarnings("ignore:The variables")  # log-ratios sum to zero
@pytest.mark.parametrize(
    "kind",
    [
        lambda **options: gista.GraphicalLasso(0.1, **options),
        lambda **options: gista.GraphicalLassoStARS(random_state=0, **options),
        lambda **options: gista.LatentGraphicalLasso(0.1, 0.5, **options),
    ],
)
def test_estimators_fit_and_score_the_joined_log_ratios(kind):
    model, expected = kind(method="clr").fit(FRAMES), kind(standardize=True).fit(RATIOS)
    assert_allclose(model.precision_, expected.precision_, atol=1e-3)
    assert list(model.feature_names_in_) == list("abcdewxyz")
    for rows in (FRAMES, pd.concat(FRAMES, axis=1)):
        assert model.score(rows) == pytest.approx(expected.score(RATIOS), rel=1e-4)
    with pytest.raises(ValueError, match=r"widths \(4, 5\), but the fit had"):
        model.score(FRAMES[::-1])


@pytest.mark.filterwarnings("ignore:The fit to the data warned")
def test_resamples_keep_the_tables_apart():
    found, expected = (
        gista.inference.bootstrap(gista.GraphicalLasso(0.1, **options), X, 8, random_state=0)
        for X, options in ((FRAMES, {"method": "clr"}), (RATIOS, {"standardize": True}))
    )
    assert found.labels == tuple("abcdewxyz")
    assert_allclose(found.interval(), expected.interval(), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The variables")
def test_a_joint_fit_takes_them_wherever_it_takes_a_table():
    y = np.arange(80) // 40
    expected = gista.JointGraphicalLasso(0.1, 0.05, standardize="each").fit(RATIOS, y)
    by_group = {k: [BACTERIA[y == k], FUNGI[y == k]] for k in (0, 1)}
    for data in ((FRAMES, y), (by_group,), (list(by_group.values()),)):
        model = gista.JointGraphicalLasso(0.1, 0.05, method="clr").fit(*data)
        assert_allclose(model.precisions_, expected.precisions_, atol=1e-3)
        assert model.score(*data) == pytest.approx(expected.score(RATIOS, y), rel=1e-4)


def test_tables_that_do_not_belong_together_are_named():
    with pytest.raises(ValueError, match="In table 1: X has 79 rows"):
        gista.correlation([BACTERIA, FUNGI[1:]], "clr")
    with pytest.raises(ValueError, match="only method='clr'"):
        gista.GraphicalLasso().fit(FRAMES)
    with pytest.raises(ValueError, match="log-ratios need at least two"):
        gista.correlation([BACTERIA, FUNGI[:, :1]], "clr")
    with pytest.warns(UserWarning, match=r"X\[1\] has the index of X\[0\] in another order"):
        gista.correlation([FRAMES[0], FRAMES[1][::-1]], "clr")
