"""The loop that the resampling calls share: its draws, its tables and its reports."""

import pickle
import pickletools
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from unpenalised import Unpenalised, chain, recorder

import gista
from gista.inference import bootstrap, compare, debias, stability

X = chain(60, 4)
CALLS = {
    "bootstrap": lambda model, X, **given: bootstrap(model, X, 20, **given).interval(0.8),
    "stability": lambda model, X, **given: stability(model, X, 20, **given).correlations["edge"],
    "compare": lambda model, X, **given: (
        compare(model, X[:25], X[25:], 20, **given).permuted_strength
    ),
}
WORDS = ["never", "seldom", "often", "always"]


class Plain:
    """Hides an estimator's fast path."""

    def __init__(self, model):
        self.model = model

    def fit(self, X):
        self.precision_ = self.model.fit(X).precision_


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_seed_alone_decides_the_draws(call):
    alone = call(Unpenalised(), X, random_state=0)
    with joblib.parallel_config("threading"):
        assert_array_equal(call(Unpenalised(), X, random_state=0, n_jobs=3), alone)
    assert not np.allclose(call(Unpenalised(), X, random_state=np.random.RandomState(1)), alone)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_fast_path_gives_what_a_loop_over_fit_gives(call):
    model = gista.GraphicalLassoEBIC(alphas=5)
    assert_allclose(
        call(model, X, random_state=0), call(Plain(model), X, random_state=0), atol=1e-3
    )
    assert not hasattr(model, "alpha_")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_dask_workers_give_the_same_answers():
    distributed = pytest.importorskip("distributed")
    from sklearn.covariance import LedoitWolf

    models, table = (LedoitWolf(), gista.GraphicalLassoEBIC(alphas=3)), pd.DataFrame(X)
    alone = [CALLS["bootstrap"](model, table, random_state=0) for model in models]
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        shared = [CALLS["bootstrap"](model, table, random_state=0, n_jobs=2) for model in models]
    assert_allclose(shared, alone, atol=1e-12)


def test_failures_and_warnings_are_counted_and_told_once(capsys):
    class Fussy(Unpenalised):
        def fit(self, X):
            seen.append(X[0, 0] > 0)
            if seen[-1]:
                raise FloatingPointError("too high")
            warnings.warn(f"only {-X[0, 0]:.3f} to spare", stacklevel=1)
            return super().fit(X)

    seen = []
    with pytest.warns(UserWarning, match="of 30 resamples failed.*too high") as told:
        result = bootstrap(Fussy(), X[X[:, 0].argsort()], 30, random_state=0, progress=True)
    assert [warning.filename for warning in told] == [__file__]
    assert 0 < result.n_failed == sum(seen) < 30
    assert list(result.warnings.values()) == [30 - sum(seen)]
    assert result.inclusion[0, 1] == 1
    assert "30/30" in capsys.readouterr().err


def test_a_constant_column_costs_only_its_own_resamples():
    rare = np.column_stack([X, np.arange(60) == 0])
    model, seen = recorder()
    bootstrap(model, rare, 20, random_state=0)
    with pytest.warns(UserWarning, match="constant"):
        result = bootstrap(gista.GraphicalLassoEBIC(alphas=3), rare, 20, random_state=0)
    assert 0 < result.n_failed == sum(not table[:, 4].any() for table in seen)
    assert len(result.alphas) == 20 - result.n_failed


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_hidden_variables_the_sparse_part_is_resampled():
    model = gista.LatentGraphicalLasso()
    samples = X + 2 * np.random.default_rng(1).standard_normal((60, 1))
    result = bootstrap(model, samples, 1)
    assert model.fit(samples).low_rank_part_.any()
    assert_allclose(result.partial_correlation, model.partial_correlation_, atol=1e-12)


def survey_in(library):
    codes = np.arange(24) % 4
    answers = pd.Categorical.from_codes(codes, WORDS, ordered=True)
    table = pd.DataFrame({"id": range(24), "said": answers, "age": [None, *range(23)]})
    if library == "pandas":
        return table.astype({"age": "Int64"})
    module = pytest.importorskip(library)
    if library == "pyarrow":
        return module.table(table)
    return module.from_pandas(table).cast({"said": module.Enum(WORDS)})


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_resamples_keep_the_tables_types_and_labels(library):
    table = survey_in(library)
    model, seen = recorder()
    assert bootstrap(model, table, 2).labels == ("id", "said", "age")
    compare(model, table, table, 2)
    assert len(seen) == 9
    for rows in seen:
        assert type(rows) is type(table)
        if library == "pandas":
            assert rows.dtypes.equals(table.dtypes)
        else:
            assert rows.schema == table.schema


def test_groups_are_matched_by_name_and_may_differ_in_their_types():
    first = survey_in("pandas")
    second = first[first["said"] != "seldom"].dropna().astype({"age": int, "id": float})
    second["said"] = second["said"].cat.remove_unused_categories()
    model, seen = recorder()
    compare(model, first, second[["age", "id", "said"]], 1)
    assert list(seen[1]["said"].cat.categories) == WORDS
    assert seen[1]["said"].cat.ordered
    assert seen[1].to_numpy().tolist() == second.to_numpy().tolist()
    second["said"] = second["said"].cat.reorder_categories(["often", "never", "always"])
    with pytest.raises(ValueError, match=r"'said'.*one type"):
        compare(model, first, second, 1)


def test_results_pickle_under_public_names():
    model = Unpenalised()
    results = [bootstrap(model, X, 9), compare(model, X, X[:30], 9), debias(X)]
    stable = stability(model, X, 10)
    stored = pickle.dumps([*results, stable, results[0].centrality_difference(0, 1)])
    words = [word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)]
    assert {word for word in words if word.startswith("gista")} == {"gista.inference"}
    opened = pickle.loads(stored)
    for result, copy in zip(results, opened, strict=False):
        assert pd.DataFrame(copy.edges()).equals(pd.DataFrame(result.edges()))
    assert repr(opened[3]) == repr(stable)
    with pytest.raises(ValueError, match="newer gista"):
        opened[3].__setstate__({"format": 2})


FRAME = pd.DataFrame(X, columns=list("abcd"))
EBIC = gista.GraphicalLassoEBIC


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: bootstrap(EBIC, X), TypeError, "an instance"),
        (lambda m: bootstrap(EBIC(covariance="precomputed"), X), ValueError, "needs the samples"),
        (lambda m: bootstrap(EBIC(), FRAME.assign(c=1)), ValueError, "'c' is constant"),
        (lambda m: bootstrap(m, X[0]), ValueError, "2-D"),
        (lambda m: bootstrap(m, X, 0), ValueError, "n_resamples"),
        (lambda m: bootstrap(m, X, block_size=60), ValueError, "less than the 60 rows"),
        (lambda m: bootstrap(m, X, clusters=[1, 2]), ValueError, "each of the 60 rows"),
        (lambda m: bootstrap(m, X, clusters=[1] * 60), ValueError, "at least two"),
        (lambda m: bootstrap(m, X, clusters=[1, 2, np.nan] * 20), ValueError, "missing"),
        (lambda m: bootstrap(m, X, block_size=2, clusters=range(60)), ValueError, "not both"),
        (lambda m: bootstrap(m, X, 2).interval(95), ValueError, "level"),
        (lambda m: bootstrap(m, FRAME, 2).centrality_difference("a", "z"), ValueError, "'z'"),
        (lambda m: bootstrap(m, FRAME, 2).edge_difference("a", "b"), ValueError, "a pair"),
        (lambda m: stability(m, X, drops=[10, 20]), ValueError, "drops"),
        (lambda m: stability(m, X, 5), ValueError, "at least the 10 drops"),
        (lambda m: stability(EBIC(alphas=2), X, 2, drops=[0.99]), ValueError, "All 2 resamples"),
        (lambda m: compare(m, X, X[:, :3]), ValueError, "4 variables, but Y has 3"),
        (lambda m: compare(m, FRAME, FRAME.rename(columns={"b": "z"})), ValueError, "'b'"),
        (lambda m: compare(m, X, X, 2).edge_p("sidak"), ValueError, "correction"),
        (lambda m: debias(X, -1), ValueError, "alpha"),
        (lambda m: debias(X).edges(fdr=5), ValueError, "fdr"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(Unpenalised())
