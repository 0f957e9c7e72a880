"""A short run of asv_bench/studies/fuzz.py, for the models that have none of their own."""

import pytest
from model_verdicts import MODELS
from verdicts import ACCEPTED


@pytest.mark.parametrize("name", MODELS)
def test_every_gap_is_true(name):
    family = MODELS[name]
    found = [family.judge(family.problem_of(seed, 6), seed) for seed in range(len(family.kinds))]
    assert [verdict for verdict in found if verdict[0] not in ACCEPTED] == []
    assert sum(outcome == "solved" for outcome, _ in found) > len(found) / 2
