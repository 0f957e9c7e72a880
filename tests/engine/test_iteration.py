"""The run loop, on a solver whose forecasts and gaps are scripted."""

from types import SimpleNamespace

import pytest

from gista._engine.iteration import Iteration


class Script:
    name, objective, last_resort, size = "script", None, False, 1

    def __init__(self, gaps):
        self.gaps, self.gap_per_residual, self.n_proofs = gaps, 1.0, 0

    def steps(self):
        for gap in self.gaps:
            self.gap = gap
            yield self, gap

    def candidate(self):
        return self.gap

    def prove(self, gap, _):
        self.n_proofs += 1
        return SimpleNamespace(gap=gap, objective=None, allowance=0.0, definite=True)

    salvage = prove

    def run(self, tol):
        run = Iteration(self, self.steps(), self.name, tol)
        while run.answer is None:
            run.advance()
        return run.answer


def test_an_ordinary_run_is_proven_once():
    script = Script([0.5**k for k in range(60)])
    assert script.run(1e-8).gap <= 1e-8
    assert script.n_proofs == 1


@pytest.mark.parametrize(("tol", "rate"), [(1e-13, 0.5), (1e-9, 0.95)])
def test_a_run_that_goes_astray_ends_near_its_best(tol, rate):
    falling = [rate**k for k in range(1000) if rate**k > 1e-8]
    script = Script(falling + falling[::-1])
    assert script.run(tol).gap <= 10 * falling[-1]
    assert script.n_proofs <= 10
