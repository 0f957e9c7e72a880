"""Correlation matrices of a survey, beside the np.corrcoef that they are measured against."""

from typing import ClassVar

import numpy as np

from .common import Timed, factor_returns, load_gista, skip_if


def survey_answers() -> np.ndarray:
    """25 items with six levels."""
    return np.digitize(factor_returns(2436, 25), [-1.5, -0.8, -0.3, 0.4, 1.2]).astype(float)


class Corrcoef(Timed):
    def setup(self) -> None:
        self.answers = survey_answers()

    def time_corrcoef(self) -> None:
        np.corrcoef(self.answers, rowvar=False)


class Correlation(Timed):
    options: ClassVar = {
        "pearson": {},
        "pairwise": {"missing": "pairwise"},
        "em": {"missing": "em"},
        "spearman": {"method": "spearman"},
        "polychoric": {"method": "polychoric"},
        "polychoric pairwise": {"method": "polychoric", "missing": "pairwise"},
        "mixed": {"method": "mixed", "ordinal": range(23)},
        "clr": {"method": "clr"},
    }
    params = (list(options),)
    param_names = ("kind",)

    def setup(self, kind: str) -> None:
        self.correlation = load_gista(needs="correlation").correlation
        self.answers = survey_answers()
        if "missing" in self.options[kind]:
            self.answers[np.random.default_rng(0).random(self.answers.shape) < 0.01] = np.nan
        try:
            self.time_correlation(kind)
        except (TypeError, ValueError) as error:
            unknown = "must be" in str(error) or "unexpected keyword" in str(error)
            skip_if(unknown, f"no {kind} in this commit")
            raise

    def time_correlation(self, kind: str) -> None:
        self.correlation(self.answers, **self.options[kind])
