"""A minimum-variance portfolio in skfolio, on a covariance that gista estimates.

Fits on one year of skfolio's bundled S&P 500 prices and measures risk on the next.
A portfolio depends on how well the covariance predicts, for which AutoGraphicalLasso is the choice.
Needs the sklearn and downstream extras.
"""

from __future__ import annotations

from numpy.typing import ArrayLike
from skfolio.datasets import load_sp500_dataset
from skfolio.moments import BaseCovariance
from skfolio.optimization import EqualWeighted, MeanRisk
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import EmpiricalPrior

import gista


class SparseCovariance(BaseCovariance):
    """skfolio takes only its own subclasses as covariance estimators."""

    def fit(self, X: ArrayLike, y: None = None) -> SparseCovariance:
        self.model_ = gista.AutoGraphicalLasso().fit(X)
        self.covariance_ = self.model_.covariance_
        return self


returns = prices_to_returns(load_sp500_dataset())
train, test = returns.loc["2017"], returns.loc["2018"]

optimizer = MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=SparseCovariance()))
portfolio = optimizer.fit(train).predict(test)
baseline = EqualWeighted().fit(train).predict(test)

model = optimizer.prior_estimator_.covariance_estimator_.model_
print("Strongest partial correlations in 2017:")
for source, target, weight in model.edges()[:5]:
    print(f"  {weight:+.2f}  {source} - {target}")
print("Standard deviation of daily returns in 2018:")
print(f"  {portfolio.standard_deviation:.2%}  minimum variance")
print(f"  {baseline.standard_deviation:.2%}  equal weights")
