"""Rows that are left out, each series' own memory, and what a refit may say."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from unpenalised import Unpenalised, chain

import gista
from gista.inference import bootstrap, compare, stability

X = chain(200, 4)
RNG = np.random.default_rng(1)
AGE = RNG.normal(size=200)
KEPT = RNG.random(200) < 0.5
SCHOOL = np.arange(200) // 7


def halves(values, rows):
    return values[rows[rows < 100]], values[rows[rows >= 100]]


def compared(model, rows, given, **options):
    pairs = {name: halves(values, rows) for name, values in given.items()}
    return compare(model, *halves(X, rows), 9, random_state=0, **pairs, **options)


def on_rows(call, model, rows, given, **options):
    given = {name: values[rows] for name, values in given.items()}
    return call(model, X[rows], 10, random_state=0, **given, **options)


CALLS = {
    "rows": lambda *own: on_rows(bootstrap, *own).interval(),
    "blocks": lambda *own: on_rows(bootstrap, *own, block_size=5).interval(),
    "clusters": lambda *own: on_rows(bootstrap, *own, clusters=SCHOOL[own[1]]).interval(),
    "stability": lambda *own: on_rows(stability, *own).correlations["edge"],
    "compare": lambda *own: compared(*own).permuted_structure,
    "compare blocks": lambda *own: compared(*own, block_size=5).permuted_structure,
    "subjects": lambda *own: compared(*own, subjects=halves(SCHOOL, own[1])).permuted_structure,
}


class Weighted(Unpenalised):
    def fit(self, X, sample_weight):
        self.precision_ = np.linalg.inv(np.cov(X.T, aweights=sample_weight))


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    ("model", "given"),
    [
        (gista.GraphicalLasso(0.05), {"sample_weight": KEPT * 2.0}),
        (Weighted(), {"sample_weight": KEPT * 2.0}),
        (gista.AutoGraphicalLasso(), {"covariates": np.where(KEPT, AGE, np.nan)}),
    ],
)
def test_rows_that_count_for_nothing_might_as_well_be_dropped(call, model, given):
    assert_allclose(
        call(model, np.arange(200), given), call(model, np.flatnonzero(KEPT), given), atol=1e-6
    )


def test_partners_stay_partners_when_some_are_left_out():
    seen = []

    class Recorder:
        def fit(self, X, sample_weight):
            seen.append(X[:, 0].astype(int))
            self.precision_ = np.eye(2)

    rows = np.c_[np.arange(200), np.zeros(200)]
    weights = KEPT[:100], KEPT[100:]
    compare(Recorder(), rows[:100], rows[100:], 9, paired=True, sample_weight=weights, block_size=1)
    for first, second in zip(seen[::2], seen[1::2], strict=True):
        assert sorted([*first, *second]) == np.flatnonzero(KEPT).tolist()
        assert len(set(first % 100)) == len(first)
        assert len(set(second % 100)) == len(second)


def series(n, memory, seed):
    return lfilter([1], [1, -memory], chain(n, 6, seed, 0.3), axis=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_lists", [False, True])
@pytest.mark.parametrize("memories", [(0, 0), (0.7, 0.2)])
@pytest.mark.parametrize("kind", [gista.AutoGraphicalLasso, gista.CovarianceSelection])
def test_a_comparison_shows_each_groups_own_fit(kind, memories, as_lists):
    model = kind(serial=True)
    tables = series(400, memories[0], 0), series(300, memories[1], 1) + 9
    groups = [np.split(table, 5) if as_lists else table for table in tables]
    result = compare(model, *groups, 3, random_state=0)
    for shown, table in zip(result.partial_correlations, tables, strict=True):
        assert_allclose(shown, model.fit(table).partial_correlation_, atol=1e-3)
        assert shown.diagonal(1).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        gista.NeighborhoodSelection(0.1, method="mixed"),
        gista.GraphicalLassoEBIC(alphas=4, method="mixed"),
        gista.AutoGraphicalLasso(),
        gista.CovarianceSelection(),
    ],
)
def test_numpys_warnings_do_not_reach_the_user(model, recwarn):
    rare = np.c_[np.arange(80) < 2, X[:80, 1:]]
    site = ["z", *["a", "b"] * 40][:80]  # explains the rare answer in some resamples
    result = bootstrap(model, rare, 12, covariates=site, random_state=0)
    told = [*result.warnings, *(str(warning.message) for warning in recwarn)]
    assert not [text for text in told if "encountered in" in text]


def test_a_wrapped_estimator_does_not_warn_of_what_resampling_did():
    class Wrapper:
        def fit(self, X):
            self.precision_ = gista.AutoGraphicalLasso().fit(X).precision_

    with pytest.warns(UserWarning, match="block_size") as told, joblib.parallel_config("threading"):
        result = bootstrap(Wrapper(), series(400, 0.85, 0), 8, random_state=0, n_jobs=2)
    assert len(told) == 1
    assert not result.warnings


@pytest.mark.parametrize("serial", [None, True])
def test_random_walks_get_one_warning_with_the_remedy_that_works(serial):
    walks = np.random.default_rng(0).normal(size=(600, 10)).cumsum(axis=0)
    model = gista.AutoGraphicalLasso(serial=serial)
    for call, tables in (bootstrap, [walks]), (compare, np.split(walks, 2)):
        with pytest.warns(UserWarning, match="numpy.diff") as told:
            call(model, *tables, 2, random_state=0)
        assert len(told) == 1
