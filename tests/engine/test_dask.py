"""A real Dask cluster on loopback gives the answers of one process."""

import os
import pickle

import distributed
import joblib
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import gista
from gista._engine import cluster as _cluster
from gista._engine.pool import start_pool
from gista._problem.products import measure_columns

ALPHA = 0.5


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit="2GiB",
            env={"OPENBLAS_NUM_THREADS": "2"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    n, p = 2000, 3000
    factors, noise = rng.standard_normal((2, n, p), np.float32)
    return 1.3 * factors[:, rng.integers(0, p // 2, p)] + noise


@pytest.fixture(scope="module")
def alone(X):
    return gista.solve_data(X, ALPHA, standardize=True, n_threads=1)


def solve_on_cluster(X):
    with joblib.parallel_config(backend="dask"):
        return gista.solve_data(X, ALPHA, standardize=True, n_jobs=-1)


def assert_same(result, expected):
    assert result.converged
    assert result.sparse_precision.nnz == expected.sparse_precision.nnz > 6000
    assert abs(result.sparse_precision - expected.sparse_precision).max() < 1e-9


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


class Killer(distributed.SchedulerPlugin):
    """Kills the cluster's worker that has just been given the task with this number."""

    name = "killer"

    def __init__(self, scheduler, pids, task):
        self.scheduler, self.pids, self.remaining = scheduler, pids, task

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            self.remaining -= 1
            if self.remaining == 0:
                address = self.scheduler.tasks[key].processing_on.address
                psutil.Process(self.pids[address]).kill()


def test_every_worker_helps_to_give_the_answer_of_one_process(client, X, alone, monkeypatch):
    monkeypatch.setattr(_cluster, "_PARCEL_BYTES", X.nbytes // 3)
    before = tasks_run(client)
    assert_same(solve_on_cluster(X), alone)
    assert all(count > before[worker] for worker, count in tasks_run(client).items())


def test_data_is_sent_once_and_then_released(client, X, monkeypatch):
    sent = []

    def counting(send):
        def count(*args, **kwargs):
            sent.append(len(pickle.dumps((args, kwargs))))
            return send(*args, **kwargs)

        return count

    for method in ("submit", "scatter", "register_plugin"):
        monkeypatch.setattr(client, method, counting(getattr(client, method)))
    solve_on_cluster(X)
    assert len(sent) > 20
    assert X.nbytes < sum(sent) < 1.1 * X.nbytes
    held = client.run(lambda: len(_cluster._received))
    assert set(held.values()) == {0}


def test_a_task_fits_the_smallest_of_more_than_five_workers(client):
    class ListsFiveByDefault:
        def scheduler_info(self, n_workers=5):
            limits = [1000] * 6 + [100]
            listed = limits if n_workers == -1 else limits[:n_workers]
            return {"workers": dict(enumerate({"memory_limit": m, "nthreads": 2} for m in listed))}

    assert _cluster.task_bytes(ListsFiveByDefault(), 10) == pytest.approx(30)
    assert _cluster.task_bytes(client, 0) == pytest.approx(0.7 * 2**31)


def test_a_task_uses_one_blas_thread(client):
    columns = measure_columns(
        np.eye(3), None, standardize=False, assume_centered=False, allow_zero_variance=False
    )
    with joblib.parallel_config(backend="dask"), start_pool(columns, -1, None) as pool:
        (libraries,) = pool.run([lambda _: threadpool_info()], 1)
    assert {lib["num_threads"] for lib in libraries if lib["user_api"] == "blas"} == {1}


@pytest.mark.parametrize(
    ("name", "options", "criterion"),
    [
        ("GraphicalLassoCV", {"cv": 4}, lambda model: model.cv_results_["mean_test_score"]),
        ("GraphicalLassoStARS", {"random_state": 0}, lambda model: model.instability_),
    ],
    ids=["folds", "subsamples"],
)
def test_model_selection_runs_on_the_cluster(client, name, options, criterion):
    samples = gista.datasets.make_sparse_gaussian(12, 300, density=0.2, random_state=0).samples
    samples /= samples.std(axis=0)
    options = {"alphas": [0.6, 0.3, 0.15, 0.07, 0.03, 0.01, 0.001], **options}
    expected = getattr(gista, name)(**options).fit(samples)
    before = sum(tasks_run(client).values())
    with joblib.parallel_config(backend="dask"):
        model = getattr(gista, name)(n_jobs=-1, **options).fit(samples)
    assert sum(tasks_run(client).values()) > before
    assert model.alpha_ == expected.alpha_
    np.testing.assert_allclose(criterion(model), criterion(expected), atol=1e-6)


@pytest.mark.parametrize("task", [8, 24], ids=["screening", "solving"])
def test_the_answer_survives_a_killed_worker(client, X, alone, task):
    client.wait_for_workers(2, timeout=60)
    pids, scheduler = client.run(os.getpid), client.cluster.scheduler
    scheduler.add_plugin(Killer(scheduler, pids, task))
    try:
        result = solve_on_cluster(X)
    finally:
        scheduler.remove_plugin("killer")
    assert len(pids.keys() - scheduler.workers.keys()) == 1
    assert_same(result, alone)
