"""`LatentGraphicalLasso.transform` gives the hidden variables' conditional means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from gista import LatentGraphicalLasso

rng = np.random.default_rng(0)
CAUSE = rng.normal(size=(400, 1))
X = rng.normal(size=(400, 10)) + CAUSE + 5


def test_scores_are_conditional_means_given_what_a_row_has():
    model = LatentGraphicalLasso(0.2, 0.5, missing="pairwise").fit(X)
    links = -model.loadings_
    joint = np.linalg.inv(np.block([[model.sparse_part_, links], [links.T, np.eye(model.rank_)]]))
    for seen in (10, 6):
        slopes = np.linalg.solve(joint[:seen, :seen], joint[:seen, 10:])
        found = model.transform(np.where(np.arange(10) < seen, X, np.nan))
        assert_allclose(found, (X - X.mean(axis=0))[:, :seen] @ slopes, atol=1e-8)
    assert np.corrcoef(model.transform(X).T, CAUSE.T)[0, 1] > 0.9


def test_scores_are_named_and_free_of_the_covariates():
    frame, age = pd.DataFrame(X, index=np.arange(400) + 7), rng.normal(size=400)
    model = LatentGraphicalLasso(0.2, 0.5).set_output(transform="pandas")
    scores = model.fit_transform(frame.add(3 * age, axis=0), covariates=age)
    assert list(scores.columns) == ["latentgraphicallasso0"]
    assert scores.index.equals(frame.index)
    assert abs(np.corrcoef(scores.T, age)[0, 1]) < 1e-10


def test_no_hidden_variable_gives_no_column():
    model = LatentGraphicalLasso(0.2, 50)
    with pytest.raises(NotFittedError):
        model.transform(X)
    assert model.fit_transform(X).shape == (400, 0)
    assert len(model.get_feature_names_out()) == 0


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
def test_passes_the_checks_of_a_transformers_names(check):
    getattr(estimator_checks, check)("LatentGraphicalLasso", LatentGraphicalLasso(0.1, 0.02))
