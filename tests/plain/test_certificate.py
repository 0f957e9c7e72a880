"""The sparse route to the gap, which small problems never take."""

import numpy as np
import problems
import pytest
from scipy import sparse

import gista
from gista._kernels.backend import kernels
from gista._kernels.component import Component
from gista._kernels.rows import from_scipy
from gista._models.plain.proofs.gap import Candidate, prove

pytestmark = pytest.mark.usefixtures("backend")

P = 240


def chain(link):
    return np.eye(P) + link * (np.eye(P, k=1) + np.eye(P, k=-1))


def proof_of(precision, dual, alpha=0.01):
    """For the problem in which `dual` is feasible, and at the edge on the precision's support."""
    dual = (dual + dual.T) / 2
    S = dual - alpha * np.sign(precision) * (1 - np.eye(P))
    work = kernels.matrix(P, P, float)
    work[...] = dual
    problem = Component.whole(S, alpha, S.diagonal().copy())
    candidate = Candidate(problem, from_scipy(sparse.csr_array(precision)), work, np.ones(P))
    return problems.Problem(S, alpha), prove(candidate, 1)


@pytest.mark.parametrize("error", [1e-5, 1e-3, 5e-3])
def test_the_sparse_bound_is_true_and_tight(error):
    precision = chain(0.4 + error)
    problem, proof = proof_of(precision, np.linalg.inv(chain(0.4)))
    exact = problems.duality_gap(problem, precision, proof.dual.reshape(P, P))
    assert proof.definite
    assert proof.objective is None  # nothing was factored
    assert exact <= proof.gap <= 2 * exact


def test_an_indefinite_pair_of_inverses_proves_nothing():
    precision = np.eye(P)
    precision[:3, :3] = np.linalg.inv([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    _, proof = proof_of(precision, np.linalg.inv(precision))
    assert not proof.definite
    assert proof.gap == np.inf


@pytest.mark.parametrize("kind", [problems.spatial_field, problems.few_samples])
def test_large_sparse_solutions_have_the_gap_they_claim(kind):
    problem = problems.Problem(problems.make(kind, P).S, 0.3)
    problems.assert_solved(problem, problem.passed_to(gista.solve))


def test_certify_and_paths_ask_for_memory_before_they_take_it(monkeypatch):
    monkeypatch.setattr("gista._runtime.memory.available_bytes", lambda: 2**25)
    S = np.eye(1500)
    with pytest.raises(MemoryError, match="certifying 1500 variables"):
        gista.certify(S, 0.1, S)
    with pytest.raises(MemoryError, match="grid of penalties"):
        gista.solve_path(S, 8)
