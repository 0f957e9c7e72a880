"""Sparse matrices, sparse columns and AnnData give the answers of their dense tables."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gista
from gista._validation.samples import read_samples
from gista._validation.subsets import as_table, join_rows, take

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(np.exp(0.7 * RNG.normal(size=(120, 1)) + 0.4 * RNG.normal(size=(120, 5))))
GENES = ("Cd4", "Cd8a", "Lyz", "Ms4a1", "Nkg7")
CELLS = [f"cell{i}" for i in range(len(COUNTS))]


def annotated(matrix):
    anndata = pytest.importorskip("anndata")
    return anndata.AnnData(matrix, obs=pd.DataFrame(index=CELLS), var=pd.DataFrame(index=GENES))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("gista._validation.sparse_samples._BLOCK_ENTRIES", 250)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_every_sparse_format(layout, kind, small_blocks):
    X = getattr(sparse, f"{layout}_{kind}")(COUNTS)
    assert_allclose(gista.correlation(X), np.corrcoef(COUNTS.T), atol=1e-12)
    assert_array_equal(take(as_table(X), np.array([3, 3, 0])), COUNTS[[3, 3, 0]])
    assert_array_equal(join_rows(X, X), np.vstack([COUNTS, COUNTS]))


@pytest.mark.parametrize(
    ("last", "dtype"), [(2**24, np.float32), (2**24 + 1, float), (0.1, float), (1e300, float)]
)
def test_values_are_never_rounded(last, dtype, small_blocks):
    X = COUNTS.astype(type(last))
    X[-1, -1] = last
    values = read_samples(sparse.csr_array(X))[0]
    assert values.dtype == dtype
    assert_array_equal(values, X)


def test_repeated_entries_add_up_and_stay_as_they_were():
    X = sparse.csr_array(([1, 2, 5], [1, 1, 0], [0, 2, 3]), shape=(2, 2))
    assert_array_equal(read_samples(X)[0], [[0, 3], [5, 0]])
    assert X.data.tolist() == [1, 2, 5]


def test_counts_take_four_bytes_each(monkeypatch):
    monkeypatch.setattr("gista._validation.sparse_samples._BLOCK_ENTRIES", 10_000)
    X = sparse.csr_array(np.random.default_rng(0).poisson(0.1, (1000, 1000)))
    read_samples(X[:2])
    tracemalloc.start()
    read_samples(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4.5e6


def test_what_cannot_be_dense_is_refused_with_a_remedy():
    with pytest.raises(MemoryError, match=r"1000000 x 1000000 dense.*most variable genes"):
        gista.correlation(sparse.coo_array((10**6, 10**6)))


@pytest.mark.parametrize("fill", [0, 1, np.nan])
def test_sparse_columns_of_pandas(fill, small_blocks):
    dense = pd.DataFrame(np.where(COUNTS == 3, np.nan, COUNTS), columns=GENES)
    X = dense.astype(dict.fromkeys(GENES[1:], pd.SparseDtype(float, fill)))
    pd.testing.assert_frame_equal(gista.correlation(X, missing="pairwise"), dense.corr())


@pytest.mark.parametrize("state", ["memory", "backed"])
@pytest.mark.parametrize("view", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_matrix])
def test_every_anndata(form, view, state, tmp_path, small_blocks):
    adata = annotated(form(COUNTS))
    if state == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = sys.modules["anndata"].read_h5ad(tmp_path / "cells.h5ad", backed="r")
    expected = pd.DataFrame(COUNTS, CELLS, GENES)
    given = adata
    if view:
        given = adata[10:90, 1:]
        expected = expected.iloc[10:90, 1:]
    pd.testing.assert_frame_equal(as_table(given), expected, check_dtype=False)
    pd.testing.assert_frame_equal(gista.correlation(given), expected.corr())
    adata.file.close()


@pytest.mark.parametrize(
    "model",
    [
        gista.GraphicalLasso(0.1),
        gista.GraphicalLasso(0.1, method="clr"),
        gista.AutoGraphicalLasso(),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_estimators_give_the_answers_of_the_dense_table(model):
    expected = model.fit(COUNTS).precision_
    score = model.score(COUNTS)
    for X in (sparse.csc_array(COUNTS), annotated(sparse.csr_matrix(COUNTS))):
        assert_allclose(model.fit(X).precision_, expected, atol=1e-9)
        assert model.score(X) == pytest.approx(score)
    assert tuple(model.feature_names_in_) == GENES


def test_an_anndata_has_its_cells_as_an_index():
    depth = pd.Series(COUNTS.sum(axis=1) + RNG.random(120), CELLS)
    with pytest.warns(UserWarning, match=r"covariates.loc\[X.obs_names\]"):
        gista.correlation(annotated(sparse.csr_matrix(COUNTS)), covariates=depth[::-1])


def test_an_anndata_that_holds_no_samples_says_so():
    with pytest.raises(ValueError, match="layer"):
        gista.correlation(annotated(None))
    with pytest.raises(TypeError, match="solve_data"):
        gista.solve(annotated(COUNTS), 0.1)


def test_anndata_is_never_imported():
    script = (
        "import sys, gista, scipy.sparse as s;"
        "gista.correlation(s.csr_array([[1, 0], [0, 2], [3, 3]]));"
        "assert 'anndata' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
